"""A caller of OpenFGA's API. A tuple is written `USER RELATION OBJECT`."""

import json

from grantlog.openfga.to_model import model_of_text
from tests.harness.api import ADMIN, App


def key(text, condition=None, **context):
    written = dict(zip(("user", "relation", "object"), text.split(), strict=True))
    return written | {"condition": {"name": condition, "context": context}} if condition else written


def keys(tuples):
    return {"tuple_keys": [key(it) if isinstance(it, str) else it for it in tuples]}


def text_of(written):
    return "{user} {relation} {object}".format(**written)


def user_of(listed):
    [(form, it)] = listed.items()
    return {"object": "{type}:{id}", "userset": "{type}:{id}#{relation}", "wildcard": "{type}:*"}[form].format(**it)


def users_query(resource, relation, wanted):
    kind, _, name = resource.partition(":")
    user_filter = dict(zip(("type", "relation"), wanted.split("#"), strict=False))
    return {"object": {"type": kind, "id": name}, "relation": relation, "user_filters": [user_filter]}


def streamed(reply):
    assert reply.status == 200, reply.body
    return [json.loads(line)["result"]["object"] for line in reply.body.splitlines()]


class Store:
    def __init__(self, api, id, auth=ADMIN):
        self.api, self.id, self.auth = api, id, auth

    @classmethod
    async def create(cls, api, name="a store"):
        return cls(api, (await api.post("/stores", {"name": name})).ok(201)["id"])

    @classmethod
    async def of(cls, app):
        return cls(app.api, (await app.get("")).ok()["store_id"])

    @property
    def app(self):
        """Of one that was created as a store."""
        return App(self.api, self.id, "")

    def using(self, auth):
        return Store(self.api, self.id, auth)

    async def send(self, method, route, body=None, **options):
        return await self.api.request(method, f"/stores/{self.id}/{route}".rstrip("/"), body, self.auth, **options)

    async def post(self, route, **body):
        return await self.send("POST", route, body)

    async def get(self, route="", **query):
        return await self.send("GET", route, params=query)

    async def model(self, model):
        written = model_of_text(model) if isinstance(model, str) else model
        return (await self.post("authorization-models", **written)).ok(201)["authorization_model_id"]

    async def write(self, *tuples, **fields):
        assert (await self.post("write", writes=keys(tuples), **fields)).ok() == {}

    async def delete(self, *tuples):
        assert (await self.post("write", deletes=keys(tuples))).ok() == {}

    async def check(self, text, *supposed, **fields):
        return await self.post("check", tuple_key=key(text), contextual_tuples=keys(supposed), **fields)

    async def allows(self, text, *supposed, **fields):
        return (await self.check(text, *supposed, **fields)).ok()["allowed"]

    async def objects(self, user, relation, kind, **fields):
        return (await self.post("list-objects", user=user, relation=relation, type=kind, **fields)).ok()["objects"]

    async def users(self, resource, relation, wanted="user", **fields):
        """Exceptions to a wildcard begin with `-`."""
        found = (await self.post("list-users", **users_query(resource, relation, wanted), **fields)).ok()
        return [*map(user_of, found["users"]), *(f"-{user_of(it)}" for it in found.get("excluded_users", ()))]

    async def read(self, page_size=100, **wanted):
        found, token = [], ""
        while True:
            page = (await self.post("read", tuple_key=wanted, page_size=page_size, continuation_token=token)).ok()
            found += [text_of(it["key"]) for it in page["tuples"]]
            if not (token := page["continuation_token"]):
                return found
