"""An app that is dumped and read back gives the same answers, but for what the dump says that it leaves out."""

import json
from collections import Counter

from grantlog.aggregates.subject import Registration
from grantlog.aggregates.suspension import Suspended
from grantlog.catalog import AGGREGATES
from grantlog.openfga.store import StoreName
from grantlog.rules_file.model import Rule, Settings
from grantlog.rules_file.reader import read
from projections.decision import decide
from projections.questions import ask
from projections.rules_file import omissions
from projections.rules_file.building import build
from projections.rules_file.dumping import Dumper
from tests.decision.naive_conditions import CONTEXTS
from tests.decision.random_schemas import GROUPS, TARGETS, USERS
from tests.decision.schema_histories import InMemory

PATHS = [("get", "path:/Books/1"), ("get", "path:/books/1"), ("manage_acl", "doc:1"), ("publish", "topic:c/a")]
OTHERS = [
    {"type": "grant", "subject": "user:ann", "actions": ["get"], "resource": "path:/books/*", "ignore_case": True},
    {"type": "grant", "subject": "role:guest", "actions": ["get"], "resource": "path:/books/**", "note": "no: #1"},
    {"type": "grant", "subject": "anyone", "actions": ["publish"], "resource": "topic:c/${client}"},
    {"type": "grant", "subject": "user:bob", "actions": ["read"], "resource": "doc", "tags": []},
    {"type": "deny", "subject": "user:bob", "actions": ["*"], "resource": "path", "condition": "context.qos\n> 1"},
    {"type": "create_resource", "resource": "topic:a", "owners": ["group:g", "user:bob"], "attributes": {"a": "010"}},
    {"type": "set_trigger", "enabled": False},
    {"type": "set_schema", "schema": None},
]


def dumped(app, now):
    work = Dumper(app).dump("x", now)
    while True:
        try:
            next(work)
        except StopIteration as done:
            return done.value


def allowed(app, now):
    return {
        (subject, target, context)
        for subject in (None, *USERS, *GROUPS, "thing:ann", "user:stranger")
        for target in (*TARGETS, *PATHS)
        for context in ("none", "inside")
        if decide(app, ask(subject, *target, context=CONTEXTS[context], types=app.schema), now)
    }


def round_trip(seed):
    """Returns what it has met."""
    history = InMemory(seed)
    history.commit(history.create)
    for command in history.openings(history.now):
        history.send(command)
    for _ in range(25):
        history.send(history.inventor.command(history.models[-1], history.now))
    for command in history.random.sample(OTHERS, 2):
        history.send(command)
    if history.app.schema and history.inventor.chance(0.3):
        history.send({"type": "set_schema", "schema": history.models[-1].schema.text, "strict": True})
    app, now = history.app, history.now + history.random.choice([0, 7])
    dump = dumped(app, now)
    text = "".join(f"{line}\n" for line in dump.lines("An app."))
    assert read(text).rules == dump.file
    copy = build(dump.file, now, warn=False).app
    if not any(it.widens for it in dump.omissions):
        assert allowed(copy, now) <= allowed(app, now), seed
    if not any("place" in it.what or "directly" in it.what for it in dump.omissions):
        for kind in Suspended, Registration:
            copy.facts(kind).load(list(app.facts(kind).values()))
        for moment in now, now + 30:
            assert allowed(copy, moment) == allowed(app, moment), seed
        return ["same", *(it.what for it in dump.omissions)]
    return ["apart"]


def test_random_apps_read_back_to_the_same_answers():
    seen = Counter(it for seed in range(20) for it in round_trip(seed))
    assert seen["same"] >= 16 and seen["suspensions"]


async def test_a_dump_is_of_one_position_and_needs_only_an_audit_key(api, app, clock):
    await app.grant("user:ann", "read", "doc:1", ttl=60)
    then = await app.position()
    clock.advance(61)
    await app.grant("user:bob", "read", "doc:2")
    now = (await app.get("rules-file", auth=await app.key("audit"))).body.decode()
    assert [it.subject for it in read(now).rules.grants] == ["user:bob"]
    past = await app.get("rules-file", at=then, name="old")
    rules = read(past.body.decode()).rules
    assert (rules.name, [it.subject for it in rules.grants]) == ("old", ["user:ann"])
    assert past.headers["Grantlog-Position"] == str(then)
    assert (await app.get("rules-file", auth=await app.key("check"))).status == 403
    assert (await app.get("rules-file", at=0)).status == (await app.get("rules-file", name="a b")).status == 400
    assert (await api.get("/v1/rules-file.schema.json", auth=None)).ok()["title"] == "Grantlog rules file"


async def test_what_is_left_out_is_named(app):
    token = (await app.run("issue_token"))["id"]
    await app.grant(f"token:{token}", "read", "doc")
    await app.run("deny", subject=f"token:{token}", actions=["read"], resource="doc:1")
    await app.run("suspend_subject", subject="user:eve")
    await app.run("register_subject", subject="user:ann", attributes={"banned": "yes"})
    await app.grant("anyone", "read", "doc:2", condition="!has(subject.attributes.banned)")
    reply = await app.get("rules-file")
    assert [(it["what"].split(",")[0], it["widens"]) for it in json.loads(reply.headers["Grantlog-Left-Out"])] == [
        ("attributes of subjects", True),
        ("rules and memberships of tokens", True),
        ("suspensions", True),
        ("registered subjects", False),
        ("rules and memberships of tokens", False),
        ("tokens", False),
    ]
    assert f"#   deny token:{token} read doc:1\n" in reply.body.decode() and "#   user:eve\n" in reply.body.decode()


async def test_a_stock_permission_that_was_revoked_does_not_come_back(api, clock):
    app = await api.create_app(org="acme")
    await app.run("revoke", subject="role:default", resource="path:/**")
    rules = read((await app.get("rules-file")).body.decode()).rules
    assert rules.app == Settings(org="acme", stock_roles=False)
    copy = build(rules, clock()).app
    assert decide(copy, ask(None, "post", "path:/users"), clock())
    assert not decide(copy, ask("user:ann", "get", "path:/books"), clock())


def test_every_kind_of_fact_outside_the_dialects_is_dumped_or_named():
    known = {*omissions.COPIED, *omissions._NOT_RULES, *omissions._COUNTED}
    assert [it for it in AGGREGATES if it.__module__.startswith("grantlog.aggregates.") and it not in known] == []


async def test_entries_from_before_a_schema_become_grants_or_are_named(app):
    await app.run("create_resource", resource="doc:1")
    for subject in "user:ann", "user:bob":
        await app.run("put_entry", resource="doc:1", action="banned", subject=subject)
    await app.grant("user:bob", "viewer", "doc:1", condition="context.a")
    relations = "define banned: [user]\n    define viewer: [user] but not banned"
    await app.run("set_schema", schema=f"type user\ntype doc\n  relations\n    {relations}\n")
    reply = await app.get("rules-file")
    assert read(reply.body).rules.grants[0] == Rule("user:ann", ["banned"], "doc:1")
    [omission] = json.loads(reply.headers["Grantlog-Left-Out"])
    assert omission["widens"] and b"#   entry user:bob banned doc:1\n" in reply.body


def test_a_dialects_own_objects_are_counted():
    history = InMemory(0)
    history.commit(history.create)
    history.app.facts(StoreName).put(None, StoreName("shop"))
    assert list(map(str, dumped(history.app, history.now).omissions)) == ["objects of the dialect openfga (1)"]
