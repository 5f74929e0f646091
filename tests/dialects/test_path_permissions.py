"""`verbs:patterns` permissions, through the native commands."""

import random

import pytest

from grantlog.domain.refusals import Invalid
from grantlog.easemob.permissions import parse
from grantlog.names.paths import METHODS


async def add(app, permission, **fields):
    return (await app.run("add_permission", subject="user:ann", permission=permission, **fields))["permissions"]


async def remove(app, permission):
    return (await app.run("remove_permission", subject="user:ann", permission=permission))["permissions"]


@pytest.mark.parametrize(
    ("text", "verbs", "usergrid", "easemob"),
    [
        ("get:/*", "get", "/*", "/**"),
        (" GET, Put : Users/* , /a/*/b ", "get put", "/users/* /a/*/b", "/users/** /a/*/b"),
        ("get,:/a*", "get", "/a*", "/a*"),
        ("get:/a:b", "get", "/a:b", "/a:b"),
        ("get:*", "get", "/**", "/**"),
        ("get:/users/me/feed", "get", "/users/${user}/feed", "/users/${user}/feed"),
        ("get:/me/${USER}", "get", "/me/${user}", "/me/${user}"),
        *((text, " ".join(METHODS), "/a", "/a") for text in ("/a", ":/a", "*:/a")),
    ],
)
def test_the_grammar(text, verbs, usergrid, easemob):
    for syntax, patterns in [("usergrid", usergrid), ("easemob", easemob)]:
        permission = parse(text, syntax)
        assert permission.verbs == tuple(verbs.split())
        assert permission.resources == tuple(f"path:{pattern}" for pattern in patterns.split())


@pytest.mark.parametrize(
    "text", ["", " ", "get:", "get:,", ",:/a", "/a:b", "g*:/a", "manage_acl:/a", "get:/a/../b", "get:/${x}", "get:/\0"]
)
def test_what_is_not_a_permission(text):
    with pytest.raises(Invalid, match=r"^permission: "):
        parse(text, "usergrid")


async def test_removing_one_leaves_exactly_what_the_others_give(app):
    pool = ["get:/a", "GET,put:/A", "put,get:/a", "put:/a,/b", "delete,get:/b,/c", "/c", "post:a", "get:/b"]
    asked = [(verb, f"path:/{name}") for verb in METHODS for name in "abc"]
    checks = [{"subject": "user:ann", "action": verb, "resource": resource} for verb, resource in asked]
    held, chance = set(), random.Random(2)
    for _ in range(60):
        text = chance.choice(pool)
        listed = await (remove(app, text.swapcase()) if text in held else add(app, text))
        held ^= {text}
        assert sorted(listed) == sorted(held)
        parsed = [parse(text, "usergrid") for text in held]
        allowed = [each["allowed"] for each in (await app.post("checks", {"checks": checks})).ok()["results"]]
        assert allowed == [any(verb in it.verbs and path in it.resources for it in parsed) for verb, path in asked]


async def test_one_text_in_both_syntaxes_is_listed_once_and_removed_whole(app):
    await add(app, "get:/a/*")
    assert await add(app, "get:/a/*", syntax="easemob") == ["get:/a/*"]
    await add(app, "put:/a/**")
    assert await remove(app, "get:/a/*") == ["put:/a/**"]
    assert not await app.allows("user:ann", "get", "path:/a/b")


async def test_adding_again_or_removing_what_is_not_held_appends_nothing(app):
    await add(app, "get,put:/a")
    before = await app.position()
    assert await add(app, "GET,PUT:/a") == await remove(app, "get:/a") == ["get,put:/a"]
    assert await app.position() == before


async def test_a_revoked_action_never_comes_back_from_the_note(app):
    await add(app, "GET,PUT:/a")
    await add(app, "post:/a")
    await app.run("revoke", subject="user:ann", resource="path:/a", actions=["put"])
    assert await add(app, "head:/a") == ["post:/a", "head:/a", "get:/a"]
    assert await remove(app, "post:/a") == ["head:/a", "get:/a"]
    assert not await app.allows("user:ann", "put", "path:/a")


async def test_a_plain_grant_is_listed_and_never_widened(app, clock):
    await app.grant("user:ann", "delete", "path:/a", ttl=10, ignore_case=True, note='["*:/a"]')
    await app.grant("user:ann", "delete", "path:/b", note="by ticket")
    for permission in ("get:/a", "get:/c,/b"):
        assert await app.refused("add_permission", subject="user:ann", permission=permission) == (
            409,
            "grant_in_the_way",
        )
    assert await remove(app, "delete:/b") == ["delete:/a"]
    clock.advance(10)
    assert await add(app, "get:/a") == ["get:/a"]
    assert not await app.allows("user:ann", "delete", "path:/a")


async def test_an_app_with_an_org_gets_its_stock_roles_in_one_transaction(api, app):
    assert await app.types() == ["app.created"]
    stocked = await api.create_app("stocked", org="acme")
    assert len({event["data"]["transaction"] for event in await stocked.events()}) == 1
    roles = [each["subject"] for each in (await stocked.get("subjects")).ok()["subjects"]]
    assert roles == ["role:admin", "role:default", "role:guest"]
    assert await stocked.allows("user:ann", "delete", "path:/Any/thing")
    for verb, path, allowed in [
        ("post", "/users", True),
        ("post", "/devices", True),
        ("put", "/devices/1", True),
        ("put", "/devices/1/owner", False),
        ("get", "/users", False),
    ]:
        assert await stocked.allows(None, verb, f"path:{path}") == allowed
