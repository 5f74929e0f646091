import asyncio
import re

from aiohttp import web

from service.dialects.urbs import FEATURE
from tests.dialects.callers import login_of
from tests.dialects.urbs.client import Client, L, M, P, S
from tests.dialects.urbs.operator import cookie
from tests.harness.api import bearer, eventually

SETTING = "urbs.setting:shop/cart/layout"
RULE = {"kind": "userPercent", "rule": {"value": 5}}
JSON = {"Content-Type": "application/json"}
PLACE = {"product": "shop", "module": "cart", "permission": "all"}


async def test_each_change_is_for_one_person_and_nothing_is_inherited(urbs):
    await urbs.post("/ac/users", users=[{"uid": "vic"}])
    for allowed, method, path, body in (
        ("root", "POST", "/products", {"name": "new", "uids": ["ann"]}),
        ("root", "POST", "/ac/users", {"users": [{"uid": "val"}]}),
        ("root", "PUT", "/ac/users/val", {"name": "Val"}),
        ("root", "DELETE", "/ac/users/val", None),
        ("root", "POST", "/ac/users/val/permissions", PLACE),
        ("root", "DELETE", "/ac/users/val/permissions", PLACE),
        ("root", "POST", "/users:batch", {"users": ["uma"]}),
        ("root", "POST", f"{P}/users/rules:apply", {"users": ["una"], "kind": "newUserPercent"}),
        ("root", "POST", "/groups:batch", {"groups": [{"uid": "team"}]}),
        ("root", "PUT", "/groups/team", {"desc": "x"}),
        ("root", "POST", "/groups/team/members:batch", {"users": ["uma"]}),
        ("root", "DELETE", "/groups/team/members?user=uma", None),
        ("root", "DELETE", "/groups/team/members?syncLt=1", None),
        ("ann", "PUT", P, {"desc": "x"}),
        ("ann", "POST", f"{P}/modules", {"name": "new", "uids": ["bob"]}),
        ("ann", "POST", f"{P}/labels", {"name": "new", "uids": ["bob"]}),
        ("ann", "POST", f"{L}:assign", {"users": ["uma"]}),
        ("bob", "PUT", f"{P}/labels/new", {"desc": "x"}),
        ("bob", "PUT", M, {"desc": "x"}),
        ("bob", "POST", f"{M}/settings", {"name": "new", "uids": ["cyd"]}),
        ("cyd", "PUT", S, {"desc": "x"}),
        ("cyd", "POST", f"{S}:assign", {"users": ["uma"], "groups": ["team"]}),
        ("root", "PUT", "/users/uma/labels:cache", None),
        ("root", "GET", "/users/uma/labels", None),
        ("cyd", "PUT", f"{S}/users/uma:rollback", None),
        ("cyd", "PUT", f"{S}/groups/team:rollback", None),
        ("cyd", "DELETE", f"{S}/users/uma", None),
        ("cyd", "DELETE", f"{S}/groups/team", None),
        ("cyd", "POST", f"{S}:recall", {"release": 1}),
        ("cyd", "POST", f"{S}/rules", RULE),
        ("cyd", "DELETE", f"{S}:cleanup", None),
        ("ann", "DELETE", f"{L}:cleanup", None),
        ("cyd", "PUT", f"{S}:offline", None),
        ("root", "DELETE", "/groups/team", None),
        ("root", "DELETE", P, None),
    ):
        for uid in {"root", "vic", "ann", "bob", "cyd"} - {allowed}:
            assert await urbs.by(uid).refused(method, path, body) == (403, uid), (uid, method, path)
        if body is not None:
            for malformed in (b"{", b'{"name": 7, "users": ["!"], "groups": 7, "desc": 7, "rule": 7}'):
                assert await urbs.by("vic").refused(method, path, data=malformed, headers=JSON) == (403, "vic"), path
                assert (await urbs.by(allowed).refused(method, path, data=malformed, headers=JSON))[0] == 400, path
        (await urbs.by(allowed).send(method, path, body)).ok()


