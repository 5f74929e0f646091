"""The relay against real Apache Kafka."""

import asyncio

import pytest
from aiokafka import AIOKafkaConsumer

from tests.harness.cluster import scratch_folder
from tests.hooks.kafka_relay import RelayContract, assert_whole_and_in_order, relay_shows
from tests.hooks.webhook import grant
from tests.integration.kafka_broker import PASSWORD, USERNAME, Broker

pytestmark = pytest.mark.timeout(900)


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


class TestRelay(RelayContract):
    async def test_the_topic_is_created(self, start_server, database_url, broker, topic):
        server = await start_server("--database-url", database_url, "--kafka", broker.address, "--kafka-topic", topic)
        await assert_whole_and_in_order(broker, topic, await server.api.create_app())
        async with AIOKafkaConsumer(topic, bootstrap_servers=broker.address) as consumer:
            assert len(consumer.partitions_for_topic(topic)) == 6

    @pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-512"])
    async def test_tls_and_sasl(self, start_relay, broker, topic, secure, mechanism):
        api = await start_relay(**secure, kafka_sasl_mechanism=mechanism)
        await assert_whole_and_in_order(broker, topic, await api.create_app())

    @pytest.mark.parametrize("wrong", [{"kafka_password": "hunter2"}, {"kafka_ca_file": None}], ids=["password", "ca"])
    async def test_a_wrong_password_or_an_unknown_certificate_sends_nothing(self, start_relay, secure, wrong, caplog):
        api = await start_relay(**{**secure, **wrong})
        await api.create_app()
        status = await relay_shows(api, state="retrying", cursor=0)
        assert "Kafka failed" in status["attempts"][0]["error"]
        assert "hunter2" not in caplog.text and PASSWORD not in caplog.text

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
