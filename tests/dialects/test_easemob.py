import asyncio
import json
from uuid import UUID

import pytest

from tests.dialects.callers import ORG, Dotide, Easemob, error
from tests.harness.api import ADMIN, basic, bearer, eventually

UNAUTHORIZED = 401, "unauthorized"
WEEK = 604_800


@pytest.fixture
async def app(api):
    return await api.create_app("chatdemo", org=ORG)


@pytest.fixture
async def client(app):
    return await Easemob.of(app)


@pytest.mark.parametrize("system", ["easemob", "usergrid"])
async def test_the_vendors_walk_through(start_node, system):
    api = await start_node(apps={"chatdemo": {"client_id": "YXA6-an-existing-id"}})
    app = await api.create_app("chatdemo", org=ORG, secret="YXA6-an-existing-secret")
    guest = Easemob(api, f"/{system}/{ORG}/chatdemo", None)
    sent = {"grant_type": "client_credentials", "client_id": "YXA6-an-existing-id", "client_secret": app.secret}
    as_curl_does = {"data": json.dumps(sent), "headers": {"Content-Type": "application/x-www-form-urlencoded"}}
    issued = (await guest("POST", "/token", **as_curl_does)).ok()
    assert issued.keys() == {"access_token", "expires_in", "application"}
    assert issued["expires_in"] == WEEK and UUID(issued["application"])
    client = guest.using(bearer(issued["access_token"]))
    assert await client.names("/roles", "name") == ["admin", "default", "guest"]
    assert (await client("GET", "/roles/default/permissions")).ok()["data"] == ["get,put,post,delete:/**"]
    stliu, jliu = await client.user("stliu"), await client.user("jliu")
    assert await app.allows("user:jliu", "get", "path:/stliu-cats")

    await client.empty_default()
    assert (await client("GET", "/roles/default/permissions")).ok()["data"] == []
    assert not await app.allows("user:stliu", "get", "path:/stliu-cats")
    assert error(await stliu("GET", "/users")) == UNAUTHORIZED

    own = "get,put,post,delete:/${user}-*/**"
    assert (await client("POST", "/roles/default", {"permission": own})).ok()["data"] == [own]
    for verb, path in [("get", "/stliu-cats"), ("delete", "/STLIU-cats/1"), ("post", "/stliu-books")]:
        assert await app.allows("user:stliu", verb, f"path:{path}")
        assert not await app.allows("user:jliu", verb, f"path:{path}")
        assert error(await jliu(verb, path)) == UNAUTHORIZED
        assert error(await stliu(verb, path)) == (404, "service_resource_not_found")
    assert not await app.allows("user:stliu", "post", "path:/books")


async def test_each_prefix_reads_a_trailing_star_as_its_own_system_does(app, client):
    await client.empty_default()
    await client.permit("/roles/default", "GET:/Users/*")
    usergrid = await Easemob.of(app, "usergrid")
    assert await usergrid.permit("/roles/default", "put:/users/*") == ["GET:/Users/*", "put:/users/*"]
    assert await app.allows("user:ann", "get", "path:/users/a/roles")
    assert await app.allows("user:ann", "put", "path:/USERS/a")
    assert not await app.allows("user:ann", "put", "path:/users/a/roles")
    both = "?permission=get:/users/*&permission=put:/users/*"
    assert (await usergrid("DELETE", f"/roles/default/permissions{both}")).ok()["data"] == []
    assert not await app.allows("user:ann", "get", "path:/users/a")


async def test_roles_reach_users_directly_and_through_groups(app, client):
    await client.empty_default()
    await client.user("Ann")
    reply = (await client("POST", "/roles?access_token=" + client.auth.split()[1], {"name": "Editor"})).ok()
    [role] = reply["entities"]
    envelope = {"action": "post", "path": "/roles", "params": {}, "organization": ORG, "applicationName": "chatdemo"}
    assert reply.items() >= {**envelope, "uri": f"{app.api.url}{client.base}/roles"}.items()
    assert role.items() >= {"type": "role", "name": "Editor", "roleName": "editor", "inactivity": 0}.items()
    await client.permit(f"/roles/{role['uuid']}", "put:/docs/**")
    (await client("POST", "/groups", {"path": "staff"})).ok()
    (await client("POST", "/groups/staff/users/ann")).ok()
    assert await client.names("/users/ANN/groups", "path") == ["staff"]

    for path, last in [
        ("/roles/editor/users/ann", "user"),
        ("/user/ann/roles/EDITOR", "role"),
        ("/roles/editor/groups/staff", "group"),
        ("/groups/staff/roles/editor/", "role"),
    ]:
        assert error(await client("GET", path)) == (404, "service_resource_not_found")
        assert (await client("POST", path)).ok()["entities"][0]["type"] == last
        assert await client.names(path, "type") == await client.names(path.rstrip("/").rpartition("/")[0], "type")
        assert await app.allows("user:Ann", "put", "path:/docs/1")
        (await client("DELETE", path)).ok()
        assert not await app.allows("user:Ann", "put", "path:/docs/1")

    assert await client.permit("/users/ann", "get:/mine") == ["get:/mine"]
    assert await app.allows("user:Ann", "get", "path:/mine")
    (await client("DELETE", "/roles/editor")).ok()
    (await client("POST", "/roles", {"name": "editor"})).ok()
    assert error(await client("GET", f"/roles/{role['uuid']}")) == (404, "entity_not_found")


