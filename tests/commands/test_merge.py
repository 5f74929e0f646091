"""`merge` adds actions to a grant, and never silently changes what its other actions reach or how long they last."""

import asyncio

from grantlog.timekeeping.clock import format_time


async def held(app):
    [grant] = (await app.get("grants")).ok()["grants"]
    return grant


def merging(actions, resource="doc:1", **fields):
    return {"subject": "user:ann", "actions": actions.split(","), "resource": resource, "merge": True, **fields}


async def test_it_adds_actions_also_when_several_callers_do_so_at_once(app):
    assert await app.run("grant", **merging("read", note="trial")) == {"expires_at": None, "actions": ["read"]}
    await asyncio.gather(*(app.run("grant", **merging(f"read,a{n}")) for n in range(8)))
    grant = await held(app)
    assert (sorted(grant["actions"]), grant["note"]) == ([*(f"a{n}" for n in range(8)), "read"], "trial")
    assert await app.refused("grant", **merging(",".join(f"b{n}" for n in range(56)))) == (400, "invalid")


async def test_the_deadline_is_kept_and_what_has_expired_stays_so(app, clock):
    deadline = (await app.grant("user:ann", "read", "doc:1", ttl=60))["expires_at"]
    result = await app.run("grant", **merging("write"))
    assert (result["expires_at"], result["actions"]) == (deadline, ["read", "write"])
    assert [(each["code"], deadline in each["message"]) for each in result["warnings"]] == [("terms_kept", True)]
    assert "warnings" not in await app.run("grant", **merging("share", expires_at=deadline))
    clock.advance(60)
    assert await app.run("grant", **merging("edit")) == {"expires_at": None, "actions": ["edit"]}
    assert not await app.allows("user:ann", "read", "doc:1")


async def test_other_terms_take_naming_every_action_that_is_held(app):
    await app.grant("user:ann", "get", "path:/a", ttl=60)
    before = await held(app)
    for terms in {"ttl": 0}, {"ttl": 61}, {"ttl": 59}, {"expires_at": "2061-01-01T00:00:00Z"}, {"ignore_case": True}:
        reply = await app.send({"type": "grant", **merging("put", "path:/a", **terms)})
        assert (reply.refusal, reply.json["field"]) == ((409, "grant_in_the_way"), f"commands[0].{next(iter(terms))}")
    assert await held(app) == before

    assert (await app.run("grant", **merging("get,put", "path:/a", ttl=0, ignore_case=True)))["expires_at"] is None
    [warning] = (await app.run("grant", **merging("post", "path:/a")))["warnings"]
    assert "ignores case" in warning["message"]
    assert await app.allows("user:ann", "get", "path:/A")


async def test_the_command_line_adds(app, cli):
    await app.grant("user:ann", "read", "doc:1")
    done = await cli("grant", "demo", "user:ann", "write", "doc:1", "--add")
    assert (done.stdout, done.stderr) == (
        "Granted write on doc:1 to user:ann, who now has read,write (position 3)\n",
        "",
    )


async def test_a_merge_does_not_replace_the_note_by_which_a_permission_is_removed(app):
    await app.run("add_permission", subject="user:ann", permission="delete:/docs/*")
    merge = {"subject": "user:ann", "actions": ["get"], "resource": "path:/docs/*", "merge": True}
    assert await app.refused("grant", **merge, note="ticket 7") == (409, "grant_in_the_way")
    await app.run("grant", **merge)
    await app.run("remove_permission", subject="user:ann", permission="delete:/docs/*")
    assert [await app.allows("user:ann", each, "path:/docs/1") for each in ("delete", "get")] == [False, True]


async def test_a_ttl_counts_from_the_start_that_is_kept(app, clock):
    start = int(clock()) + 100
    await app.run("deny", **merging("read", starts_at=format_time(start)))
    assert (await app.run("deny", **merging("read", ttl=200)))["expires_at"] == format_time(start + 200)


async def test_merging_every_action_on_a_condition_does_not_weaken_the_deny_that_is_there(app):
    deny = {"subject": "user:ann", "resource": "doc:1"}
    await app.run("deny", **deny, actions=["read"])
    refusal = await app.refused("deny", **deny, actions=["*"], merge=True, condition="context.late")
    assert refusal == (409, "grant_in_the_way")
