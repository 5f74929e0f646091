"""History, undo and verification. It comes last, when the log holds every kind of event."""

from tests.released.recorder import ADMIN


def _fields(schema):
    return {"properties": {name: {} for name in schema["properties"]}}


async def tell(recorder, kept):
    root, app = recorder.client(), recorder.client("/v1/apps/past")
    await root("POST /v1/apps", {"id": "past"}, 201)
    await app.run("add_member", group="group:staff", member="user:ann")
    await app.grant("group:staff", "read", "doc:1")
    kept.start = (await app.get(""))["position"]
    recorder.wait(60)
    await app.grant("group:staff", "read,write", "doc:1")
    await app.run("add_member", group="group:staff", member="user:bob")
    await app.grant("user:ann", "read", "doc:2")
    await app("POST /revert", {"transaction": kept.start + 2, "dry_run": True})
    await app("POST /revert", {"transaction": kept.start + 2, "reason": "wrong group", "on_behalf_of": "ann"})
    await app.grant("user:ann", "write", "doc:2")
    await app("POST /revert", {"transaction": kept.start + 3}, 409)
    await app("POST /revert", {"transaction": kept.start + 3, "on_conflict": "skip", "dry_run": True})
    await app("POST /revert", {"transaction": 1}, 404)
    await _history(app, kept)
    preview = await app("POST /restore", {"at": kept.start, "dry_run": True})
    restore = {"at": kept.start, "until": preview["until"], "limit": 1}
    part = await app("POST /restore", restore)
    while part["next"]:
        part = await app("POST /restore", {**restore, "cursor": part["next"]})
    await app.grant("user:cyd", "read", "doc:3")
    kept.last = (await app.get(""))["position"]
    await app("GET /events/stream", query={"after": kept.start, "type": "grant.*"}, frames=2)
    await app.get("/export")
    await app.get("/verify")
    kept.heads = await root.get("/v1/verify")
    await root.get("/v1/apps")

    catalog = await root.get(
        "/v1/event-types",
        keep=lambda page: {"types": {kind: {} for kind in page["types"]}},
    )
    await root.get("/v1/event-types/grant.set", keep=_fields)
    await root.get("/v1/event-types/nothing", 404)
    unseen = set(catalog["types"])
    for name in kept.apps:
        log = await recorder.stage.api.get(f"/v1/apps/{name}/events?limit=1000", auth=ADMIN)
        for kind in sorted(unseen & {event["type"] for event in log.ok()["events"]}):
            await root.get(f"/v1/apps/{name}/events", type=kind, limit=1)
            unseen.remove(kind)
    assert not unseen, unseen


async def _history(app, kept):
    await app.get("/access")
    await app.get("/access", at=kept.start)
    await app.get("/who-can", action="write", resource="doc:1", at=kept.start + 2)
    await app.get("/diff", **{"from": kept.start, "to": kept.start + 3})
    await app.get("/events", subject="user:bob", actor="admin", order="desc")
    await app.get("/events", resource="doc:1", after=kept.start - 1, before=kept.start + 2)
    await app.get("/events", type="member.*", since="2025-06-01T12:00:00Z")
    await app.get("/events/counts", type="grant.*,member.*", since="2025-06-01T12:00:00Z", seconds=3_600)


async def reopen(recorder, kept):
    root, app = recorder.client(), recorder.client("/v1/apps/past")
    assert await root.get("/v1/verify") == kept.heads
    await root.get("/v1/apps")
    for name in kept.apps:
        await root.get(f"/v1/apps/{name}/access")
    await _history(app, kept)
    await app("POST /revert", {"transaction": kept.last})
    await app("POST /restore", {"at": kept.start + 3})
    await app.get("/access")
