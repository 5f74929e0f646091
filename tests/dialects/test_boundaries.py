"""An app that has chosen a dialect still keeps from its end users what it refuses them through another."""

import pytest

from tests.dialects.callers import ORG, Dotide, Easemob, login_of, yam
from tests.dialects.kii.client import DENIED, PASSWORD, Kii
from tests.dialects.urbs.client import Client as Urbs
from tests.dialects.urbs.client import S
from tests.dialects.urbs.operator import running_operator
from tests.harness.api import bearer

EVE = {"loginName": "eve", "password": PASSWORD}
LAMP = {"_vendorThingID": "lamp", "_password": PASSWORD}


async def choose_kii(app):
    await Kii(app, app.basic).thing("first")
    return app


async def users(app, *names):
    return [Kii(app, await login_of(app, f"user:{name}")) for name in names]


class TestKiiAndNativeRules:
    @pytest.fixture
    async def app(self, api):
        return await api.create_app(open_registration=True)

    async def test_a_member_takes_no_topic_that_grants_reach(self, app):
        ann, bob = await users(app, "ann", "bob")
        await ann.group("ops", "bob")
        await app.run("add_member", group="group:g", member="user:bob")
        await app.grant("user:guard", "subscribe", "topic:groups/g/topics/alarm")
        await app.grant("user:guard", "subscribe", "topic:groups/ops/topics/alarm")
        await app.grant("user:guard", "subscribe", "topic:groups/+/topics/door")
        await app.grant("user:guard", "subscribe", "topic")
        for topic in "g/topics/alarm", "g/topics/door", "ops/topics/alarm":
            assert await bob.error("PUT", f"groups/{topic}") == DENIED
        for topic in "g/topics/chat", "ops/topics/door":
            await bob.do("PUT", f"groups/{topic}")
        await ann.do("PUT", "groups/ops/topics/alarm")

    async def test_no_end_user_erases_a_managers_grants_on_a_topic(self, app):
        ann, bob = await users(app, "ann", "bob")
        await ann.group("ops", "bob")
        lamp = await Kii(app).thing("lamp")
        await ann.do("PUT", "things/lamp/ownership/user:ann")
        creators = {"groups/ops/topics/t": bob, "things/lamp/topics/t": lamp, "users/ann/topics/t": ann}
        for topic, creator in creators.items():
            await creator.do("PUT", topic)
            await app.grant("user:guard", "subscribe", f"topic:{topic}")
            assert await creator.error("DELETE", topic) == await ann.error("DELETE", topic) == DENIED
        assert await ann.error("DELETE", "groups/ops") == await ann.error("DELETE", "things/lamp") == DENIED
        assert all([await app.allows("user:guard", "subscribe", f"topic:{topic}") for topic in creators])

        await Kii(app, app.basic).do("DELETE", "groups/ops/topics/t")
        await ann.do("DELETE", "groups/ops")
        await ann.do("DELETE", "users/me")

    async def test_a_native_owner_edits_a_topics_acl_and_does_not_delete_it(self, app):
        [ann] = await users(app, "ann")
        await app.run("create_resource", resource="topic:news", owners=["user:ann", "user:bob"])
        assert await ann.error("DELETE", "topics/news") == DENIED
        assert len((await ann.get("topics/news/acl"))["SUBSCRIBE_TO_TOPIC"]) == 2


