"""Closing EMQX's clients, against a stand-in that answers as the source of EMQX 5.8's REST API does."""

from pathlib import Path
from urllib.parse import unquote

import pytest
import yaml
from aiohttp import web

from grantlog.timekeeping.clock import format_deadline
from grantlog.timekeeping.expiry import record_expiries
from hooks.brokers.client_store import IDLE_SECONDS
from service.enforcement.mqtt import clients
from service.enforcement.mqtt.clients import forget_idle
from tests.enforcement.brokers import Emqx
from tests.harness.api import basic, eventually
from tests.hooks.webhooks.receiver import running_receiver

SETTINGS = (Path(__file__).parents[2] / "docker/emqx/grantlog.yaml").read_text()


class Api:
    def __init__(self):
        self.sessions = {}
        """Whether each client ID is connected."""
        self.fault = None

    async def answer(self, call, request):
        if call.headers["Authorization"] != basic("EMQX_API_KEY", "EMQX_API_SECRET") or self.fault == "wrong key":
            return web.json_response({"code": "BAD_API_KEY_OR_SECRET"}, status=401)
        match request.method, call.path.rstrip("?").split("/")[2:], self.fault:
            case _, _, "another server":
                return web.json_response({"ok": True})
            case "POST", ["api", "v5", "clients", "kickout", "bulk"], None | "kick fails":
                assert request.content_type == "application/json"
                for client_id in () if self.fault else call.json:
                    self.sessions.pop(client_id, None)
                return 204
            case "GET", ["api", "v5", "clients", segment], None | "kick fails":
                if (client_id := unquote(segment)) in self.sessions:
                    return web.json_response({"clientid": client_id, "connected": self.sessions[client_id]})
                return web.json_response({"code": "CLIENTID_NOT_FOUND"}, status=404)
        return web.json_response({"code": "NOT_FOUND"}, status=404)


@pytest.fixture
async def broker():
    async with running_receiver() as receiver:
        broker = Api()
        broker.url, receiver.answer = receiver.url, broker.answer
        yield broker


@pytest.fixture
async def emqx(broker, app, key, ann, start_node):
    settings = yaml.safe_load(SETTINGS.replace("http://emqx:18083", broker.url))
    assert settings["apps"]["demo"]["emqx"]["management"]["url"] == broker.url
    return Emqx(app, key).on(await start_node(**settings)).as_shipped()


@pytest.fixture
def connect(emqx, broker):
    async def connect(client, *topics, username="ann", password="secret"):
        assert await emqx.log_in(username, password, client)
        broker.sessions[client] = True
        for topic in topics:
            assert await emqx.subscribe(username, topic, client)

    return connect


async def test_only_the_subscribers_that_lost_something_are_kicked(app, emqx, broker, connect):
    await app.grant("authenticated", "subscribe", "topic:weather")
    for client in ("phone~1", "a/b %41?é#"):
        await connect(client, "news", "weather")
    await connect("laptop", "weather")
    assert await emqx.publish("ann", "news", "laptop")
    await app.run("revoke", subject="user:ann", resource="topic:news")
    await eventually(lambda: list(broker.sessions) == ["laptop"])
    assert not await emqx.subscribe("ann", "weather", "phone~1") and emqx.why == "login_ended"
    await connect("phone~1", "weather")
    assert not await emqx.subscribe("ann", "news", "phone~1")

    await app.run("set_password", subject="user:ann", password="new")
    await eventually(lambda: not broker.sessions)


async def test_a_client_that_the_broker_vouches_for_is_kicked_too(app, emqx, broker):
    emqx = Emqx(emqx.app, emqx.key)
    await app.grant("role:guest", "subscribe", "topic:open")
    broker.sessions["guest"] = True
    assert await emqx.subscribe("", "open", "guest")
    for client in ("", ".", ".."):
        assert not await emqx.subscribe("", "open", client) and emqx.why == "invalid"
        assert not await emqx.log_in("ann", "secret", client) and emqx.why == "invalid"
    await app.run("revoke", subject="role:guest", resource="topic:open")
    await eventually(lambda: not broker.sessions)


async def test_a_stored_session_outlasts_its_tokens_deadline_but_no_revoke(api, app, emqx, broker, connect, clock):
    tokens = {name: await app.run("issue_token", subject="user:ann", ttl=60) for name in ("revoked", "due", "late")}
    for client, token in tokens.items():
        await connect(client, "news", password=token["token"])
    broker.sessions |= {"revoked": False, "due": False}
    await app.run("revoke_token", id=tokens["revoked"]["id"])
    await eventually(lambda: "revoked" not in broker.sessions)
    clock.advance(60)
    await record_expiries(api.node.views, api.node.writer, clock)
    await eventually(lambda: "late" not in broker.sessions)
    assert await emqx.log_in("ann", "secret", "due") and broker.sessions == {"due": False}
    await app.run("revoke", subject="user:ann", resource="topic:news")
    await eventually(lambda: not broker.sessions)
    assert await emqx.log_in("ann", "secret", "due")


async def test_a_session_ends_before_another_username_gets_its_id_or_it_is_released(app, emqx, broker, connect):
    for client in ("taken", "released"):
        await connect(client, "news")
    assert await emqx.log_in("bob", (await app.run("issue_token", subject="user:bob"))["token"], "taken")
    assert list(broker.sessions) == ["released"]
    (await emqx.app.post("release-client-id", {"broker": "emqx", "client_id": "released"})).ok()
    assert not broker.sessions


