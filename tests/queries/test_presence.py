"""In an app with `presence_suffix`, every query tells the same story about a wildcard subscription."""

import random

import pytest

from projections.queries.who_can import who_can
from projections.questions import ask
from tests.decision.listings import STANDS_FOR, Point
from tests.decision.naive_model import Model
from tests.queries.paging import brief, diff, listed


@pytest.fixture
async def app(api):
    return await api.create_app(presence_suffix=True)


async def explained(app, resource):
    asked = {"subject": "user:ann", "action": "subscribe", "resource": resource, "explain": True}
    return (await app.post("check", asked)).ok()["explanation"]


async def test_an_explanation_names_the_presence(app, clock):
    assert (await explained(app, "topic:room/+"))["reason"] == "no rule allows it"
    await app.grant("user:ann", "subscribe", "topic:room/#")
    denied = await explained(app, "topic:room/+")
    assert denied["reason"].endswith("needs presence on topic:room, and no rule allows it") and not denied["expired"]

    await app.grant("authenticated", "presence", "topic:room", ttl=5)
    allowed = await explained(app, "topic:room/+")
    assert allowed["rule"]["resource"] == "topic:room/#"
    assert "presence on topic:room, and a grant for authenticated" in allowed["reason"]

    clock.advance(5)
    denied = await explained(app, "topic:room/+")
    assert denied["reason"].endswith("has expired") and [it["actions"] for it in denied["expired"]] == [["presence"]]


async def test_listings_mark_a_pattern_that_cannot_be_subscribed_to_whole(api, app):
    start = api.node.views.position
    await app.grant("user:ann", "subscribe", "topic:room/+")
    await app.grant("user:ann", "subscribe", "topic:room/+/p")
    await app.grant("authenticated", "subscribe", "topic:u/${user}/#")

    def marks(found):
        return {each["resource"]: each.get("needs_presence") for each in found if each["action"] == "subscribe"}

    assert marks(await diff(app, start)) == {"topic:room/+": ["topic:room"], "topic:u/${user}/#": ["topic:u/${user}/#"]}
    own = {"topic:u/${user}/#": ["topic:u/ann/#"]}
    assert marks(await listed(app, "what-can", subject="user:ann")) == {"topic:room/+": ["topic:room"], **own}
    middle = api.node.views.position
    await app.grant("user:ann", "presence", "topic:room")
    assert marks(await listed(app, "what-can", subject="user:ann")) == {"topic:room/+": None, **own}
    assert brief(await diff(app, middle)) == ["+user:ann presence topic:room"]


SUBJECTS = ["user:ann", "user:bob", "group:g", "authenticated", "role:default", "anyone"]
GRANTED = ["topic", *(f"topic:{name}" for name in ("#", "+", "a", "a/#", "a/+", "a/b", "a/+/#", "${user}/#"))]
FILTERS = ["#", "+", "+/+", "a/+", "a/#", "a/+/#", "a/p/#", "a/p/+", "a/b/+", "a/+/b", "ann/+", "ann/#"]
ASKED = ["topic", *(f"topic:{name}" for name in (*FILTERS, "a/p", "a/b/p", "+/p"))]


@pytest.mark.parametrize("seed", range(3))
async def test_checks_and_listings_agree_with_the_naive_evaluator(api, app, clock, seed):
    chance, model, answers = random.Random(seed), Model(presence_suffix=True), set()
    commands = [{"type": "add_member", "group": "group:g", "member": "user:bob"}]
    for action in ("subscribe", "presence") * 5:
        target = {"subject": chance.choice(SUBJECTS), "resource": chance.choice(GRANTED)}
        commands.append({"type": "grant", "actions": [action], **target})
    points = []
    for command in commands:
        (await app.send(command)).ok()
        model = model.after(command, clock())
        points.append(Point(api.node.views.position, clock(), model))

    callers = ["user:ann", "user:bob", *STANDS_FOR.values()]
    for point in points[2::4]:
        checks = [{"subject": caller, "action": "subscribe", "resource": it} for caller in callers for it in ASKED]
        results = (await app.post("checks", {"checks": checks, "at": point.position})).ok()["results"]
        assert [each["allowed"] for each in results] == [point.allows(**each) for each in checks]
        answers.update(each["allowed"] for each in results)
        for resource in ASKED:
            found = await listed(app, "who-can", limit=50, action="subscribe", resource=resource, at=point.position)
            subjects = {each["subject"] for each in found}
            assert not any("needs_presence" in each for each in found)
            for caller in callers:
                assert point.allows(caller, "subscribe", resource) == bool(point.comes_under(caller) & subjects)
        for each in await listed(app, "what-can", limit=50, subject="user:ann", action="subscribe", at=point.position):
            whole = each["resource"].replace("${user}", "ann")
            assert point.allows("user:ann", "subscribe", whole) == ("needs_presence" not in each), each
    assert answers == {True, False}


async def test_a_filter_that_ends_in_p_needs_presence_on_all_that_it_watches(api):
    app = await api.create_app("watched", presence_suffix=True)
    await app.grant("user:ann", "presence", "topic:room/+")
    await app.grant("user:bob", "subscribe", "topic:#")
    await app.grant("user:bob", "presence", "topic:room/1")
    await app.grant("user:cy", "presence", "topic:#")
    await app.grant("user:di", "subscribe,presence", "topic:#")
    for topic, wanted in {"room/+/p": ["ann", "cy", "di"], "+/p": ["di"], "room/#/p": []}.items():
        users = ("ann", "bob", "cy", "di")
        assert [each for each in users if await app.allows(f"user:{each}", "subscribe", f"topic:{topic}")] == wanted
        question = ask(None, "subscribe", f"topic:{topic}", presence_suffix=True)
        listed = filter(None, who_can(api.node.views.app(app.id), question, api.node.now()))
        assert [each.subject for each in listed] == [f"user:{each}" for each in wanted]
    assert not await app.allows("user:di", "presence", "topic:room/+/p")
