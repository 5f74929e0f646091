"""What the relay must do against any broker. A subclass in a module with a `broker` fixture runs it.

A broker has an `address` and a `process`.
"""

import asyncio
import json
import os
import re
import signal
import sys
from contextlib import contextmanager

import pytest
from aiokafka import AIOKafkaConsumer, TopicPartition
from cloudevents.core.bindings.kafka import KafkaMessage, from_kafka_event

from service.delivery import kafka_relay
from tests.harness.api import eventually
from tests.harness.processes import ROOT
from tests.hooks.webhook import grant


async def relay_shows(api, **wanted):
    async def matching():
        status = (await api.get("/v1/kafka")).ok()
        return wanted.items() <= status.items() and status

    return await eventually(matching, 90)


async def everything_in(broker, topic):
    """Partition by partition."""
    messages = []
    async with AIOKafkaConsumer(topic, bootstrap_servers=broker.address, auto_offset_reset="earliest") as consumer:
        partitions = [TopicPartition(topic, number) for number in consumer.partitions_for_topic(topic)]
        for partition in partitions:
            end = (await consumer.end_offsets([partition]))[partition]
            while await consumer.position(partition) < end:
                messages += (await consumer.getmany(partition, timeout_ms=1000)).get(partition, [])
    return messages


async def assert_whole_and_in_order(broker, topic, *apps):
    await relay_shows(apps[0].api, lag=0, state="active")
    messages = await everything_in(broker, topic)
    for app in apps:
        first_arrivals = dict.fromkeys(message.value for message in messages if message.key == app.id.encode())
        assert [json.loads(value) for value in first_arrivals] == await app.events()
    return messages


@contextmanager
def frozen(broker):
    broker.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        broker.process.send_signal(signal.SIGCONT)


class RelayContract:
    @pytest.fixture
    def topic(self):
        return f"events.{os.urandom(4).hex()}"

    @pytest.fixture
    def start_relay(self, start_node, broker, topic):
        return lambda **settings: start_node(**{"kafka": broker.address, "kafka_topic": topic, **settings})

    async def test_the_log_is_backfilled_and_followed_once_as_cloudevents(self, app, start_relay, broker, topic):
        await grant(app, 700)
        apis = [await start_relay(), await start_relay()]
        apps = [app.on(apis[0]), *[await apis[0].create_app(name) for name in ("zoë", "b", "c")]]
        for each in apps:
            await grant(each.on(apis[1]), 3)
        await app.run("create_resource", resource="doc:large", attributes={"text": "😀" * 16_000})
        messages = await assert_whole_and_in_order(broker, topic, *apps)
        assert len(messages) == await app.position()
        assert len({(message.key, message.partition) for message in messages}) == len(apps)
        for message in messages[:: len(messages) // 10]:
            event = from_kafka_event(KafkaMessage(dict(message.headers), message.key, message.value))
            assert event.get_data()["app"].encode() == message.key

    async def test_a_chosen_position_is_applied_once(self, app, start_relay, broker, topic):
        await grant(app, 4)
        for after in (3, 3, None, 1):
            api = await start_relay(kafka_after=after)
            await relay_shows(api, lag=0)
            await api.node.stop()
        sent = [json.loads(message.value)["data"]["position"] for message in await everything_in(broker, topic)]
        assert sent == [4, 5, 2, 3, 4, 5]

    @pytest.mark.parametrize("at_start", [True, False], ids=["at start", "later"])
    async def test_work_goes_on_while_the_broker_is_away(self, start_relay, broker, topic, at_start):
        async def start():
            return await (await start_relay(hook_timeout=1)).create_app()

        if not at_start:
            app = await start()
            await relay_shows(app.api, lag=0)
        with frozen(broker):
            app = await start() if at_start else app
            await grant(app, 20)
            await relay_shows(app.api, state="retrying", cursor=0 if at_start else 1)
            await grant(app, 20)
            assert await app.allows("user:ann", "read", "doc:19")
        await assert_whole_and_in_order(broker, topic, app)
        await app.api.node.stop()
        await eventually(lambda: not [task for task in asyncio.all_tasks() if "aiokafka" in repr(task)])

    async def test_a_producer_that_has_gone_bad_is_rebuilt(self, start_relay, broker, topic):
        app = await (await start_relay()).create_app()
        await relay_shows(app.api, lag=0)
        await app.api.node.part(kafka_relay).deliver.__self__._producer.stop()
        await grant(app, 3)
        await assert_whole_and_in_order(broker, topic, app)
        assert any(attempt["error"] for attempt in (await relay_shows(app.api))["attempts"])

    async def test_the_documented_consumer_drops_duplicates(self, app, start_relay, broker):
        await grant(app, 2)
        for after in (None, 0):
            api = await start_relay(kafka_topic="grantlog.events", kafka_after=after)
            await relay_shows(api, lag=0)
            await api.node.stop()
        await start_relay(kafka_topic="grantlog.events")
        await app.run("set_trigger", enabled=False)
        code = re.search(r"```python\n(.*?)```", (ROOT / "docs/kafka.md").read_text(), re.DOTALL)[1]
        command = sys.executable, "-u", "-c", code, broker.address
        consumer = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.PIPE)
        try:
            lines = [(await consumer.stdout.readline()).decode().strip() for _ in range(4)]
        finally:
            consumer.kill()
            await consumer.wait()
        assert lines == ["demo 1 app.created", "demo 2 grant.set", "demo 3 grant.set", "demo 4 trigger.changed"]
        assert len(await everything_in(broker, "grantlog.events")) == 7
