"""Every native command, with the checks, listings and refusals around it."""

from tests.released.recorder import any_order
from tests.released.transcript import PROSE

MONTH = 30 * 86_400
PASSWORD, BROUGHT_SECRET = "pass wörd", "a-secret-that-was-brought"
RETRIED = {"commands": [{"type": "issue_token", "ttl": MONTH}], "reason": "for the night shift"}
IMPORT = {"digest": "grants.csv", "batches": 2, "reason": "moving in"}
QUESTIONS = [
    {"subject": subject, "action": action, "resource": resource}
    for subject in ("user:ann", "user:bob", "user:zoë", "thing:lamp", "user:stranger")
    for action, resource in (
        ("read", "doc:1"),
        ("write", "doc:1"),
        ("read", "doc:2"),
        ("read", "doc:old"),
        ("read", "invoice:7"),
        ("subscribe", "topic:news/eu"),
        ("publish", "topic:u/ann/inbox"),
        ("publish", "topic:things/lamp/topics/state"),
        ("get", "path:/Files/a/b"),
    )
]


def _batch(number):
    return {"commands": [{"type": "add_member", "group": "group:imported", "member": f"user:row{number}"}]}


async def tell(recorder, kept):
    root, shop = recorder.client(), recorder.client("/v1/apps/shop")
    kept.old_secret = (await root.once("create")("POST /v1/apps", {"id": "shop"}, 201))["secret"]
    await root("POST /v1/apps", {"id": "shop"}, 409)
    await root("POST /v1/apps", {"id": "no spaces"}, 400)
    kept.secret = (await shop.run("rotate_secret"))["secret"]
    kept.keys = {
        scope: (await shop.using(f"Basic shop:{kept.secret}").run("issue_key", name=scope, scope=scope))["key"]
        for scope in ("check", "audit", "manage")
    }
    kept.old_key = (await shop.run("issue_key", name="leaked", scope="manage"))["key"]
    await shop.run("revoke_key", name="leaked")
    manager = shop.bearing(kept.keys["manage"])
    await _subjects(manager, kept)
    recorder.wait(10)
    await _rules(manager, kept)
    await _deadlines(recorder, manager, kept)
    await _batches(manager, kept)
    await _refusals(root, shop, kept)
    await _listings(shop.bearing(kept.keys["audit"]), kept)
    await _credentials(root, shop, kept)
    await _service(root)


async def _subjects(shop, kept):
    await shop.run("register_subject", subject="user:ann", password="the first", attributes={"name": 'Ann "A" \\'})
    await shop("POST /login", {"subject": "user:ann", "password": "the first"})
    await shop.run("set_password", subject="user:ann", password=PASSWORD)
    await shop.run("update_subject", subject="user:ann", attributes={"name": "Ann ✓"})
    login = {"subject": "user:ann", "password": PASSWORD, "ttl": MONTH}
    kept.login = (await shop.using(None)("POST /login", login))["token"]
    await shop.run("register_subject", subject="thing:lamp")
    await shop.run("add_member", group="group:staff", member="user:ann")
    await shop.run("add_member", group="group:staff", member="user:zoë")
    await shop.run("add_member", group="role:reader", member="group:staff")
    await shop.run("add_member", group="group:staff", member="user:bob")
    await shop.run("remove_member", group="group:staff", member="user:bob")
    await shop.run("register_subject", subject="user:gone")
    await shop.grant("user:gone", "read", "doc:1")
    await shop.run("delete_subject", subject="user:gone")
    await shop.run("issue_token", subject="user:bob")
    await shop.run("revoke_tokens", subject="user:bob")


async def _rules(shop, kept):
    await shop.grant("role:reader", "read", "doc:1", note="everyone's handbook")
    await shop.grant("user:bob", "read,write", "doc:1")
    kept.before_revoke = (await shop.get(""))["position"]
    await shop.run("revoke", subject="user:bob", resource="doc:1", actions=["write"])
    await shop.grant("user:zoë", "read", "invoice")
    await shop.grant("user:bob", "read", "doc", tags=["public"])
    await shop.grant("anyone", "subscribe", "topic:news/#")
    await shop.grant("authenticated", "publish", "topic:u/${user}/+")
    await shop.grant("group:staff", "get", "path:/files/**", ignore_case=True)
    await shop.run("add_permission", subject="user:bob", permission="get,put:/users/*", syntax="easemob")
    await shop.run("add_permission", subject="user:bob", permission="post:/orders")
    await shop.run("remove_permission", subject="user:bob", permission="post:/orders")
    await shop.run("create_resource", resource="doc:2", owners=["user:ann"], tags=["draft"], attributes={"a": "b"})
    await shop.run("update_resource", resource="doc:2", tags=["public"])
    owner = shop.bearing(kept.login)
    await owner.run("put_entry", resource="doc:2", action="read", subject="user:zoë")
    await owner.run("put_entry", resource="doc:2", action="read", subject="thing:lamp")
    await owner.run("remove_entry", resource="doc:2", action="read", subject="thing:lamp")
    await shop.run("create_resource", resource="doc:old", owners=["user:bob"])
    await shop.run("delete_resource", resource="doc:old")
    await shop.run("add_owner", subject="thing:lamp", owner="user:bob")
    await shop.run("create_topic", name="state", scope="thing:lamp", creator="user:maker")
    await shop.run("add_owner", subject="thing:lamp", owner="user:ann")
    await shop.run("remove_owner", subject="thing:lamp", owner="user:bob")
    await shop.run("delete_subject", subject="user:maker")
    await shop.run("set_trigger", enabled=False)
    await shop.check(None, "publish", "topic:any", True, explain=True)
    await shop.run("set_trigger", enabled=True)


