"""A deny holds where a dialect allows by its own rules, and no end user gets round it."""

import pytest

from grantlog.storage.vault import digest_id
from tests.dialects.callers import Dotide, Easemob, deny, end_user, error, kii_error, yam
from tests.harness.api import bearer

KII_RESTRICTED, RESTRICTED = (403, "RESTRICTED"), (403, "restricted")
KII_DENIED, DENIED = (401, "UNAUTHORIZED"), (401, "unauthorized")


def subject_of(caller):
    return f"token:{digest_id(caller.auth.split()[1])}"


async def test_a_deny_binds_easemobs_admin_however_the_request_is_spelt(shared):
    (kii, ann), client = await end_user(shared, "ann"), await Easemob.of(shared)
    await end_user(shared, "bob")
    await shared.run("add_member", group="role:admin", member="user:ann")
    [uuid] = await client.names("/users/bob", "uuid")
    await deny(shared, "anyone", "get,delete", "path:/users/bob")
    await deny(shared, "role:admin", "post", "path:/roles/admin/*/**")
    await deny(shared, "user:ann", "put", "path:/users/*/password")
    body = {"permission": "get:/x", "newpassword": "a password"}
    for method, path in [
        ("GET", "/users/bob"),
        ("GET", f"/user/{uuid}/"),
        ("DELETE", "/user/BOB"),
        ("POST", "/roles/admin/users/bob"),
        ("PUT", f"/user/{uuid}/role/Admin"),
        ("POST", "/roles/admin"),
        ("PUT", "/role/admin/permissions"),
        ("POST", "/user/bob/password"),
    ]:
        assert error(await ann(method, path, body)) == DENIED, path
    assert kii_error(await kii("GET", "/users/bob")) == KII_DENIED
    (await ann("POST", "/roles", {"name": "editor"})).ok()
    (await client("DELETE", "/users/bob")).ok()


async def test_a_deny_binds_what_a_user_may_do_to_itself_but_not_logging_out(shared):
    kii, ann = await end_user(shared, "ann")
    await deny(shared, "authenticated", "*", "path:/**")
    for method in ("GET", "DELETE"):
        assert error(await ann(method, "/users/me")) == DENIED
        assert kii_error(await kii(method, "/users/me")) == KII_DENIED
    await deny(shared, subject_of(ann), "*", "topic")
    (await ann("DELETE", "/token")).ok()


@pytest.mark.parametrize("by_token", [False, True])
async def test_a_deny_of_manage_acl_binds_a_kii_owner(shared, by_token):
    (ann, _), _ = await end_user(shared, "ann"), await end_user(shared, "bob")
    (await ann("PUT", "/groups/g", {"name": "g"})).ok(201)
    await shared.run("register_subject", subject="thing:lamp")
    await shared.run("add_owner", subject="thing:lamp", owner="user:ann")
    for scope in ("groups/g", "things/lamp"):
        assert (await ann("PUT", f"/{scope}/topics/t")).status == 204
    await deny(shared, subject_of(ann) if by_token else "user:ann", "manage_acl", "topic:+/+/topics/#")
    for method, path in [
        ("GET", "/groups/g/topics/t/acl"),
        ("PUT", "/groups/g/topics/t/acl/SUBSCRIBE_TO_TOPIC/UserID:bob"),
        ("DELETE", "/groups/g/topics/t"),
        ("PUT", "/groups/g/topics/other"),
        ("PUT", "/groups/g/owner"),
        ("DELETE", "/groups/g"),
        ("PUT", "/things/lamp/ownership/group:g"),
        ("DELETE", "/things/lamp"),
    ]:
        assert kii_error(await ann(method, path, {"owner": "bob"})) == KII_DENIED, path
    assert (await ann("DELETE", "/things/lamp/ownership/user:ann")).status == 204


