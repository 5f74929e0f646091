"""A view remembers which denies lie near a resource. That must never let one be missed."""

import itertools

import pytest

from projections.questions import ask
from projections.rules.denying import is_spared, touching
from tests.dialects.callers import deny

CHANGES = {
    "a tag": {"type": "update_resource", "resource": "topic:a", "tags": ["open", "secret"]},
    "a first deny of its tag": {"type": "deny", "subject": "user:ann", "resource": "topic", "tags": ["open"]},
    "a second holder": {"type": "deny", "subject": "user:ann", "resource": "topic:a"},
    "a new filter": {"type": "deny", "subject": "anyone", "resource": "topic:+"},
    "a membership": {"type": "add_member", "group": "group:out", "member": "user:ann"},
}


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
async def test_a_deny_applies_to_a_resource_that_has_been_asked_about(app, change):
    await app.run("create_resource", resource="topic:a", tags=["open"])
    await app.grant("user:ann", "publish", "topic:#")
    await app.run("deny", subject="user:ann", actions=["publish"], resource="topic", tags=["secret"])
    await deny(app, "group:out", "publish", "topic:a")
    assert [await app.allows("user:ann", "publish", "topic:a") for _ in range(2)] == [True, True]
    (await app.send({**change, "actions": ["publish"]} if change["type"] == "deny" else change)).ok()
    assert not await app.allows("user:ann", "publish", "topic:a")


async def test_whoever_is_spared_at_sight_is_touched_by_no_deny(api):
    app = await api.create_app(org="acme", presence_suffix=True)
    for resource in "topic:t/x", "path:/T":
        await app.run("create_resource", resource=resource, tags=["secret"])
    denied = ["topic:a/b", "topic:c", "topic:d/p", "alias:e/f", "path:/users/ann/x", "path:/q", "doc:1"]
    for number, resource in enumerate(denied):
        await deny(app, f"user:{'ann' if 'ann' in resource else number}", "*", resource)
    for kind in "topic", "path":
        await app.run("deny", subject=f"user:{kind}", actions=["*"], resource=kind, tags=["secret"])
    view, spared = api.node.views.apps[app.id], set()
    asked = [*denied, "topic", "topic:a.b", "topic:a/+", "topic:#", "topic:$queue/t/x", "topic:t.x", "topic:t/+"]
    asked += ["topic:c/p", "alias:e.f", "path:/users/me/x", "path:/t", "path:/Q/", "doc", "doc:2"]
    for subject, action, resource, dotted in itertools.product(
        view.denies.distinct("subject"), ["subscribe", "subscribe_presence", "get"], asked, [False, True]
    ):
        question = ask(subject, action, resource, None, True)
        question.dotted = dotted
        view.denies.near(question.kind, question.name, question.resource)
        if is_spared(view, question, [subject]):
            assert not list(touching(view, question, subject, [subject], 0)), question
            spared.add(question.kind)
    assert spared == {"topic", "alias", "doc"}
