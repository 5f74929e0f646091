"""Passwords, disabling, and the names of groups."""

from tests.dialects.callers import ORG
from tests.dialects.kii.client import DENIED, INVALID, NO_LOGIN, PASSWORD, WRONG_TOKEN, Kii
from tests.harness.api import bearer

WRONG_PASSWORD, RESTRICTED = (401, "WRONG_PASSWORD"), (403, "RESTRICTED")
STATUS, OFF, ON = "things/lamp/status", {"disabled": True}, {"disabled": False}


async def test_a_user_changes_its_password_with_the_old_one(app, nobody, admin, bob):
    ann, path = await nobody.user("ann"), "users/ann/password"
    change, start = {"oldPassword": PASSWORD, "newPassword": "new word"}, await app.position()
    for caller, body, error in [
        (nobody, change, DENIED),
        (bob, change, DENIED),
        (ann, {**change, "oldPassword": "guess"}, WRONG_PASSWORD),
        (admin, {**change, "oldPassword": "guess"}, WRONG_PASSWORD),
        (ann, {"newPassword": "new word"}, INVALID),
        (ann, {**change, "newPassword": "abc"}, INVALID),
        (ann, {**change, "newPassword": "a\0bcd"}, INVALID),
    ]:
        assert await caller.error("PUT", path, body) == error
    assert await bob.error("PUT", "users/me/password", {**change, "oldPassword": ""}) == WRONG_PASSWORD
    assert await app.position() == start

    await ann.do("PUT", "users/me/password", change)
    assert await ann.error("GET", "users/me") == WRONG_TOKEN
    assert await nobody.error("POST", "oauth2/token", {"username": "ann", "password": PASSWORD}) == NO_LOGIN
    await nobody.log_in(username="ann", password="new word")
    await admin.do("PUT", path, {"newPassword": "reset"})
    await nobody.log_in(username="ann", password="reset")


async def test_guesses_at_the_old_password_count_as_failed_logins(nobody):
    ann, guess = await nobody.user("ann"), {"oldPassword": "guess", "newPassword": "new word"}
    errors = [await ann.error("PUT", "users/me/password", guess) for _ in range(11)]
    assert errors == [WRONG_PASSWORD] * 10 + [(429, "TOO_MANY_REQUESTS")]


async def test_only_the_admin_changes_a_things_password(nobody, admin, ann):
    lamp, change = await nobody.thing("lamp"), {"newPassword": "x"}
    await ann.do("PUT", "things/lamp/ownership/user:ann")
    for caller in nobody, lamp, ann:
        assert await caller.error("PUT", "things/lamp/password", change) == DENIED
    assert await admin.error("PUT", "things/lamp/password", {"newPassword": ""}) == INVALID
    assert await admin.error("PUT", "things/ghost/password", change) == (404, "THING_NOT_FOUND")
    await admin.do("PUT", "things/VENDOR_THING_ID:lamp/password", change)
    assert await lamp.error("GET", "things/lamp") == WRONG_TOKEN
    await nobody.log_in(username="VENDOR_THING_ID:lamp", password="x")


async def test_owners_disable_and_enable_a_thing(app, nobody, ann, bob, eve):
    lamp = await nobody.thing("lamp")
    await ann.do("PUT", "things/lamp/ownership/user:ann")
    await ann.group("home", "bob")
    await ann.do("PUT", "things/lamp/ownership/group:home")
    await lamp.do("PUT", "things/lamp/topics/state")
    assert await lamp.get("things/lamp/ownership") == {"users": ["ann"], "groups": ["home"]}
    for caller in nobody, eve, lamp:
        assert await caller.error("PUT", STATUS, OFF) == DENIED
    assert await eve.error("GET", STATUS) == await eve.error("GET", "things/lamp/ownership") == DENIED
    assert await ann.error("PUT", STATUS, {}) == INVALID

    start = await app.position()
    for _ in range(2):
        await ann.do("PUT", STATUS, OFF)
    assert await bob.get(STATUS) == OFF and await lamp.error("PUT", STATUS, ON) == WRONG_TOKEN
    assert await eve.error("PUT", STATUS, ON) == DENIED
    assert not await app.allows("thing:lamp", "publish", "topic:things/lamp/topics/state")
    assert await app.allows("user:ann", "publish", "topic:things/lamp/topics/state")
    for _ in range(2):
        await bob.do("PUT", STATUS, ON)
    assert await lamp.get(STATUS) == ON
    told = [(event["type"], event["data"]["cause"]) for event in await app.events(start)]
    assert told == [("subject.suspended", "owner"), ("subject.resumed", "owner")]

    await ann.do("PUT", STATUS, OFF)
    await app.run("deny", subject="user:bob", actions=["manage_acl"], resource="topic")
    assert await bob.error("PUT", STATUS, ON) == DENIED
    await ann.do("DELETE", "things/lamp")
    assert (await app.get("suspensions")).ok()["suspensions"] == []