class TestKiiAndEasemob:
    @pytest.fixture
    async def app(self, api):
        return await choose_kii(await api.create_app(org=ORG, open_registration=True))

    @pytest.fixture
    async def client(self, app):
        return await Easemob.of(app)

    async def test_registering_needs_the_path_permission(self, app, client):
        nobody, [ann] = Kii(app), await users(app, "ann")
        (await client("DELETE", "/roles/guest/permissions?permission=post:/devices")).ok()
        assert await nobody.error("POST", "things", LAMP) == DENIED
        await client.permit("/roles/guest", "post:/devices")
        (await client("DELETE", "/roles/guest/permissions?permission=post:/users")).ok()
        await client.empty_default()
        for caller in nobody, ann, Kii(app, await app.key("check")):
            assert await caller.error("POST", "users", EVE) == await caller.error("POST", "things", LAMP) == DENIED
        await client.permit("/users/ann", "post:/users")
        await ann.do("POST", "users", EVE)

    async def test_users_and_groups_need_the_path_permissions(self, app, client):
        ann, _, _, _ = await users(app, "ann", "bob", "cyd", "dee")
        await ann.group("ops", "bob")
        await client.empty_default()
        await ann.get("users/me")
        for method, path, body, permission in [
            ("GET", "users/bob", None, "get:/users/bob"),
            ("GET", "groups?is_member=me", None, "get:/users/ann/groups"),
            ("GET", "groups/ops", None, "get:/groups/ops"),
            ("GET", "groups/ops/members", None, "get:/groups/ops/users"),
            ("PUT", "groups/mine", {"name": "Mine"}, "post:/groups"),
            ("PUT", "groups/ours", {"name": "Ours", "members": ["dee"]}, "post:/groups/ours/users/dee"),
            ("PUT", "groups/ops/members/cyd", None, "post:/groups/ops/users/cyd"),
            ("DELETE", "groups/ops/members/cyd", None, "delete:/groups/ops/users/cyd"),
            ("PUT", "groups/ops/owner", {"owner": "bob"}, "put:/groups/ops"),
            ("DELETE", "groups/mine", None, "delete:/groups/mine"),
        ]:
            assert await ann.error(method, path, body) == DENIED, path
            await client.permit("/users/ann", permission)
            assert (await ann.send(method, path, body)).status < 300, path

    async def test_only_managers_change_a_group_of_easemobs_or_one_with_roles_or_permissions(self, app, client):
        ann, bob, _ = await users(app, "ann", "bob", "eve")
        (await client("POST", "/groups", {"path": "staff"})).ok()
        (await client("POST", "/groups/staff/users/bob")).ok()
        assert await bob.error("DELETE", "groups/staff/members/me") == DENIED
        for group in "editors", "readers", "nested":
            await ann.group(group, "bob")
        (await client("POST", "/roles", {"name": "editor"})).ok()
        (await client("POST", "/roles/editor/groups/editors")).ok()
        await client.permit("/groups/readers", "get:/books/**")
        await app.run("add_member", group="group:readers", member="group:nested")
        for group in "groups/editors", "groups/readers", "groups/nested":
            assert await ann.error("PUT", f"{group}/members/eve") == DENIED
            assert await ann.error("PUT", f"{group}/owner", {"owner": "eve"}) == DENIED
            assert await ann.error("DELETE", group) == await bob.error("DELETE", f"{group}/members/me") == DENIED
        (await client("POST", "/roles/admin/users/ann")).ok()
        await ann.do("PUT", "groups/editors/members/eve")

    async def test_the_client_is_warned_when_it_gives_rights_to_a_users_group(self, app, client):
        [ann] = await users(app, "ann")
        await ann.group("admins")
        (await client("POST", "/groups", {"path": "staff"})).ok()
        for group, expected in ("admins", ["user_owned_group"]), ("staff", []):
            for path in f"/roles/admin/groups/{group}", f"/groups/{group}/permissions":
                reply = (await client("POST", path, {"permission": "get:/books/**"})).ok()
                assert [warning["code"] for warning in reply.get("warnings", ())] == expected


