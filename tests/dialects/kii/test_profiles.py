"""Fields of users and things, the names and addresses that users go by, and finding things."""

import json

import pytest

from tests.dialects.callers import ORG, Easemob
from tests.dialects.kii.client import DENIED, INVALID, NO_LOGIN, PASSWORD, Kii
from tests.harness.api import bearer

TAKEN, NO_USER, OFF = (409, "USER_ALREADY_EXISTS"), (404, "USER_NOT_FOUND"), (403, "OPERATION_NOT_SUPPORTED")
MAIL = {"emailAddress": "ann@example.org"}


@pytest.fixture
async def app(api):
    return await api.create_app(open_registration=True, profiles=True)


async def pseudo_user(app, **fields):
    media = {"Content-Type": "application/vnd.kii.RegistrationAndAuthorizationRequest+json"}
    made = (await Kii(app).send("POST", "users", fields, media)).ok(201)
    assert "loginName" not in made and made["_hasPassword"] is False
    return Kii(app, bearer(made["_accessToken"])), made["userID"]


async def update(caller, path="users/me", **fields):
    assert (await caller.send("POST", path, fields)).ok()["modifiedAt"]


async def test_without_the_setting_no_field_enters_the_log(app, nobody, admin):
    await app.run("update_app", profiles=False)
    await nobody.do("POST", "users", {"loginName": "ann", "password": PASSWORD, "born": "private", **MAIL})
    await nobody.do("POST", "things", {"_vendorThingID": "lamp", "_password": PASSWORD, "room": "private"})
    assert await admin.error("POST", "users/ann", {"born": "private"}) == OFF
    assert await admin.error("PUT", "users/ann/email-address", MAIL) == OFF
    assert await admin.error("PATCH", "things/lamp", {"room": "private"}) == OFF
    await update(admin, "users/ann", displayName="Ann")
    assert (await admin.get("users/ann"))["displayName"] == "Ann"
    log = json.dumps(await app.events())
    assert "private" not in log and "example.org" not in log


async def test_a_profile_is_its_users_and_gives_no_attribute(app, nobody, admin, ann, bob):
    await app.run("update_subject", subject="user:ann", attributes={"level": "1"})
    await app.grant("authenticated", "read", "doc", condition='subject.attributes.level == "9"')
    await update(ann, displayName="Ann", country="JP", level="9", height=1.7, old=True, _disabled=True, userID="bob")
    await update(ann, level="9", notes=["a\nb", {"c": None}])
    public = {"userID": "ann", "loginName": "ann", "displayName": "Ann", "_hasPassword": False}
    whole = {**public, "country": "JP", "level": "9", "notes": ["a\nb", {"c": None}]}
    assert await ann.get("users/me") == await admin.get("users/ann") == whole
    assert await bob.get("users/ann") == public
    assert not await app.allows("user:ann", "read", "doc:1")

    start = await app.position()
    for caller in nobody, bob:
        assert await caller.error("POST", "users/ann", {"displayName": "X"}) == DENIED
        assert await caller.error("PUT", "users/ann/email-address", MAIL) == DENIED
    deep = json.loads("[" * 40 + "]" * 40)
    for bad in [], {"a": deep}, {"a": "x" * 40_000}, {"displayName": 1}, {"emailAddress": "ann"}, {"phoneNumber": 1}:
        assert await ann.error("POST", "users/me", bad) == INVALID
    assert await ann.error("PUT", "users/me/phone-number", {}) == INVALID
    assert await app.position() == start
    await app.run("update_subject", subject="user:ann", attributes={"kii_profile": "not JSON"})
    assert "level" not in await ann.get("users/me")


async def test_an_address_counts_once_the_admin_has_set_it(app, nobody, admin, bob):
    await nobody.do("POST", "users", {"loginName": "ann", "password": PASSWORD, **MAIL, "emailAddressVerified": True})
    ann, login = await nobody.log_in(username="ann", password=PASSWORD), {"password": PASSWORD}
    await bob.do("PUT", "users/me/email-address", {**MAIL, "verified": True})
    await update(admin, "users/ann", **await admin.get("users/ann"))
    assert (await ann.get("users/me"))["emailAddressVerified"] is False
    assert await bob.error("GET", "users/EMAIL:ann@example.org") == NO_USER
    assert await nobody.error("POST", "oauth2/token", {**login, "username": "ann@example.org"}) == NO_LOGIN

    await admin.do("PUT", "users/ann/email-address", MAIL)
    await update(admin, "users/ann", phoneNumber="+819012345678")
    await update(ann, **await ann.get("users/me"))
    for name in "ANN@example.org", "EMAIL:ann@example.org", "+819012345678", "PHONE:+819012345678":
        assert (await nobody.send("POST", "oauth2/token", {**login, "username": name})).ok()["id"] == "ann"
    found = await bob.get("users/EMAIL:ann@example.org")
    assert found["userID"] == "ann" and "emailAddress" not in found
    assert await admin.error("PUT", "users/bob/email-address", {"emailAddress": "Ann@Example.org"}) == TAKEN

    await ann.do("PUT", "users/me/email-address", {"emailAddress": "other@example.org"})
    for address in "ann", "other":
        assert await bob.error("GET", f"users/EMAIL:{address}@example.org") == NO_USER
    await ann.do("DELETE", "users/me")
    await nobody.user("ann")
    assert await bob.error("GET", "users/PHONE:+819012345678") == NO_USER


