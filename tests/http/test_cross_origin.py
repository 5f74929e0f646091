"""Which pages may read which replies, by the app's setting `origins`."""

import json

from grantlog.records import Record
from tests.harness.api import bearer

SHOP, ELSEWHERE = "https://shop.example", "https://elsewhere.example"
ALLOWED = "Access-Control-Allow-Origin"
TOPICS, TOKEN, STREAMS = "/kii/api/apps/demo/topics", "/kii/api/oauth2/token", "/dotide/v1/demo/datastreams"


async def is_granted(api, path, origin=SHOP):
    headers = {"Origin": origin, "Access-Control-Request-Method": "PUT"}
    reply = await api.request("OPTIONS", path, auth=None, headers=headers)
    assert (reply.status == 204) == (ALLOWED in reply.headers)
    assert "Access-Control-Allow-Credentials" not in reply.headers
    return reply.headers.get(ALLOWED) == origin


async def test_only_the_apps_origins_pass_and_only_for_the_dialects_that_it_serves(api):
    app = await api.create_app(origins=[SHOP])
    await api.create_app("other", origins=[ELSEWHERE], dialects=["dotide"])
    for path in TOPICS, TOKEN, STREAMS, "/kii/api/apps/demo/buckets/b":
        assert await is_granted(api, path)
        for origin in ELSEWHERE, "null", "http://shop.example", f"{SHOP}:8443", f"{SHOP}.elsewhere.example":
            assert not await is_granted(api, path, origin)
    for path in "/kii/api/apps/other/topics", "/kii/api/apps/none/topics", f"{app.path}/commands", "/console":
        assert not await is_granted(api, path)
    await app.run("update_app", dialects=["kii"])
    assert await is_granted(api, TOPICS) and not await is_granted(api, STREAMS)
    await app.run("update_app", origins=[])
    assert not await is_granted(api, TOPICS) and not await is_granted(api, TOKEN)


async def test_replies_and_refusals_are_shared_and_an_origin_is_no_credential(api):
    app = await api.create_app(origins=[SHOP], dialects=["kii", "dotide"])
    await api.create_app("other")
    for path, auth, status in [
        (TOPICS, app.basic, 200),
        (TOPICS, None, 401),
        (TOPICS, bearer("wrong"), 403),
        ("/kii/api/apps/demo/buckets/b", None, 403),
        (STREAMS, app.basic, 200),
        (STREAMS, None, 404),
    ]:
        for origin, shared in (SHOP, SHOP), (ELSEWHERE, None):
            reply = await api.get(path, auth=auth, headers={"Origin": origin})
            assert (reply.status, reply.headers.get(ALLOWED), reply.headers["Vary"]) == (status, shared, "Origin")
    assert ALLOWED not in (await api.get(app.path, headers={"Origin": SHOP})).headers
    for named, shared in ("demo", SHOP), ("other", None), ("", None):
        reply = await api.post(TOKEN, {}, auth=None, headers={"Origin": SHOP, "X-Kii-AppID": named})
        assert (reply.status, reply.headers.get(ALLOWED)) == (400, shared)


async def test_origins_are_kept_as_a_browser_spells_them(app):
    typed = ["HTTPS://Shop.Example:443/", SHOP, "http://localhost:3000", "http://[0:0::1]:80", "capacitor://localhost"]
    kept = [SHOP, "http://localhost:3000", "http://[::1]", "capacitor://localhost"]
    before = await app.position()
    assert (await app.run("update_app", origins=typed))["origins"] == kept
    await app.run("update_app", open_registration=True)
    for at, origins in (before, []), (await app.position(), kept):
        assert (await app.get("", at=at)).ok()["origins"] == origins
    start = await app.position()
    wildcards, others = ["*", "https://*.example"], ["", "null", "shop.example", "file://a", "https://é.example"]
    for bad in (
        *wildcards,
        *others,
        f"{SHOP}/page",
        f"{SHOP}:70000",
        "https://a@shop.example",
        "http://[:]",
        f"{SHOP}\n",
    ):
        reply = await app.send({"type": "update_app", "origins": [SHOP, bad]})
        assert (reply.status, reply.json["field"]) == (400, "commands[0].origins[1]")
    assert await app.refused("update_app", origins=[SHOP] * 101) == (400, "invalid")
    assert await app.refused("update_app", auth=await app.key("manage"), origins=[]) == (403, "forbidden")
    assert await app.types(start) == ["key.issued"]


async def test_settings_from_before_there_were_origins_still_open(api, app):
    await app.run("update_app", dialects=["kii"], origins=[SHOP], profiles=True)
    (stored,) = await api.node.store.read(app.id, 1, 1, await app.position())
    newer = "class_version", "origins", "refresh_tokens", "profiles"
    state = {key: value for key, value in json.loads(stored.state).items() if key not in newer}
    older = Record(2, stored.type, json.dumps(state).encode(), b"", b"").event()
    settings = older.evolve(api.node.views.app(app.id).settings)
    assert (settings.dialects, settings.origins, settings.profiles) == (("kii",), (), False)
