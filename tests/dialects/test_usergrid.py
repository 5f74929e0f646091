"""What Usergrid's and Easemob's users expect beyond the walk-through in test_easemob.py."""

from urllib.parse import quote, urlencode

import pytest

from tests.dialects.callers import ORG, Easemob, deny, end_user, error
from tests.harness.api import bearer

UNAUTHORIZED, RESTRICTED = (401, "unauthorized"), (403, "restricted")
ABSENT, ILLEGAL = (404, "service_resource_not_found"), (400, "illegal_argument")
DUPLICATE = 400, "duplicate_unique_property_exists"


@pytest.fixture
async def app(api):
    return await api.create_app(org=ORG)


@pytest.fixture
async def client(app):
    return await Easemob.of(app, "usergrid")


@pytest.fixture
async def ann(app):
    return (await end_user(app, "ann"))[1]


@pytest.fixture
async def boss(app):
    await app.run("add_member", group="role:admin", member="user:boss")
    return (await end_user(app, "boss"))[1]


def entity(reply):
    [found] = reply.ok()["entities"]
    return found


async def test_an_address_finds_a_user_and_logs_it_in(app, client, ann):
    email = "O'Neil+x@example.org"
    bob = entity(await client("POST", "/users", {"username": "bob", "email": email, "password": "a password"}))
    for reference in (email.lower(), bob["uuid"]):
        assert (await client.log_in(reference)).ok()["user"] == entity(await ann("GET", f"/users/{reference}")) == bob
    assert error(await client.log_in(email, "wrong")) == (400, "invalid_grant")
    assert entity(await client("POST", f"/roles/admin/users/{email}?force=email")) == bob
    assert entity(await client("DELETE", f"/roles/admin/users/{email}")) == bob
    assert error(await client("GET", f"/users/{email}?force=name")) == ABSENT
    await deny(app, "user:ann", "get", "path:/users/bob")
    assert error(await ann("GET", f"/users/{email}")) == UNAUTHORIZED

    (await client("PUT", f"/users/{email}", {"email": "new@example.org"})).ok()
    assert error(await client("GET", f"/users/{email}")) == ABSENT
    assert (await client.log_in(email)).status == 400
    (await client("DELETE", "/users/new@example.org")).ok()
    assert error(await client("GET", "/users/new@example.org")) == ABSENT


async def test_what_is_meant_for_a_name_does_not_go_to_whoever_typed_it_as_an_address(app, client, ann):
    (await client("POST", "/groups", {"path": "staff"})).ok()
    (await ann("PUT", "/users/me", {"email": "ceo@example.org"})).ok()
    start, ceo = await app.position(), "/users/ceo@example.org"
    for method in "POST", "PUT":
        for path in f"/roles/admin{ceo}", f"/groups/staff{ceo}", f"{ceo}/groups/staff", f"{ceo}/roles":
            assert error(await client(method, path, {"name": "admin"})) == ABSENT
        refused = await client(method, f"{ceo}/permissions", {"permission": "get:/vault"})
        assert error(refused) == ABSENT and "force=email" in refused.json["error_description"]
    assert await app.position() == start


async def test_no_end_user_takes_anothers_address(client, ann):
    users = [{"username": "bob", "email": "bob@example.org"}, {"username": "cy@example.org", "email": "cy@example.org"}]
    assert "warnings" not in (await client("POST", "/users", users)).ok()
    for taken in ("BOB@example.org", "cy@example.org"):
        assert error(await ann("PUT", "/users/me", {"email": taken})) == DUPLICATE
        assert error(await ann("POST", "/users", {"username": "eve", "email": taken})) == DUPLICATE
        assert error(await ann("POST", "/users", {"username": taken})) == DUPLICATE
    for _ in range(2):
        (await ann("PUT", "/users/me", {"email": "ann@example.org"})).ok()

    shared = (await client("PUT", "/users/ann", {"email": "bob@example.org"})).ok()
    assert [it["code"] for it in shared["warnings"]] == ["shared_email"]
    assert error(await client("GET", "/users/bob@example.org")) == ABSENT
    (await client("PUT", "/users/ann", {"email": "di@example.org"})).ok()
    (await client("POST", "/users", {"username": "di@example.org"})).ok()
    assert await client.names("/users/di@example.org", "username") == ["di@example.org"]
    assert await client.names("/users/di@example.org?force=email", "username") == ["ann"]