@pytest.mark.parametrize(
    ("subject", "terms"),
    [
        ("user:eve", {}),
        ("group:outer", {}),
        ("authenticated", {"condition": "'email' in subject.attributes"}),
    ],
)
async def test_a_denied_user_cannot_delete_itself_to_register_again(shared, subject, terms):
    kii, eve = await end_user(shared, "eve")
    (await eve("PUT", "/users/me", {"email": "eve@example.org"})).ok()
    await shared.run("add_member", group="group:inner", member="user:eve")
    await shared.run("add_member", group="group:outer", member="group:inner")
    await shared.grant("authenticated", "read", "doc")
    await deny(shared, subject, "read", "doc:1", **terms)
    before = await shared.position()
    assert kii_error(await kii("DELETE", "/users/me")) == KII_RESTRICTED
    assert error(await eve("DELETE", "/users/me")) == RESTRICTED
    assert await shared.position() == before
    (await eve("PUT", "/users/me/revoketokens")).ok()
    token = (await shared.run("issue_token", subject="user:eve"))["token"]
    assert [await shared.allows(None, "read", f"doc:{n}", token=token) for n in (1, 2)] == [False, True]


async def test_a_user_whom_no_deny_singles_out_deletes_itself(shared):
    kii, _ = await end_user(shared, "ann")
    await deny(shared, "authenticated", "read", "doc:1")
    await deny(shared, subject_of(kii), "read", "doc:2")
    assert (await kii("DELETE", "/users/me")).status == 204
    assert not shared.api.node.views.app(shared.id).suspended


async def test_nobody_registers_a_name_that_is_denied_or_suspended(shared):
    kii, easemob = (each.using(None) for each in await end_user(shared, "ann"))
    await deny(shared, "user:eve", "read", "doc:1")
    await shared.run("suspend_subject", subject="user:sam")
    for name in ("eve", "Eve", "sam", "SAM"):
        body = {"loginName": name, "username": name, "password": "a password"}
        assert kii_error(await kii("POST", "/users", body)) == (409, "USER_ALREADY_EXISTS")
        assert error(await easemob("POST", "/users", body)) == (400, "duplicate_unique_property_exists")


async def test_nobody_leaves_or_deletes_a_denied_group(shared):
    (ann, admin), (eve, _) = await end_user(shared, "ann"), await end_user(shared, "eve")
    (await ann("PUT", "/groups/g", {"name": "g", "members": ["eve"]})).ok(201)
    await deny(shared, "group:g", "publish", "topic:#")
    assert kii_error(await eve("DELETE", "/groups/g/members/me")) == KII_RESTRICTED
    assert kii_error(await ann("DELETE", "/groups/g")) == KII_RESTRICTED
    await shared.run("add_member", group="role:admin", member="user:ann")
    for path in ("/groups/g/users/eve", "/groups/g", "/users/eve"):
        assert error(await admin("DELETE", path)) == RESTRICTED
    (await (await Easemob.of(shared))("DELETE", "/groups/g/users/eve")).ok()


async def test_a_user_changes_no_attribute_that_a_condition_reads(shared):
    _, eve = await end_user(shared, "eve")
    await shared.grant("authenticated", "read", "doc", condition="subject.attributes.email.endsWith('@example.org')")
    assert error(await eve("PUT", "/users/me", {"email": "eve@example.org"})) == RESTRICTED
    assert error(await eve("POST", "/users", {"username": "twin", "email": "eve@example.org"})) == RESTRICTED
    (await eve("PUT", "/users/me", {"nickname": "Evie"})).ok()


@pytest.mark.parametrize("by_token", [False, True])
async def test_a_kii_owner_cannot_make_a_topic_anew_without_its_deny(shared, by_token):
    ann, _ = await end_user(shared, "ann")
    assert (await ann("PUT", "/users/me/topics/t")).status == 204
    await deny(shared, subject_of(ann) if by_token else "user:ann", "subscribe", "topic:users/ann/topics/t")
    assert (await ann("GET", "/users/me/topics")).ok()["topics"] == []
    assert kii_error(await ann("DELETE", "/users/me/topics/t")) == KII_RESTRICTED