SYSTEM_ROUTES = [
    ("GET", "/roles", None),
    ("POST", "/roles", {"name": "mine"}),
    ("POST", "/roles/default", {"permission": "get:/x"}),
    ("PUT", "/roles/default", {"title": "Mine"}),
    ("GET", "/roles/default/permissions", None),
    ("PUT", "/role/default/permissions/", {"permission": "get:/y"}),
    ("DELETE", "/roles/default/permissions?permission=get:/x", None),
    ("POST", "/users/eve/permissions", {"permission": "get:/x"}),
    ("GET", "/users/bob/permissions", None),
    ("GET", "/users/bob/roles", None),
    ("POST", "/roles/admin/users/eve", None),
    ("POST", "/users/eve/roles/admin", None),
    ("POST", "/groups", {"path": "mine"}),
    ("POST", "/groups/admins/users/eve", None),
    ("POST", "/users/eve/groups/admins", None),
    ("POST", "/groups/admins/permissions", {"permission": "get:/x"}),
    ("POST", "/users", [{"username": "a"}, {"username": "b"}]),
    ("PUT", "/users/bob", {"name": "Bob"}),
    ("PUT", "/users/bob/revoketokens", None),
    ("PUT", "/users/bob/password", {"newpassword": "mine"}),
    ("DELETE", "/users/bob", None),
    ("DELETE", "/groups/mine", None),
    ("DELETE", "/roles/guest", None),
]


async def test_no_path_permission_unlocks_a_system_route(app, client):
    eve, boss, _ = [await client.user(name) for name in ("eve", "boss", "bob")]
    for holder in ("/roles/default", "/roles/guest", "/users/eve"):
        await client.permit(holder, "*:/**")
    (await client("POST", "/groups", {"path": "admins"})).ok()
    (await client("POST", "/groups/admins/roles/admin")).ok()
    (await client("POST", "/groups/admins/users/boss")).ok()
    before = await app.position()
    for method, path, body in [*SYSTEM_ROUTES, ("DELETE", "/users/absent", None)]:
        for caller in (eve, client.using(None)):
            assert error(await caller(method, path, body)) == UNAUTHORIZED, (method, path)
    assert await app.position() == before
    await client.empty_default()
    for method, path, body in SYSTEM_ROUTES:
        (await boss(method, path, body)).ok()


async def test_an_admin_who_is_demoted_during_a_request_changes_nothing(app, client):
    boss = await client.user("boss")
    (await client("POST", "/roles/admin/users/boss")).ok()
    demoted, authenticated = asyncio.Event(), asyncio.Event()
    fresh = app.api.node.follower.fresh

    async def fresh_and_noticed():
        await fresh()
        authenticated.set()

    async def slow_body():
        yield b'{"name":'
        await demoted.wait()
        yield b'"late"}'

    app.api.node.follower.fresh = fresh_and_noticed
    request = asyncio.create_task(boss("POST", "/roles", data=slow_body()))
    await authenticated.wait()
    (await client("DELETE", "/roles/admin/users/boss")).ok()
    demoted.set()
    assert error(await request) == UNAUTHORIZED


async def test_a_user_with_no_permission_still_has_its_own_account(client):
    await client.empty_default()
    ann = await client.user("Ann")
    assert await ann.names("/users/me", "username") == ["Ann"]
    assert (await ann("GET", "/users/me/permissions")).ok()["data"] == []
    assert (await ann("PUT", "/users/ann", {"nickname": "A"})).ok()["entities"][0]["nickname"] == "A"
    change = {"newpassword": "another"}
    assert error(await ann("PUT", "/users/me/password", change)) == (400, "required_property_not_found")
    assert error(await ann("PUT", "/users/me/password", {**change, "oldpassword": "x"})) == (400, "invalid_grant")
    (await ann("PUT", "/users/me/password", {**change, "oldpassword": "a password"})).ok()
    assert error(await ann("GET", "/users/me")) == (401, "auth_invalid")
    ann = client.using(bearer((await client.log_in("aNN", "another")).ok()["access_token"]))
    (await ann("DELETE", "/users/ANN")).ok()
    assert error(await client.log_in("ann", "another")) == (400, "invalid_grant")


