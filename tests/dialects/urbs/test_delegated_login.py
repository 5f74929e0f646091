import asyncio
import socket

import pytest
from aiohttp import web

from service.config import Config
from service.dialects.urbs.section import UrbsSection
from service.runtime.startup import CannotStart
from tests.dialects.urbs.operator import claims, cookie
from tests.harness.api import basic, bearer

GRANT = {"type": "grant", "subject": "user:ann", "actions": ["read"], "resource": "doc:1"}


async def whoami(api, headers, app="demo"):
    return await api.get("/v1/whoami", params={"app": app}, auth=None, headers=headers)


async def test_the_identity_server_gets_the_cookie_and_a_signed_token(app, operator, clock):
    for _ in range(2):
        assert (await whoami(app.api, cookie("ann"))).ok() == {
            "actor": "user:ann",
            "right": "login",
            "subject": "user:ann",
            "app": "demo",
        }
    _, (headers, body) = operator.logins
    assert body == {"cookie": "session-ann", "signed": "signed-ann"}
    assert claims(headers["Authorization"]) == {"name": "urbs-console", "iat": clock.now, "exp": clock.now + 3600}
    assert (await whoami(app.api, {"Cookie": "sid=session-ann"})).status == 401
    assert operator.logins[-1][1] == {"cookie": "session-ann", "signed": ""}


async def test_a_super_admin_manages_that_app_alone_and_is_the_actor(app, operator):
    other = await app.api.create_app("other")
    (await app.send(GRANT, auth=None, headers=cookie("root"))).ok()
    assert (await app.events())[-1]["data"]["actor"] == "user:root"
    assert (await app.send({"type": "rotate_secret"}, auth=None, headers=cookie("root"))).status == 403
    assert (await app.send(GRANT, auth=None, headers=cookie("ann"))).status == 403
    assert (await other.send(GRANT, auth=None, headers=cookie("root"))).status == 401
    assert (await app.send(GRANT, auth=bearer("wrong"), headers=cookie("root"))).status == 401


async def test_without_a_cookie_or_the_app_nobody_is_asked(api, operator):
    assert (await whoami(api, cookie("root"))).status == 401
    await api.create_app()
    for headers in ({}, {"Cookie": "sid="}, {"Cookie": "sid.sig=signed-root"}):
        assert (await whoami(api, headers)).status == 401
    assert operator.logins == []
    assert (await whoami(api, cookie("root"))).ok()["right"] == "manage"


async def test_anything_but_a_named_user_is_401(app, operator):
    named = b'{"result": "root"}'
    results = [b'""', b'" "', b"null", b"true", b"7", b'["root"]', b'"a\\nb"', b'"\\ud800"', b'"\xff"']
    replies = [(200, b'{"result": %b}' % result) for result in (*results, b'"%b"' % (b"x" * 300))]
    replies += [(200, body) for body in (b"", b"{}", b"root", b'"root"', named[:-1], named + b" " * 70_000)]
    replies += [(status, named) for status in (307, 401, 403, 500)]
    for status, body in replies:

        async def answer(status=status, body=body):
            return web.Response(status=status, body=body, headers={"Location": "/verify"})

        operator.answer = answer
        assert (await whoami(app.api, cookie("root"))).refusal == (401, "unauthenticated"), (status, body[:40])
    assert len(operator.logins) == len(replies)


async def test_a_silent_or_absent_identity_server_is_401(operator, start_node):
    operator.answer = asyncio.Future
    api = await start_node(apps=operator.config(timeout=0.05))
    await api.create_app()
    assert (await whoami(api, cookie("root"))).status == 401
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        config = operator.config()
        config["demo"]["thrid"]["user_auth"]["url"] = f"http://127.0.0.1:{deaf.getsockname()[1]}/"
        assert (await whoami(await start_node(apps=config), cookie("root"))).status == 401


async def test_a_cookie_writes_only_from_the_servers_own_origin(app, operator):
    for headers in (
        {"Origin": "https://elsewhere.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site", "Origin": app.api.url},
        {"Content-Type": "text/plain"},
        {"Content-Type": "application/x-www-form-urlencoded"},
    ):
        assert (await app.send(GRANT, auth=None, headers=cookie("root") | headers)).refusal == (403, "cross_site")
        assert (await whoami(app.api, cookie("root") | headers)).status == 200
    assert await app.types() == ["app.created"]
    for headers in ({"Origin": app.api.url}, {"Sec-Fetch-Site": "same-origin", "Origin": "https://proxy.example"}):
        (await app.send(GRANT, auth=None, headers=cookie("root") | headers)).ok()
    (await app.send(GRANT, auth=app.basic, headers={"Origin": "https://elsewhere.example"})).ok()


async def test_whoami_finds_the_app_of_a_key_token_or_secret(app):
    api, other = app.api, await app.api.create_app("other")
    key, token = await other.key("audit", "ci"), await app.run("issue_token")
    for auth, expected in (
        (key, ("key:ci", "audit", "other")),
        (app.basic, ("app:demo", "app", "demo")),
        (bearer(token["token"]), (f"token:{token['id']}", "login", "demo")),
    ):
        found = (await api.get("/v1/whoami", auth=auth)).ok()
        assert (found["actor"], found["right"], found["app"]) == expected
    assert (await api.get("/v1/whoami")).ok() == {"actor": "admin", "right": "admin", "subject": None, "app": None}
    assert (await api.get("/v1/whoami?app=demo", auth=key)).status == 401
    for auth in (None, bearer("wrong"), basic("demo", "wrong"), basic("nowhere", app.secret)):
        assert (await api.get("/v1/whoami", auth=auth)).status == 401


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"superAdmins": "root"}, "superAdmins"),
        ({"superAdmins": [""]}, "superAdmins"),
        ({"thrid": {"key": ""}}, "thrid.key"),
        ({"thrid": {"key": None}}, "thrid.key"),
        ({"thrid": {"key": "ssh-rsa secret"}}, "key must be"),
        ({"thrid": {"userauth": {}}}, "userauth"),
        ({"thrid": {"user_auth": {"url": "http://127.0.0.1/"}}}, "cookie_key"),
        ({"thrid": {"user_auth": {"url": "http://127.0.0.1/", "cookie_key": "a b"}}}, "cookie_key"),
        ({"thrid": {"user_auth": {"url": "127.0.0.1:1", "cookie_key": "sid"}}}, "thrid.user_auth"),
        ({"thrid": {"hook": {"url": "http://me:secret@127.0.0.1/", "events": []}}}, "thrid.hook"),
        ({"thrid": {"hook": {"url": "http://127.0.0.1/", "events": ["setting.publsh"]}}}, "thrid.hook.events"),
        ({"thrid": {"hook": {"url": "http://127.0.0.1/", "events": [], "format": "xml"}}}, "thrid.hook.format"),
    ],
)
def test_a_bad_key_stops_the_start_and_is_named(keys, named):
    with pytest.raises(CannotStart, match=named) as failure:
        Config(apps={"demo": keys}).sections(UrbsSection)
    assert "me:secret" not in str(failure.value)


async def test_the_console_learns_whether_there_is_a_cookie_to_try_and_nobody_is_asked(app, operator):
    for name, headers, shown in ("demo", cookie("ann"), True), ("demo", {}, False), ("other", cookie("ann"), False):
        offer = (await app.api.get("/v1/sign-on", params={"app": name}, auth=None, headers=headers)).ok()
        assert offer.get("login_cookie", False) is shown
    assert operator.logins == []
