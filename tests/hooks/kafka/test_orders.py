"""Pausing, resuming and replaying the Kafka relay."""

import json
import os

import pytest

from tests.hooks.kafka.relay import everything_in, relay_shows
from tests.hooks.kafka.test_relay import broker as broker
from tests.hooks.webhooks.webhook import grant


@pytest.fixture
def topic():
    return f"events.{os.urandom(4).hex()}"


@pytest.fixture
def start_relay(start_node, broker, topic):
    return lambda **settings: start_node(kafka=broker.address, kafka_topic=topic, **settings)


async def sent(broker, topic):
    return [json.loads(message.value)["data"]["position"] for message in await everything_in(broker, topic)]


async def test_a_pause_outlasts_its_node_and_a_resume_reaches_the_one_that_delivers(app, start_relay, broker, topic):
    first = await start_relay()
    await relay_shows(first, lag=0)
    assert (await first.post("/v1/kafka/pause")).ok()["state"] == "paused"
    await grant(app.on(first), 2)
    await first.node.stop()

    second, third = await start_relay(), await start_relay()
    await relay_shows(third, state="paused", lag=2)
    assert await sent(broker, topic) == [1]
    assert (await third.post("/v1/kafka/replay", {"after": 2})).refusal == (409, "would_skip")

    (await third.post("/v1/kafka/resume")).ok()
    await relay_shows(third, lag=0)
    await relay_shows(second, state="active")
    assert await sent(broker, topic) == [1, 2, 3]


async def test_a_replay_and_a_configured_position_each_act_once(app, start_relay, broker, topic):
    await grant(app, 3)
    for after, replay in (2, 1), (2, None), (None, None), (3, None), (2, None):
        api = await start_relay(kafka_after=after)
        await relay_shows(api, lag=0)
        if replay is not None:
            (await api.post("/v1/kafka/replay", {"after": replay})).ok()
            await relay_shows(api, lag=0)
        await api.node.stop()
    assert await sent(broker, topic) == [3, 4, 2, 3, 4, 4, 3, 4]


@pytest.mark.parametrize(("verb", "body"), [("pause", {}), ("resume", {}), ("replay", {"after": 0})])
async def test_only_the_admin_steers_and_only_a_relay_that_is_on(api, app, verb, body):
    assert (await api.post(f"/v1/kafka/{verb}", body, auth=await app.key("manage"))).status == 401
    assert (await api.post(f"/v1/kafka/{verb}", body)).refusal == (404, "kafka_off")
    assert (await api.post(f"/v1/kafka/{verb}", {**body, "topic": "x"})).refusal == (400, "invalid")
