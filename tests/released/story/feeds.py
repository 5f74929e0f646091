"""Webhooks, what they deliver, and the Kafka relay."""

from tests.released.transcript import NUMBER

DECLARED_SECRET = "whsec_" + "ZGVjbGFyZWQt" * 3
SETTINGS = {
    "webhooks": [
        {
            "id": "cache",
            "url": "<<counterpart>>/hooks/cache",
            "secret": DECLARED_SECRET,
            "events": ["grant.*"],
            "format": "urbs",
            "after": 0,
        }
    ]
}


async def _delivered(recorder, name, secret, count):
    client = recorder.client("/counterpart", None)
    calls = await client.get(f"/{name}", secret=secret, until=lambda calls: len(calls) == count)
    assert all(call["signed"] for call in calls)


async def _idle(app, webhook):
    await app.get(f"/webhooks/{webhook}", keep=_steady, until=lambda status: status["lag"] == 0)


def _steady(status):
    """A cursor also moves over events that it does not deliver, in its own time, and attempts are timed."""
    return {field: NUMBER if field == "cursor" else value for field, value in status.items() if field != "attempts"}


async def tell(recorder, kept):
    root, app = recorder.client(), recorder.client("/v1/apps/hooked")
    await root("POST /v1/apps", {"id": "hooked"}, 201)
    kept.hook_url = f"{recorder.stage.counterpart.url}/hooks/main"
    new = {"url": kept.hook_url, "events": ["grant.*"], "resource_prefix": "doc:", "reason": "for the cache"}
    created = await app("POST /webhooks", new, 201)
    kept.hook, kept.old_hook_secret, one = created["id"], created["secret"], f"/webhooks/{created['id']}"
    await app.grant("user:ann", "read", "doc:1")
    await app(f"POST {one}/test", {})
    await _delivered(recorder, "main", created["secret"], 2)
    await _idle(app, kept.hook)
    await app(f"PATCH {one}", {"description": "the main one", "resource_prefix": None})
    kept.hook_secret = (await app(f"POST {one}/rotate-secret", {"overlap": 86_400}))["secret"]
    await app(f"POST {one}/pause", {"reason": "moving house"})
    await app.get(one, keep=_steady, until=lambda status: status["state"] == "paused")

    spare = {"url": f"{recorder.stage.counterpart.url}/hooks/spare", "events": ["member.*"], "batch": 10}
    created = await app("POST /webhooks", {**spare, "secret": DECLARED_SECRET}, 201)
    two = f"/webhooks/{created['id']}"
    await app(f"POST {two}/pause", {})
    await app.get(two, keep=_steady, until=lambda status: status["state"] == "paused")
    members = [{"type": "add_member", "group": "group:g", "member": f"user:{name}"} for name in ("ann", "bob")]
    last = (await app("POST /commands", {"commands": members}))["position"]
    await app(f"POST {two}/replay", {"after": last}, 409)
    await app(f"POST {two}/replay", {"after": 0})
    await app(f"POST {two}/skip", {"position": last}, 409)
    await app(f"POST {two}/skip", {"position": last - 1})
    await app(f"POST {two}/resume", {})
    await _delivered(recorder, "spare", DECLARED_SECRET, 1)
    await app(f"DELETE {two}", query={"reason": "done"})
    await app.get(two, 404)
    await app("POST /webhooks", {**spare, "events": ["nothing.*"]}, 400)
    await app("DELETE /webhooks/cache", None, 409)

    await app.grant("user:bob", "read", "doc:2")
    await _delivered(recorder, "cache", DECLARED_SECRET, 2)
    await _idle(app, "cache")
    await app.get("/webhooks", keep=lambda page: page | {"webhooks": [*map(_steady, page["webhooks"])]})
    await _relay_shows(root, state="active", lag=0)
    for order, body in (("pause", {}), ("replay", {"after": last}), ("resume", {})):
        await _order(root, order, body)
    await _relay_shows(root, state="active", lag=0)
    await _order(root, "pause", {})
    await _relay_shows(root, state="paused")


async def _order(root, order, body):
    """The reply is the relay's status, which may or may not show the order yet."""
    await root(f"POST /v1/kafka/{order}", body, keep=lambda status: {"topic": status["topic"], "lag": NUMBER})


async def _relay_shows(root, **wanted):
    await root.get(
        "/v1/kafka",
        until=lambda status: wanted.items() <= status.items(),
        keep=lambda status: {field: status[field] for field in ("topic", *wanted)},
    )


async def reopen(recorder, kept):
    """The stored webhook is paused, and is pointed at this run's counterpart before it goes on."""
    app, one = recorder.client("/v1/apps/hooked"), f"/webhooks/{kept.hook}"
    status = await app.get(one, keep=_steady)
    assert (status["url"], status["state"], status["lag"]) == (kept.hook_url, "paused", 1)
    await app(f"PATCH {one}", {"url": f"{recorder.stage.counterpart.url}/hooks/main"})
    await app(f"POST {one}/resume", {})
    for secret in (kept.hook_secret, kept.old_hook_secret):
        await _delivered(recorder, "main", secret, 1)
    await app.run("revoke", subject="user:ann", resource="doc:1")
    await _delivered(recorder, "cache", DECLARED_SECRET, 1)
    root = recorder.client()
    relay = await root.get("/v1/kafka", keep=_steady, until=lambda status: status["state"] == "paused")
    assert relay["lag"] > 0
    await _order(root, "resume", {})
    await _relay_shows(root, state="active", lag=0)
