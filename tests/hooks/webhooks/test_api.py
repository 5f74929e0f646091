"""Managing webhooks."""

import json
import logging

from prometheus_client.parser import text_string_to_metric_families

from grantlog.commands import webhooks as commands
from tests.harness.api import basic, eventually
from tests.harness.cluster import sql
from tests.hooks.webhooks.receiver import running_receiver
from tests.hooks.webhooks.webhook import Hook, grant, subscribe


async def test_each_change_is_an_event_with_its_actor_and_reason(app, receiver, database_url):
    secrets = sql(database_url, "SELECT name FROM grantlog_secrets ORDER BY 1")
    hook = await subscribe(app, receiver, reason="why")
    await hook.do("pause", reason="why")
    await hook.do("pause")
    (await hook.patch(description="billing", url=receiver.url, reason="why")).ok()
    (await hook.patch(description="billing")).ok()
    await hook.do("rotate-secret", reason="why")
    tested = await hook.do("test", reason="why")
    await hook.do("skip", position=tested["position"], reason="why")
    await hook.do("replay", after=0, reason="why")
    await hook.do("resume", reason="why")
    (await hook.delete(params={"reason": "why"})).ok()
    events = await app.events(after=1)
    kinds = ["created", "paused", "updated", "secret_rotated", "tested", "skipped", "replayed", "resumed", "deleted"]
    assert [event["type"] for event in events] == [f"webhook.{kind}" for kind in kinds]
    assert {(e["data"]["id"], e["data"]["actor"], e["data"]["reason"]) for e in events} == {(hook.id, "admin", "why")}
    assert (await app.get("webhooks")).ok() == {"webhooks": [], "next": None}
    assert sql(database_url, "SELECT name FROM grantlog_secrets ORDER BY 1") == secrets
    await eventually(lambda: not sql(database_url, "SELECT 1 FROM grantlog_cursors"))


async def test_a_webhook_starts_now_or_from_a_position_and_replays(app, receiver):
    earlier = await grant(app, 3)
    async with running_receiver() as from_now:
        await subscribe(app, from_now)
        hook = await subscribe(app, receiver, after=earlier[0])
        later = await grant(app)
        assert await from_now.reaches(*later) == later
    await hook.shows(lag=0)
    await hook.do("replay", after=0)
    assert [call.position for call in await receiver.got(7)] == earlier[1:] + later + earlier + later


async def test_pausing_changing_and_deleting_apply_to_the_next_event(app, receiver):
    async with running_receiver() as moved, running_receiver() as witness:
        hook = await subscribe(app, receiver)
        await subscribe(app, witness)
        first = await grant(app)
        await hook.shows(lag=0)
        await hook.do("pause")
        waiting = await grant(app, 2)
        await hook.shows(state="paused", paused_by="operator", lag=2)
        waiting += await grant(app)
        await witness.reaches(waiting[-1])
        await hook.shows(lag=3, next_position=waiting[0])
        (await hook.patch(url=moved.url, format="urbs")).ok()
        await hook.do("resume")
        await hook.shows(lag=0, format="urbs", url=moved.url, events=["grant.*"])
        (await hook.delete()).ok()
        await witness.reaches((await grant(app, 5))[-1])
    assert ([call.position for call in receiver.calls], [call.position for call in moved.calls]) == (first, waiting)


async def test_deleting_breaks_off_a_call_under_way(app, receiver):
    hook = await subscribe(app, receiver)
    receiver.open.clear()
    await grant(app, 3)
    await eventually(lambda: receiver.calls)
    (await hook.delete()).ok()
    async with running_receiver() as witness:
        await subscribe(app, witness, after=0)
        receiver.open.set()
        await witness.got(3)
    assert len(receiver.calls) == 1


async def test_only_a_skip_that_names_the_next_event_passes_over_it(app, receiver):
    hook = await subscribe(app, receiver)
    assert (await hook.post("skip", position=2)).refusal == (409, "not_next")

    async def refuse_the_second(call, request):
        return 400 if call.json["subject"] == "doc:1" else 204

    receiver.answer = refuse_the_second
    first, poison, last = await grant(app, 3)
    await hook.shows(state="retrying", next_position=poison)
    assert (await hook.post("skip", position=last)).refusal == (409, "not_next")
    assert (await hook.post("replay", after=poison)).refusal == (409, "would_skip")
    assert (await hook.post("replay", after=999)).refusal == (400, "invalid")
    await hook.do("skip", position=poison)
    assert await receiver.reaches(last) == [first, last]
    assert (await hook.post("skip", position=poison)).refusal == (409, "not_next")
    receiver.answer = 204
    await hook.do("replay", after=first)
    await receiver.reaches(poison)