@pytest.mark.parametrize(
    ("resource", "terms", "change"),
    [
        ("datastream:a", {}, None),
        ("datastream", {"tags": ["secret"]}, {"tags": []}),
        ("datastream", {"condition": "'secret' in resource.tags"}, {"tags": []}),
        ("datastream", {"condition": "'name' in resource.attributes && resource.attributes.name == 'x'"}, {"name": ""}),
    ],
)
async def test_a_dotide_token_cannot_retag_or_remake_a_stream_out_of_a_deny(app, resource, terms, change):
    client = Dotide.of(app)
    (await client("POST", "/datastreams", {"id": "a", "tags": ["secret"], "name": "x"})).ok(201)
    await client.stream("b")
    holder = await client.holder({"permissions": ["read", "write", "delete"], "global": True})
    await deny(app, subject_of(holder), "read", resource, **terms)
    assert await holder.ids() == ["b"]
    for method, body in [("DELETE", None), *([("PUT", change)] if change else [])]:
        reply = await holder(method, "/datastreams/a", body)
        assert reply.status == 403 and "only a manager" in reply.json["message"]
    assert (await holder("GET", "/datastreams/a")).status == 404


async def test_a_dotide_token_cannot_tag_a_stream_into_a_scope_behind_a_deny(app):
    client = Dotide.of(app)
    await client.stream("a")
    token = await client.token({"permissions": ["write"], "ids": ["a"]}, {"permissions": ["read"], "tags": ["mine"]})
    await deny(app, f"token:{digest_id(token)}", "read", "datastream", ttl=60)
    assert (await client.using(bearer(token))("PUT", "/datastreams/a", {"tags": ["mine"]})).status == 404


async def test_yunbas_audit_shows_no_right_that_is_wholly_denied(app):
    await yam(app, "grant", r=1, w=1, ttl=0)
    token = (await yam(app, "grant", topic="a/b", token="", r=1, w=1, ttl=0))["token"]
    await deny(app, "anyone", "publish", "topic:a/#")
    assert await yam(app, "audit", topic="a/b", token=token) == {"status": 0, "r": 1, "w": 0, "p": 0}
    assert await yam(app, "audit") == {"status": 0, "r": 1, "w": 1, "p": 0}
    await deny(app, "anyone", "subscribe", "topic")
    assert await yam(app, "audit") == {"status": 0, "r": 0, "w": 1, "p": 0}


async def test_a_deny_on_me_binds_a_user_who_gives_its_name(shared):
    (kii, ann), _ = await end_user(shared, "ann"), await end_user(shared, "bob")
    await deny(shared, "authenticated", "get,delete", "path:/users/me")
    for method in ("GET", "DELETE"):
        assert error(await ann(method, "/users/ann")) == DENIED
        assert kii_error(await kii(method, "/users/me")) == KII_DENIED
    (await ann("GET", "/users/bob")).ok()
    (await kii("GET", "/users/bob")).ok()


@pytest.mark.parametrize(("verbs", "path"), [("put,delete", "/groups/g/users/*"), ("post,delete", "/users/*/groups/g")])
async def test_a_deny_of_an_assignment_binds_kii_as_it_does_easemob(shared, verbs, path):
    (ann, _), _, _ = [await end_user(shared, name) for name in ("ann", "bob", "eve")]
    (await ann("PUT", "/groups/g", {"name": "g", "members": ["bob"]})).ok(201)
    await deny(shared, "user:ann", verbs, f"path:{path}")
    assert kii_error(await ann("PUT", "/groups/g/members/eve")) == KII_DENIED
    assert kii_error(await ann("DELETE", "/groups/g/members/bob")) == KII_DENIED


@pytest.mark.parametrize("holder", ["group:g", "role:readers"])
async def test_nobody_gains_by_leaving_a_group_whose_own_list_excludes(api, holder):
    app = await api.create_app(dialects=["kii"])
    (ann, _), (eve, _) = await end_user(app, "ann"), await end_user(app, "eve")
    (await ann("PUT", "/groups/g", {"name": "g", "owner": "ann", "members": ["eve"]})).ok(201)
    schema = "type user\ntype group\nrelations\ndefine invited: [user]\ndefine member: invited but not [user]"
    await app.run("set_schema", schema=schema)
    await app.grant("authenticated", "invited", "group")
    await app.grant(holder, "read", "doc:1")
    if holder != "group:g":
        await app.run("add_member", group=holder, member="group:g")
    assert not await app.allows("user:eve", "read", "doc:1")
    left = await eve("DELETE", "/groups/g/members/me")
    assert not await app.allows("user:eve", "read", "doc:1")
    assert kii_error(left) == KII_RESTRICTED
