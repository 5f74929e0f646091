import asyncio

import pytest

from grantlog import limits
from grantlog.domain.refusals import Unavailable
from grantlog.timekeeping.clock import format_time
from projections.plans import access
from service.api import plans
from service.cli.plan_text import PlanText
from tests.hooks.test_event_types import assert_fit
from tests.plans.files import applied, apply, brief, deny, entry, grant, member, planned, resource, schema

SCHEMA = "type user\ntype folder\n  relations\n    define read: [user]\n"
EVERYTHING = (
    schema(SCHEMA),
    resource("doc:1", tags=["x"], owners=["user:own"]),
    deny("user:bob", "doc:9"),
    member("group:g", "user:ann"),
    entry("user:cy", "doc:1"),
    entry("user:cy", "folder:1"),
    grant("group:g", "doc", tags=["x"]),
)


def codes(plan):
    return [it["code"] for it in plan["warnings"]]


async def readers(app, name="doc:1"):
    return [it for it in ("ann", "bob", "cy") if await app.allows(f"user:{it}", "read", name)]


async def test_one_transaction_makes_the_app_match_and_a_second_run_writes_nothing(api, app):
    audit, body = await app.key("audit"), {"name": "main", "commands": EVERYTHING}
    start = await app.position()
    plan = (await app.post("plan", body, auth=audit)).ok()
    assert (plan["counts"], plan["parts"], await app.position()) == ({"add": 8}, 1, start)
    assert (await app.post("apply", {**body, "plan": plan["id"]}, auth=audit)).status == 403
    assert (await app.post("plan", body, auth=await app.key("check"))).status == 403

    done = await applied(app, *EVERYTHING, plan=plan, reason="PR 7")
    events = await app.events(done["since"])
    marks = {tuple(it["data"][field] for field in ("transaction", "rules_file", "plan", "reason")) for it in events}
    assert marks == {(*done["transactions"], "main", plan["id"], "PR 7")}
    await assert_fit(api, [it for it in events if "typed" not in it["data"]])
    assert await readers(app) == ["ann", "cy"]
    for again in plan, None:
        assert (await applied(app, *EVERYTHING, plan=again))["transactions"] == []
    assert await app.position() == done["position"]

    await applied(app)
    assert [(await app.get(it)).ok()[it] for it in ("grants", "denies", "members", "resources")] == [[]] * 4


async def test_one_revert_undoes_an_apply_and_the_next_plan_says_what_it_undoes(app):
    done = await applied(app, *EVERYTHING)
    assert (await app.post("revert", {"transaction": done["transactions"][0]})).ok()["skipped"] == []
    plan = await planned(app, *EVERYTHING)
    assert plan["counts"] == {"add": 8, "drift": 8}
    assert {it["drift"]["reason"] for it in plan["changes"]} == {f"revert of transaction {done['transactions'][0]}"}
    await applied(app, *EVERYTHING, plan=plan)
    emptied = await applied(app)
    (await app.post("revert", {"transaction": emptied["transactions"][0]})).ok()
    assert (await planned(app, *EVERYTHING))["changes"] == []


async def test_a_revert_takes_the_tags_from_a_resource_that_older_rules_name(app):
    (
        await app.send(
            grant("user:ann", "doc:1"), deny("user:ann", "doc", tags=["x"]), deny("anyone", "doc", tags=["y"])
        )
    ).ok()
    done = await applied(app, resource("doc:1", tags=["x", "y", "z"]))
    (await app.send(deny("user:bob", "doc", tags=["z"]))).ok()
    (await app.post("revert", {"transaction": done["transactions"][0]})).ok()
    assert await readers(app) == ["ann"]
    assert (await app.get("resources")).ok()["resources"][0]["tags"] == ["z"]


