"""Both clients against a node that works."""

import inspect
import typing
from contextlib import aclosing
from datetime import UTC, datetime

import msgspec
import pytest
from aiohttp import web

from grantlog.commands.native import NativeCommand
from grantlog_client import AsyncClient, Check, Client, Command, Refused, operations


def grant(resource, subject="user:ann", type="grant", **fields):
    return {"type": type, "subject": subject, "actions": ["read"], "resource": resource, **fields}


async def test_checks_commands_and_listings(app, either, monkeypatch):
    monkeypatch.setattr(operations, "BATCH", 2)
    owner = either(secret=app.secret)
    issued = await owner.run({"type": "issue_key", "name": "web", "scope": "check"}, {"type": "issue_token"})
    key, token = issued.results
    assert key["key"] not in repr(issued)
    ends = datetime(datetime.now(UTC).year + 2, 1, 1, tzinfo=UTC)
    rules = grant("doc:1", expires_at=ends), grant("doc:é", condition="context.n == 1"), grant("doc:3", "user:bob")
    done = await owner.run(*rules, grant("doc:4", f"token:{token['id']}"), reason="a test", on_behalf_of="cy")
    assert done.position == await app.position() and not done.failed
    assert (await app.events())[-1]["data"]["reason"] == "a test"

    client = either(key=key["key"] + "\n")
    assert await client.check("user:ann", "read", "doc:1") is True
    assert await client.check("user:ann", "read", "doc:é") is False
    assert await client.check("user:ann", "read", "doc:é", context={"n": 1}) is True
    assert await client.check(None, "read", "doc:4", token=token["token"]) is True
    checks = [Check("user:ann", "read", f"doc:{it}") for it in "13311"]
    assert await client.check_all(checks) == [True, False, False, True, True]
    assert await client.check_all([]) == []
    assert await client.keep("user:ann", "read", "31é", "doc:{}".format, context={"n": 1}) == ["1", "é"]
    denial = await client.explain("user:bob", "read", "doc:1")
    assert not denial and denial.reason == denial.details["reason"]
    assert not await owner.explain("user:ann", "read", "doc:1", at=issued.position)

    listed = [it async for it in owner.listing("grants", terms=True, prefix="doc:")]
    assert [it["resource"] for it in listed] == ["doc:1", "doc:3", "doc:4", "doc:é"]
    assert datetime.fromisoformat(listed[0]["expires_at"]) == ends
    able = owner.listing("who-can", action="read", resource="doc:é", context={"n": 1})
    assert [it["subject"] async for it in able] == ["user:ann"]
    await owner.run({"type": "create_resource", "resource": "doc:9"})
    needed = {"acl": {"resource": "doc:9"}, "who-can": {"action": "read", "resource": "doc:9"}}
    filled = {
        it for it in typing.get_args(operations.ListingName) async for _ in owner.listing(it, **needed.get(it, {}))
    }
    assert filled == {"grants", "keys", "resources", "tokens"}

    mixed = await owner.run(grant("doc:5"), {"type": "revoke_token", "id": "none"}, atomic=False)
    assert (len(mixed.results), mixed.results[1], mixed.failed[1].code) == (2, {}, "token_not_found")
    assert (await owner.run(grant("doc:6"), dry_run=True)).diff and await app.position() == mixed.position

    for call, expected in (
        (client.check_all([*checks, Check("ann", "read", "doc:1")]), (400, "invalid", 5)),
        (client.run(grant("doc:7")), (403, "forbidden", None)),
        (either(key="wrong").check("user:ann", "read", "doc:1"), (401, "unauthenticated", None)),
    ):
        with pytest.raises(Refused) as caught:
            await call
        assert (caught.value.status, caught.value.code, caught.value.index) == expected
    with pytest.raises(ValueError, match="time zone"):
        await owner.run(grant("doc:7", expires_at=ends.replace(tzinfo=None)))
    with pytest.raises(TypeError, match="None"):
        await anext(owner.listing("grants", subject=None))