async def test_path_permissions_decide_who_reads_users(client):
    await client.empty_default()
    ann, _ = await client.user("ann"), await client.user("bob")
    await client.permit("/roles/default", "get:/users/${user}")
    ann_id, bob_id = await client.names("/users", "uuid")
    assert await ann.names(f"/user/{ann_id}", "username") == ["ann"]
    for path in ("/users", "/users/bob", f"/users/{bob_id}", "/users/absent", "/users/ann%2F..%2Fbob", "/groups"):
        assert error(await ann("GET", path)) == UNAUTHORIZED
    assert error(await client.using(None)("GET", "/users/me")) == UNAUTHORIZED


async def test_a_guest_registers_only_where_the_app_and_the_guest_role_allow_it(api, client):
    assert error(await client.using(None)("POST", "/users", {"username": "ann"})) == UNAUTHORIZED
    app = await api.create_app("open", org=ORG, open_registration=True)
    client = await Easemob.of(app)
    guest = client.using(None)
    await guest.user("ann")
    await app.run("add_member", group="role:admin", member="user:elsewhere")
    await guest.user("ann+new")
    await app.grant("user:ann+old", "read", "doc:1")
    await app.run("create_resource", resource="topic:users/scoped/topics/t")
    for name in ("ANN", "elsewhere", "ann+old", "scoped"):
        assert error(await guest("POST", "/users", {"username": name})) == (400, "duplicate_unique_property_exists")
    assert await client.names("/roles/admin/users", "username") == ["elsewhere"]
    (await client("DELETE", "/roles/guest/permissions?permission=post:/users")).ok()
    assert error(await guest("POST", "/users", {"username": "bob"})) == UNAUTHORIZED


async def test_users_register_together_page_and_keep_no_secret_in_the_log(app, client):
    users = [{"username": f"u{n:02}", "email": f"u{n}@example.com", "pin": "pin-value"} for n in range(12)]
    users[0]["password"] = "password-value"
    reply = await client("POST", "/users", users)
    assert all(user["activated"] for user in reply.ok()["entities"])
    assert (await client.log_in("U00", "password-value")).ok()["user"]["email"] == "u0@example.com"
    assert "-value" not in reply.body.decode() + json.dumps(await app.events())
    first = (await client("GET", "/users?ql=select%20*")).ok()
    assert first["count"] == 10
    assert await client.names(f"/users?cursor={first['cursor']}", "username") == ["u10", "u11"]


async def test_tokens_come_by_query_form_json_or_basic(app, client):
    await client.user("ann")
    guest, form = client.using(None), "grant_type=password&username=ann&password=a+password&ttl=60000"
    for reply in (await guest("GET", f"/token?{form}"), await guest("POST", "/token", data=form)):
        assert (reply.ok()["expires_in"], reply.json["user"]["username"]) == (60, "ann")
    assert await guest.names(f"/users/me?access_token={reply.json['access_token']}", "username") == ["ann"]
    assert (await client.using(app.basic)("POST", "/token", {"grant_type": "client_credentials", "ttl": 0})).ok()[
        "expires_in"
    ] == WEEK
    assert (await guest.log_in("ann", "wrong")).ok(400) == {
        "error": "invalid_grant",
        "error_description": "invalid username or password",
    }
    credentials = {"grant_type": "client_credentials", "client_id": app.id, "client_secret": app.secret}
    for change in ({"grant_type": "x"}, {"client_id": "x"}, {"client_secret": ""}, {"ttl": WEEK * 1000 + 1}):
        assert error(await guest("POST", "/token", credentials | change)) == (400, "invalid_grant")
    for ttl in (WEEK * 1000 + 1, -1, "soon"):
        assert error(await guest.log_in("ann", ttl=ttl)) == (400, "illegal_argument")


async def test_tokens_last_seven_days(app, client, clock):
    callers = [client, await client.user("ann")]
    clock.advance(WEEK - 1)
    for caller in callers:
        (await caller("GET", "/users")).ok()
    clock.advance(1)
    assert error(await client("GET", "/users")) == (401, "expired_token")
    await eventually(lambda: not list(app.api.node.views.app(app.id).tokens.values()))
    for caller in callers:
        assert error(await caller("GET", "/users")) == (401, "expired_token")


