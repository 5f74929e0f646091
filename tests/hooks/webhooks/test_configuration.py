"""Webhooks declared in the YAML file, and the delivery settings."""

import pytest
import yaml
from standardwebhooks import Webhook

from hooks.webhooks.endpoint import new_secret
from service import config, wiring
from service.runtime.startup import CannotStart
from tests.hooks.webhooks.webhook import Hook, grant

ENTRY = {"id": "cache", "url": "http://127.0.0.1/", "secret": new_secret()}


def load(folder, settings, **flags):
    (file := folder / "grantlog.yaml").write_text(yaml.safe_dump(settings))
    loaded = config.load(str(file), flags)
    wiring.validate(loaded)
    return loaded


async def test_a_declared_webhook_may_be_local_is_steered_by_the_api_and_keeps_its_place(start_node, receiver):
    entry = {**ENTRY, "url": receiver.url, "old_secret": new_secret(), "events": ["grant.*"]}
    settings = {"apps": {"demo": {"webhooks": [entry]}}}
    api = await start_node(**settings)
    hook = Hook(await api.create_app(), "cache")
    positions = await grant(hook.app)
    [call] = await receiver.got(1)
    assert all(Webhook(entry[key]).verify(call.body, dict(call.headers)) for key in ("secret", "old_secret"))
    replies = [await hook.patch(batch=2), await hook.delete(), await hook.post("rotate-secret")]
    assert {reply.refusal for reply in replies} == {(409, "webhook_declared")}
    await hook.shows(declared=True, lag=0)
    await hook.do("pause")
    positions += await grant(hook.app, 2)
    await api.node.stop()

    hook = hook.on(await start_node(**settings))
    await hook.shows(state="paused", lag=2)
    await hook.do("resume")
    assert [call.position for call in await receiver.got(3)] == positions


async def test_a_webhook_declared_later_starts_then_unless_it_names_a_position(app, start_node, receiver):
    [earlier] = await grant(app)
    entries = [{**ENTRY, "id": "now", "url": f"{receiver.url}/now"}, {**ENTRY, "url": receiver.url, "after": 1}]
    await start_node(apps={"demo": {"webhooks": entries}})
    [later] = await grant(app)
    got = {(call.path, call.position) for call in await receiver.got(3)}
    assert got == {("/hook/now", later), ("/hook", earlier), ("/hook", later)}


@pytest.mark.parametrize(
    ("entries", "complaint"),
    [
        ([{**ENTRY, "url": "hunter2"}], r"apps.demo: url: .*webhooks\[0\]"),
        ([{**ENTRY, "secret": "hunter2"}], "secret: must be whsec_"),
        ([{**ENTRY, "events": ["grants.*"]}], "matches no event type"),
        ([{**ENTRY, "id": "wh_1"}], "id: must not"),
        ([{**ENTRY, "event": []}], "unknown key event; did you mean events"),
        ([ENTRY, ENTRY], "same id"),
    ],
)
def test_a_bad_declaration_stops_the_start(folder, entries, complaint):
    with pytest.raises(CannotStart, match=complaint) as error:
        load(folder, {"apps": {"demo": {"webhooks": entries}}})
    assert "hunter2" not in str(error.value)


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"allow_hook_network": "intranet"}, "allow_hook_network"),
        ({"kafka": "127.0.0.1"}, "kafka must be HOST:PORT"),
        ({"kafka": "PLAINTEXT://127.0.0.1:1"}, "kafka must be HOST:PORT"),
        ({"kafka_topic": "a b"}, "kafka_topic"),
        ({"kafka": "127.0.0.1:1", "kafka_username": "ann"}, "kafka_password"),
        ({"kafka": "127.0.0.1:1", "kafka_ca_file": "missing.pem"}, "kafka_ca_file"),
        ({"kafka": "127.0.0.1:1", "kafka_key_file": "missing.pem"}, "kafka_cert_file"),
    ],
)
def test_a_bad_setting_stops_the_start(folder, settings, complaint):
    with pytest.raises(CannotStart, match=complaint):
        load(folder, settings)


def test_a_flag_wins_over_the_environment_which_wins_over_the_file(folder, monkeypatch):
    def read(**flags):
        loaded = load(folder, {"allow-hook-network": ["10.0.0.0/8"], "kafka": ["a.test:1", "b.test:1"]}, **flags)
        return loaded.allow_hook_network, loaded.kafka_brokers()

    assert read(allow_hook_network=(), kafka=None) == (("10.0.0.0/8",), ["a.test:1", "b.test:1"])
    monkeypatch.setenv("GRANTLOG_ALLOW_HOOK_NETWORK", "10.1.0.0/16, ::1")
    monkeypatch.setenv("GRANTLOG_KAFKA", "c.test:1, d.test:1")
    assert read() == (("10.1.0.0/16", "::1"), ["c.test:1", "d.test:1"])
    flags = {"allow_hook_network": ("10.2.0.0/16,10.3.0.0/16", "::1"), "kafka": "e.test:1"}
    assert read(**flags) == (("10.2.0.0/16", "10.3.0.0/16", "::1"), ["e.test:1"])
