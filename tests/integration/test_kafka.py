"""The relay against real Apache Kafka."""

import asyncio
import json
import re
import signal
from contextlib import suppress

import pytest
from aiokafka import AIOKafkaConsumer
from confluent_kafka import KafkaException
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    AdminClient,
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    NewTopic,
    ResourcePatternType,
    ResourceType,
)

from tests.dialects.urbs.client import Client, S
from tests.harness.api import eventually
from tests.harness.cluster import scratch_folder
from tests.harness.processes import KEYS
from tests.hooks.kafka.relay import RelayContract, assert_whole_and_in_order, everything_in, failure_of, relay_shows
from tests.hooks.webhooks.webhook import grant
from tests.integration.kafka_broker import PASSWORD, USERNAME, Broker

pytestmark = pytest.mark.timeout(900)

NO_CERTIFICATE = {"kafka_cert_file": None, "kafka_key_file": None}
NO_TLS = {**NO_CERTIFICATE, "kafka_ca_file": None}
NO_SASL = {"kafka_username": None, "kafka_password": None}
WRONG = {
    "password": ({"kafka_password": "hunter2"}, r"127.0.0.1:\d+ refused the SASL PLAIN login"),
    "scram password": (
        {"kafka_password": "hunter2", "kafka_sasl_mechanism": "SCRAM-SHA-512"},
        "refused the SASL SCRAM",
    ),
    "mechanism": ({"kafka_sasl_mechanism": "SCRAM-SHA-256"}, "does not offer SASL SCRAM-SHA-256"),
    "no sasl": (NO_SASL, r"wants .*SASL \(kafka_username\)"),
    "authority": ({"kafka_ca_file": None}, "TLS certificate .* was refused: self.signed"),
    "no certificate": (NO_CERTIFICATE, "wants .*a client certificate"),
    "no tls": (NO_TLS, r"wants TLS \(kafka_tls\)"),
    "tls on the plain port": ({}, "wants no TLS"),
    "sasl on the plain port": (NO_TLS, "does not expect SASL"),
}


@pytest.fixture(scope="module")
def broker():
    with scratch_folder() as folder:
        broker = Broker(folder)
        try:
            broker.start()
            yield broker
        finally:
            broker.kill()


@pytest.fixture
def secure(broker):
    files = {"kafka_ca_file": broker.certificate, "kafka_cert_file": broker.certificate, "kafka_key_file": broker.key}
    login = {"kafka": broker.secure_address, "kafka_username": USERNAME, "kafka_password": PASSWORD}
    return {**login, **{key: str(path) for key, path in files.items()}}


@pytest.fixture
def admin(broker):
    return AdminClient({"bootstrap.servers": broker.address, "log_level": 3})


async def done(futures):
    return await asyncio.gather(*map(asyncio.wrap_future, futures.values()))


async def test_decisions_reach_their_own_topic_from_any_node(start_server, database_url, broker, admin):
    topics = {"GRANTLOG_KAFKA_TOPIC": "events-beside-decisions", "GRANTLOG_KAFKA_DECISIONS_TOPIC": "decisions"}
    env = {**KEYS, "GRANTLOG_KAFKA": broker.address, **topics}
    sender = await start_server("--database-url", database_url, env=env)
    await eventually(lambda: "decisions" in admin.list_topics(timeout=30).topics, 90)
    heir = await start_server("--database-url", database_url, env=env)
    app = await heir.api.create_app()

    async def refuse(node, name):
        checks = [{"subject": f"user:{name}{number}", "action": "read", "resource": "doc:1"} for number in range(300)]
        (await node.post("checks", {"checks": checks})).ok()
        (await node.get("decisions")).ok()

    async def arrived(count):
        events = {it["id"]: it for it in (json.loads(m.value) for m in await everything_in(broker, "decisions"))}
        return len(events) >= count and list(events.values())

    await refuse(app, "a")
    await refuse(app.on(sender.api), "b")
    await eventually(lambda: arrived(600), 90)
    await sender.stop(signal.SIGKILL)
    await refuse(app, "c")
    events = await eventually(lambda: arrived(900), 90)
    rows = sorted((await app.get("decisions", limit=1000)).ok()["decisions"], key=lambda row: row["id"])
    assert [event["data"] for event in events] == [{"app": "demo", **row} for row in rows]
    assert {(event["type"], event["source"]) for event in events} == {("decision.made", "/apps/demo")}