async def test_tokens_are_revocable(app, client):
    ann, bob = await client.user("ann"), await client.user("bob")
    second = (await client.log_in("ann")).ok()["access_token"]
    assert (await bob("PUT", f"/users/bob/revoketoken?token={second}")).status == 404
    reply = await ann("PUT", f"/users/ann/revoketoken?token={second}")
    assert reply.ok()["action"] == "revoked user token" and second.encode() not in reply.body
    (await ann("GET", "/users/me")).ok()
    assert (await client("POST", "/users/ann/revoketokens")).ok()["action"] == "revoked user tokens"
    assert await app.run("revoke_tokens", subject="user:bob") == {"revoked": 1}
    rotated = await Easemob.of(app)
    (await client("DELETE", "/token")).ok()
    (await rotated("GET", "/users")).ok()
    await app.run("rotate_secret")
    for caller in (ann, bob, client, rotated, ann.using(bearer(second))):
        assert error(await caller("GET", "/users")) == (401, "auth_invalid")


async def test_other_credentials_are_refused_and_never_taken_for_a_guest(api, app, client):
    await client.permit("/roles/guest", "get:/users")
    (await client.using(None)("GET", "/users")).ok()
    (await client.using(client.auth.replace("Bearer", "bearer"))("GET", "/users")).ok()
    foreign = await Easemob.of(await api.create_app("other", org=ORG))
    thing = (await app.run("issue_token", subject="thing:t"))["token"]
    for auth in (foreign.auth, bearer(thing), bearer(await Dotide.of(app).token()), ADMIN, "Bearer", app.basic):
        assert error(await client.using(auth)("GET", "/users")) == (401, "auth_bad_access_token")
    await api.create_app("plain")
    for base in (f"/easemob/wrong/{app.id}", f"/easemob/{ORG}/absent", f"/usergrid/{ORG}/plain"):
        reply = await Easemob(api, base, client.auth)("GET", "/users")
        assert error(reply) == (404, "organization_application_not_found")


async def test_failed_logins_are_limited_but_never_lock_out_the_apps_secret(app, client, clock):
    await client.user("ann")
    stranger = client.using(basic(app.id, "wrong"))
    for n in range(10):
        assert (await client.log_in("ANN" if n % 2 else "ann", f"wrong {n}")).status == 400
        assert (await stranger("POST", "/token", {"grant_type": "client_credentials"})).status == 400
    assert error(await client.log_in("Ann")) == (429, "too_many_requests")
    assert error(await stranger("POST", "/token", {"grant_type": "client_credentials"})) == (429, "too_many_requests")
    await Easemob.of(app)
    clock.advance(30)
    (await client.log_in("ann")).ok()


async def test_bad_input_names_its_field_and_changes_nothing(app, client):
    await client.user("ann")
    before, missing, illegal = await app.position(), "required_property_not_found", "illegal_argument"
    usernames = ["me", "ANONYMOUS_USER", "", "a/b", "..", "a%41", " a", "a\n", "x" * 200, str(UUID(int=1)), 5]
    for method, path, body, code, field in [
        *(("POST", "/users", {"username": name}, illegal, "username") for name in usernames),
        ("POST", "/users", {}, missing, "username"),
        ("POST", "/users", [], illegal, "body"),
        ("POST", "/users", {"username": "b", "password": ""}, illegal, "password"),
        ("POST", "/users", {"username": "b", "email": {}}, illegal, "email"),
        ("POST", "/users", [{"username": "b"}, {"username": "B"}], "duplicate_unique_property_exists", "username"),
        ("PUT", "/users/ann", {"activated": "soon"}, illegal, "activated"),
        ("PUT", "/users/ann", {"username": "bob"}, illegal, "username"),
        ("PUT", "/users/ann", {"password": "new"}, illegal, "password"),
        ("POST", "/groups", {"name": "g"}, missing, "path"),
        ("POST", "/roles", {"name": "ADMIN"}, "duplicate_unique_property_exists", "name"),
        ("POST", "/roles", {"name": "r", "inactivity": -1}, illegal, "inactivity"),
        ("POST", "/roles", [], illegal, "body"),
        ("POST", "/roles/default", {}, missing, "permission"),
        ("POST", "/roles/default", {"permission": "get:"}, illegal, "permission"),
        ("DELETE", "/roles/default/permissions", None, missing, "permission"),
        ("POST", "/roles/guest/users/ann", None, illegal, "group"),
        ("GET", "/users?ql=select%20*%20where%20a=1", None, illegal, "ql"),
        ("GET", "/users?cursor=x", None, illegal, "cursor"),
    ]:
        reply = (await client(method, path, body)).ok(400)
        assert (reply["error"], reply["error_description"].partition(":")[0]) == (code, field), (path, body)
        assert reply.keys() == {"error", "error_description", "exception", "timestamp", "duration"}
    for path in ("/users", "/token", "/roles/default"):
        for data in (b"{", b"\xff", b"[" * 100_000):
            assert error(await client("POST", path, data=data)) == (400, illegal)
    assert error(await Easemob(app.api, "/usergrid", None)("GET", "/x")) == (404, "service_resource_not_found")
    assert await app.position() == before
