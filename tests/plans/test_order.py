"""tests/integration/test_plan_order.py runs many more seeds."""

import pytest

from projections.plans import schedule
from projections.transitions import parts
from tests.plans.files import applied, deny, grant, member, resource
from tests.plans.pairs import check_pair

CROSSED = (
    *(grant("group:g", "doc:1"), deny("group:g", "doc:2")),
    *(grant("group:h", "doc:2"), deny("group:h", "doc:1")),
)


async def test_no_position_allows_what_neither_end_does(api):
    assert {await check_pair(api, seed) for seed in range(8)} == {True, False}


@pytest.mark.parametrize("holding", [True, False])
async def test_two_groups_that_deny_each_others_grants_are_joined_under_a_hold(app, monkeypatch, holding):
    if not holding:
        monkeypatch.setattr(schedule, "_are_independent", lambda *_: True)
    await applied(app, *CROSSED)
    await app.run("deny", subject="anyone", actions=["delete"], resource="doc")
    done = await applied(app, *CROSSED, member("group:g", "user:a"), member("group:h", "user:a"))
    positions = range(done["since"], done["position"] + 1)
    assert any([await app.allows("user:a", "read", "doc:1", at=at) for at in positions]) is not holding
    denies = (await app.get("denies", subject="anyone")).ok()["denies"]
    assert [(it["actions"], it.get("rules_file")) for it in denies] == [(["delete"], None)]


async def test_ordinary_changes_need_no_hold(app):
    await applied(app, *CROSSED, grant("user:c", "doc:3"))
    changed = {**CROSSED[1], "actions": ["write"]}, grant("user:c", "doc:3", "write")
    joined = member("group:g", "user:a"), member("group:h", "user:b")
    done = await applied(app, CROSSED[0], *CROSSED[2:], *changed, *joined, part_size=1)
    assert len(done["transactions"]) == 1
    assert "anyone" not in {it["data"].get("subject") for it in await app.events(done["since"])}


async def test_a_knot_that_is_too_large_is_refused_by_the_plan(app, monkeypatch):
    monkeypatch.setattr(parts, "LARGEST_PART", 2)
    commands = *CROSSED, *(member("group:g", f"user:{n}") for n in range(3))
    assert (await app.post("plan", {"name": "main", "commands": commands})).refusal == (409, "plan_too_tangled")


async def test_an_app_without_restrictions_is_retagged_in_events_that_earlier_releases_read(app):
    names = "doc:1", "doc:2", "topic:a"
    await applied(app, *(resource(it, tags=["x"]) for it in names))
    done = await applied(app, *(resource(it, tags=["y"]) for it in names), grant("user:a", "doc", tags=["x"]))
    assert {it["type"] for it in await app.events(done["since"])} == {"resource.updated", "grant.set"}


async def test_the_hold_is_not_named_as_what_ended_an_access(app):
    await applied(app, *CROSSED, grant("user:a", "doc:1"))
    await applied(app, *CROSSED, grant("user:a", "doc:1"), member("group:g", "user:a"), member("group:h", "user:a"))
    ended = (await app.check("user:a", "read", "doc:1", explain=True)).ok()["explanation"]["ended"]
    assert (ended["what"], ended["rule"]["subject"]) == ("user:a joined group:h", "user:a")