async def test_reads_are_for_viewers_and_the_objects_owners(urbs):
    await urbs.post("/ac/users", users=[{"uid": "vic", "name": "Vic"}])
    await urbs.group("team", ["uma"])
    everyone = {"root", "vic", "ann", "bob", "cyd", "uma"}
    for others, paths in (
        ((), ("/products", "/users", "/groups", "/groups/team/members", "/ac/users")),
        ((), ("/ac/users:search?key=v", "/users/uma/settings", "/groups/team/settings", "/groups/team/labels")),
        (("ann",), (P, f"{P}/statistics", f"{P}/modules", f"{P}/labels", L, f"{L}/logs")),
        (("bob",), (M, f"{M}/settings")),
        (("cyd",), (f"{S}/logs", f"{S}/users", f"{S}/groups", f"{S}/rules")),
        (everyone, (S, f"{P}/settings", "/users/labels")),
    ):
        for path in paths:
            for uid in everyone:
                expected = 200 if uid in ("root", "vic", *others) else 403
                assert (await urbs.by(uid).send("GET", path)).status == expected, (uid, path)


async def test_a_viewer_audits_the_native_api_until_removed(urbs, app):
    async def status():
        return (await app.api.get(f"{app.path}/events", auth=None, headers=cookie("vic"))).status

    assert await status() == 403
    await urbs.post("/ac/users", users=[{"uid": "vic", "name": "Vic"}])
    assert await status() == 200
    command = {"type": "set_trigger", "enabled": False}
    assert (await app.send(command, auth=None, headers=cookie("vic"))).status == 403
    await urbs.do("DELETE", "/ac/users/vic")
    assert await status() == 403


async def test_programs_need_the_apps_own_credentials(urbs, app):
    await app.run("register_subject", subject="user:cyd", password="anyone may have registered this")
    login = (await app.post("login", {"subject": "user:cyd", "password": "anyone may have registered this"})).ok()
    foreign = await app.api.create_app("other")
    union = "/users/uma/settings:unionAll?product=shop"
    for auth, expected in (
        (await app.key("manage"), [200, 200, 200]),
        (await app.key("audit"), [403, 200, 200]),
        (await app.key("check"), [403, 403, 200]),
        (bearer(login["token"]), [401] * 3),
        (foreign.basic, [401] * 3),
    ):
        client = Client(app, auth=auth)
        calls = [("POST", f"{S}:assign", {"users": ["uma"]}), ("GET", S), ("GET", union)]
        assert [(await client.send(*call)).status for call in calls] == expected
    assert (await urbs.by("uma").send("GET", union)).status == 200
    assert await urbs.by("root").refused("GET", union) == (403, "root")
    reply = await app.api.get("/urbs/demo/v1/users/settings:unionAll?product=shop", auth=None)
    assert (reply.status, reply.json["error"]) == (401, "Unauthorized")
    cross_site = {"Origin": "https://elsewhere.example"}
    assert (await urbs.by("cyd").refused("PUT", f"{S}:offline", headers=cross_site))[0] == 403


async def test_owners_are_entries_that_check_explain_and_history_see(urbs, app):
    before = await app.position()
    await urbs.by("cyd").do("PUT", S, uids=["dee", "eve"])
    assert await urbs.owners(S) == ["dee", "eve"]
    assert await urbs.by("cyd").refused("PUT", S, {"uids": ["cyd"]}) == (403, "cyd")
    assert not await app.allows("user:cyd", "manage_acl", SETTING)
    assert await app.allows("user:cyd", "manage_acl", SETTING, at=before)
    assert not await app.allows("user:bob", "manage_acl", SETTING)
    explained = await app.check("user:dee", "manage_acl", SETTING, explain=True)
    assert explained.ok()["allowed"] and b"user:cyd" in explained.body
    changes = [(event["type"], event["data"]["subject"], event["data"]["actor"]) for event in await app.events(before)]
    assert changes == [
        ("acl.entry_put", "user:dee", "user:cyd"),
        ("acl.entry_put", "user:eve", "user:cyd"),
        ("acl.entry_removed", "user:cyd", "user:cyd"),
    ]
    assert await urbs.by("bob").post("/ac/permission:check", **PLACE) is True
    assert await urbs.by("ann").post("/ac/permission:check", **PLACE) is False


