import re
from pathlib import Path
from urllib.parse import unquote

import pytest
import yaml

from tests.harness.api import ADMIN, bearer

DOCKER = Path(__file__).parents[2] / "docker"


@pytest.fixture
async def token(app):
    await app.grant("authenticated", "get,put", "path:/users/${user}/**")
    await app.grant("anyone", "get", "path:/public/**")
    return await app.run("issue_token", subject="user:ann", ttl=60)


@pytest.fixture
def forward(app, key, token):
    async def forward(method, uri, auth=bearer(token["token"]), key=key, more=(), api=app.api):  # noqa: B008
        named = {"X-Forwarded-Method": method, "X-Forwarded-Uri": uri, "Authorization": auth, "X-Grantlog-Key": key}
        headers = [*((name, value) for name, value in named.items() if value is not None), *more]
        async with api.session.get(f"{api.url}{app.path}/forward-auth", headers=headers) as response:
            assert ("WWW-Authenticate" in response.headers) == (response.status == 401)
            assert ("X-Grantlog-Subject" in response.headers) == (response.status == 200)
            return response.headers.get("X-Grantlog-Subject", response.status)

    return forward


async def test_the_method_and_the_path_decide(forward):
    for method in ("GET", "HEAD", "PUT"):
        assert await forward(method, "/users/ann/a?next=/../b;c") == "user:ann"
    assert await forward("DELETE", "/users/ann/a") == 403
    assert await forward("GET", "/users/bob/a") == 403
    assert await forward("GET", "/users/ann/a", auth=None) == 401
    assert await forward("GET", "/public/a", auth=None) == "anyone"


async def test_a_request_that_could_be_read_two_ways_is_forbidden(forward):
    for uri in ("/users/ann/../bob", "/users/ann/%2e%2e/bob", "/users/ann//a", "users/ann", "", None, "/" + "a" * 8189):
        assert await forward("GET", uri) == 403
    for method in ("", None, "get", "GET,PUT", "MANAGE_ACL"):
        assert await forward(method, "/users/ann/a") == 403
    for name, value in [("X-Forwarded-Uri", "/admin"), ("X-Forwarded-Method", "DELETE"), ("X-Grantlog-Key", "x")]:
        assert await forward("GET", "/users/ann/a", more=[(name, value)]) == 403
    original = [("X-Original-URI", "/public/a"), ("X-Original-Method", "GET")]
    assert await forward("GET", "/admin", more=original) == await forward(None, None, more=original) == 403


async def test_only_a_live_token_of_the_app_is_an_end_user(api, app, key, token, app_token, forward, clock):
    foreign = await (await api.create_app("other")).run("issue_token", subject="user:ann")
    revoked = await app.run("issue_token", subject="user:ann")
    await app.run("revoke_token", id=revoked["id"])
    for value in (key, app.secret, app_token["token"], foreign["token"], revoked["token"], token["id"], ""):
        assert await forward("GET", "/public/a", auth=bearer(value)) == 401
    for auth in (ADMIN, app.basic, token["token"]):
        assert await forward("GET", "/public/a", auth=auth) == 401
    clock.advance(60)
    assert await forward("GET", "/public/a") == 401


async def test_the_gateway_needs_its_own_key(app, key, token, forward):
    for wrong in (None, "", "wrong", token["token"]):
        assert await forward("GET", "/public/a", key=wrong) == 403
    assert await forward("GET", "/public/a", key=None, auth=bearer(key)) == 403
    for right in (key, bearer(key), app.secret, app.basic):
        assert await forward("GET", "/public/a", key=right) == "user:ann"


async def test_the_subject_header_is_safe_for_any_name(app, forward):
    for subject in ("user:张三", "user: a b ", "user:%41", 'thing:a,b;"c"\u2028', "user:ann@example.com"):
        issued = await app.run("issue_token", subject=subject)
        header = await forward("GET", "/public/a", auth=bearer(issued["token"]))
        assert re.fullmatch(r"[\w:@.%]+", header, re.ASCII) and unquote(header) == subject
    bare = await app.run("issue_token")
    assert await forward("GET", "/public/a", auth=bearer(bare["token"])) == f"token:{bare['id']}"


async def test_without_the_database_nothing_passes(forward, start_node, proxy, database_url):
    api = await start_node(proxy.url(database_url))
    proxy.refusing = True
    proxy.cut()
    assert await forward("GET", "/public/a", api=api) == 503


def traefik():
    http = yaml.safe_load((DOCKER / "traefik/grantlog.yaml").read_text())["http"]
    add, ask, remove = (http["middlewares"][name] for name in http["routers"]["api"]["middlewares"])
    [(name, value)] = add["headers"]["customRequestHeaders"].items()
    ask = ask["forwardAuth"]
    assert remove["headers"]["customRequestHeaders"] == {name: ""} and ask["trustForwardHeader"] is False
    assert ask["authRequestHeaders"] == ["Authorization", name]
    return ask["address"].removeprefix("http://grantlog:8080"), name, value, ask["authResponseHeaders"][0]


def caddy():
    text = (DOCKER / "caddy/Caddyfile").read_text()
    return re.search(r"\turi (\S+)\s+header_up (\S+) (\S+)\s+copy_headers (\S+)", text).groups()


@pytest.mark.parametrize("gateway", [traefik, caddy])
async def test_the_request_of_a_shipped_configuration(api, key, token, gateway):
    path, name, value, copied = gateway()
    headers = {
        name: value.replace("GRANTLOG_CHECK_KEY", key),
        "X-Forwarded-Method": "PUT",
        "X-Forwarded-Uri": "/users/ann/a?b=c",
        "X-Forwarded-Host": "api.example.com",
        "X-Forwarded-Proto": "https",
        "X-Forwarded-For": "192.0.2.1",
    }
    reply = await api.get(path, auth=bearer(token["token"]), headers=headers)
    assert (reply.status, reply.headers[copied]) == (200, "user:ann")
    assert (await api.get(path, auth=None, headers=headers)).status == 401
