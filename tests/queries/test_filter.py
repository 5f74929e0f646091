"""A filter must agree with the check on every resource, named or not. For a longer search, set HISTORIES."""

import pytest

from grantlog import limits
from projections.decision import decide
from projections.jwts import Jwt
from projections.queries.filtering import Filter
from projections.questions import ask
from tests.decision.naive_conditions import CONTEXTS
from tests.decision.random_schemas import GROUPS, NAMES, RELATIONS
from tests.decision.test_schema_machine import histories
from tests.simulation.random_apps import RandomApp
from tests.simulation.test_random_apps import outcome

KINDS = ["doc", "doc", "doc", "folder", "group", "role", "topic"]
CONDITIONS = [
    'resource.id.endsWith("1") || resource.id.endsWith("x")',
    '!resource.id.endsWith("y")',
    '"x" in resource.tags',
    '!("x" in resource.tags)',
    'resource.attributes.a == "b"',
    "context.qos <= 1",
    'context.claims.tier == "gold"',
]


class AppWithRulesOnTypes(RandomApp):
    """Only the views follow it: the naive model knows none of these conditions."""

    def follow(self, type, data):
        if not data.get("condition") or type.startswith("acl."):
            super().follow(type, data)

    def add_rules_on_types(self):
        inventor = self.inventor
        for _ in range(self.random.randint(2, 9)):
            kind, denies = inventor.pick(KINDS), inventor.chance(0.3)
            rule = {
                "type": "deny" if denies else "grant",
                "subject": inventor.holder(self.models[-1]),
                "actions": inventor.some([*RELATIONS[kind][1:], RELATIONS[kind][-1], "read"], 3),
                "resource": inventor.pick([kind, *NAMES[kind] * denies]),
                "condition": inventor.pick(CONDITIONS) if inventor.chance(0.3) else None,
            }
            self.send(rule | ({"resource": kind, "tags": ["x"]} if inventor.chance(0.15) else {}))
            labels = {"tags": inventor.pick([["x"], []]), "attributes": inventor.pick([{"a": "b"}, {}])}
            self.send({"type": "create_resource", "resource": f"{kind}:{inventor.pick('123')}", **labels})

    def callers(self):
        point, groups = self.points[-1], tuple(self.inventor.some(GROUPS[:2], 2))
        jwt = Jwt("id", None, "user:ann", groups, '{"tier": "gold"}', expires_at=self.now + 1)
        named = [(it, None) for it in point.callers() + point.usersets()]
        return [*named, (None, jwt), ("user:bob", jwt), (None, Jwt("id", "it is forged"))]


def test_a_filter_says_what_the_checks_say():
    needed = dict.fromkeys(("all", "all except", "only", "none", "conditional", "jwt all", "jwt only"), 10)
    for seed, seen in histories(30, needed):
        it = AppWithRulesOnTypes(seed, seen)
        it.add_rules_on_types()
        for subject, token in it.callers():
            for kind in dict.fromkeys(KINDS):
                for action in {RELATIONS[kind][-1], it.inventor.pick([*RELATIONS[kind], "read"])}:
                    compare(it, subject, token, action, kind, it.inventor.pick(list(CONTEXTS.values())))


def compare(it, subject, token, action, kind, context):
    def question(resource):
        return ask(subject, action, resource, token, it.presence, context=context, types=it.app.schema)

    rest, steps = outcome(Filter(it.app, question(kind), it.now).outcome())
    listed = list(filter(None, steps))
    assert listed == sorted(set(listed))
    if rest == "conditional":
        assert listed == []
        it.seen[rest] += kind != "topic"
        return
    for resource in {*NAMES[kind], *listed, *(f"{kind}:{name}" for name in ("1", "2", "3", "x", "y", "default"))}:
        allowed = decide(it.app, question(resource), it.now) is not None
        assert allowed == ((rest == "allowed") != (resource in listed)), (subject, token, action, resource, rest)
    said = ("all except" if listed else "all") if rest == "allowed" else "only" if listed else "none"
    it.seen.update([said, f"jwt {said}"] if token else [said])


