"""Atomicity, group commit, retries and expiry."""

import asyncio

from grantlog import limits
from grantlog.commands.grants import SetGrant
from grantlog.domain.callers import ADMIN
from grantlog.domain.refusals import Overloaded
from tests.harness.api import eventually, running_node
from tests.harness.cluster import sql

GRANT = {"type": "grant", "subject": "user:ann", "actions": ["read"], "resource": "doc:1"}
NO_SUCH_ENTRY = {"type": "remove_entry", "resource": "doc:2", "action": "read", "subject": "user:bob"}
CREATE = {"type": "create_resource", "resource": "doc:2"}


async def test_a_request_is_all_or_nothing(app):
    reply = await app.send(GRANT, CREATE, NO_SUCH_ENTRY)
    assert (*reply.refusal, reply.json["index"]) == (404, "entry_not_found", 2)
    assert reply.headers["Content-Type"] == "application/problem+json"
    assert not await app.allows("user:ann", "read", "doc:1")
    assert await app.types() == ["app.created"]


async def test_without_atomic_each_command_stands_alone(app):
    reply = (await app.send(CREATE, NO_SUCH_ENTRY, {**GRANT, "ttl": -1}, GRANT, CREATE, atomic=False)).ok()
    assert [each["index"] for each in reply["succeeded"]] == [0, 3]
    failed = [(each["index"], each["code"]) for each in reply["failed"]]
    assert failed == [(1, "entry_not_found"), (2, "invalid"), (4, "resource_exists")]
    assert (reply["position"], await app.types(after=1)) == (3, ["resource.created", "grant.set"])


async def test_a_dry_run_is_judged_but_not_written(app):
    assert (await app.send(GRANT, CREATE, dry_run=True)).ok()["position"] == 1
    assert (await app.send(CREATE, CREATE, dry_run=True)).refusal == (409, "resource_exists")
    assert not await app.allows("user:ann", "read", "doc:1")
    assert await app.types() == ["app.created"]


async def test_waiting_commands_commit_together_and_fail_alone(app, database_url):
    def grant(number):
        def work(tx):
            SetGrant(f"user:{number}", ["read"], "doc:1").execute(tx)
            if number % 5 == 0:
                raise ZeroDivisionError
            return tx.position

        return app.api.node.writer.submit("demo", ADMIN, work)

    outcomes = await asyncio.gather(*map(grant, range(20)), return_exceptions=True)
    assert [each for each in outcomes if isinstance(each, int)] == list(range(2, 18))
    assert [await app.allows(f"user:{number}", "read", "doc:1") for number in range(20)] == [
        number % 5 != 0 for number in range(20)
    ]
    commits = sql(database_url, "SELECT count(DISTINCT xmin::text) FROM grantlog_events WHERE notification_id > 1")
    assert commits == [(1,)]


async def test_more_events_than_one_commit_holds_keep_their_order(app):
    def many(letter):
        return [{**GRANT, "subject": f"user:{letter}{number}"} for number in range(limits.BATCH)]

    replies = await asyncio.gather(*(app.send(*many(letter)) for letter in "abc"))
    assert sorted(reply.ok()["position"] for reply in replies) == [1001, 2001, 3001]


async def test_the_queue_of_commands_is_bounded(app, monkeypatch):
    monkeypatch.setattr(limits, "WAITING_COMMANDS", 3)
    submit = app.api.node.writer.submit
    outcomes = await asyncio.gather(*(submit("demo", ADMIN, lambda tx: 1) for _ in range(5)), return_exceptions=True)
    assert [type(each) for each in outcomes] == [int, int, int, Overloaded, Overloaded]
    monkeypatch.setattr(limits, "WAITING_COMMANDS", 0)
    reply = await app.send(GRANT)
    assert (*reply.refusal, reply.headers["Retry-After"]) == (429, "overloaded", "1")


async def test_a_retry_returns_the_first_result_on_any_node(app, start_node):
    other, headers = app.on(await start_node()), {"Idempotency-Key": "k1"}
    replies = await asyncio.gather(
        *(each.send({"type": "issue_token"}, GRANT, headers=headers) for each in [app, other] * 5)
    )
    await app.run("revoke", subject="user:ann", resource="doc:1")
    replies.append(await other.send({"type": "issue_token"}, dict(reversed(GRANT.items())), headers=headers))
    assert all(reply.ok() == replies[0].json for reply in replies)
    assert await app.types(after=1) == ["token.issued", "grant.set", "grant.revoked"]


async def test_an_idempotency_key_belongs_to_one_request_of_one_caller(app, api):
    headers = {"Idempotency-Key": "k1"}
    first = (await app.send({"type": "issue_token"}, headers=headers)).ok()
    assert (await app.send(GRANT, headers=headers)).refusal == (422, "idempotency_key_reused")
    another_caller = await app.send({"type": "issue_token"}, headers=headers, auth=app.basic)
    another_app = await (await api.create_app("other")).send({"type": "issue_token"}, headers=headers)
    for reply in (another_caller, another_app):
        assert reply.ok()["results"] != first["results"]


