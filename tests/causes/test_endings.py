import pytest

from grantlog.timekeeping.clock import format_time
from projections.causes import denials

SCHEMA = """model
  schema 1.1
type user
type group
  relations
    define member: [user, group#member]
type folder
  relations
    define read: [user, group#member]
type doc
  relations
    define parent: [folder]
    define banned: [user]
    define read: read from parent but not banned
"""


def do(type, **fields):
    return {"type": type, **fields}


def grant(subject="user:ann", resource="doc:1", type="grant", actions=("read",), **fields):
    return do(type, subject=subject, resource=resource, actions=actions, **fields)


def entry(subject, action, resource, type="put_entry"):
    return do(type, subject=subject, action=action, resource=resource)


def join(member, group, **fields):
    return do("add_member", member=member, group=group, **fields)


NESTED = [grant("group:all"), join("group:g", "group:all"), join("user:ann", "group:g")]
CREATED = do("create_resource", resource="doc:1", owners=[], tags=["x"])
LINKED = [do("set_schema", schema=SCHEMA), entry("folder:f", "parent", "doc:1"), entry("user:ann", "read", "folder:f")]
GRANT = "the grant for user:ann on doc:1"
ENDINGS = [
    ([grant()], grant(type="revoke"), f"{GRANT} was revoked"),
    ([grant(actions=["read", "write"])], grant(type="revoke"), f"{GRANT} lost read"),
    ([grant()], grant(actions=["write"]), f"{GRANT} was replaced by one for write"),
    (
        [grant()],
        grant(condition="false"),
        f"{GRANT} was revoked because it was replaced by one with a start or a condition",
    ),
    (NESTED, do("remove_member", member="user:ann", group="group:g"), "user:ann left group:g"),
    (NESTED, do("remove_member", member="group:g", group="group:all"), "group:g left group:all"),
    (NESTED, do("delete_subject", subject="user:ann"), "user:ann left group:g because a subject was deleted"),
    (NESTED, grant("group:g", type="deny"), "the deny for group:g on doc:1 was set for read"),
    ([grant(), grant("group:b", type="deny")], join("user:ann", "group:b"), "user:ann joined group:b"),
    ([grant()], do("suspend_subject", subject="user:ann"), "user:ann was suspended"),
    (
        [CREATED, grant(resource="doc", tags=["x"])],
        do("update_resource", resource="doc:1", tags=["y"]),
        "doc:1 lost the tag x and got the tag y",
    ),
    (
        [CREATED, grant()],
        do("delete_resource", resource="doc:1"),
        f"{GRANT} was revoked because the resource was deleted",
    ),
    (
        LINKED,
        entry("folder:f", "parent", "doc:1", "remove_entry"),
        "the entry for folder:f as parent of doc:1 was removed",
    ),
    (LINKED, entry("user:ann", "banned", "doc:1"), "the entry for user:ann as banned of doc:1 was added"),
    (LINKED, do("set_schema", schema=SCHEMA.replace("but not", "and")), "the schema was changed"),
]


async def why(app, subject="user:ann", action="read", resource="doc:1", **fields):
    return (await app.check(subject, action, resource, explain=True, **fields)).ok()["explanation"]


async def test_every_kind_of_change_is_named_live_and_as_of(api, clock):
    for number, (before, change, what) in enumerate(ENDINGS):
        app = await api.create_app(f"app{number}")
        (await app.send(*before)).ok()
        clock.advance(1)
        position = (await app.send(change, reason="water damage", on_behalf_of="kim")).ok()["position"]
        sentence = f"{what} at {format_time(clock())[:19]}Z, by admin on behalf of kim: water damage"
        clock.advance(1)
        await app.grant("user:ann", "write", "other:1")
        found = await why(app)
        assert (found["ended"]["sentence"], found["history"]) == (sentence, "complete")
        assert (await why(app, at=position))["ended"] == found["ended"]


async def test_a_deadline_is_named_with_whoever_set_it_and_later_changes_are_not(app, clock):
    await app.send(grant("group:g"), grant(resource="doc:2", ttl=10))
    await app.send(join("user:ann", "group:g", ttl=10), reason="one shift")
    ends = format_time(clock() + 10)
    clock.advance(60)
    await app.send(grant("group:g", type="revoke"))
    ended = (await why(app))["ended"]
    assert (ended["how"], ended["time"], ended["position"], ended["rule"]["subject"]) == (
        "deadline",
        ends,
        4,
        "group:g",
    )
    assert (
        ended["sentence"]
        == f"the membership of user:ann in group:g expired at {ends[:19]}Z, as set by admin: one shift"
    )


