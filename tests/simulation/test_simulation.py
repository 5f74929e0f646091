import msgspec
import pytest

from grantlog.timekeeping.clock import format_time
from projections.decision_log.row import Asked
from projections.decision_log.table import DAY, Loss
from projections.simulation import recorded
from service.api import simulation
from tests.decision_log.rows import OtherNode, row

LEAVE = {"type": "remove_member", "group": "group:sensors", "member": "group:north"}


def asked(**fields):
    return msgspec.json.encode(Asked(**fields)).decode()


async def simulated(app, *commands, **options):
    return (await app.send(*commands, dry_run=True, **options)).ok().get("simulation")


def counts(found):
    return found["refused"]["requests"], found["allowed"]["requests"]


@pytest.fixture
async def fleet(app, api, clock):
    """Four things have published 312 times through a nested group, and a fifth was refused 7 times."""
    await app.grant("group:sensors", "publish", "topic:temp/#")
    await app.run("add_member", group="group:sensors", member="group:north")
    for n in range(4):
        await app.run("add_member", group="group:north", member=f"thing:t{n}")
    await OtherNode(api).write(last=True)
    clock.advance(8 * DAY)
    rows = [
        row(clock.now - 100 * age, f"thing:t{n}", True, action="publish", resource=f"topic:temp/{n}", count=26)
        for n in range(4)
        for age in (1, 2, 3, 7 * 864 + 1)
    ]
    refused = row(clock.now - 5, "thing:new", action="publish", resource="topic:temp/9", count=7)
    await OtherNode(api).write(*rows, refused, row(clock.now, "user:ann"), last=True)


@pytest.mark.parametrize("largest_on_trial", [1_000, 0])
async def test_a_dry_run_and_an_undo_say_what_they_would_have_done(app, fleet, monkeypatch, largest_on_trial):
    monkeypatch.setattr(simulation, "LARGEST_ON_TRIAL", largest_on_trial)
    monkeypatch.setattr(recorded, "WINDOW_ROWS", 2)
    found = await simulated(app, LEAVE)
    assert found["summary"] == "This would have refused 312 requests from 4 things this week."
    assert (found["replayed"], found["complete"], found["refused"]["subjects"]) == (312, True, {"thing": 4})
    assert sorted((it["subject"], it["count"]) for it in found["refused"]["samples"])[0] == ("thing:t0", 78)
    assert await app.allows("thing:t0", "publish", "topic:temp/x", at=await app.position())

    found = await simulated(app, LEAVE, {"type": "add_member", "group": "group:sensors", "member": "thing:new"})
    assert found["summary"].endswith("from 4 things, and allowed 7 requests from 1 thing this week.")

    position = (await app.send(LEAVE)).ok()["position"]
    undone = (await app.post("revert", {"transaction": position, "dry_run": True})).ok()
    assert counts(undone["simulation"]) == (0, 312)
    assert "simulation" not in (await app.post("revert", {"transaction": position})).ok()


async def test_schemas_later_denies_and_the_trigger(app, fleet, clock):
    schema = "type thing\ntype topic\nrelations\ndefine ok: [thing]\ndefine publish: [thing] and ok"
    assert counts(await simulated(app, {"type": "set_schema", "schema": schema})) == (312, 0)
    deny = {"type": "deny", "subject": "anyone", "actions": ["*"], "resource": "topic:temp/1"}
    assert counts(await simulated(app, {**deny, "starts_at": format_time(clock.now + DAY)})) == (78, 0)
    assert counts(await simulated(app, {**deny, "condition": f"int(now) >= {int(clock.now) - 200}"})) == (52, 0)
    assert counts(await simulated(app, {"type": "set_trigger", "enabled": False})) == (0, 7)
    found = await simulated(app, {**deny, "resource": "doc:2"})
    assert (found["replayed"], found["summary"]) == (
        0,
        "This would have changed the answer to no request recorded this week.",
    )