async def test_an_owner_set_is_never_emptied(urbs, app):
    await urbs.post("/ac/users", users=[{"uid": "bob"}])
    module = "urbs.module:shop/cart"
    assert (await urbs.refused("PUT", M, {"desc": "x", "uids": []}))[0] == 400
    assert (await urbs.refused("DELETE", "/ac/users/bob/permissions", PLACE))[0] == 409
    assert (await urbs.refused("DELETE", "/ac/users/bob"))[0] == 409
    entry = {"resource": module, "action": "manage_acl", "subject": "user:bob"}
    assert await app.refused("remove_entry", **entry) == (409, "entry_protected")
    assert await app.refused("delete_resource", resource=module) == (409, "urbs_object_managed")
    deletion = await app.send({"type": "delete_subject", "subject": "user:bob"})
    assert deletion.refusal == (409, "last_owner") and module in deletion.json["detail"]
    assert await urbs.owners(M) == ["bob"]

    await urbs.by("root").post("/ac/users/root/permissions", **PLACE)
    await urbs.do("DELETE", "/ac/users/bob")
    assert await urbs.owners(M) == ["root"]
    await urbs.post("/ac/users/dee/permissions", **PLACE)
    await app.run("delete_subject", subject="user:root")
    assert await urbs.owners(M) == ["dee"]


async def test_set_owners_keeps_the_rules_of_urbs(urbs, app):
    module = "urbs.module:shop/cart"
    for owners in ([], ["group:ops"], [f"user:u{number}" for number in range(10)]):
        assert await app.refused("set_owners", resource=module, owners=owners) == (400, "invalid")
    namesake = await login_of(app, "user:bob")
    assert await app.refused("set_owners", auth=namesake, resource=module, owners=["user:eve"]) == (403, "forbidden")
    await app.run("set_owners", resource=module, owners=["user:dee"])
    assert await urbs.owners(M) == ["dee"]


async def test_a_refused_create_changes_no_owner(urbs):
    assert (await urbs.by("ann").refused("POST", f"{P}/modules", {"name": "cart", "uids": ["ann"]}))[0] == 409
    assert await urbs.owners(M) == ["bob"]
    bodies = [{"name": "raced", "uids": [f"owner-{number}"]} for number in range(8)]
    replies = await asyncio.gather(*(urbs.send("POST", "/products", body) for body in bodies))
    [winner] = [body for body, reply in zip(bodies, replies, strict=True) if reply.status == 200]
    assert await urbs.owners("/products/raced") == winner["uids"]


async def test_names_that_join_alike_have_their_own_owners(urbs):
    owners = {"/products/abcd": "one", "/products/ab": "two", "/products/ab/modules/cd": "three"}
    owners["/products/ab/labels/cd"] = "four"
    for path, uid in owners.items():
        collection, _, name = path.rpartition("/")
        await urbs.post(collection, name=name, uids=[uid])
    assert {path: await urbs.owners(path) for path in owners} == {path: [uid] for path, uid in owners.items()}


async def test_ownership_is_judged_when_the_change_is_made_not_when_it_arrives(urbs, operator):
    replaced = asyncio.Event()

    async def answer():
        await replaced.wait()
        return web.json_response({"result": "cyd"})

    operator.answer = answer
    late = asyncio.create_task(urbs.by("cyd").send("POST", f"{S}:assign", {"users": ["uma"]}))
    await eventually(lambda: operator.logins)
    await urbs.do("PUT", S, uids=["dee"])
    replaced.set()
    assert (await late).status == 403