@pytest.fixture
async def ask_filter(app):
    key = await app.key("check")

    async def ask_filter(**fields):
        return await app.post("filter", {"subject": "user:ann", "action": "read", "type": "doc"} | fields, auth=key)

    return ask_filter


async def test_each_answer_and_authzen_gives_the_same(app, ask_filter, monkeypatch):
    async def said(kind="doc", **context):
        reply = (await ask_filter(type=kind, context=context)).ok()
        asked = {"subject": {"type": "user", "id": "ann"}, "action": {"name": "read"}, "resource": {"type": kind}}
        searched = (await app.post("access/v1/search/resource", asked | {"context": context})).ok()
        unlisted = searched.get("context", {"allows": "only"})
        assert unlisted["allows"] == reply["allows"]
        assert [f"{it['type']}:{it['id']}" for it in unlisted.get("except", [])] == reply["except"]
        return reply["allows"], *reply["resources"], *reply["except"]

    async def deny(resource, **fields):
        await app.run("deny", subject="anyone", actions=["*"], resource=resource, **fields)

    assert await said() == ("only",)
    await app.grant("user:ann", "read", "doc:1")
    await app.grant("user:ann", "read", "doc", condition="has(context.staff)")
    assert await said() == ("only", "doc:1")
    assert await said(staff=True) == ("all",)
    await app.grant("anyone", "read", "doc", condition='resource.id.startsWith("doc:public/")')
    assert await said() == ("conditional",)
    assert await said(staff=True) == ("all",)
    await deny("doc:2")
    await deny("doc", tags=["secret"])
    for name, tag in ("doc:3", "secret"), ("doc:4", "plain"):
        await app.run("create_resource", resource=name, tags=[tag])
    assert await said(staff=True) == ("all_except", "doc:2", "doc:3")
    with monkeypatch.context() as patch:
        patch.setattr(limits, "FILTER_SUSPECTS", 2)
        assert await said(staff=True) == ("conditional",)
    await deny("doc", condition='resource.id.endsWith("/draft")')
    assert await said(staff=True) == ("conditional",)
    await app.grant("user:ann", "read", "topic")
    assert await said("topic") == ("conditional",)  # The bare type does not reach `$SYS`.


async def test_a_search_has_the_resources_that_only_the_tuples_of_others_name(app):
    await app.run("set_schema", schema="type user\ntype doc\n  relations\n    define read: [user]")
    await app.run("put_entry", resource="doc:1", action="read", subject="user:bob")
    await app.grant("user:ann", "read", "doc")
    asked = {"subject": {"type": "user", "id": "ann"}, "action": {"name": "read"}, "resource": {"type": "doc"}}
    reply = (await app.post("access/v1/search/resource", asked)).ok()
    assert (reply["results"], reply["context"]) == ([{"type": "doc", "id": "1"}], {"allows": "all"})


async def test_no_page_overstates_and_bad_requests_are_refused(app, ask_filter):
    await app.grant("user:ann", "read", "doc")
    for name in "doc:1", "doc:2":
        await app.run("deny", subject="user:ann", actions=["read"], resource=name)
    first = (await ask_filter(limit=1)).ok()
    assert (first["allows"], first["except"]) == ("incomplete", ["doc:1"])
    for other in {"subject": "user:bob"}, {"action": "write"}, {"type": "file"}:
        assert (await ask_filter(cursor=first["next"], **other)).json["field"] == "cursor"
    last = (await ask_filter(cursor=first["next"])).ok()
    assert (last["allows"], last["except"], last["next"]) == ("all_except", ["doc:2"], None)
    await app.run("remove_deny", subject="user:ann", resource="doc:2")
    assert (await ask_filter(cursor=first["next"])).ok()["allows"] == "all_except"
    await app.run("revoke", subject="user:ann", resource="doc")
    assert (await ask_filter(cursor=first["next"])).refusal == (409, "filter_changed")
    for field, value in {"type": "doc:1", "action": "*", "subject": "ann", "cursor": "x", "limit": 0, "at": 1}.items():
        reply = await ask_filter(**{field: value})
        assert (*reply.refusal, reply.json["field"]) == (400, "invalid", field)
