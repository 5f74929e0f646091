"""Apps take turns, and keep within the quotas that the operator gives them."""

import asyncio
from contextlib import AsyncExitStack

import aiohttp
import pytest

from grantlog import limits
from grantlog.domain.refusals import Overloaded
from grantlog.names.ulids import store_id
from grantlog.scheduling.turns import Turns, current_app
from service.runtime.startup import CannotStart
from tests.queries.test_event_search import next_position, stream


async def queued(turns, apps, served):
    gate = asyncio.Event()

    async def use(app):
        current_app.set(app)
        async with turns:
            served.append(app)
            await gate.wait()

    tasks = [asyncio.create_task(use(app)) for app in apps]
    await asyncio.sleep(0)
    return gate, tasks


async def test_apps_take_turns_and_the_longest_line_loses_its_last():
    gate, tasks = await queued(Turns(1, 1, 5, Overloaded("full")), "aaaaaaabc", served := [])
    tasks[1].cancel()
    gate.set()
    outcomes = await asyncio.gather(*tasks, return_exceptions=True)
    assert "".join(served) == "aabca"
    assert [index for index, it in enumerate(outcomes) if isinstance(it, Overloaded)] == [4, 5, 6]


async def test_one_app_cannot_hold_every_place():
    gate, tasks = await queued(Turns(4, 3, 9, Overloaded("full")), "aaaaab", served := [])
    assert "".join(served) == "aaab"
    gate.set()
    await asyncio.gather(*tasks)
    assert len(served) == 6


async def test_an_app_with_all_streams_loses_one_to_another_app(app, monkeypatch):
    monkeypatch.setattr(limits, "STREAMS", 3)
    other = await app.api.create_app("other")
    async with AsyncExitStack() as stack:
        first, _, last = [await stack.enter_async_context(stream(app)) for _ in range(3)]
        others = await stack.enter_async_context(stream(other))
        with pytest.raises(aiohttp.ClientPayloadError):
            await last.read()
        for each, content in (app, first), (other, others):
            assert (await each.get("events/stream")).refusal == (429, "overloaded")
            await each.grant("user:ann", "read", "doc:1")
            assert await next_position(content) == await each.position()


async def with_quotas(start_node, **quotas):
    api = await start_node(apps={"demo": {"quotas": quotas}})
    return await api.create_app(), await api.create_app("other")


async def test_checks_past_the_quota_are_denied_at_every_way_in(start_node, clock):
    app, other = await with_quotas(start_node, checks_per_second=2, streams=1)
    await app.run("set_schema", schema="type user\ntype doc\n  relations\n    define read: [user]\n")
    await app.grant("anyone", "read", "doc:1")
    key, check = await app.key("check"), {"subject": "user:ann", "action": "read", "resource": "doc:1"}
    assert (await app.post("check", check, auth="Bearer wrong")).status == 401
    assert await app.allows(**check)
    assert len((await app.post("checks", {"checks": [check] * 6})).ok()["results"]) == 6
    refused = await app.post("check", check, auth=key)
    assert (*refused.refusal, refused.headers["Retry-After"]) == (429, "quota_exceeded", "3")
    assert not await other.allows(**check)

    entities = {"subject": {"type": "user", "id": "ann"}, "resource": {"type": "doc", "id": "1"}}
    assert (await app.post("access/v1/evaluation", {**entities, "action": {"name": "read"}}, auth=key)).status == 429
    asked = {"tuple_key": {"user": "user:ann", "relation": "read", "object": "doc:1"}}
    assert (await app.api.post(f"/stores/{store_id('demo')}/check", asked)).refusal == (429, "resource_exhausted")
    forwarded = {"X-Grantlog-Key": key.removeprefix("Bearer "), "X-Forwarded-Method": "GET", "X-Forwarded-Uri": "/"}
    assert (await app.api.get(f"{app.path}/forward-auth", auth=None, headers=forwarded)).status == 429
    emqx = (await app.post("emqx/authz", {"action": "publish", "topic": "a"}, auth=key)).ok()
    assert (emqx["result"], emqx["code"]) == ("deny", "quota_exceeded")
    assert (await app.post("mosquitto/acl", {"topic": "a", "acc": 2}, auth=key)).refusal == (403, "quota_exceeded")
    rabbit = await app.post("rabbitmq/vhost", {"username": "ann", "vhost": "/"}, auth=key)
    assert rabbit.body == b"deny" and rabbit.headers["X-Grantlog-Reason"].startswith("quota_exceeded")

    clock.advance(3)
    assert await app.allows(**check)
    async with stream(app):
        assert (await app.get("events/stream")).refusal == (429, "quota_exceeded")


def grant(subject, resource, *actions, type="grant", **more):
    return {"type": type, "subject": subject, "resource": resource, "actions": actions or ["read"], **more}


def member(group, user, type="add_member"):
    return {"type": type, "group": group, "member": user}


@pytest.mark.parametrize("quota", ["events_per_second", "rules"])
async def test_no_quota_keeps_out_what_takes_access_away(start_node, clock, quota):
    app, other = await with_quotas(start_node, **{quota: 5})
    schema = "type user\ntype file\n  relations\n    define ban: [user]\n    define see: [user] but not ban\n"
    rules = [grant("user:ann", f"doc:{n}", "read", "write") for n in range(4)]
    token = (await app.send({"type": "issue_token"}, *rules, member("group:g", "user:ann"))).ok()["results"][0]

    position = await app.position()
    for giving in grant("user:bob", "doc:1"), member("group:g", "user:bob"):
        assert (await app.send(giving)).refusal == (429, "quota_exceeded")
        (await app.send(giving, dry_run=True)).ok()
    assert await app.position() == position
    (await other.send(*(grant("user:ann", f"doc:{n}") for n in range(9)))).ok()

    for taking in (
        [grant("group:banned", "doc", type="deny")],
        [member("group:banned", "user:bob")],
        [{"type": "suspend_subject", "subject": "user:eve"}],
        [grant("user:ann", "doc:0", "read")],
        [grant("user:ann", "doc:1", "read", "write", ttl=60)],
        [grant("user:bob", "doc:2"), {"type": "revoke", "subject": "user:ann", "resource": "doc:2"}],
        [{"type": "revoke_token", "id": token["id"]}],
        [member("group:g", "user:ann", "remove_member")],
        [{"type": "set_schema", "schema": schema}],
        [{"type": "put_entry", "resource": "file:1", "action": "ban", "subject": "user:ann"}],
    ):
        (await app.send(*taking)).ok()
    seeing = {"type": "put_entry", "resource": "file:1", "action": "see", "subject": "user:ann"}
    assert (await app.send(seeing)).refusal == (429, "quota_exceeded")

    await app.run("delete_subject", subject="user:ann")
    clock.advance(1)
    (await app.send(seeing)).ok()


@pytest.mark.parametrize("quotas", [{"rules": 0}, {"check_per_second": 5}, {"streams": "many"}])
async def test_a_malformed_quota_keeps_the_node_from_starting(start_node, quotas):
    with pytest.raises(CannotStart, match=r"apps\.demo"):
        await start_node(apps={"demo": {"quotas": quotas}})