async def test_bad_input_names_its_field_and_changes_nothing(app, receiver):
    hook, here = await subscribe(app, receiver), f"127.0.0.1:{receiver.port}"
    urls = ["", here, f"ftp://{here}", "http://", "http://127.0.0.1:99999", "http://127.0.0.1:0", "http://[::1"]
    urls += [f"http://{here}/a b", f"http://{here}/\n", "http://a..test/", f"http://{here}/{'x' * 5000}", 5]
    cases = [({"url": url}, "url") for url in urls] + [
        ({"events": []}, "events"),
        ({"events": ["grant.*", "grant.revoke"]}, "events[1]"),
        ({"events": ["key.*"], "format": "urbs"}, "events[0]"),
        ({"format": "xml"}, "format"),
        ({"batch": 0}, "batch"),
        ({"batch": 10**30}, "batch"),
        ({"batch": 5, "format": "urbs"}, "batch"),
        ({"resource_prefix": "a\0"}, "resource_prefix"),
        ({"description": "a\nb"}, "description"),
        ({"reason": "\0"}, "reason"),
        ({"after": 99}, "after"),
        ({"secret": "whsec_c2hvcnQ="}, "secret"),
        ({"secret": "é" * 40}, "secret"),
        ({"event": ["grant.*"]}, "event"),
    ]
    for fields, field in cases:
        for reply in (await app.post("webhooks", {"url": receiver.url, **fields}), await hook.patch(**fields)):
            assert (reply.status, reply.json.get("field")) == (400, field), fields
    assert await app.types() == ["app.created", "webhook.created"]


async def test_a_webhook_is_its_own_apps_and_needs_the_right_to_manage(api, app, receiver, monkeypatch):
    hook, audit = await subscribe(app, receiver), await app.key("audit")
    foreign = Hook(await api.create_app("other"), hook.id)
    replies = [await foreign.post(action) for action in ("pause", "resume", "test", "rotate-secret")]
    replies += [await foreign.post("skip", position=1), await foreign.post("replay", after=0)]
    replies += [await foreign.patch(), await foreign.delete(), await api.get(foreign.path)]
    assert {reply.refusal for reply in replies} == {(404, "webhook_not_found")}
    assert (await app.post("webhooks", {"url": receiver.url}, auth=audit)).status == 403
    assert (await hook.delete(auth=audit)).status == 403
    assert (await app.get("webhooks", auth=await app.key("check"))).status == 403
    assert (await api.get(hook.path, auth=audit)).ok()["url"] == f"http://127.0.0.1:{receiver.port}"
    monkeypatch.setattr(commands, "MOST_PER_APP", 1)
    assert (await app.post("webhooks", {"url": receiver.url})).refusal == (409, "too_many_webhooks")


async def test_a_repeat_with_an_idempotency_key_gets_the_first_reply(app, receiver):
    async def twice(method, path, body=None):
        first, second = [await app.api.request(method, path, body, headers={"Idempotency-Key": path}) for _ in "12"]
        assert first.status < 300 and first.json == second.json
        return first.json

    hook = Hook(app, (await twice("POST", f"{app.path}/webhooks", {"url": receiver.url}))["id"])
    paused = await hook.do("pause")
    await twice("POST", f"{hook.path}/skip", {"position": paused["position"]})
    await twice("DELETE", hook.path)


async def test_credentials_in_a_url_reach_only_the_receiver(api, app, receiver, database_url, caplog):
    caplog.set_level(logging.DEBUG, "hooks")
    url = f"http://ann:hunter%402@127.0.0.1:{receiver.port}/sesame?token=hunter3"
    hook, receiver.answer = await subscribe(app, receiver, url=url), 500
    await grant(app)
    status = await hook.shows(state="retrying")
    assert receiver.calls[0].headers["Authorization"] == basic("ann", "hunter@2")
    assert receiver.calls[0].path == "/sesame?token=hunter3"
    assert status["url"] == f"http://127.0.0.1:{receiver.port}/sesame?..."
    await eventually(lambda: metrics_of(api, hook))
    tables = [sql(database_url, f"SELECT * FROM grantlog_{name}") for name in ("events", "cursors", "secrets")]
    logged = [vars(record) for record in caplog.records]
    public = json.dumps([tables, logged, (await api.get("/metrics")).body], default=str)
    assert "delivery failed" in public
    assert not [secret for secret in ("hunter", "sesame", hook.secret[6:]) if secret in public]


async def metrics_of(api, hook):
    return {
        ":".join([sample.name.removeprefix("grantlog_feed_"), *(set(sample.labels.values()) - own)]): sample.value
        for own in [{"demo", f"webhook:{hook.id}"}]
        for family in text_string_to_metric_families((await api.get("/metrics")).body.decode())
        for sample in family.samples
        if own <= set(sample.labels.values())
    }


async def test_metrics_show_lag_state_and_attempts(api, app, receiver, clock):
    hook = await subscribe(app, receiver)
    await receiver.reaches(*await grant(app))
    receiver.answer = 410
    await grant(app, 2)
    clock.advance(30)
    wanted = {"lag_events": 2, "lag_seconds": 30, "state:paused": 1, "state:active": 0}
    wanted |= {"attempts_total:delivered": 1, "attempts_total:failed": 1}

    async def shown():
        return wanted.items() <= (await metrics_of(api, hook)).items()

    await eventually(shown)