async def test_no_owner_ends_a_managers_suspension_whoever_came_first(app, nobody, admin, ann):
    await nobody.thing("lamp")
    await ann.do("PUT", "things/lamp/ownership/user:ann")

    def by_owner():
        return ann.do("PUT", STATUS, OFF)

    for by_manager in lambda: admin.do("PUT", STATUS, OFF), lambda: app.run("suspend_subject", subject="thing:lamp"):
        for steps in [by_manager], [by_manager, by_owner], [by_owner, by_manager], [by_owner, by_manager, by_owner]:
            for step in steps:
                await step()
            assert await ann.error("PUT", STATUS, ON) == await ann.error("DELETE", "things/lamp") == RESTRICTED
            assert await ann.get(STATUS) == OFF
            await admin.do("PUT", STATUS, ON)
    await by_owner()
    assert (await app.run("resume_subject", subject="thing:lamp"))["resumed"]


async def test_only_the_admin_disables_a_user(admin, ann, bob):
    for caller in ann, bob:
        assert await caller.error("PUT", "users/ann/status", OFF) == DENIED
        assert await caller.error("GET", "users/ann/status") == DENIED
    await admin.do("PUT", "users/ann/status", OFF)
    assert await admin.get("users/ann/status") == OFF and await ann.error("GET", "users/me") == WRONG_TOKEN
    await admin.do("PUT", "users/ann/status", ON)
    assert (await ann.get("users/me"))["userID"] == "ann"


async def test_its_owner_renames_a_group(app, nobody, ann, bob):
    path = "groups/team/name"
    await ann.group("team", "bob")
    await app.run("update_subject", subject="group:team", attributes={"name": "Team", "floor": "2"})
    for caller in nobody, bob:
        assert await caller.error("PUT", path, data="Ours") == DENIED
    for bad in b"", b"\xff", b"two\nlines", b"x" * 5000:
        assert await ann.error("PUT", path, data=bad) == INVALID
    assert await ann.error("PUT", "groups/ghost/name", data="Ours") == (404, "GROUP_NOT_FOUND")
    assert (await ann.send("PUT", path, data="100% チーム")).status == 204
    assert (await bob.get("groups/team"))["name"] == "100% チーム"
    assert (await app.events())[-1]["data"]["attributes"]["floor"] == "2"
    await app.grant("anyone", "read", "doc", condition='subject.attributes.name == "Board"')
    assert await ann.error("PUT", path, data="Board") == RESTRICTED


async def test_a_deny_of_easemobs_path_binds_the_same_change_in_kii(api):
    app = await api.create_app("both", org=ORG, dialects=["kii", "easemob"])
    await app.run("register_subject", subject="user:ann", password=PASSWORD)
    ann = Kii(app, bearer((await app.run("issue_token", subject="user:ann"))["token"]))
    await ann.group("team")
    for path in "/users/me", "/users/ann/password", "/groups/team":
        await app.run("deny", subject="user:ann", actions=["put"], resource=f"path:{path}")
    assert await ann.error("POST", "users/me", {"displayName": "Ann"}) == DENIED
    assert await ann.error("PUT", "users/me/password", {"oldPassword": PASSWORD, "newPassword": "new word"}) == DENIED
    assert await ann.error("PUT", "groups/team/name", data="Ours") == DENIED