async def test_a_pseudo_user_takes_a_name_and_a_password_once(app, nobody, ann):
    guest, user = await pseudo_user(app, displayName="Guest")
    await guest.do("PUT", "users/me/topics/todo")
    await app.grant("user:elsewhere", "read", "doc:1")
    start = await app.position()
    for body, error in [
        ({"loginName": "cyd"}, INVALID),
        ({"password": PASSWORD}, INVALID),
        ({"loginName": "Anonymous_User", "password": PASSWORD}, INVALID),
        ({"loginName": "ANN", "password": PASSWORD}, TAKEN),
        ({"loginName": "elsewhere", "password": PASSWORD}, TAKEN),
    ]:
        assert await guest.error("POST", "users/me", body) == error
    assert await nobody.error("POST", "users", {}) == INVALID
    assert await ann.error("POST", "users/me", {"loginName": "ann", "password": PASSWORD}) == INVALID
    assert await app.position() == start

    await update(guest, loginName="cyd", password=PASSWORD)
    again = await nobody.log_in(username="CYD", password=PASSWORD)
    me = {"userID": user, "loginName": "cyd", "displayName": "Guest", "_hasPassword": True}
    assert await guest.get("users/me") == await again.get("users/me") == await ann.get("users/LOGIN_NAME:cyd") == me
    assert await guest.error("POST", "users/me", {"loginName": "cyd", "password": "no proof"}) == INVALID
    assert await app.allows(f"user:{user}", "publish", f"topic:users/{user}/topics/todo")
    await app.run("update_app", open_registration=False, dialects=["kii"])
    media = {"Content-Type": "application/vnd.kii.RegistrationAndAuthorizationRequest+json"}
    assert await nobody.error("POST", "users", {}, headers=media) == DENIED


async def test_a_new_login_name_keeps_the_id_and_is_nobody_elses(api):
    app = await api.create_app("both", org=ORG, dialects=["kii", "easemob"], open_registration=True)
    nobody, admin = Kii(app), Kii(app, app.basic)
    ann = await nobody.user("ann")
    await update(ann, loginName="anna")
    await app.grant("user:anna", "read", "doc:1")
    anna = await nobody.log_in(username="anna", password=PASSWORD)
    assert (await anna.get("users/me"))["userID"] == "ann" and not await app.allows("user:ann", "read", "doc:1")
    await app.run("revoke", subject="user:anna", resource="doc:1")
    assert await nobody.error("POST", "oauth2/token", {"username": "ann", "password": PASSWORD}) == NO_LOGIN
    for caller in nobody, admin:
        for name in "ann", "ANNA":
            assert await caller.error("POST", "users", {"loginName": name, "password": PASSWORD}) == TAKEN
    guest = (await Easemob.of(app)).using(None)
    assert (await guest("POST", "/users", {"username": "Anna", "password": PASSWORD})).status == 400
    assert (await guest("POST", "/users", {"username": "free", "password": PASSWORD})).status == 200
    await update(ann, loginName="ann")
    await nobody.log_in(username="ann", password=PASSWORD)
    await nobody.user("anna")


def owned_by(*owners, limit=200, after="", **equal):
    named = (owner.split(":") for owner in owners)
    contains = [{"type": "contains", "field": f"{kind}Owners", "value": name} for kind, name in named]
    others = [{"type": "eq", "field": field, "value": value} for field, value in equal.items()]
    clause = {"type": "and", "clauses": [*others, {"type": "or", "clauses": contains}]}
    return {"thingQuery": {"clause": clause}, "bestEffortLimit": limit, "paginationKey": after}


async def test_owners_change_and_find_their_things(app, admin, ann, bob):
    async def found(caller, *owners, **more):
        reply = (await caller.send("POST", "things/query", owned_by(*owners, **more))).ok()
        return [thing["_thingID"] for thing in reply["results"]], reply.get("nextPaginationKey")

    await ann.group("home")
    for thing, owner in ("a", "user:ann"), ("b", "group:home"), ("c", "user:ann"), ("d", "user:bob"):
        await app.run("register_subject", subject=f"thing:{thing}")
        await app.run("add_owner", subject=f"thing:{thing}", owner=owner)
    await update(ann, "things/b", _thingType="light", room="hall", _password="not kept", _disabled=True)
    await update(ann, "things/b", watts=9.5)
    thing = await ann.get("things/b")
    assert (thing["_thingType"], thing["watts"], thing["_disabled"], "room" in thing) == ("light", 9.5, False, False)
    assert "not kept" not in json.dumps(await app.events())
    assert await bob.error("PATCH", "things/b", {}) == DENIED

    assert await found(ann, "user:ann", "group:home", limit=2) == (["a", "b"], "b")
    assert await found(ann, "user:ann", "group:home", limit=2, after="b") == (["c"], None)
    assert await found(admin, "user:bob", "group:home", _thingType="light") == (["b"], None)
    for owners in ["user:ann"], ["user:bob", "group:home"]:
        assert await bob.error("POST", "things/query", owned_by(*owners)) == DENIED
    for bad in (
        {},
        owned_by(),
        owned_by("user:ann", limit=0),
        {"thingQuery": {"clause": {"type": "and", "clauses": []}}},
    ):
        assert await admin.error("POST", "things/query", bad) == INVALID
    await app.run("update_app", profiles=False)
    assert await ann.error("POST", "things/query", owned_by("user:ann", _thingType="light")) == OFF