async def test_every_node_and_the_past_know_a_rules_origin(app, start_node):
    done = await applied(app, *EVERYTHING)
    result = await app.grant("group:g", "read,write", "doc", tags=["x"])
    assert [it["code"] for it in result["warnings"]] == ["managed_by_file"]
    other = app.on(await start_node())
    for listing, query in ("denies", {}), ("members", {}), ("resources", {}), ("acl", {"resource": "doc:1"}):
        found = (await other.get(listing, **query)).ok()[listing.replace("acl", "entries")]
        assert {it["rules_file"] for it in found} == {"main"}
    for at, drift in (done["position"], None), (done["position"] + 1, True):
        explained = (await other.check("user:ann", "read", "doc:1", at=at, explain=True)).ok()["explanation"]
        assert (explained["rule"]["rules_file"], explained["rule"].get("drift")) == ("main", drift)
        assert explained["chain"][0]["rules_file"] == "main"


async def test_what_was_made_at_run_time_is_left_adopted_or_in_conflict(app):
    (await app.send(grant("user:ann", "doc:1"), grant("user:bob", "doc:1", "write"), grant("user:cy", "doc:1"))).ok()
    (await app.send(resource("doc:2", tags=["x"]), entry("user:ann", "doc:2"), member("group:g", "user:ann"))).ok()
    same = grant("user:ann", "doc:1"), resource("doc:2"), entry("user:ann", "doc:2"), member("group:g", "user:ann")
    file = *same, grant("user:bob", "doc:1")
    assert brief(await planned(app, *file)) == [
        *("adopt entry user:ann doc:2", "adopt grant user:ann doc:1", "adopt member user:ann group:g"),
        "change grant user:bob doc:1 conflict",
    ]
    assert (await apply(app, *file)).refusal == (409, "rules_conflict")
    done = await applied(app, *file, take_over=True)
    (await app.post("revert", {"transaction": done["transactions"][0]})).ok()
    assert (await planned(app))["changes"] == []
    await applied(app, *same)
    await applied(app)
    assert (await readers(app), await readers(app, "doc:2")) == (["cy"], [])
    assert await app.allows("user:bob", "write", "doc:1")
    assert (await app.get("resources")).ok()["resources"][0]["tags"] == ["x"]


async def test_drift_is_named_and_put_back_but_what_was_made_again_is_not_the_files(app):
    file = *(grant(f"user:{it}", "doc:1") for it in ("ann", "bob", "cy")), deny("user:ann", "doc:2")
    await applied(app, *file)
    revoke = ({"type": "revoke", "subject": it, "resource": "doc:1"} for it in ("user:bob", "user:cy"))
    changed = grant("user:ann", "doc:1", condition="context.ok"), deny("user:ann", "doc:2", "*")
    (await app.send(*revoke, *changed, grant("user:cy", "doc:1"), reason="incident")).ok()
    plan = await planned(app, *file)
    assert brief(plan) == [
        *("add grant user:bob doc:1 drift", "adopt grant user:cy doc:1 drift"),
        *("change deny user:ann doc:2 conflict drift", "change grant user:ann doc:1 drift"),
    ]
    assert {(it["drift"]["actor"], it["drift"]["reason"]) for it in plan["changes"]} == {("admin", "incident")}
    dropped = await planned(app)
    assert brief(dropped) == ["release deny user:ann doc:2 drift", "remove grant user:ann doc:1 drift"]
    assert codes(dropped) == ["kept"]
    await applied(app, *file, take_over=True)
    assert await readers(app) == ["ann", "bob", "cy"]


async def test_files_share_a_group_but_not_a_rule_or_the_schema(app):
    ours = schema(SCHEMA), member("group:g", "user:ann"), grant("group:g", "doc:1")
    await applied(app, *ours)
    await applied(app, member("group:g", "user:bob"), entry("user:bob", "folder:1"), name="other")
    await app.run("add_member", group="group:g", member="user:cy")
    plan = await planned(app, ours[0], ours[2], name="third")
    assert [it["held_by"] for it in plan["changes"]] == ["main", "main"]
    assert (await apply(app, ours[0], ours[2], name="third")).refusal == (409, "rules_conflict")
    await applied(app, ours[0], ours[2], name="third", take_over=True)
    await applied(app)
    assert (await readers(app), await readers(app, "folder:1")) == (["bob", "cy"], ["bob"])