async def test_deactivating_suspends_and_ends_the_logins(app, client, clock):
    bob = await client.user("bob")
    reply = await client("POST", "/users/bob/deactivate")
    assert reply.json["action"] == "Deactivate user"
    assert entity(reply).items() >= {"activated": False, "deactivated": int(clock() * 1000)}.items()
    assert entity(await client("GET", "/users/bob"))["activated"] is False
    assert not await app.allows("user:bob", "get", "path:/a")
    for refused in (await client.log_in("bob"), await client("GET", "/users/bob/token")):
        assert refused.ok(400) == {"error": "invalid_grant", "error_description": "user not activated"}

    reply = await client("POST", "/users/bob/activate")
    assert (reply.json["action"], entity(reply)["activated"]) == ("activate user", True)
    assert await app.allows("user:bob", "get", "path:/a")
    assert error(await bob("GET", "/users/me")) == (401, "auth_invalid")
    (await client.log_in("bob")).ok()
    assert error(await client("POST", "/users/absent/deactivate")) == ABSENT


async def test_no_end_user_lifts_a_managers_suspension(app, client, ann, boss):
    for path in ("/users/boss/deactivate", "/users/boss/activate", "/users/me/activate"):
        assert error(await ann("POST", path)) == error(await ann.using(None)("POST", path)) == UNAUTHORIZED
    assert entity(await ann("POST", "/users/me/deactivate"))["activated"] is False
    (await boss("POST", "/users/ann/activate")).ok()
    assert await app.allows("user:ann", "get", "path:/a")

    (await boss("POST", "/users/ann/deactivate")).ok()
    await app.run("suspend_subject", subject="user:ann")
    (await boss("POST", "/users/ann/deactivate")).ok()
    assert error(await boss("POST", "/users/ann/activate")) == RESTRICTED
    assert error(await boss("PUT", "/users/ann", {"activated": True})) == RESTRICTED
    assert error(await boss("DELETE", "/users/ann")) == RESTRICTED
    assert not await app.allows("user:ann", "get", "path:/a")
    (await client("POST", "/users/ann/activate")).ok()
    assert await app.allows("user:ann", "get", "path:/a")


async def test_activated_is_a_property_too_but_an_old_copy_lifts_nothing(client, ann):
    old = entity(await client("GET", "/users/ann"))
    off = entity(await client("PUT", "/users/ann", old | {"activated": False}))
    for sent in (old, off):
        assert entity(await client("PUT", "/users/ann", sent))["activated"] is False
    for sent in (off | {"activated": True}, {"activated": "true"}, {"disabled": False}):
        assert entity(await client("PUT", "/users/ann", {"disabled": True}))["activated"] is False
        assert entity(await client("PUT", "/users/ann", sent))["activated"] is True
    waiting = {"username": "bob", "activated": False}
    assert error(await ann("POST", "/users", waiting)) == ILLEGAL
    assert entity(await client("POST", "/users", waiting))["activated"] is False


async def test_only_the_client_gets_a_users_token(client, ann, boss, clock):
    reply = await client("GET", "/user/ANN/token?ttl=60000")
    assert (reply.ok()["expires_in"], reply.json["user"]["username"]) == (60, "ann")
    assert reply.headers["Cache-Control"] == "no-store"
    as_ann = client.using(bearer(reply.json["access_token"]))
    assert await as_ann.names("/users/me", "username") == ["ann"]
    for user in (ann, boss):
        assert error(await user("GET", "/users/ann/token")) == (403, "forbidden")
    assert error(await client.using(None)("GET", "/users/ann/token")) == UNAUTHORIZED
    assert error(await client("GET", "/users/absent/token")) == ABSENT
    assert error(await client("GET", "/users/ann/token?ttl=604800001")) == ILLEGAL
    clock.advance(60)
    assert error(await as_ann("GET", "/users/me")) == (401, "expired_token")


