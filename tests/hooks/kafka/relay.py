"""What the relay must do against any broker. A subclass in a module with a `broker` fixture runs it.

A broker has an `address` and a `process`. The subclass's `limited` fixture is the address to relay to, and an async
function that sets the topic's `max.message.bytes`.
"""

import asyncio
import json
import os
import re
import signal
import sys
import threading
from contextlib import contextmanager, suppress

import pytest
from aiokafka import AIOKafkaConsumer, TopicPartition
from cloudevents.core.bindings.kafka import KafkaMessage, from_kafka_event

from grantlog.catalog import EVENT_TYPES
from tests.harness.api import ADMIN_KEY, eventually
from tests.hooks.webhooks.webhook import grant
from tests.manual.pages import example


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


async def first_attempt_ended(api):
    async def status():
        found = (await api.get("/v1/kafka")).ok()
        return found["attempts"] and found

    return await eventually(status, 90)


async def failure_of(api):
    return (await relay_shows(api, state="retrying"))["error"]


async def large_event(app, name):
    """Of about 60 KB. Returns its position."""
    await app.run("create_resource", resource=f"doc:{name}", attributes={"text": "x" * 60_000})
    return await app.position()


async def documented_consumer(broker, topic, api, lines):
    """The first lines that it prints."""
    code = example("docs/integrations/kafka.md", "AIOKafkaConsumer")
    command = sys.executable, "-u", "-c", code.replace("grantlog.events", topic), broker.address
    env = {"GRANTLOG_URL": api.url, "GRANTLOG_KEY": ADMIN_KEY}
    consumer = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.PIPE, env=env)
    try:
        return [(await consumer.stdout.readline()).decode().strip() for _ in range(lines)]
    finally:
        with suppress(ProcessLookupError):
            consumer.kill()
        await consumer.wait()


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
        await eventually(lambda: not [thread for thread in threading.enumerate() if "kafka" in thread.name])

    async def test_small_events_all_arrive_once_under_a_small_limit(self, app, start_relay, broker, topic, limited):
        address, set_limit = limited
        await set_limit(128 * 1024)
        await grant(app, 1000)
        app = app.on(await start_relay(kafka=address))
        assert not any(attempt["error"] for attempt in (await first_attempt_ended(app.api))["attempts"])
        await relay_shows(app.api, lag=0)
        await set_limit(4096)
        await app.send(*({"type": "add_member", "group": "group:g", "member": f"user:{n}"} for n in range(100)))
        assert len(await assert_whole_and_in_order(broker, topic, app)) == 1101

    async def test_an_event_that_cannot_fit_goes_as_a_pointer(self, api, start_relay, broker, topic, limited, caplog):
        address, set_limit = limited
        await set_limit(20_000)
        app, other = await api.create_app("zoë"), await api.create_app("other")
        large = [await large_event(app, "a"), await large_event(app, "b")]
        await grant(app, 2)
        await grant(other, 2)
        relaying = await start_relay(kafka=address)
        assert (await first_attempt_ended(relaying))["state"] == "active"
        messages = await assert_whole_and_in_order(broker, topic, other.on(relaying))
        sent = [message for message in messages if message.key == app.id.encode()]
        for message, event in zip(sent, await app.events(), strict=True):
            found = json.loads(message.value)
            if event["data"]["position"] not in large:
                assert found == event
                continue
            from_kafka_event(KafkaMessage(dict(message.headers), message.key, message.value))
            assert found["type"] == "relay.pointer" and found["type"] not in EVENT_TYPES and len(message.value) < 1000
            assert found["id"] != event["id"] and not found.keys() & {"hash", "previoushash", "subject"}
            assert (await api.get(found["data"].pop("path"))).ok()["events"] == [event]
            assert 60_000 < found["data"].pop("event_bytes") < 61_000
            about = {"app": app.id, "position": event["data"]["position"]}
            assert found["data"] == {**about, "event_type": "resource.created", "event_hash": event["hash"]}
        assert [record.position for record in caplog.records if "sent a pointer" in record.getMessage()] == large
        assert f"zoë {large[1]} resource.created" in await documented_consumer(broker, topic, api, len(messages))

        await set_limit(100_000)
        (await relaying.post("/v1/kafka/replay", {"after": 0})).ok()
        await relay_shows(relaying, lag=0)
        replayed = [json.loads(each.value) for each in await everything_in(broker, topic) if each.key == sent[0].key]
        assert replayed[len(sent) :] == await app.events()

    async def test_a_limit_that_refuses_even_a_pointer_loses_nothing(self, app, start_relay, broker, topic, limited):
        address, set_limit = limited
        await set_limit(200)
        app = app.on(await start_relay(kafka=address))
        assert re.search("event 1 is too large.*max.message.bytes", await failure_of(app.api))
        (await app.api.post("/v1/kafka/pause", {})).ok()
        await set_limit(100_000)
        (await app.api.post("/v1/kafka/resume", {})).ok()
        await assert_whole_and_in_order(broker, topic, app)

    async def test_the_documented_consumer_drops_duplicates(self, app, start_relay, broker):
        await grant(app, 2)
        for after in (None, 0):
            api = await start_relay(kafka_topic="grantlog.events", kafka_after=after)
            await relay_shows(api, lag=0)
            await api.node.stop()
        await start_relay(kafka_topic="grantlog.events")
        await app.run("set_trigger", enabled=False)
        lines = await documented_consumer(broker, "grantlog.events", app.api, 4)
        assert lines == ["demo 1 app.created", "demo 2 grant.set", "demo 3 grant.set", "demo 4 trigger.changed"]
        assert len(await everything_in(broker, "grantlog.events")) == 7
