"""Long reads leave the event loop to others, and still answer at one position."""

import json

import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from grantlog import limits
from grantlog.names.ulids import store_id
from projections import pacing
from projections.pacing import results
from service.http import as_of, batches, body_values

SCHEMA = """type user
type folder
  relations
    define parent: [folder]
    define viewer: [user, user with known] or viewer from parent
condition known(n: int) { n == 1 }
"""


@pytest.fixture
def at_pauses(monkeypatch):
    """Every step of a batch's answers is a slice. The function that is put in the list runs at each pause."""
    meanwhile, pause, collect = [], pacing.pause, pacing.collect

    async def each_step(steps, limit=None, first_slice=0):
        if not first_slice:
            return await collect(steps, limit)
        for _ in steps:
            await pause()
            await meanwhile[0]()
        return []

    monkeypatch.setattr(batches, "collect", each_step)
    monkeypatch.setattr(batches, "_IN_A_ROW", 1)
    return meanwhile


def grant(subject, resource, type="grant"):
    return {"type": type, "subject": subject, "actions": ["read"], "resource": resource}


CHANGES = {
    "a revoke": {"type": "revoke", "subject": "group:g", "resource": "doc"},
    "a deny of one": grant("group:g", "doc:1", "deny"),
    "a deny of the user": grant("user:ann", "doc", "deny"),
    "a suspension": {"type": "suspend_subject", "subject": "user:ann"},
    "a member": {"type": "remove_member", "group": "group:g", "member": "user:ann"},
    "a token": {"type": "revoke_token"},
}


async def test_a_batch_answers_at_the_position_that_it_gives_whatever_changes_meanwhile(api, at_pauses):
    for number, change in enumerate(CHANGES.values()):
        app = await api.create_app(f"app{number}")
        await app.grant("group:g", "read", "doc")
        await app.run("add_member", group="group:g", member="user:ann")
        token = await app.run("issue_token", subject="user:ann")
        callers = [{"subject": "user:ann"}, {"token": token["token"]}, {"subject": f"token:{token['id']}"}]
        checks = [{**who, "action": "read", "resource": it} for it in ("doc:1", "doc", "doc:2") for who in callers]
        waiting = [change | ({"id": token["id"]} if change["type"] == "revoke_token" else {}), *[None] * 8]

        async def change_at_last(app=app, waiting=waiting):
            if waiting and (command := waiting.pop()):
                (await app.send(command)).ok()

        at_pauses[:] = [change_at_last]
        reply = (await app.post("checks", {"checks": checks})).ok()
        assert reply["position"] == await app.position() and not waiting
        assert reply == (await app.post("checks", {"checks": checks})).ok()
        assert {"allowed": False} in reply["results"]


@pytest.mark.parametrize(("subject", "is_outrun"), [("user:other", False), ("authenticated", True)])
async def test_a_batch_ends_though_its_app_never_rests(app, at_pauses, subject, is_outrun):
    made = []

    async def toggle():
        made.append(command := grant(subject, "doc") if len(made) % 2 == 0 else grant(subject, "doc", "revoke"))
        (
            await app.send({key: it for key, it in command.items() if key != "actions" or command["type"] == "grant"})
        ).ok()

    at_pauses.append(toggle)
    checks = [{"subject": "user:ann", "action": "read", "resource": f"doc:{n}"} for n in range(6)]
    reply = (await app.post("checks", {"checks": checks})).ok()
    assert reply["results"] == (await app.post("checks", {"checks": checks, "at": reply["position"]})).ok()["results"]
    assert len(made) < 3 * len(checks)
    assert bool(app.api.node.part(as_of._past_views)._kept) == is_outrun


async def test_a_wide_walk_is_cut_short_in_a_check_and_pauses_in_a_listing(app, monkeypatch):
    links = [
        {"type": "put_entry", "resource": "folder:wide", "action": "parent", "subject": f"folder:{n}"}
        for n in range(998)
    ]
    (await app.send({"type": "set_schema", "schema": SCHEMA}, *links)).ok()
    await app.run("put_entry", resource="folder:997", action="viewer", subject="user:ann")
    assert await app.allows("user:ann", "viewer", "folder:wide")

    pauses, pause, store = [], pacing.pause, f"/stores/{store_id(app.id)}"
    monkeypatch.setattr(pacing, "SLICE_SECONDS", 0)
    monkeypatch.setattr(pacing, "pause", lambda: pauses.append(1) or pause())
    monkeypatch.setattr("grantlog.scheduling.interrupting._STEPS_IN_A_ROW", 100)
    monkeypatch.setattr(limits, "QUERY_STEPS", 2_500)
    users = {"object": {"type": "folder", "id": "wide"}, "relation": "viewer", "user_filters": [{"type": "user"}]}
    assert (await app.api.post(f"{store}/list-users", users)).refusal == (413, "exceeded_entity_limit")
    assert len(pauses) >= 14
    check = {"subject": "user:ann", "action": "viewer", "resource": "folder:wide"}
    assert (await app.post("checks", {"checks": [check] * 2})).refusal == (413, "too_costly")

    monkeypatch.undo()
    monkeypatch.setattr(limits, "CHECK_STEPS", 500)
    assert not await app.allows("user:ann", "viewer", "folder:wide")
    explained = (await app.post("check", {**check, "explain": True})).ok()
    assert not explained["allowed"] and "steps to decide" in explained["explanation"]["reason"]
    key = {"user": "user:ann", "relation": "viewer", "object": "folder:wide"}
    refused = await app.api.post(f"{store}/check", {"tuple_key": key})
    assert refused.refusal == (400, "authorization_model_resolution_too_complex")


async def test_a_body_is_refused_for_its_values_and_not_for_its_text(app):
    def with_context(value):
        entities = {"subject": {"type": "user", "id": "ann"}, "resource": {"type": "doc", "id": "1"}}
        return app.post("access/v1/evaluation", {**entities, "action": {"name": "read"}, "context": {"k": value}})

    assert (await with_context([[]] * 170_000)).status == 413
    assert (await with_context('[],"\\' * 170_000)).ok() == {"decision": False}


@seed(2031)
@settings(max_examples=100, deadline=None, database=None)
@given(st.lists(st.text('"\\,[a', max_size=6), min_size=1, max_size=5), st.integers(1, 9))
def test_values_are_counted_alike_wherever_a_body_is_cut(texts, piece):
    def count():
        yield (yield from body_values._values_in(json.dumps(texts).encode()))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(body_values, "_PIECE", piece)
        assert list(results(count())) == [len(texts) + 1]


async def test_a_page_of_large_events_ends_early_and_the_next_goes_on(app, monkeypatch):
    (await app.send(*(grant("user:ann", f"doc:{n}") for n in range(9)), reason="x" * 4_000)).ok()
    monkeypatch.setattr(limits, "PAGE_BYTES", 10_000)
    assert len((await app.get("events", after=1)).ok()["events"]) == 3
    assert len(await app.events()) == 10


async def test_the_history_of_a_wide_walk_is_cut_short_and_its_denial_still_explained(app, monkeypatch):
    link = {"type": "put_entry", "resource": "folder:wide", "action": "parent"}
    (
        await app.send(
            {"type": "set_schema", "schema": SCHEMA}, *({**link, "subject": f"folder:{n}"} for n in range(299))
        )
    ).ok()
    monkeypatch.setattr(limits, "QUERY_STEPS", 80_000)
    explanation = (await app.check("user:ann", "viewer", "folder:wide", explain=True)).ok()["explanation"]
    assert (explanation["reason"], explanation["history"]) == ("no rule allows it", "cut_short")
