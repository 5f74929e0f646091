"""Kii's requests, as one caller sends them."""

from yarl import URL

from tests.harness.api import Reply, bearer

PASSWORD = "pass word"
SUBSCRIBE, SEND = "SUBSCRIBE_TO_TOPIC", "SEND_MESSAGE_TO_TOPIC"
DENIED = 401, "UNAUTHORIZED"
INVALID = 400, "INVALID_INPUT_DATA"
NO_LOGIN = 400, "invalid_grant"
WRONG_TOKEN = 403, "WRONG_TOKEN"


class Kii:
    def __init__(self, app, auth=None):
        self.app, self.auth = app, auth

    async def send(self, method, path, json=None, headers=None, **options):
        """`path` goes out exactly as it is written."""
        url = URL(f"{self.app.api.url}/kii/api/apps/{self.app.id}/{path}", encoded=True)
        headers = {**({"Authorization": self.auth} if self.auth else {}), **(headers or {})}
        async with self.app.api.session.request(method, url, json=json, headers=headers, **options) as response:
            return Reply(response.status, response.headers, await response.read())

    async def get(self, path):
        return (await self.send("GET", path)).ok()

    async def do(self, method, path, json=None):
        reply = await self.send(method, path, json)
        assert reply.status in (201, 204), reply.body

    async def error(self, method, path, json=None, **options):
        reply = await self.send(method, path, json, **options)
        assert reply.status >= 400 and reply.json["message"], reply
        return reply.status, reply.json["errorCode"]

    async def log_in(self, **body):
        return Kii(self.app, bearer((await self.send("POST", "oauth2/token", body)).ok()["access_token"]))

    async def user(self, name):
        await self.do("POST", "users", {"loginName": name, "password": PASSWORD})
        return await self.log_in(username=name, password=PASSWORD)

    async def thing(self, name):
        reply = await self.send("POST", "things", {"_vendorThingID": name, "_password": PASSWORD})
        return Kii(self.app, bearer(reply.ok(201)["_accessToken"]))

    async def group(self, name, *members):
        await self.do("PUT", f"groups/{name}", {"name": name, "members": members})