class TestRelay(RelayContract):
    @pytest.fixture
    async def limited(self, broker, topic, admin):
        async def set_limit(limit):
            async def in_force():
                with suppress(KafkaException):
                    [settings] = await done(admin.describe_configs([ConfigResource("topic", topic)]))
                    return settings["max.message.bytes"].value == str(limit)

            entry = ConfigEntry("max.message.bytes", str(limit), incremental_operation=AlterConfigOpType.SET)
            await done(admin.incremental_alter_configs([ConfigResource("topic", topic, incremental_configs=[entry])]))
            await eventually(in_force)

        await done(admin.create_topics([NewTopic(topic, 2, 1)]))
        await eventually(lambda: topic in admin.list_topics(timeout=30).topics)
        return broker.address, set_limit

    async def test_the_topic_is_created(self, start_server, database_url, broker, topic):
        server = await start_server("--database-url", database_url, "--kafka", broker.address, "--kafka-topic", topic)
        await assert_whole_and_in_order(broker, topic, await server.api.create_app())
        async with AIOKafkaConsumer(topic, bootstrap_servers=broker.address) as consumer:
            assert len(consumer.partitions_for_topic(topic)) == 6

    @pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-512"])
    async def test_tls_and_sasl(self, start_relay, broker, topic, secure, mechanism):
        api = await start_relay(**secure, kafka_sasl_mechanism=mechanism)
        await assert_whole_and_in_order(broker, topic, await api.create_app())

    @pytest.mark.parametrize("wrong", WRONG)
    async def test_a_wrong_setting_sends_nothing_and_is_named(self, start_relay, broker, secure, wrong, caplog):
        settings, cause = WRONG[wrong]
        address = {"kafka": broker.address} if wrong.endswith("plain port") else {}
        api = await start_relay(**{**secure, **settings, **address}, hook_timeout=5)
        await api.create_app()
        status = await relay_shows(api, state="retrying", cursor=0)
        assert status["error"] == status["attempts"][0]["error"] and re.search(cause, status["error"])
        shown = str([status, *map(vars, caplog.records)])
        assert "hunter2" not in shown and PASSWORD not in shown

    async def test_a_missing_right_is_named(self, start_relay, broker, topic, secure, admin):
        app = await (await start_relay(**secure)).create_app()
        await relay_shows(app.api, lag=0)
        only_reading = "User:relay", "*", AclOperation.READ, AclPermissionType.ALLOW
        await done(
            admin.create_acls([AclBinding(ResourceType.TOPIC, topic, ResourcePatternType.LITERAL, *only_reading)])
        )

        async def refused():
            await app.run("issue_token")
            return (await app.api.get("/v1/kafka")).ok()["error"]

        assert f"not authorized for the topic {topic}" in await eventually(refused)

    async def test_a_topic_that_cannot_be_created_is_named(self, start_relay, topic):
        api = await start_relay(kafka_replicas=2, hook_timeout=5)
        await api.create_app()
        assert re.search(f"{topic} does not exist; creating it failed: .*REPLICATION_FACTOR", await failure_of(api))

    async def test_a_large_urbs_assignment_holds_up_no_app(self, start_relay, broker, topic):
        api = await start_relay()
        app, other = await api.create_app(), await api.create_app("other")
        urbs = await Client(app).stock()
        uids = [f"{n:063}" for n in range(8_000)]
        await urbs.post(f"{S}:assign", users=uids, groups=uids, value="wide")
        await grant(other, 3)
        messages = await assert_whole_and_in_order(broker, topic, other)
        [pointer] = [event for message in messages if (event := json.loads(message.value))["type"] == "relay.pointer"]
        assert pointer["data"]["event_bytes"] > 1024 * 1024 and len(messages) == await other.position()

    async def test_the_relay_catches_up_after_a_broker_restart(self, start_relay, broker, topic):
        app = await (await start_relay(hook_timeout=3)).create_app()
        await grant(app, 100)
        await relay_shows(app.api, lag=0)
        await grant(app, 1000)
        broker.kill()
        try:
            await grant(app, 100)
            await relay_shows(app.api, state="retrying")
            late = app.on(await start_relay())
            await grant(late, 100)
            assert await late.allows("user:ann", "read", "doc:99")
        finally:
            await asyncio.to_thread(broker.start)
        await assert_whole_and_in_order(broker, topic, app)