async def test_an_idle_subscriber_is_remembered_while_emqx_has_its_session(app, emqx, broker, connect, clock):
    for client in ("silent", "gone"):
        await connect(client, "news")
    del broker.sessions["gone"]
    clock.advance(IDLE_SECONDS + 1)
    node = emqx.app.api.node
    await forget_idle(node, node.views.app(app.id))
    assert await emqx.publish("ann", "news", "silent") and not await emqx.publish("ann", "news", "gone")


@pytest.mark.parametrize("fault", ["wrong key", "wrong path", "another server", "kick fails"])
async def test_a_kick_is_tried_until_emqx_shows_the_client_gone(app, emqx, broker, connect, caplog, fault):
    await connect("c1", "news")
    broker.fault = fault
    await app.grant("user:ann", "publish", "topic:news")
    await eventually(lambda: "delivery failed" in caplog.text)
    assert not await emqx.publish("ann", "news") and broker.sessions
    broker.fault = None
    await eventually(lambda: not broker.sessions)
    assert "EMQX_API_SECRET" not in str([vars(record) for record in caplog.records])


async def test_each_restriction_kicks_those_that_it_reaches(api, app, emqx, broker, connect, clock):
    await app.run("register_subject", subject="user:bob", password="secret")
    await app.grant("user:bob", "subscribe", "topic:#")
    await connect("witness", "a/#", username="bob")

    async def loses(topic, command=None, **fields):
        await connect(topic, topic)
        if command:
            await app.run(command, **fields)
        else:
            clock.advance(60)
            await record_expiries(api.node.views, api.node.writer, clock)
        await eventually(lambda: list(broker.sessions) == ["witness"])

    ann = {"subject": "user:ann", "actions": ["subscribe"]}
    await app.grant("user:ann", "subscribe", "topic:a/#")
    await loses("a/#", "deny", **ann, resource="topic:a/keys")
    await app.run("deny", **ann, resource="topic:a/later", starts_at=format_deadline(clock.now + 60))
    await loses("a/later")

    await app.run("deny", subject="group:barred", actions=["*"], resource="topic:a/barred")
    await loses("a/barred", "add_member", group="group:barred", member="user:ann")
    await app.grant("group:staff", "subscribe", "topic:staff")
    await app.run("add_member", group="group:staff", member="user:ann", ttl=60)
    await loses("staff")

    await app.run("update_subject", subject="user:ann", attributes={"team": "red"})
    for topic in "bcd":
        await app.run("create_resource", resource=f"topic:{topic}", attributes={"team": "red"}, tags=["open"])
        same = "subject.attributes.team == resource.attributes.team && 'open' in resource.tags"
        await app.grant("user:ann", "subscribe", f"topic:{topic}", condition=same)
    await loses("b", "update_resource", resource="topic:b", attributes={"team": "blue"})
    await loses("c", "update_resource", resource="topic:c", tags=[])
    await loses("d", "update_subject", subject="user:ann", attributes={"team": "blue"})

    await loses("news", "suspend_subject", subject="user:ann")
    await app.run("resume_subject", subject="user:ann")
    await connect("news", "news")


@pytest.fixture
def quick_reviews(monkeypatch):
    monkeypatch.setattr(clients, "REVIEW_SECONDS", 0.02)


async def test_a_condition_on_the_time_kicks_with_no_event(quick_reviews, app, emqx, broker, connect, clock):
    await app.grant("user:ann", "subscribe", "topic:shift", condition=f"int(now) < {int(clock.now) + 60}")
    await connect("early", "shift")
    await connect("other", "news")
    clock.advance(60)
    await eventually(lambda: list(broker.sessions) == ["other"])


async def test_a_subscription_is_judged_with_the_context_that_it_was_made_with(app, emqx, broker):
    made = {"kept": ("10.0.0.1", "0"), "far": ("192.0.2.1", "0"), "sure": ("10.0.0.1", "2"), "id": ("10.0.0.1", "0")}
    for client, (ip, qos) in made.items():
        told = {"peerhost": ip, "given_clientid": f"given-{client}"}
        assert await emqx.log_in("ann", "secret", client, **told)
        broker.sessions[client] = True
        assert await emqx.act("subscribe", "ann", "news", client, qos=qos, retain="false", **told)
    allowed = "context.ip == '10.0.0.1' && context.qos < 2 && !context.retain && context.client_id != 'given-id'"
    await app.grant("user:ann", "subscribe", "topic:news", condition=f"context.exact && {allowed}")
    await eventually(lambda: list(broker.sessions) == ["kept"])
    assert await emqx.log_in("ann", "secret", "kept", peerhost="10.0.0.1") and broker.sessions
    assert await emqx.log_in("ann", "secret", "kept", peerhost="192.0.2.1") and not broker.sessions


async def test_moving_a_subject_to_another_client_id_kicks_the_old_one(app, key, ann, broker, start_node):
    settings = yaml.safe_load(SETTINGS.replace("http://emqx:18083", broker.url))
    settings["apps"]["demo"]["mqtt"] = {"one_client_id": ["*"]}
    emqx = Emqx(app, key).on(await start_node(**settings)).as_shipped()
    assert await emqx.log_in("ann", "secret", "old~1", given_clientid="old")
    broker.sessions["old~1"] = True
    moved = await emqx.app.post("release-subject", {"subject": "user:ann", "client_id": "new"})
    assert moved.ok() == {"ended": ["old"]} and not broker.sessions
    assert await emqx.log_in("ann", "secret", "new~1", given_clientid="new")
