"""Callers of the Yunba, Dotide and Easemob dialects."""

from yarl import URL

from tests.harness.api import Reply, bearer

ORG = "easemob-demo"


async def yam(app, method, **fields):
    """The reply's body. Yunba answers 200 whatever happens."""
    body = {"appkey": app.id, "seckey": app.secret, "method": f"yam_{method}", **fields}
    return (await app.api.post("/yunba", body, auth=None)).ok()


async def login_of(app, subject):
    """An Authorization header with a login token, which takes no password to hash."""
    return bearer((await app.run("issue_token", subject=subject))["token"])


class Caller:
    """Sends paths exactly as they are written, under one base path and with one Authorization header."""

    def __init__(self, api, base, auth):
        self.api, self.base, self.auth = api, base, auth

    def using(self, auth):
        return type(self)(self.api, self.base, auth)

    async def __call__(self, method, path, json=None, headers=None, **options):
        url = URL(self.api.url + self.base + path, encoded=True)
        headers = {**({"Authorization": self.auth} if self.auth else {}), **(headers or {})}
        async with self.api.session.request(method, url, json=json, headers=headers, **options) as response:
            return Reply(response.status, response.headers, await response.read())


class Dotide(Caller):
    @classmethod
    def of(cls, app, version=1):
        return cls(app.api, f"/dotide/v{version}/{app.id}", app.basic)

    async def token(self, *scopes):
        return (await self("POST", "/access_tokens", {"scopes": scopes})).ok(201)["access_token"]

    async def holder(self, *scopes):
        return self.using(bearer(await self.token(*scopes)))

    async def stream(self, id, *tags):
        return (await self("POST", "/datastreams", {"id": id, "tags": tags})).ok(201)

    async def ids(self, query=""):
        return [stream["id"] for stream in (await self("GET", f"/datastreams{query}")).ok()]


class Easemob(Caller):
    @classmethod
    async def of(cls, app, system="easemob"):
        guest = cls(app.api, f"/{system}/{ORG}/{app.id}", None)
        credentials = {"grant_type": "client_credentials", "client_id": app.id, "client_secret": app.secret}
        return guest.using(bearer((await guest("POST", "/token", credentials)).ok()["access_token"]))

    async def log_in(self, username, password="a password", **fields):
        return await self(
            "POST", "/token", {"grant_type": "password", "username": username, "password": password, **fields}
        )

    async def user(self, username):
        """Register a user, and call as that user."""
        (await self("POST", "/users", {"username": username, "password": "a password"})).ok()
        return self.using(bearer((await self.log_in(username)).ok()["access_token"]))

    async def empty_default(self):
        (await self("DELETE", "/roles/default")).ok()
        (await self("POST", "/roles", {"name": "default", "rolename": "default", "title": "Default"})).ok()

    async def permit(self, holder, permission):
        return (await self("POST", f"{holder}/permissions", {"permission": permission})).ok()["data"]

    async def names(self, path, field):
        return [entity[field] for entity in (await self("GET", path)).ok()["entities"]]


def error(reply):
    """An Easemob reply's status and error."""
    return reply.status, reply.json.get("error")


async def deny(app, subject, actions, resource, **fields):
    await app.run("deny", subject=subject, actions=actions.split(","), resource=resource, **fields)


async def end_user(app, name):
    """A registered user's callers of Kii and of Easemob, which share a token."""
    await app.run("register_subject", subject=f"user:{name}")
    auth = await login_of(app, f"user:{name}")
    return Caller(app.api, f"/kii/api/apps/{app.id}", auth), Easemob(app.api, f"/easemob/{ORG}/{app.id}", auth)


def kii_error(reply):
    return reply.status, reply.json["errorCode"] if reply.status >= 400 else None