async def test_only_for_auditors_of_an_app_that_records_all(app, api, fleet):
    await app.run("create_resource", resource="doc:1", owners=["user:olga"])
    owner = f"Bearer {(await app.run('issue_token', subject='user:olga'))['token']}"
    entry = {"type": "put_entry", "resource": "doc:1", "action": "read", "subject": "user:ann"}
    assert counts(await simulated(app, entry, auth=await app.key("manage"))) == (0, 1)
    assert await simulated(app, entry, auth=owner) is None
    assert await simulated(app, entry, simulate=False) is None
    await app.run("update_app", decisions="denied")
    assert await simulated(app, entry) is None


async def test_it_says_what_it_could_not_see(app, api, fleet, clock, monkeypatch):
    about = {"subject": "thing:t0", "action": "publish", "resource": "topic:temp/0"}
    await app.grant("user:bob", "read", "doc:1", condition="context.qos == 1")
    await OtherNode(api).write(
        row(clock.now, **about, allowed=True, count=2, encoded=asked(context_lost=True)),
        row(clock.now, **about, count=3, cause="login_ended", encoded=asked(repeatable=False)),
        losses=[Loss("demo", "overflow", True, clock.now - 50, clock.now - 40, 9)],
        last=True,
    )
    found = await simulated(app, LEAVE)
    assert (*counts(found), found["without_context"], found["not_repeatable"]) == (314, 0, 2, 3)
    gap, context, others = found["notes"]
    assert "9 lost" in gap and "context of 2 requests" in context and "3 requests could not" in others
    assert not found["complete"] and not found["truncated"]

    monkeypatch.setattr(recorded, "WINDOW_ROWS", 2)
    monkeypatch.setattr(simulation, "SECONDS", -1)
    found = await simulated(app, LEAVE)
    assert found["truncated"] and found["since"] > format_time(clock.now - 300) and counts(found)[0] < 314
    assert "this week" not in found["summary"] and found["notes"][0].startswith("Nothing from before")

    await api.node.database.fetch("ALTER TABLE grantlog_decisions RENAME TO elsewhere")
    found = await simulated(app, LEAVE)
    assert found["summary"] == "No recorded request was replayed." and "could not be read" in found["notes"][0]


async def test_a_full_queue_cuts_the_simulation_and_not_the_preview(app, api, fleet, monkeypatch):
    monkeypatch.setattr(simulation, "_WAITING", 0)
    async with api.node.part(simulation._turns):
        found = await simulated(app, LEAVE)
    assert found["truncated"] and "too many previews" in found["notes"][0]
    assert counts(await simulated(app, LEAVE)) == (312, 0)


async def test_the_command_line_shows_it(app, fleet, cli):
    done = await cli("member", "remove", "demo", "group:north", "thing:t1", "--dry-run")
    lines = done.stdout.splitlines()
    assert lines[-4] == "This would have refused 78 requests from 1 thing this week."
    assert lines[-2].split()[:5] == ["refused", "78", "thing:t1", "publish", "topic:temp/1"]


async def test_facts_that_took_a_dry_runs_positions_meanwhile_outlive_its_simulation(app, api, clock, monkeypatch):
    def commands(name):
        end = {"subject": "user:ann", "resource": name, "expires_at": format_time(clock.now + DAY)}
        return {"type": "put_entry", "action": "read", **end}, {"type": "grant", "actions": ["write"], **end}

    async def overtaken(*arguments, replay=simulation._replay):
        (await app.send(*commands("doc:2"))).ok()
        await replay(*arguments)

    (await app.send(*({"type": "create_resource", "resource": f"doc:{n}"} for n in (1, 2)))).ok()
    clock.advance(60)
    await OtherNode(api).write(row(clock.now - 1, "user:ann", action="read", resource="doc:1"), last=True)
    monkeypatch.setattr(simulation, "_replay", overtaken)
    assert counts(await simulated(app, *commands("doc:1"))) == (0, 1)
    await app.run("delete_subject", subject="user:ann")
    assert not await app.allows("user:ann", "read", "doc:2")
