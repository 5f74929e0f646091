"""urbs-setting's API under /v1, where it differs from the console's."""

from tests.dialects.urbs.client import L, M, P, S


async def test_an_adapter_imports_and_asks_who_exists(direct):
    assert await direct.post("/users:batch", users=["uma", "uma"]) is True
    await direct.post("/groups:batch", groups=[{"uid": "team", "kind": "project"}])
    paths = ("/users/uma:exists", "/users/una:exists", "/groups/team:exists?kind=project", "/groups/team:exists")
    assert [await direct.get(path) for path in paths] == [True, False, True, False]
    assert await direct.refused("POST", "/groups:batch", {"groups": [{"uid": "team"}]}) == (
        400,
        "groups[0].kind: is required",
    )
    listed = (await direct.send("GET", "/users?pageToken=")).ok()
    assert (listed["nextPageToken"], listed["totalSize"], listed["result"][0]["activeAt"]) == ("", 1, 0)
    for path in ("/ac/users", f"{S}/logs", "/users/labels"):
        assert (await direct.refused("GET", path))[0] == 421


async def test_what_it_creates_has_no_owner_until_a_super_admin_names_one(direct, urbs):
    await direct.post("/products", name="app")
    await direct.post("/products/app/modules", name="home")
    setting = await direct.post("/products/app/modules/home/settings", name="tab", values=["b", "a"], clients=None)
    assert (setting["users"], setting["values"], setting["clients"]) == ([], ["a", "b"], [])
    assert await urbs.by("root").refused("PUT", "/products/app", {"desc": "x"}) == (403, "root")
    await urbs.by("root").post("/ac/users/ann/permissions", product="app")
    assert (await urbs.by("ann").do("PUT", "/products/app", desc="x"))["desc"] == "x"


async def test_an_assignment_passes_over_unknown_users_and_groups(direct):
    await direct.group("team", ["uma"])
    assigned = await direct.post(f"{S}:assign", users=["uma", "una"], groups=["team", "none"], value="wide")
    assert assigned == {"release": 1, "users": ["uma"], "groups": ["team"], "value": "wide"}
    assert await direct.post(f"{P}/label/beta:assign", users=["una"]) == {"release": 1, "users": [], "groups": []}
    assert await direct.get("/users/una:exists") is False


async def test_version_two_names_groups_with_their_kinds(direct):
    await direct.post("/groups:batch", groups=[{"uid": "team", "kind": kind} for kind in ("project", "organization")])
    for path in (S, L):
        body = {"users": None, "groups": [{"kind": "project", "uid": "team"}], "value": ""}
        assert (await direct.send("POST", f"{path}:assign", body, under="/v2")).ok()["result"]["groups"] == ["team"]
        assert [it["kind"] for it in await direct.get(f"{path}/groups")] == ["project"]
    assert (await direct.refused("POST", f"{S}:assign", {"groups": [{"uid": "team"}]}, under="/v2"))[0] == 400


async def test_only_what_is_offline_is_deleted_and_a_repeat_is_false(direct, app):
    for path in (L, P):
        assert (await direct.refused("DELETE", path))[0] == 409
        assert [await direct.do("PUT", f"{path}:offline") for _ in range(2)] == [True, False]
        assert [await direct.do("DELETE", path) for _ in range(2)] == [True, False]
        assert not await app.allows("user:ann", "manage_acl", "urbs.label:shop/beta")
    assert (await direct.refused("DELETE", L))[0] == 404


async def test_taking_away_what_is_gone_is_no_error(direct, app):
    await app.run("add_member", group="group:native", member="user:uma")
    rule = await direct.post(f"{L}/rules", kind="userPercent", rule={"value": 1})
    assert [await direct.do("DELETE", f"{L}/rules/{rule['hid']}") for _ in range(2)] == [True, False]
    before = await app.position()
    assert await direct.do("DELETE", "/groups/native") is await direct.post(f"{S}:recall", release=7) is True
    assert await app.position() == before
    assert (await direct.refused("POST", f"{S}:recall", {"release": -1}))[0] == 400
    assert await direct.refused("DELETE", f"{S}/users/nobody") == (404, "there is no such user")


async def test_a_rule_keeps_its_value_and_its_release_unless_they_change(direct):
    rule = await direct.post(f"{S}/rules", kind="userPercent", rule={"value": 5}, value="wide")
    path = f"{S}/rules/{rule['hid']}"
    assert await direct.do("PUT", path, kind="userPercent", rule={"value": 5}, value="") == rule
    changed = await direct.do("PUT", path, kind="userPercent", rule={"value": 6}, value="")
    assert (changed["value"], changed["release"]) == ("wide", 2)


async def test_a_sweep_goes_by_the_groups_mark_and_not_by_the_clock(direct, clock):
    await direct.group("team", ["old", "kept"])
    first = int(clock())
    for mark, named in ((first + 600, ["kept", "old"]), (first + 1_200, ["kept", "new"])):
        assert (await direct.do("PUT", "/groups/team", syncAt=mark, desc=None))["syncAt"] == mark
        await direct.post("/groups/team/members:batch", users=named)
    members = {it["user"]: it["syncAt"] - first for it in await direct.get("/groups/team/members")}
    assert members == {"old": 600, "kept": 1_200, "new": 1_200}
    await direct.do("DELETE", f"/groups/team/members?syncLt={first + 1_200}")
    assert [it["user"] for it in await direct.get("/groups/team/members")] == ["new", "kept"]
    for body in ({}, {"syncAt": first * 1_000}, {"desc": "x", "syncAt": first - 4_000}):
        assert (await direct.refused("PUT", "/groups/team", body))[0] == 400


async def test_applying_rules_makes_a_known_user_new_in_that_product_alone(direct, app):
    await direct.post("/users:batch", users=["uma", "una"])
    await direct.post("/products", name="app")
    await direct.post("/products/app/labels", name="beta")
    for path in (L, "/products/app/labels/beta"):
        await direct.post(f"{path}/rules", kind="newUserPercent", rule={"value": 100})
    before = await app.position()
    for _ in range(2):
        await direct.post(f"{P}/users/rules:apply", users=["uma", "unknown"], kind="newUserPercent")
    assert await app.position() == before + 1
    assert [it["product"] for it in await direct.get("/users/uma/labels")] == ["shop"]
    assert await direct.get("/users/una/labels") == []


async def test_status_and_statistics_count_holders(direct, urbs):
    await direct.group("team", ["uma", "una"])
    await direct.post(f"{S}:assign", users=["uma"], groups=["team"])
    await direct.post(f"{L}:assign", users=["una"])
    assert [(await direct.get(path))["status"] for path in (P, M, S, L)] == [0, 1, 3, 1]
    assert [it["status"] for it in (*await direct.get("/groups"), *await direct.get(f"{S}/groups"))] == [2, 2]
    assert await urbs.get(f"{P}/statistics") == {"labels": 1, "modules": 1, "settings": 1, "release": 2, "status": 4}
    await direct.do("PUT", f"{M}:offline")
    assert await direct.get(f"{P}/statistics") == {"labels": 1, "modules": 0, "settings": 0, "release": 1, "status": 1}