async def test_a_retry_gets_its_result_although_it_handed_the_object_over(urbs):
    for _ in range(2):
        (await urbs.by("cyd").send("PUT", S, {"uids": ["dee"]}, headers={"Idempotency-Key": "once"})).ok()


async def test_checking_no_object_asks_for_a_super_admin(urbs, app):
    await urbs.post("/ac/users", users=[{"uid": "vic"}])
    callers = (urbs.by("root"), urbs, urbs.by("vic"), urbs.by("ann"), Client(app, auth=await app.key("audit")))
    for body in ({}, {"product": "", "label": "", "module": "", "setting": ""}):
        answers = [(await it.send("POST", "/ac/permission:check", body)).ok()["result"] for it in callers]
        assert answers == [True, True, False, False, False]
    assert (await urbs.refused("POST", "/ac/permission:check", {"module": "cart"}))[0] == 400
    assert (await urbs.refused("POST", "/ac/users/vic/permissions", {}))[0] == 400


async def test_a_viewer_or_an_owner_may_be_known_by_an_email_address(urbs):
    eve = "eve.o+urbs@example.org"
    await urbs.post("/ac/users", users=[{"uid": eve}])
    await urbs.do("PUT", f"/ac/users/{eve}", name="Eve")
    await urbs.post(f"/ac/users/{eve}/permissions", **PLACE)
    created = await urbs.by(eve).post(f"{M}/settings", name="new", uids=[eve, "bob"])
    assert created["users"][0] == {"uid": eve, "name": "Eve"}
    assert [it["uid"] for it in await urbs.by(eve).get("/ac/users")] == [eve]
    await urbs.do("DELETE", f"/ac/users/{eve}")
    assert await urbs.by(eve).refused("GET", M) == (403, eve)
    for uid in ("a@", "a b@example.org", "a:b@example.org", "*@example.org"):
        assert (await urbs.refused("POST", "/ac/users", {"users": [{"uid": uid}]}))[0] == 400


async def test_no_person_gets_further_through_urbs_setting(urbs, app):
    await urbs.post("/ac/users", users=[{"uid": "vic"}])
    await urbs.group("team", ["uma"])
    names = {"product": "shop", "module": "cart", "setting": "layout", "label": "beta", "uid": "uma", "gid": "team"}
    names |= {"app": "demo", "hid": "h1", "holders": "users"}
    keys = {scope: await app.key(scope) for scope in ("audit", "check")}
    tried = 0
    for method, pattern, _ in (route for table in FEATURE.routes for route in table.plain):
        path = re.sub(r"{(\w+)[^}]*}", lambda found: names.get(found[1], ""), pattern).removeprefix("/urbs/demo")
        if path.startswith(("/v1/", "/v2/")) and not path.endswith(("unionAll", "canary")):
            tried += 1
            for uid in ("root", "cyd"):
                assert await urbs.by(uid).refused(method, path, {}, under="") == (403, uid), path
            assert (await app.api.request(method, f"/urbs/demo{path}", {}, auth=None)).status == 401, path
            reads = method == "GET" or path.endswith(":cache")
            for scope, key in keys.items():
                status = (await Client(app, auth=key).send(method, path, {}, under="")).status
                assert status == (200 if reads and scope == "audit" else 403), (scope, method, path)
    assert tried > 55
    for path, under in (("/users/uma/settings:unionAll", "/v1"), ("/users/uma/labels:cache", "")):
        for client, status in ((urbs.by("uma"), 200), (Client(app, auth=keys["check"]), 200), (urbs.by("root"), 403)):
            assert (await client.send("GET", f"{path}?product=shop", under=under)).status == status
        assert (await app.api.get(f"/urbs/demo{under}{path}?product=shop", auth=None)).status == 401