async def test_a_dropped_resource_ends_nothing_that_is_not_the_files(app):
    await applied(app, *(resource(f"doc:{n}", tags=[f"t{n}", "open"]) for n in (1, 2, 3)), entry("user:bob", "doc:1"))
    at_run_time = entry("user:ann", "doc:1"), grant("user:cy", "doc"), deny("user:cy", "doc:1")
    (await app.send(*at_run_time, deny("user:cy", "doc", tags=["t2"]))).ok()
    assert codes(await planned(app)) == ["kept", "kept"]
    await applied(app)
    left = (await app.get("resources")).ok()["resources"]
    assert [(it["resource"], it["tags"], "rules_file" in it) for it in left] == [
        ("doc:1", [], False),
        ("doc:2", ["t2"], False),
    ]
    assert (await readers(app), await readers(app, "doc:2")) == (["ann"], [])


async def test_an_entry_whose_subject_becomes_an_owner_at_run_time_is_no_longer_the_files(app):
    file = resource("topic:t"), entry("user:ann", "topic:t", "publish")
    await applied(app, *file)
    await app.run("set_owners", resource="topic:t", owners=["user:ann"])
    assert (await planned(app, *file))["changes"] == []
    await applied(app)
    assert await app.allows("user:ann", "publish", "topic:t")


async def test_a_deadline_that_has_passed_is_neither_drift_nor_an_error(app, clock):
    end = format_time(clock.now + 60)
    file = grant("user:ann", "doc:1", expires_at=end), member("group:g", "user:ann", expires_at=end)
    await applied(app, *file)
    plan = await planned(app, *file, grant("user:bob", "doc:1"))
    clock.advance(61)
    await applied(app, *file, grant("user:bob", "doc:1"), plan=plan)
    plan = await planned(app, *file, grant("user:bob", "doc:1", expires_at=end))
    assert (brief(plan), codes(plan)) == (["remove grant user:bob doc:1"], ["ended"] * 3)


async def test_a_plan_is_stale_only_once_what_the_file_has_or_manages_has_changed(api, app):
    await applied(app, grant("user:ann", "doc:1"), grant("user:bob", "doc:1"))
    file = grant("user:ann", "doc:1"), grant("user:cy", "doc:1")
    plan = await planned(app, *file)
    assert (await apply(app, file[0], plan=plan)).refusal == (409, "plan_stale")
    assert (await apply(await api.create_app("other"), *file, plan=plan)).refusal == (409, "plan_stale")
    for change in grant("user:cy", "doc:1"), {"type": "delete_subject", "subject": "user:bob"}, schema(SCHEMA):
        plan = await planned(app, *file)
        position = (await app.send(change)).ok()["position"]
        assert (await apply(app, *file, plan=plan)).refusal == (409, "plan_stale")
        assert await app.position() == position
    plan = await planned(app, *file)
    await app.grant("user:ann", "read", "doc:2")
    await applied(app, *file, plan=plan)


async def test_of_two_applies_that_both_reach_the_writer_only_one_wins(app, start_node, monkeypatch):
    apps, files = (app, app.on(await start_node())), [grant("user:ann", "doc:1"), grant("user:bob", "doc:1")]
    made = [await planned(app, it) for it in files]
    both = asyncio.Barrier(2)
    for writer in (it.api.node.writer for it in apps):

        async def submit(*arguments, submit=writer.submit):
            await both.wait()
            return await submit(*arguments)

        monkeypatch.setattr(writer, "submit", submit)
    replies = await asyncio.gather(*(apply(on, it, plan=plan) for on, it, plan in zip(apps, files, made, strict=True)))
    assert sorted(it.refusal for it in replies) == [(200, None), (409, "plan_stale")]
    assert len(await readers(app)) == 1