async def test_a_deny_that_starts_and_a_condition_on_the_time(app, clock):
    turn = format_time(clock() + 100)
    await app.send(
        grant(), grant(type="deny", starts_at=turn), grant("user:bob", condition=f"now < timestamp('{turn}')")
    )
    clock.advance(5_000)
    assert [(await why(app))["ended"][it] for it in ("how", "time")] == ["start", turn]
    found = await why(app, "user:bob")
    assert (found["history"], found["ended"]["how"], found["ended"]["time"][:19]) == ("sampled", "condition", turn[:19])


async def test_tokens_the_trigger_and_undo(app):
    token = await app.run("issue_token", subject="user:ann")
    granted = (await app.send(grant())).ok()["position"]
    await app.run("revoke_token", id=token["id"])
    assert (await why(app, None, token=token["token"]))["ended"]["what"] == f"token:{token['id']} was revoked"
    await app.post("revert", {"transaction": granted, "reason": "a mistake"})
    assert (await why(app))["ended"]["reason"] == "a mistake"
    for enabled in False, True:
        await app.run("set_trigger", enabled=enabled)
    assert (await why(app, None, "publish", "topic:t"))["ended"]["what"] == "the trigger was switched on"


async def test_access_that_no_check_could_have_had_has_no_ending(app):
    await app.send(grant(), grant(type="revoke"))
    found = await why(app)
    assert (found.get("ended"), found["history"]) == (None, "complete")


async def test_the_search_is_bounded_and_says_so(app, monkeypatch):
    await app.send(grant())
    await app.send(grant(type="revoke"))
    asked = [{"subject": "user:ann", "action": "read", "resource": "doc:1"}] * (denials.MOST_DENIALS + 1)
    results = (await app.post("checks", {"checks": asked, "explain": True})).ok()["results"]
    assert [it["explanation"]["history"] for it in results[-2:]] == ["complete", "cut_short"]
    await app.send(*(grant(resource=f"type{n}") for n in range(30)))
    monkeypatch.setattr(denials, "ALLOWANCE", 40)
    found = await why(app)
    assert (found.get("ended"), found["history"]) == (None, "cut_short")


@pytest.mark.parametrize(("scope", "told"), [("check", set()), ("audit", {"ended", "history", "nearest"})])
async def test_only_an_auditor_is_told(app, scope, told):
    await app.send(grant())
    await app.send(grant(actions=["write"]), reason="confidential")
    assert (await why(app, auth=await app.key(scope))).keys() & {"ended", "history", "nearest"} == told


async def test_the_nearest_miss(app, clock):
    start = format_time(clock() + 60)
    rules = [
        grant("thing:a", "topic:dev/${thing}/+/#", actions=["publish"]),
        grant("user:McKay", "doc:Report"),
        grant("user:bob", "doc:1", starts_at=start),
        grant("user:cy", "doc", tags=["x", "y"]),
    ]
    position = (await app.send(*rules, CREATED)).ok()["position"]
    cases = {
        ("thing:a", "subscribe", "topic:dev/a/t"): {"action": "publish"},
        ("thing:a", "publish", "topic:dev/b/t/1"): {"resource": "topic:dev/a/t/1"},
        ("thing:a", "publish", "topic:/dev/a/t"): {"resource": "topic:dev/a/t"},
        ("user:a", "publish", "topic:dev/a/t"): {"subject": "thing:a"},
        ("user:mckay", "read", "doc:Report"): {"subject": "user:McKay"},
        ("user:McKay", "READ", "doc:Report"): {"action": "read"},
        ("user:McKay", "read", "doc:report"): {"resource": "doc:Report"},
        ("user:McKay", "read", "doc:Reports"): {"resource": "doc:Report"},
        ("user:bob", "read", "doc:1"): {"time": start},
        ("user:cy", "read", "doc:1"): {"tags": ["y"]},
        ("user:McKay", "read", "doc:1"): {},
        ("thing:a", "subscribe", "topic:dev/a/t/#"): {},
    }
    for when in {}, {"at": position}:
        for asked, nearest in cases.items():
            found = (await why(app, *asked, **when)).get("nearest", ())
            assert {it["differs"]: it[it["differs"]] for it in found} == nearest, (asked, when)
        await app.send(grant("user:McKay", "doc:Report", type="revoke"))


async def test_the_command_line_says_both(app, cli):
    await app.send(grant())
    await app.send(grant(actions=["write"]), reason="read-only no more")
    lines = (await cli("check", "demo", "user:ann", "read", "doc:1", "--explain")).stdout.splitlines()
    assert lines[2].startswith(f"  ended: {GRANT} was replaced by one for write at ")
    assert lines[2].endswith(", by admin: read-only no more (position 3)")
    assert lines[3] == "  nearest: write is allowed there"
