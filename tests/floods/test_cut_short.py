"""What pausing and running out of steps must leave as it was: answers, caches and the record of decisions."""

from grantlog import limits
from grantlog.aggregates.deny import DenyRule
from grantlog.conditions import to_stored
from grantlog.names.ulids import store_id
from grantlog.scheduling import interrupting
from grantlog.schema.outline import outline_of
from projections import pacing
from projections.decision import TOO_COSTLY, decide
from projections.questions import ask
from tests.decision_log.rows import listed
from tests.floods.test_batches import grant
from tests.floods.test_work import counted, in_groups, rule, view_of


def test_a_first_check_is_answered_as_the_next_one_is():
    def among(start):
        return f"context.n in {list(range(start, start + 550))}"

    view = view_of(rule("doc", condition=among(10_000)), rule("doc", kind=DenyRule, condition=among(20_000)))
    first, second = (
        counted(lambda: decide(view, ask("user:ann", "get", "doc:1", context={"n": 10_001}), 0)) for _ in "12"
    )
    assert first[0] is second[0] is not None
    assert first[1] > second[1], "a batch must still pause for the compiling"


def test_grants_with_an_encoded_slash_are_told_apart():
    view = view_of(*(rule(f"path:/projects/*%2F{n}") for n in range(1_000)))
    question = ask("user:ann", "get", "path:/projects/team%2f999", encoded_slashes=True)
    verdict, steps = counted(lambda: decide(view, question, 0))
    assert verdict.resource == "path:/projects/*%2F999" and steps < 100


def test_a_question_that_was_cut_short_is_decided_anew(monkeypatch):
    monkeypatch.setattr(limits, "CHECK_STEPS", 100)
    denies = [rule(f"path:/a/*%20{n}", kind=DenyRule) for n in range(20)]
    question = ask("user:ann", "get", "path:/a/b")
    assert decide(view_of(rule("path"), *denies), question, 0) is None and question.objection == TOO_COSTLY
    assert decide(view_of(rule("path")), question, 0) is not None and question.objection is None


def test_a_query_under_an_old_schema_that_pauses_leaves_no_groups_for_the_new():
    old, new = (
        outline_of(to_stored(f"type user\ntype thing\ntype group\n  relations\n    define member: [{it}]\n"))
        for it in ("user", "thing")
    )
    view = view_of(*in_groups(9_000))

    def query():
        yield view.members.usersets("user:ann", old, 0)

    steps = interrupting.Interrupter().run(query(), view.changes)
    assert next(steps) is None
    assert view.members.usersets("user:ann", new, 0) == ()
    assert len(next(steps)) == 9_000
    assert view.members.usersets("user:ann", new, 0) == ()


async def test_a_listing_is_whole_where_a_check_is_cut_short(app, monkeypatch):
    await app.run("add_member", group="group:g", member="user:ann")
    (await app.send(*(grant("group:g", f"path:/a/*{'?' * n}") | {"actions": ["get"]} for n in range(1, 6)))).ok()
    monkeypatch.setattr(limits, "CHECK_STEPS", 1)
    reply = (await app.get("who-can", action="get", resource="path:/a/bbbbbbbb")).ok()
    assert "user:ann" in str(reply)


async def test_a_deny_by_tags_does_not_cost_a_path_what_other_paths_carry(app, monkeypatch):
    created = ({"type": "create_resource", "resource": f"path:/Files/{n}", "tags": ["secret"]} for n in range(100))
    (await app.send(*created, grant("user:ann", "path"), grant("user:ann", "path", "deny") | {"tags": ["secret"]})).ok()
    monkeypatch.setattr(limits, "CHECK_STEPS", 200)
    assert await app.allows("user:ann", "read", "path:/files/open")
    for spelt in "/Files/7", "/files/7", "/FILES/7./", "/\uff26iles/7":
        assert not await app.allows("user:ann", "read", f"path:{spelt}")


async def test_openfgas_batch_is_recorded_once_though_its_app_changes(app, monkeypatch):
    await app.run("set_schema", schema="type user\ntype doc\n  relations\n    define read: [user]\n")
    (await app.send(grant("user:bob", "doc", "deny"))).ok()
    decisions, pause, changed = app.api.node.decisions, pacing.pause, []

    async def change_once_recording():
        if decisions.denied and not changed:
            changed.append(await app.grant("user:bob", "read", "doc:1"))
        await pause()

    monkeypatch.setattr(pacing, "SLICE_SECONDS", 0)
    monkeypatch.setattr(pacing, "pause", change_once_recording)
    monkeypatch.setattr(interrupting, "_STEPS_IN_A_ROW", 0)
    checks = [
        {"correlation_id": str(n), "tuple_key": {"user": "user:ann", "relation": "read", "object": f"doc:{n}"}}
        for n in range(4)
    ]
    (await app.api.post(f"/stores/{store_id(app.id)}/batch-check", {"checks": checks})).ok()
    assert changed and decisions.denied == 4
    assert sorted(await listed(app, "resource", "count")) == [(f"doc:{n}", 1) for n in range(4)]


async def test_authzens_batch_records_a_name_that_nothing_can_have(app):
    shared = {"subject": {"type": "user", "id": "ann"}, "action": {"name": "read"}}
    items = [{"resource": {"type": it, "id": "1"}} for it in ("no type", "not reached")]
    options = {"evaluations_semantic": "deny_on_first_deny"}
    (await app.post("access/v1/evaluations", {**shared, "evaluations": items, "options": options})).ok()
    assert await listed(app, "resource", "cause") == [("no type:1", "invalid")]


async def test_no_quota_keeps_out_a_tag_that_a_grants_condition_refuses(start_node):
    app = await (await start_node(apps={"demo": {"quotas": {"events_per_second": 2}}})).create_app()
    (await app.send(*(grant(f"user:{n}", "doc") | {"condition": "!('held' in resource.tags)"} for n in range(3)))).ok()
    assert (await app.send(grant("user:bob", "doc"))).refusal == (429, "quota_exceeded")
    assert await app.allows("user:0", "read", "doc:1")
    await app.run("create_resource", resource="doc:1", tags=["held"])
    assert not await app.allows("user:0", "read", "doc:1")