async def test_put_creates_and_changes(app, client, ann):
    created = entity(await client("PUT", "/roles/Editor", {"title": "Edits"}))
    changed = entity(await client("PUT", "/roles/editor", created | {"inactivity": 60}))
    assert (changed["uuid"], changed["name"], changed["title"]) == (created["uuid"], "Editor", "Edits")
    assert changed["inactivity"] == 60
    for path, sent in [
        ("/roles", {"name": "viewer"}),
        ("/groups", {"path": "g"}),
        ("/groups/g/h", {"path": "g/h"}),
        ("/users", {"username": "bob"}),
        ("/users/cy", {"username": "Cy"}),
    ]:
        assert error(await ann("PUT", path, sent))[0] in (401, 404)
        assert entity(await client("PUT", path, sent)).items() >= sent.items()
    for path in ("/users/absent", "/groups/absent", f"/roles/{created['uuid'][:-4]}ffff"):
        assert (await client("PUT", path, {"title": "T"})).status == 404
    for method, holder in ("PUT", "/groups/g/h"), ("POST", "/users/ann"):
        assert error(await ann(method, f"{holder}/roles", {"name": "editor"})) == UNAUTHORIZED
        (await client(method, f"{holder}/roles", {"name": "EDITOR"})).ok()
        assert await client.names(f"{holder}/roles", "roleName") == ["editor"]
    assert error(await client("PUT", "/users/ann/roles", {"name": "absent"})) == (404, "entity_not_found")


async def test_no_other_way_to_the_same_change_passes_a_deny(app, ann, boss):
    (await boss("POST", "/groups", {"path": "a/b"})).ok()
    for path in ("/roles", "/users", "/users/*/deactivate", "/roles/admin/users/*", "/groups/a/b/permissions"):
        await deny(app, "user:boss", "post", f"path:{path}")
    await deny(app, "user:boss", "post", "path:/groups/*/users/*")
    uuid = entity(await boss("GET", "/groups/a/b"))["uuid"]
    before = await app.position()
    for path, sent in [
        ("/roles", {"name": "r"}),
        ("/roles/r", {}),
        ("/users", {"username": "u"}),
        ("/users/u", {"username": "u"}),
        ("/users/ann", {"nickname": "A", "activated": False}),
        ("/users/ann/roles", {"name": "Admin"}),
        ("/group/A%2Fb/permissions", {"permission": "get:/a"}),
        (f"/groups/{uuid}/permissions", {"permission": "get:/a"}),
        ("/users/ann/groups/a/b", None),
    ]:
        assert error(await boss("PUT", path, sent)) == UNAUTHORIZED, path
    assert await app.position() == before


async def test_a_groups_path_may_be_nested(app, client, ann):
    await client.empty_default()
    for path in ("ca", "ca/sf", "ca/sf/soma"):
        assert entity(await client("POST", "/groups", {"path": path, "name": path}))["path"] == path
        assert await client.names(f"/groups/{path}/", "name") == [path]
    assert (await client("POST", "/groups/ca/sf/users/ann")).ok()["path"] == "/groups/ca/sf/users"
    await client.permit("/groups/ca", "get:/state")
    assert await client.permit("/groups/ca/sf", "get:/groups/ca/sf/*") == ["get:/groups/ca/sf/*"]
    assert await client.names("/users/ann/groups/ca/sf", "path") == ["ca/sf"]
    assert await ann.names("/groups/ca/sf/users", "username") == ["ann"]
    assert await ann.names("/groups/ca/sf/soma", "path") == ["ca/sf/soma"]
    assert error(await ann("GET", "/groups/ca")) == UNAUTHORIZED
    assert not await app.allows("user:ann", "get", "path:/state")
    await client.permit("/users/ann", "delete:/groups/ca/**")
    assert error(await ann("DELETE", "/groups/ca/feed")) == ABSENT
    assert error(await ann("DELETE", "/groups/ca/sf")) == UNAUTHORIZED
    (await client("DELETE", "/groups/ca/sf")).ok()
    assert await client.names("/groups", "path") == ["ca", "ca/sf/soma"]
    for path in ("a//b", "/a", "a/", "a/../b", "a/users", "a/Roles/b", "a/ b", "a/b?"):
        assert error(await client("POST", "/groups", {"path": path})) == ILLEGAL


