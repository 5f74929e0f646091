"""One webhook, through the API."""

from tests.harness.api import eventually


class Hook:
    def __init__(self, app, id, secret=None):
        self.app, self.id, self.secret = app, id, secret
        self.path = f"{app.path}/webhooks/{id}"

    def on(self, api):
        return Hook(self.app.on(api), self.id, self.secret)

    async def post(self, action, **body):
        return await self.app.api.post(f"{self.path}/{action}", body)

    async def do(self, action, **body):
        return (await self.post(action, **body)).ok()

    async def patch(self, **body):
        return await self.app.api.request("PATCH", self.path, body)

    async def delete(self, **options):
        return await self.app.api.request("DELETE", self.path, **options)

    async def status(self):
        return (await self.app.api.get(self.path)).ok()

    async def shows(self, **wanted):
        async def matching():
            status = await self.status()
            return wanted.items() <= status.items() and status

        return await eventually(matching)


async def subscribe(app, receiver, events=("grant.*",), **fields):
    created = (await app.post("webhooks", {"url": receiver.url, "events": events, **fields})).ok(201)
    return Hook(app, created["id"], created["secret"])


async def grant(app, count=1):
    """Append so many `grant.set` events, and return their positions."""
    command = {"type": "grant", "subject": "user:ann", "actions": ["read"]}
    last = (await app.send(*({**command, "resource": f"doc:{n}"} for n in range(count)))).ok()["position"]
    return list(range(last - count + 1, last + 1))
