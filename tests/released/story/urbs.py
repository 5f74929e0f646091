"""Urbs, called by its adapter with the app's secret and by people with the operator's cookie."""

KEY = "a-key-shared-with-the-operator-0123456789"
SETTINGS = {
    "superAdmins": ["root"],
    "thrid": {
        "key": KEY,
        "user_auth": {"url": "<<counterpart>>/identity", "cookie_key": "sid", "timeout": 30},
        "hook": {
            "url": "<<counterpart>>/hooks/urbs",
            "events": ["setting.publish", "setting.recall", "setting.remove"],
        },
    },
}
P = "/products/shop"
M = f"{P}/modules/cart"
S, L = f"{M}/settings/layout", f"{P}/labels/beta"


def _person(recorder, uid, base="/api/v1"):
    return recorder.client(f"/urbs/rollout{base}", None, Cookie=f"sid={uid}; sid.sig=signed-{uid}")


async def _hook_calls(recorder, count):
    await recorder.client("/counterpart", None).get("/urbs", secret=KEY, until=lambda calls: len(calls) == count)


async def tell(recorder, kept):
    kept.rollout = (await recorder.client()("POST /v1/apps", {"id": "rollout"}, 201))["secret"]
    adapter = recorder.client("/urbs/rollout/api/v1", f"Basic rollout:{kept.rollout}")
    root, ann = _person(recorder, "root"), _person(recorder, "ann")
    await root("POST /ac/users", {"users": [{"uid": "ann", "name": "Ann"}, {"uid": "bob", "name": "Bob"}]})
    await _objects(root, ann, P)
    await _audience(recorder, root)
    await root("POST /ac/users/bob/permissions", {"product": "shop"})
    await ann("POST /ac/permission:check", {"product": "shop"})
    await root("DELETE /ac/users/bob/permissions", {"product": "shop"})
    await root("DELETE /ac/users/bob")
    await root.get("/ac/users")
    for path, value in ((S, {"value": "wide"}), (L, {})):
        await _releases(recorder, ann, path, value)
    await ann(f"POST {P}/label/beta:assign", {"users": ["uma"]})
    await adapter.once("assign")(f"POST {S}:assign", {"groups": ["testers"], "value": "tall"})
    await ann(f"POST {S}/rules", {"kind": "userPercent", "rule": {"value": 50}, "value": "wide"})
    await adapter(f"POST {P}/users/rules:apply", {"users": ["new"], "kind": "newUserPercent"})
    await _pull(recorder, adapter)
    await _hook_calls(recorder, 6)

    old = "/products/old"
    await _objects(root, ann, old, read=False)
    await ann(f"POST {old}/labels/beta:assign", {"users": ["uma"]})
    for path in (f"{old}/labels/beta", f"{old}/modules/cart/settings/layout", f"{old}/modules/cart", old):
        await ann(f"PUT {path}:offline")
    await root(f"DELETE {old}")
    await recorder.client("/v1/apps/rollout").run("delete_subject", subject="user:new")

    await _person(recorder, "uma")(f"PUT {P}", {"desc": "mine"}, 403)
    await root.using(None).get("/products", 401)
    await root("POST /products", {"name": "shop", "uids": ["ann"]}, 409)
    await root("POST /products", {"name": "No Good", "uids": ["ann"]}, 400)
    await root.get("/products/none", 404)
    await root.get("/nothing", 421)
    await recorder.client(auth=None, Cookie="sid=root; sid.sig=signed-root").get("/v1/whoami", app="rollout")


async def _objects(root, ann, product, read=True):
    name, module = product.rpartition("/")[2], f"{product}/modules/cart"
    await root("POST /products", {"name": name, "desc": "A shop", "uids": ["ann"]})
    await ann(f"POST {product}/modules", {"name": "cart", "uids": ["ann"]})
    await ann(f"POST {module}/settings", {"name": "layout", "values": ["wide", "tall"], "uids": ["ann"]})
    await ann(f"POST {product}/labels", {"name": "beta", "uids": ["ann"]})
    if read:
        for path in (P, M, S, L):
            await ann(f"PUT {path}", {"desc": "Changed"})
            await ann.get(path)
            await ann.get(path.rpartition("/")[0])
        await ann.get(f"{P}/settings")


async def _audience(recorder, root):
    await root("POST /users:batch", {"users": ["uma", "vic", "wes"]})
    page = await root.get("/users", pageSize=2)
    await root.get("/users", pageSize=2, pageToken=page["nextPageToken"])
    await root("POST /groups:batch", {"groups": [{"uid": "testers"}, {"uid": "spare", "kind": "team", "desc": "x"}]})
    await root("PUT /groups/testers", {"desc": "They test"})
    await root.get("/groups")
    await root("POST /groups/testers/members:batch", {"users": ["uma", "vic"]})
    recorder.wait(10)
    await root("POST /groups/testers/members:batch", {"users": ["uma"]})
    await root.get("/groups/testers/members")
    await root("DELETE /groups/testers/members", query={"user": "vic"})
    await root("DELETE /groups/spare", query={"kind": "team"})


async def _releases(recorder, owner, path, value):
    await owner(f"POST {path}:assign", {"users": ["vic"], "groups": ["testers"], **value})
    for listing in ("logs", "users", "groups"):
        await owner.get(f"{path}/{listing}")
    for holder in ("users/vic", "groups/testers"):
        recorder.wait(1)
        await owner(f"DELETE {path}/{holder}")
    release = (await owner(f"POST {path}:assign", {"users": ["wes"], **value}))["result"]["release"]
    recorder.wait(1)
    await owner(f"POST {path}:recall", {"release": release})
    rule = {"kind": "userPercent", "rule": {"value": 30}, **value}
    hid = (await owner(f"POST {path}/rules", rule))["result"]["hid"]
    await owner(f"PUT {path}/rules/{hid}", {**rule, "rule": {"value": 60}})
    await owner.get(f"{path}/rules")
    await owner(f"DELETE {path}/rules/{hid}")


async def _pull(recorder, adapter):
    for base in ("/v1", "/api/v1"):
        await _person(recorder, "uma", base).get("/users/settings:unionAll", product="shop", withLabel="true")
    await recorder.client("/urbs/rollout/v1").get("/users/vic/settings:unionAll", product="shop")
    for uid in ("wes", "anon-1", "anon-2", "anon-3"):
        await adapter.get(f"/users/{uid}/settings:unionAll", product="shop")


async def reopen(recorder, kept):
    adapter = recorder.client("/urbs/rollout/api/v1", f"Basic rollout:{kept.rollout}")
    ann = _person(recorder, "ann")
    await _pull(recorder, adapter)
    for path in ("/ac/users", "/users", "/groups/testers/members", "/products", S, f"{S}/logs", f"{S}/rules"):
        await ann.get(path)
    release = await adapter.once("assign")(f"POST {S}:assign", {"groups": ["testers"], "value": "tall"})
    await ann(f"POST {S}:recall", {"release": release["result"]["release"]})
    await _hook_calls(recorder, 1)