async def test_client_credentials_work_in_the_query(app, client, ann):
    guest, query = client.using(None), urlencode({"client_id": app.id, "client_secret": app.secret})
    assert await guest.names(f"/roles?grant_type=client_credentials&{query}", "name") == ["admin", "default", "guest"]
    reply = await guest("POST", f"/users?{query}", {"username": "bob"})
    assert reply.status == 200 and app.secret.encode() not in reply.body
    assert (await app.events())[-1]["data"]["actor"] == "app:demo"
    for root in ("", "/"):
        assert await guest.names(f"{root}?{query}", "name") == [f"{ORG}/demo"]
        assert error(await guest("GET", root)) == UNAUTHORIZED
    assert error(await ann("GET", f"/roles?{query}")) == UNAUTHORIZED
    await client.permit("/roles/guest", "get:/users")
    for wrong in (f"{query}x", f"{query}&client_id=other", query.partition("&")[2], query.replace("demo", "other")):
        assert error(await guest("GET", f"/users?{wrong}")) == (401, "invalid_client")
    await app.run("rotate_secret")
    assert error(await guest("GET", f"/users?{query}")) == (401, "invalid_client")


async def test_queries_pick_and_order(client, clock):
    for username, name in ("u1", "Jane Smith"), ("u2", "John Smith"), ("u3", "john O'Neil"), ("v", None):
        last = entity(await client("POST", "/users", {"username": username, "name": name}))
        clock.advance(1)
    assert last["metadata"]["sets"]["rolenames"] == f"/users/{last['uuid']}/roles"
    for ql, expected in {
        "username = 'u*'": "u3 u2 u1",
        "SELECT * WHERE username='U2'": "u2",
        "name = 'John*' order by username": "u2 u3",
        "name contains 'smith' order by name desc": "u2 u1",
        r"name = 'john o\'neil'": "u3",
        "name contains 'mith'": "",
        "username = 'v' or name = 'J*' and username lt 'u2'": "v u1",
        f"uuid = {last['uuid']}": "v",
        f"created < {last['created']} order by created": "u1 u2 u3",
        "order by name": "v u1 u3 u2",
    }.items():
        found, cursor = [], ""
        while cursor is not None:
            page = (await client("GET", f"/users?limit=2&ql={quote(ql)}&cursor={cursor}")).ok()
            found, cursor = found + [it["username"] for it in page["entities"]], page.get("cursor")
        assert found == expected.split(), ql
    picked = entity(await client("GET", "/users?ql=" + quote("select name where username = 'u1'")))
    assert picked.keys() == {"name", "uuid", "type", "metadata"}
    for user in ("u1", "u2"):
        (await client("POST", f"/roles/admin/users/{user}")).ok()
    assert await client.names("/roles/admin/users?ql=" + quote("username = 'u2'"), "username") == ["u2"]
    for ql in ("age = 1", "name = x", "name = 'a", "name = '*a'", "not name = 'a'", "(name = 'a')", "where", "select"):
        assert error(await client("GET", f"/users?ql={quote(ql)}")) == ILLEGAL, ql
    for ql in ("created > 'a'", "order name", "order by name, email", "name = 'a' and", "name within 1 of 2"):
        assert error(await client("GET", f"/users?ql={quote(ql)}")) == ILLEGAL, ql
