"""Calls the Urbs routes as a person with a cookie, or as a program with the app's secret."""

from tests.dialects.urbs.operator import cookie

P = "/products/shop"
M = f"{P}/modules/cart"
S = f"{M}/settings/layout"
L = f"{P}/labels/beta"


class Client:
    def __init__(self, app, uid=None, auth=None, under="/api/v1"):
        self.app, self._under = app, under
        self._auth = auth or (None if uid else app.basic)
        self._headers = cookie(uid) if uid else {}

    def by(self, uid):
        return Client(self.app, uid, under=self._under)

    async def send(self, method, path, json=None, under=None, headers=None, **options):
        under = self._under if under is None else under
        url, headers = f"/urbs/{self.app.id}{under}{path}", self._headers | (headers or {})
        return await self.app.api.request(method, url, json, auth=self._auth, headers=headers, **options)

    async def do(self, method, path, **body):
        """The `result` of a call that must succeed."""
        return (await self.send(method, path, body or None)).ok().get("result")

    async def post(self, path, **body):
        return await self.do("POST", path, **body)

    async def get(self, path):
        return await self.do("GET", path)

    async def refused(self, method, path, json=None, **options):
        """The status and message of a call that must answer with Urbs's error body and change nothing."""
        before = await self.app.position()
        reply = await self.send(method, path, json, **options)
        assert reply.json.keys() == {"error", "message"}, reply.body
        assert await self.app.position() == before
        return reply.status, reply.json["message"]

    async def owners(self, path):
        return [user["uid"] for user in (await self.get(path))["users"]]

    async def union(self, uid, query=""):
        return await self.get(f"/users/{uid}/settings:unionAll?product=shop{query}")

    async def values(self, uid, query=""):
        return {item["name"]: item["value"] for item in await self.union(uid, query)}

    async def stock(self):
        """A product of ann's with a label, and a module of bob's with a setting of cyd's."""
        await self.post("/products", name="shop", uids=["ann"])
        await self.post(f"{P}/labels", name="beta", uids=["ann"])
        await self.post(f"{P}/modules", name="cart", uids=["bob"])
        await self.post(f"{M}/settings", name="layout", values=["wide", "tall"], uids=["cyd"])
        return self

    async def group(self, uid, members):
        await self.post("/groups:batch", groups=[{"uid": uid, "kind": "organization"}])
        await self.post(f"/groups/{uid}/members:batch", users=members)
