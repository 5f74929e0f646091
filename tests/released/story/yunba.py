"""Yunba, in an app with a secret of its own and presence."""

KEYS = {"appkey": "push", "seckey": "sec-brought-from-yunba"}


async def _call(recorder, method, status=0, path="/yunba", **fields):
    reply = await recorder.client(auth=None)(f"POST {path}", {**KEYS, "method": method, **fields})
    assert reply["status"] == status, reply
    return reply


async def tell(recorder, kept):
    app = {"id": "push", "secret": KEYS["seckey"], "presence_suffix": True, "trigger": False}
    await recorder.client()("POST /v1/apps", app, 201)
    await _call(recorder, "yam_audit", 3)
    await _call(recorder, "yam_set", path="/yunba/", trigger=1)
    await _call(recorder, "yam_grant", r=0, w=0, ttl=0)
    await _call(recorder, "yam_grant", topic="news", r=1, w=0, p=1, ttl=0)
    await _call(recorder, "yam_grant", alias="jack", r="1", w=True, ttl=0)
    kept.yam = (await _call(recorder, "yam_grant", topic="room", token="", r=1, w=1, ttl=30 * 86_400))["token"]
    await _call(recorder, "yam_grant", 1, topic="news", alias="jack", r=1, w=1, ttl=0)
    await _call(recorder, "yam_audit", 3, seckey="wrong")
    await reopen(recorder, kept)


async def reopen(recorder, kept):
    for target in ({}, {"topic": "news"}, {"alias": "jack"}, {"topic": "room", "token": kept.yam}):
        await _call(recorder, "yam_audit", **target)
    app = recorder.client("/v1/apps/push")
    await app.check(None, "subscribe", "topic:news/p", True)
    await app.check(None, "publish", "topic:,yta/jack", True)
    await app.check(None, "publish", "topic:room", False)
    await app.check(None, "publish", "topic:room", True, token=kept.yam)