async def _deadlines(recorder, shop, kept):
    token = await shop.once("night-shift")("POST /commands", RETRIED)
    await shop.once("night-shift")("POST /commands", RETRIED)
    kept.token, token_id = token["results"][0]["token"], token["results"][0]["id"]
    await shop.grant(f"token:{token_id}", "read", "report:1")
    await shop.run("update_token", id=token_id, attributes={"for": "night shift"})
    revoked = await shop.run("issue_token", expires_at="2025-07-01T00:00:00+02:00")
    await shop.run("revoke_token", id=revoked["id"])
    kept.old_token = revoked["token"]
    await shop.grant("user:temp", "read", "doc:1", expires_at="2025-06-03T00:00:00Z")
    await shop.grant("user:brief", "read", "doc:1", ttl=5)
    await shop.run("issue_token", ttl=10)
    for kind in ("grant", "token"):
        recorder.wait(5)
        await shop.get("/events", type=f"{kind}.expired", until=lambda page: page["events"])
    await shop.check("user:brief", "read", "doc:1", False, explain=True)


async def _batches(shop, kept):
    good = {"type": "grant", "subject": "user:cyd", "actions": ["read"], "resource": "doc:3"}
    bad = {"type": "remove_member", "group": "group:staff", "member": "user:nobody"}
    await shop("POST /commands", {"commands": [good], "dry_run": True})
    await shop("POST /commands", {"commands": [good, bad]}, 404)
    await shop("POST /commands", {"commands": [good, bad], "atomic": False, "reason": "why", "on_behalf_of": "cyd"})
    whole = {"digest": "members.csv", "batches": 1}
    await shop("POST /imports", {**whole, "dry_run": True})
    run = await shop("POST /imports", whole)
    written = await shop.once(f"{run['id']}:0")("POST /commands", _batch(9))
    await shop(f"POST /imports/{run['id']}/finish", {"position": written["position"]})
    await shop("POST /imports", whole)
    await shop("POST /imports/unknown/finish", {"position": 1}, 404)
    run = await shop("POST /imports", {**IMPORT, "restart": True})
    await shop.once(f"{run['id']}:0")("POST /commands", _batch(0))


async def _refusals(root, shop, kept):
    await shop.grant("ann", "read", "doc:1", 400)
    await shop.grant("user:ann", "read", "doc:1", 400, tll=5)
    await shop.grant("user:ann", "read", "doc:1", 400, expires_at="2020-01-01T00:00:00Z")
    await shop.run("no_such_command", 400)
    await shop.get("/grants", 400, limit=0)
    await shop.using(None).get("/grants", 401)
    await shop.using(None)("POST /login", {"subject": "user:ann", "password": "the first"}, 401)
    for status in (*[401] * 10, 429):
        await shop.using(None)("POST /login", {"subject": "user:guess", "password": "a guess"}, status)
    await shop.bearing(kept.keys["check"]).get("/grants", 403)
    await shop.bearing(kept.keys["audit"]).grant("user:ann", "read", "doc:1", 403)
    await shop.bearing(kept.keys["manage"]).run("issue_key", 403, name="more", scope="manage")
    await shop.bearing(kept.login).grant("user:ann", "write", "doc:1", 403)
    await root.get("/v1/apps/none", 404)
    await root.get("/v1/nothing", 404)
    await root("DELETE /v1/apps/shop", None, 405)
    await shop.run("delete_resource", 404, resource="doc:none")
    await shop.run("remove_entry", 404, resource="doc:2", action="read", subject="user:nobody")
    await shop.run("update_subject", 404, subject="user:nobody", attributes={})
    await shop.run("revoke_token", 404, id="none")
    await shop.run("revoke_key", 404, name="none")
    await shop.run("create_resource", 409, resource="doc:2")
    await shop.run("put_entry", 409, resource="doc:2", action="read", subject="user:zoë")
    await shop.run("remove_entry", 409, resource="doc:2", action="manage_acl", subject="user:ann")
    await shop.run("register_subject", 409, subject="user:ann")
    await shop.run("issue_key", 409, name="check", scope="check")
    await shop.run("add_member", 409, group="group:staff", member="group:staff")
    await shop.bearing(kept.keys["manage"]).once("night-shift").run("issue_token", 422)


