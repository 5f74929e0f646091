"""Closing EMQX's clients, against a stand-in that answers as the source of EMQX 5.8's REST API does."""

from pathlib import Path
from urllib.parse import unquote

import pytest
import yaml
from aiohttp import web

from grantlog.timekeeping.expiry import record_expiries
from hooks.brokers.client_store import IDLE_SECONDS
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