async def test_a_filter_has_all_its_pages_and_begins_again_if_the_answer_turns(app, either, relay, monkeypatch):
    monkeypatch.setattr(operations, "BATCH", 2)
    client, ids = either(relay.url), set("34567")
    (await app.send(*(grant(f"doc:{id}", type="deny") for id in ids), grant("doc"), grant("doc:mine"))).ok()
    found = await client.filter("user:ann", "read", "doc")
    assert (found.allows, found.excepted, "7" in found, "new" in found) == ("all_except", ids, False, True)
    assert "doc:7" not in found
    for mistake in bool, lambda found: 7 in found:
        with pytest.raises(TypeError):
            mistake(found)

    async def deny_on_the_first_page(relay, request):
        (await app.send(grant("doc:1", type="deny"))).ok()
        return await relay.forward(request)

    relay.instead = [None, deny_on_the_first_page]
    found = await client.filter("user:ann", "read", "doc")
    assert "1" in found and found.position < await app.position()  # So whoever follows from there hears of it.

    async def revoke_first(relay, request):
        await app.run("revoke", subject="user:ann", resource="doc")
        return await relay.forward(request)

    relay.instead = [None, revoke_first]
    found = await client.filter("user:ann", "read", "doc")
    assert (found.allows, found.only, found.excepted, "new" in found) == ("only", {"mine"}, set(), False)
    await app.grant("user:ann", "read", "doc")
    changed = {"code": "filter_changed", "detail": "again"}
    relay.instead = [step for _ in range(3) for step in (None, web.json_response(changed, status=409))]
    assert (await client.filter("user:ann", "read", "doc")).allows == "conditional"
    with pytest.raises(ValueError, match="conditional"):
        _ = "news" in await client.filter("user:ann", "read", "topic")


async def test_following_goes_on_where_a_stream_was_cut(app, either, relay, dead_url):
    start, names = await app.position(), ["doc:1", "doc:line\u2028break", "doc:3"]
    (await app.send(*map(grant, names), {"type": "issue_token"})).ok()
    relay.instead = [type(relay).cut_within_second_event]
    async with aclosing(either([relay.url, dead_url]).follow(start, types=["grant.*"])) as events:
        heard = [await anext(events) for _ in names]
        await app.run("revoke", subject="user:ann", resource="doc:1")
        last = await anext(events)
    assert [(it.position - start, it.data["resource"]) for it in heard] == list(enumerate(names, 1))
    assert (last.type, last.position, len(relay.passed)) == ("grant.revoked", await app.position(), 2)
    with pytest.raises(Refused, match="end of the log"):
        await anext(either().follow(10**6))


def test_the_typed_commands_are_the_servers():
    def fields_of(command):
        hints = typing.get_type_hints(command)
        return typing.get_args(hints.pop("type"))[0], {name: name in command.__required_keys__ for name in hints}

    served = typing.get_args(NativeCommand)
    assert dict(map(fields_of, typing.get_args(Command))) == {
        it.__struct_config__.tag: {field.encode_name: field.required for field in msgspec.structs.fields(it)}
        for it in served
    }


def test_both_clients_take_the_same_arguments():
    def methods(kind):
        public = (name for name in vars(kind) if name == "__init__" or not name.startswith("_"))
        return {name: str(inspect.signature(getattr(kind, name))).partition(") ->")[0] for name in public}

    assert methods(Client) == methods(AsyncClient)


@pytest.mark.parametrize(
    "wrong",
    [
        {"url": "127.0.0.1:1"},
        {"url": []},
        {"url": "http://ann:hidden@127.0.0.1:1"},
        {"url": "http://127.0.0.1:hidden"},
        {"app": ""},
        {"key": None},
        {"key": ""},
        {"key": "hidden\nkey"},
        {"secret": "hidden"},
        {"rounds": 0},
        {"timeout": 0},
    ],
)
def test_wrong_settings_are_refused_without_repeating_them(wrong):
    with pytest.raises(ValueError) as caught:
        Client(**{"url": "http://127.0.0.1:1", "app": "demo", "key": "k"} | wrong)
    assert "hidden" not in str(caught.value)