class TestUrbs:
    @pytest.fixture
    async def app(self, start_node):
        async with running_operator() as operator:
            api = await start_node(apps=operator.config())
            yield await choose_kii(await api.create_app(org=ORG, open_registration=True))

    @pytest.fixture
    async def urbs(self, app):
        urbs = await Urbs(app).stock()
        await urbs.do("PUT", S, uids=["cyd", "dee"])
        await urbs.post("/ac/users", users=[{"uid": "vera"}])
        return urbs

    @pytest.fixture
    async def easemob(self, app):
        return (await Easemob.of(app)).using

    async def test_nobody_registers_a_super_admins_uid(self, app, easemob):
        for name in "root", "ROOT":
            assert await Kii(app).error("POST", "users", {**EVE, "loginName": name}) == (409, "USER_ALREADY_EXISTS")
            taken = await easemob(None)("POST", "/users", {"username": name})
            assert taken.ok(400)["error"] == "duplicate_unique_property_exists"
        await Kii(app, app.basic).do("POST", "users", {**EVE, "loginName": "root"})

    async def test_no_login_token_removes_or_becomes_an_owner_or_a_viewer(self, app, urbs, easemob):
        await app.run("add_member", group="role:admin", member="user:boss")
        await app.run("register_subject", subject="user:dee")
        boss, start = easemob(await login_of(app, "user:boss")), await app.position()
        for name in "cyd", "vera", "root":
            assert (await boss("POST", "/users", {"username": name, "password": PASSWORD})).status == 401
        assert (await boss("POST", "/users/dee/deactivate")).status == 401
        assert (await boss("PUT", "/users/dee/password", {"newpassword": PASSWORD})).status == 401
        assert await app.position() == start
        for name in "cyd", "vera":
            auth = await login_of(app, f"user:{name}")
            assert await Kii(app, auth).error("DELETE", "users/me") == DENIED
            assert (await easemob(auth)("DELETE", "/users/me")).status == 401
            assert (await easemob(auth)("POST", "/users/me/deactivate")).status == 401
            assert (await boss("DELETE", f"/users/{name}")).status == 401
        assert await urbs.owners(S) == ["cyd", "dee"]
        assert [viewer["uid"] for viewer in await urbs.get("/ac/users")] == ["vera"]

    async def test_no_login_token_changes_a_group_that_urbs_uses(self, app, urbs, easemob):
        uma, max, _ = await users(app, "uma", "max", "eve")
        await app.run("add_member", group="role:admin", member="user:boss")
        boss = easemob(await login_of(app, "user:boss"))
        await uma.group("beta")
        await uma.group("inner")
        await urbs.group("beta", ["max"])
        await app.run("add_member", group="group:beta", member="group:inner")
        await urbs.post(f"{S}:assign", groups=["beta"], value="wide")
        start = await app.position()
        for group in "beta", "inner":
            assert await uma.error("PUT", f"groups/{group}/members/eve") == DENIED
            assert await uma.error("DELETE", f"groups/{group}") == DENIED
            assert (await boss("POST", f"/groups/{group}/users/eve")).status == 401
            assert (await boss("DELETE", f"/groups/{group}")).status == 401
        assert await max.error("DELETE", "groups/beta/members/me") == DENIED
        assert await app.position() == start


@pytest.mark.parametrize(
    "choose", [lambda app: Dotide.of(app).token(), lambda app: app.run("update_app", dialects=["dotide"])]
)
async def test_another_dialects_token_changes_streams_only_where_dotide_is_chosen(app, choose):
    minted = await yam(app, "grant", topic="news", token="", r=1, w=0, ttl=0)
    await app.grant("anyone", "read,write,delete", "datastream")
    await app.run("create_resource", resource="datastream:hall", owners=["user:olga"], tags=["private"])
    callers = [Dotide.of(app).using(auth) for auth in (await login_of(app, "user:ann"), bearer(minted["token"]))]
    for caller in callers:
        assert await caller.ids() == ["hall"]
        for method, path in ("PUT", "/hall"), ("DELETE", "/hall"), ("POST", ""):
            refused = await caller(method, f"/datastreams{path}", {"tags": ["public"]})
            assert "`dialects`" in refused.ok(403)["message"]
    await choose(app)
    for caller in callers:
        (await caller("PUT", "/datastreams/hall", {"tags": ["public"]})).ok()
