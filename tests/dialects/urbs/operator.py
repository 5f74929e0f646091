"""The operator's side of an Urbs installation, on loopback: an identity server and a hook receiver."""

from contextlib import asynccontextmanager

import jwt
from aiohttp import web

KEY = "a-key-shared-with-the-operator-0123456789"
EVENTS = ["setting.publish", "setting.recall", "setting.remove"]


def cookie(uid):
    return {"Cookie": f"other=1; sid=session-{uid}; sid.sig=signed-{uid}"}


def claims(authorization):
    return jwt.decode(authorization.removeprefix("Bearer "), KEY, ["HS256"], options={"verify_iat": False})


class Operator:
    def __init__(self):
        self.url = None
        self.logins = []
        """The headers and body of each call to the identity server."""
        self.answer = None
        """An async function that replaces the identity server's reply."""
        self.hooks = []
        """The body of each hook call that was accepted."""
        self.hook_status = 200
        self.refused_hooks = 0

    def config(self, timeout=30, **hook):
        user_auth = {"url": f"{self.url}/verify", "cookie_key": "sid", "timeout": timeout}
        hook = {"url": f"{self.url}/hooks", "events": EVENTS, **hook}
        return {"demo": {"superAdmins": ["root"], "thrid": {"key": KEY, "user_auth": user_auth, "hook": hook}}}

    async def verify(self, request):
        body = await request.json()
        self.logins.append((request.headers, body))
        if self.answer:
            return await self.answer()
        claims(request.headers["Authorization"])
        uid = body["cookie"].removeprefix("session-")
        if body["signed"] != f"signed-{uid}":
            return web.json_response({"error": "Unauthorized"}, status=401)
        return web.json_response({"result": uid}, headers={"Set-Cookie": f"seen={len(self.logins)}"})

    async def receive(self, request):
        assert claims(request.headers["Authorization"])["name"] == "urbs-console"
        if self.hook_status == 200:
            self.hooks.append(await request.json())
        else:
            self.refused_hooks += 1
        return web.json_response({"result": True}, status=self.hook_status)


@asynccontextmanager
async def running_operator():
    operator, application = Operator(), web.Application()
    application.add_routes([web.post("/verify", operator.verify), web.post("/hooks", operator.receive)])
    runner = web.AppRunner(application, access_log=None, handler_cancellation=True)
    await runner.setup()
    try:
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        operator.url = f"http://127.0.0.1:{runner.addresses[0][1]}"
        yield operator
    finally:
        await runner.cleanup()