async def test_a_retried_app_creation_returns_the_same_secret(api):
    first, again = [await api.post("/v1/apps", {"id": "demo"}, headers={"Idempotency-Key": "k"}) for _ in range(2)]
    assert first.ok(201) == again.ok(201)
    assert (await api.post("/v1/apps", {"id": "demo"})).refusal == (409, "app_exists")
    assert (await api.post("/v1/apps", {"id": "x", "org": "no good"})).refusal == (400, "invalid")
    assert [each["id"] for each in (await api.get("/v1/apps")).ok()["apps"]] == ["demo"]


async def test_a_commit_whose_reply_is_lost_is_not_applied_twice(app, start_node, proxy, database_url):
    behind_proxy, headers = app.on(await start_node(proxy.url(database_url))), {"Idempotency-Key": "k"}
    proxy.cut_after = b"COMMIT\0"
    assert (await behind_proxy.send(CREATE, headers=headers)).refusal == (503, "outcome_unknown")
    assert (await behind_proxy.send(CREATE, headers=headers)).ok()["position"] == 2
    assert await app.types(after=1) == ["resource.created"]


async def test_dead_idle_connections_cost_no_request(start_node, proxy, database_url):
    app = await (await start_node(proxy.url(database_url))).create_app()
    proxy.cut()
    await app.grant("user:ann", "read", "doc:1")
    proxy.cut()
    assert await app.allows("user:ann", "read", "doc:1")
    assert await app.types(after=1) == ["grant.set"]


async def test_an_expiry_is_recorded_once_by_several_nodes(app, start_node, clock):
    nodes = [app.api, await start_node(), await start_node()]
    (await app.send(*({**GRANT, "subject": f"user:{number}", "ttl": 60} for number in range(700)))).ok()
    await app.grant("user:0", "read", "doc:1", ttl=120)
    clock.advance(60)
    await eventually(lambda: all(api.node.views.position >= 702 + 699 for api in nodes))
    await asyncio.gather(*(app.on(api).run("set_trigger", enabled=True) for api in nodes))
    expired = await app.events(after=702)
    assert sorted(event["data"]["subject"] for event in expired) == sorted(f"user:{n}" for n in range(1, 700))
    assert {(event["type"], event["data"]["actor"]) for event in expired} == {("grant.expired", "system")}


async def test_an_expiry_during_downtime_is_recorded_at_the_next_start(database_url, start_node, clock):
    async with running_node(database_url, clock) as api:
        app = await api.create_app()
        await app.grant("user:ann", "read", "doc:1", ttl=60)
    clock.advance(86_400)
    app = app.on(await start_node())
    assert not await app.allows("user:ann", "read", "doc:1")
    assert [event["type"] for event in await eventually(lambda: app.events(after=2))] == ["grant.expired"]


async def test_a_command_that_meets_a_passed_deadline_records_it_first(app, clock):
    await app.grant("user:ann", "read", "doc:1", ttl=60)
    clock.advance(60)
    await app.api.node.writer.submit("demo", ADMIN, SetGrant("user:ann", ["write"], "doc:1").execute)
    events = await app.events(after=2)
    assert [(event["type"], event["data"]["actor"]) for event in events] == [
        ("grant.expired", "system"),
        ("grant.set", "admin"),
    ]


async def test_a_deletion_announces_each_rule_that_it_ends(app):
    await app.run("create_resource", resource="doc:1", owners=["user:ann"])
    await app.grant("user:ann", "read", "doc")
    await app.run("add_member", group="group:ops", member="user:ann")
    token = await app.run("issue_token", subject="user:ann")
    await app.grant(f"token:{token['id']}", "read", "doc:2")
    before = await app.position()
    await app.run("delete_subject", subject="user:ann")
    *ended, last = await app.events(before)
    assert last["type"] == "subject.deleted"
    assert sorted((event["type"], event["data"]["cause"]) for event in ended) == [
        ("acl.entry_removed", "subject.deleted"),
        ("grant.revoked", "subject.deleted"),
        ("grant.revoked", "token.revoked"),
        ("member.removed", "subject.deleted"),
        ("token.revoked", "subject.deleted"),
    ]


async def test_groups_nest_only_so_deep(app):
    def link(number):
        return {"type": "add_member", "group": f"group:{number + 1}", "member": f"group:{number}"}

    middle = limits.GROUP_DEPTH // 2
    (await app.send(*(link(number) for number in range(limits.GROUP_DEPTH) if number != middle))).ok()
    assert (await app.send(link(middle))).refusal == (400, "invalid")
    await app.run("remove_member", group="group:1", member="group:0")
    (await app.send(link(middle), {"type": "add_member", "group": "group:1", "member": "user:ann"})).ok()
    await app.grant(f"group:{limits.GROUP_DEPTH}", "read", "doc:1")
    assert await app.allows("user:ann", "read", "doc:1")