async def test_an_apply_that_was_cut_off_goes_on_and_its_key_gives_the_same_answer(app, monkeypatch):
    file, write = [grant(f"user:{n}", "doc:1") for n in range(5)], plans._write
    options = {"plan": await planned(app, *file), "part_size": 2, "headers": {"Idempotency-Key": "k"}}

    def failing(body, watch, schedule, part, *rest):
        if part.start:
            raise Unavailable("the log cannot be reached")
        return write(body, watch, schedule, part, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(plans, "_write", failing)
        assert "1 of 3 parts were written" in (await apply(app, *file, **options)).json["detail"]
    done = await applied(app, *file, **options)
    assert (done["changes"], len(done["transactions"])) == (3, 2)
    await app.run("revoke", subject="user:1", resource="doc:1")
    assert (await apply(app, *file, **options)).ok() == done
    assert (await apply(app, *file, **{**options, "plan": None, "part_size": 1})).status == 422
    assert await app.position() == done["position"] + 1


async def test_an_apply_stops_when_its_caller_has_gone(app, monkeypatch):
    file, write, stopped = [grant(f"user:{n}", "doc:1") for n in range(200)], plans._write, asyncio.Event()

    def hanging_up(*arguments):
        sending.cancel()
        return write(*arguments)

    monkeypatch.setattr(plans, "_write", hanging_up)
    monkeypatch.setattr(plans, "Unavailable", lambda detail: stopped.set() or Unavailable(detail))
    sending = asyncio.create_task(apply(app, *file, part_size=1))
    await asyncio.wait_for(stopped.wait(), 30)
    assert 0 < (await planned(app, *file))["counts"]["add"] < 200


async def test_one_grant_that_opens_everything_comes_first_among_any_number(app, monkeypatch):
    monkeypatch.setattr(access, "MOST_JUDGED", 20)
    (await app.send(*(member("group:g", f"user:m{n}") for n in range(3)))).ok()
    narrow = [grant(f"user:{n}", f"doc:{n}") for n in range(limits.BATCH + 1)]
    plan = await planned(app, *narrow, grant("group:g", "doc"), limit=2)
    assert (plan["changes"][0]["after"]["resource"], plan["changes"][0]["wide"], plan["parts"]) == ("doc", True, 2)
    first = plan["access"]["changes"][0]
    assert (first["resource"], first["pattern"], first["others"]) == ("doc", True, 2)
    assert [plan["access"][it] for it in ("gained", "lost", "unlisted", "truncated")] == [23, 0, 19, True]


async def test_a_plan_warns_of_doubtful_rules_and_of_access_that_stays(app):
    await applied(app, grant("user:ann", "doc:1"))
    await app.grant("user:ann", "read", "doc", condition="context.ok")
    plan = await planned(app, deny("user:bob", "doc"), grant("user:bob", "doc:1"), grant("user:cy ", "doc:1"))
    found = [(it["code"], it.get("index")) for it in plan["warnings"]]
    assert found == [("overridden", 1), ("space_at_end", 2), ("still_allowed", None)]


async def test_bad_commands_are_refused_by_their_index_and_a_large_body_is_taken(app):
    await app.run("add_member", group="group:h", member="group:g")
    for bad, field in (
        (grant("ann", "doc:1"), "commands[1].subject"),
        (grant("user:ann", "doc:1", ttl=5), "commands[1].ttl"),
        (grant("user:bob", "doc:1", "write"), "commands[1].type"),
        ({"type": "issue_key"}, "commands[1].type"),
        (7, "commands[1]"),
        (schema(SCHEMA), "commands[1].schema"),
        (grant("token:dead", "doc:1"), "commands[1].subject"),
        (member("group:g", "group:h"), "commands[1].member"),
    ):
        reply = await app.post("plan", {"name": "main", "commands": [grant("user:bob", "doc:1"), bad]})
        assert (reply.status // 100, reply.json["field"], reply.json["index"]) == (4, field, 1)
    assert (await app.post("apply", {"name": "main", "commands": [], "plan": "x"})).json["field"] == "plan"
    padded = b'{"name": "main", "commands": []' + b" " * limits.BODY_BYTES + b"}"
    assert (await app.post("plan", data=padded)).ok()["counts"] == {}


async def test_a_dropped_resource_keeps_the_attributes_that_anothers_deny_reads(app):
    await applied(app, resource("doc:1", attributes={"held": "yes"}), resource("doc:2", attributes={"a": "b"}))
    (await app.send(grant("user:ann", "doc"), deny("anyone", "doc", condition="has(resource.attributes.held)"))).ok()
    assert codes(await planned(app)) == ["kept"]
    await applied(app)
    assert (await readers(app), await readers(app, "doc:2")) == ([], ["ann"])


GATED = "type user\ntype doc\n  relations\n    define out: [user]\n    define read: [user] but not out\n"
RELABEL = {"type": "update_resource", "resource": "doc:1"}


@pytest.mark.parametrize(
    ("change", "lifts"),
    [
        (deny("user:ann", "doc:1", "read", merge=True), True),
        (deny("user:ann", "doc:1", "write"), True),
        ({**RELABEL, "tags": ["held"]}, True),
        ({**RELABEL, "attributes": {"held": "yes"}}, True),
        (schema(GATED), True),
        (deny("user:ann", "doc:1", "write", ttl=60, condition="context.n > 0"), False),
        ({**RELABEL, "tags": ["other"]}, False),
    ],
)
async def test_a_restriction_added_at_run_time_to_what_a_file_manages_is_lifted_only_by_take_over(app, change, lifts):
    own = deny("user:ann", "doc:1", "write", expires_at="2099-01-01T00:00:00Z")
    on_labels = deny("anyone", "doc", tags=["held"]), deny("anyone", "doc", condition="has(resource.attributes.held)")
    file = schema(SCHEMA), resource("doc:1"), own, *on_labels
    await applied(app, *file)
    (await app.send(change)).ok()
    assert (await apply(app, *file)).refusal == ((409, "rules_conflict") if lifts else (200, None))
    await applied(app, *file, take_over=True)


@pytest.mark.parametrize(
    "rules",
    [
        [grant("user:ann", "doc", condition="!('held' in resource.tags)")],
        [grant("user:ann", "doc", condition="resource.attributes.state == 'open'")],
        [grant("user:ann", "doc"), deny("anyone", "doc", condition="'held' in resource.tags")],
    ],
)
async def test_a_plan_shows_what_a_condition_makes_of_new_tags_and_attributes(app, rules):
    await applied(app, *rules, resource("doc:1", tags=["held"], attributes={"state": "shut"}), resource("doc:2"))
    file = *rules, resource("doc:1", attributes={"state": "open"}), resource("doc:2", attributes={"unread": "x"})
    changes = (await planned(app, *file))["access"]["changes"]
    assert [(it["subject"], it["resource"]) for it in changes if it["change"] == "gained"] == [("user:ann", "doc:1")]


async def test_a_plan_counts_the_changes_that_bear_on_access_only_later(app, clock):
    soon = format_time(clock.now + 60)
    await applied(app, member("group:g", "user:ann", expires_at=soon), deny("user:bob", "doc"))
    later = member("group:g", "user:ann"), deny("user:bob", "doc", expires_at=soon)
    plan = await planned(app, *later, grant("anyone", "doc", starts_at=soon), deny("user:cy", "doc", expires_at=soon))
    assert (plan["access"]["gained"], plan["counts"]["later"]) == (0, 3)
    assert "Later: 3 changes" in PlanText("demo", plan, str).for_terminal()


@pytest.mark.parametrize("terms", [{"tags": ["x"]}, {"condition": "has(resource.attributes.x)"}])
async def test_a_deny_that_comes_while_an_apply_runs_keeps_the_resource_that_it_reads(app, monkeypatch, terms):
    await applied(app, resource("doc:1", tags=["x"], attributes={"x": "y"}))

    async def overtaken(*arguments, finish=plans.finish):
        monkeypatch.setattr(plans, "finish", finish)
        (await app.send(grant("user:ann", "doc"), deny("anyone", "doc", **terms))).ok()
        return await finish(*arguments)

    plan = await planned(app)
    monkeypatch.setattr(plans, "finish", overtaken)
    assert (await apply(app, plan=plan)).refusal == (409, "plan_stale")
    await applied(app)
    assert await readers(app) == []


@pytest.mark.parametrize("terms", [{"tags": ["x"]}, {"condition": "has(resource.attributes.x)"}])
async def test_a_revert_leaves_what_a_later_deny_reads_of_a_resource(app, terms):
    done = await applied(app, resource("doc:1", tags=["x"], attributes={"x": "y"}), resource("doc:2", tags=["z"]))
    (await app.send(grant("user:ann", "doc"), deny("anyone", "doc", **terms))).ok()
    (await app.post("revert", {"transaction": done["transactions"][0]})).ok()
    assert await readers(app) == []
    assert [it["resource"] for it in (await app.get("resources")).ok()["resources"]] == ["doc:1"]
