import json

from tests.dialects.kii.client import DENIED, PASSWORD, Kii
from tests.harness.api import basic, bearer


async def test_the_sdks_logins_need_no_grant_type_and_no_app_in_the_path(api, app, nobody):
    await nobody.user("Ann")
    await nobody.thing("lamp")
    for body, principal, expires_in in [
        ({"username": "aNN", "password": PASSWORD, "extra": 1}, "Ann", 2**31 - 1),
        ({"username": "VENDOR_THING_ID:lamp", "password": PASSWORD}, "lamp", 2**31 - 1),
        ({"client_id": app.id, "client_secret": app.secret}, app.id, 7 * 86_400),
    ]:
        headers = {"X-Kii-AppID": app.id, "Content-Type": "text/plain"}
        issued = (await api.post("/kii/api/oauth2/token", data=json.dumps(body), auth=None, headers=headers)).ok()
        assert (issued["id"], issued["expires_in"], issued["token_type"]) == (principal, expires_in, "Bearer")
        assert (await Kii(app, f"bearer {issued['access_token']}").get("users/Ann"))["loginName"] == "Ann"
    log = json.dumps(await app.events())
    assert PASSWORD not in log and app.secret not in log and issued["access_token"] not in log


async def test_a_token_ends_when_asked_or_with_its_secret(api, app, clock, nobody, admin):
    await nobody.user("ann")
    login = {"grant_type": "password", "username": "ann", "password": PASSWORD}
    ann = await nobody.log_in(**login, expiresAt=str(int(clock() + 60) * 1000))
    assert (await ann.get("users/me"))["userID"] == "ann"
    assert await Kii(await api.create_app("other"), ann.auth).error("GET", "topics") == (403, "WRONG_TOKEN")
    too_soon = {**login, "expiresAt": int(clock()) * 1000 + 1}
    assert await nobody.error("POST", "oauth2/token", too_soon) == (400, "INVALID_INPUT_DATA")
    clock.advance(60)
    await app.run("rotate_secret")
    for caller in ann, admin, Kii(app, bearer("null")):
        assert await caller.error("GET", "topics") == (403, "WRONG_TOKEN")


async def test_an_app_key_is_no_credential(app):
    anonymous = Kii(app, basic(app.id, "any key"))
    await anonymous.user("ann")
    assert await anonymous.error("PUT", "topics/news", headers={"X-Kii-AppKey": app.secret}) == DENIED


async def test_failed_logins_are_limited(clock, nobody):
    await nobody.user("ann")
    right = {"username": "ann", "password": PASSWORD}
    for n in range(10):
        wrong = {"username": "ANN", "password": f"guess {n}"}
        assert await nobody.error("POST", "oauth2/token", wrong) == (400, "invalid_grant")
    limited = await nobody.send("POST", "oauth2/token", right)
    assert (limited.status, limited.headers["Retry-After"]) == (429, "30")
    clock.advance(30)
    await nobody.log_in(**right)


async def test_wrong_secrets_do_not_lock_the_admin_out(app, nobody):
    wrong = {"client_id": app.id, "client_secret": "guess"}
    errors = [await nobody.error("POST", "oauth2/token", wrong) for _ in range(11)]
    assert errors == [(400, "invalid_grant")] * 10 + [(429, "TOO_MANY_REQUESTS")]
    await nobody.log_in(client_id=app.id, client_secret=app.secret)


async def test_registration_can_log_in_at_once(app, nobody):
    new = {"loginName": "ann", "password": PASSWORD, "displayName": "Ann é", "emailAddress": "ann@example.org"}
    media = {"Content-Type": "application/vnd.kii.RegistrationAndAuthorizationRequest+json"}
    reply = await nobody.send("POST", "users", new, media)
    assert reply.headers["Location"] == "/kii/api/apps/demo/users/ann"
    assert (await Kii(app, bearer(reply.ok(201)["_accessToken"])).get("users/me"))["displayName"] == "Ann é"
    assert await nobody.error("POST", "users", {**new, "loginName": "ANN"}) == (409, "USER_ALREADY_EXISTS")


async def test_bad_input_names_its_field_and_changes_nothing(api, app, admin):
    start = await app.position()
    for path, body, field in [
        ("users", {"password": PASSWORD}, "loginName"),
        ("users", {"loginName": "a/topics/b", "password": PASSWORD}, "loginName"),
        ("users", {"loginName": "Anonymous_User", "password": PASSWORD}, "loginName"),
        ("users", {"loginName": "ann", "password": "abc"}, "password"),
        ("users", {"loginName": "ann", "password": PASSWORD, "displayName": "\0"}, "displayName"),
        ("users", [], "body"),
        ("things", {"_vendorThingID": "..", "_password": PASSWORD}, "_vendorThingID"),
        ("things", {"_vendorThingID": "a/b", "_password": PASSWORD}, "_vendorThingID"),
        ("things", {"_vendorThingID": "lamp", "_password": ""}, "_password"),
        ("things/lamp/ownership", {"thingPassword": PASSWORD}, "userID"),
        ("groups", {"name": ""}, "name"),
        ("groups", {"name": "x", "members": [1]}, "members[0]"),
        ("oauth2/token", {"username": "ann"}, "password"),
        ("oauth2/token", {"username": "\ud800", "password": PASSWORD}, "username"),
        ("oauth2/token", {"grant_type": "authorization_code"}, "grant_type"),
        ("oauth2/token", {"grant_type": "refresh_token"}, "refresh_token"),
    ]:
        error = (await admin.send("POST", path, body)).ok(400)
        assert error["errorCode"] == "INVALID_INPUT_DATA" and error["message"].startswith(f"{field}: "), error
    assert await admin.error("POST", "users", data=b"{") == (400, "INVALID_INPUT_DATA")
    assert await admin.error("POST", "groups", {"name": "x", "owner": "ghost"}) == (404, "USER_NOT_FOUND")
    assert await admin.error("GET", "groups?owner=%ED%A0%80") == (404, "USER_NOT_FOUND")
    assert (await api.get("/kii/api/apps/none/topics")).ok(404)["errorCode"] == "APP_NOT_FOUND"
    assert await app.position() == start