async def _listings(shop, kept):
    await shop("POST /checks", {"checks": QUESTIONS})
    await shop("POST /checks", {"checks": QUESTIONS[9:12], "at": kept.before_revoke, "explain": True})
    await shop.check("user:ann", "read", "doc:1", True, explain=True)
    await shop.check("user:bob", "write", "doc:1", False, consistency="cached")
    await shop.check("user:bob", "write", "doc:1", True, at=kept.before_revoke)
    await shop.check("user:ann", "read", "doc:1", False, at="2025-06-01T12:00:05Z")
    await shop.check("user:temp", "read", "doc:1", True)
    await shop.check(None, "read", "report:1", True, token=kept.token)
    for listing in ("", "/resources", "/members", "/subjects", "/groups", "/owners", "/keys", "/grants"):
        await shop.get(listing)
    await shop.get("/tokens", keep=any_order("tokens"))
    await shop.get("/tokens", holder="user:ann")
    await shop.get("/acl", resource="doc:2")
    await shop.get("/grants", subject="user:bob", at=kept.before_revoke)
    await shop.get("/grants", resource="doc:1", prefix="doc", level="resource")
    await shop.get("/members", group="group:staff", member="user:ann")
    await shop.get("/groups", kind="role", name="read")
    await shop.get("/owners", subject="thing:lamp", owner="user:ann")
    await shop.get("/resources", prefix="doc:")
    kept.cursor = (await shop.get("/subjects", limit=1))["next"]
    await shop.get("/subjects", limit=1, cursor=kept.cursor)
    await shop.get("/who-can", action="read", resource="doc:1", groups="true")
    await shop.get("/what-can", subject="user:bob")
    await shop.get("/what-can", action="subscribe", prefix="topic:")


async def _credentials(root, shop, kept):
    for token in (*kept.keys.values(), kept.login):
        await root.bearing(token).get("/v1/whoami")
    await root.get("/v1/whoami")
    await root.using(f"Basic shop:{kept.secret}").get("/v1/whoami", app="shop")
    await shop.using(f"Basic shop:{kept.old_secret}").get("", 401)
    for token in (kept.old_key, kept.old_token):
        await shop.bearing(token).get("", 401)


async def _service(root):
    nobody = root.using(None)
    for path in ("/healthz", "/readyz", "/metrics"):
        await nobody.get(path)
    for path in ("/console/", "/console/main.js"):
        await nobody.get(path, keep=lambda _: PROSE)
    for path in ("/", "/console"):
        await nobody.get(path, 302)
    await nobody.get(
        "/openapi.json",
        keep=lambda document: {
            "paths": {
                path: {method: {"operationId": each["operationId"]} for method, each in methods.items()}
                for path, methods in document["paths"].items()
            }
        },
    )


async def reopen(recorder, kept):
    root, shop = recorder.client(), recorder.client("/v1/apps/shop")
    manager = shop.bearing(kept.keys["manage"])
    await shop.get("/subjects", limit=1, cursor=kept.cursor)
    await _listings(shop.bearing(kept.keys["audit"]), kept)
    await _credentials(root, shop, kept)
    await root.once("create")("POST /v1/apps", {"id": "shop"}, 201)
    await manager.once("night-shift")("POST /commands", RETRIED)
    await manager.once("night-shift").run("issue_token", 422)
    run = await manager("POST /imports", IMPORT)
    assert run["written"] == 1
    written = await manager.once(f"{run['id']}:1")("POST /commands", _batch(1))
    await manager(f"POST /imports/{run['id']}/finish", {"position": written["position"]})
    await shop.using(None)("POST /login", {"subject": "user:ann", "password": "the first"}, 401)
    await shop.using(None)("POST /login", {"subject": "user:ann", "password": PASSWORD, "ttl": MONTH})
    await shop.bearing(kept.login).run("remove_entry", resource="doc:2", action="read", subject="user:zoë")
    await manager.grant("user:bob", "write", "doc:1")
    await manager.run("revoke", subject="role:reader", resource="doc:1")
    await manager.run("remove_owner", subject="thing:lamp", owner="user:ann")
    await shop("POST /checks", {"checks": QUESTIONS})
    await shop.run("rotate_secret", secret=BROUGHT_SECRET)
    await shop.using(f"Basic shop:{kept.secret}").get("", 401)
    recorder.wait(2 * 86_400)
    await shop.get("/events", type="grant.expired", subject="user:temp", until=lambda page: page["events"])
    await shop.check("user:temp", "read", "doc:1", False)
    await root.get("/v1/verify")
