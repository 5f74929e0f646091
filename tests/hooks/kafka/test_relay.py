"""The relay against librdkafka's test cluster, in a process of its own so that it can be frozen."""

import json
import socket
import subprocess
import sys
from types import SimpleNamespace
from uuid import uuid4

import pytest

from tests.harness.api import ADMIN_KEY, eventually
from tests.harness.processes import run_cli
from tests.hooks.kafka.front import NOT_ENOUGH_REPLICAS, TOPIC_AUTHORIZATION_FAILED, running_front
from tests.hooks.kafka.relay import RelayContract, assert_whole_and_in_order, everything_in, failure_of, relay_shows
from tests.hooks.webhooks.webhook import grant

CLUSTER = """
import sys, confluent_kafka
client = confluent_kafka.Producer({"test.mock.num.brokers": 1, "log_level": 3})
[broker] = client.list_topics(timeout=60).brokers.values()
print(f"{broker.host}:{broker.port}", flush=True)
sys.stdin.read()
"""


@pytest.fixture(scope="module")
def broker():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", CLUSTER], text=True, **pipes) as process:
        try:
            address = process.stdout.readline().strip()
            assert address.startswith("127.0.0.1:")
            yield SimpleNamespace(address=address, process=process)
        finally:
            process.kill()


@pytest.fixture
async def front(broker):
    async with running_front(broker) as front:
        yield front


@pytest.fixture
def closed_port():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


class TestRelay(RelayContract):
    @pytest.fixture
    def limited(self, front):
        async def set_limit(limit):
            front.limit = limit

        return front.address, set_limit

    async def test_batches_grow_again_once_the_limit_is_raised(self, app, start_relay, front):
        front.limit = 3000
        await grant(app, 20)
        api = await start_relay(kafka=front.address)
        await relay_shows(api, lag=0)
        front.limit = None
        await grant(app.on(api), 1000)
        await relay_shows(api, lag=0)
        assert max(front.taken) > 10_000

    async def test_a_retry_goes_on_from_the_batch_that_failed(self, app, start_relay, broker, topic, front):
        front.limit, front.error = 3000, lambda: TOPIC_AUTHORIZATION_FAILED if len(front.taken) == 2 else 0
        await grant(app, 20)
        app = app.on(await start_relay(kafka=front.address, kafka_topic=topic))
        assert f"not authorized for the topic {topic}" in await failure_of(app.api)
        front.error = lambda: 0
        assert len(await assert_whole_and_in_order(broker, topic, app)) == 21
        await relay_shows(app.api, error=None)

    async def test_an_error_that_the_client_retries_is_shown_and_so_is_the_next(self, start_relay, front, caplog):
        front.error = lambda: NOT_ENOUGH_REPLICAS
        api = await start_relay(kafka=front.address, hook_timeout=1)
        await api.create_app()
        await shows_cause(api, "min.insync.replicas")
        front.error = lambda: TOPIC_AUTHORIZATION_FAILED
        await shows_cause(api, "not authorized")
        assert (
            "not authorized"
            in [record.cause for record in caplog.records if record.name == "hooks.delivery.courier"][-1]
        )

    async def test_an_unreachable_broker_is_named_by_the_api_and_the_command_line(self, start_relay, closed_port):
        api = await start_relay(kafka=f"127.0.0.1:{closed_port}", kafka_username="ann", kafka_password="hunter2")
        await api.create_app()
        cause = f"Kafka failed: cannot connect to 127.0.0.1:{closed_port}: Connection refused"
        assert await failure_of(api) == cause
        assert (
            f"Error:           {cause}\n"
            in (await run_cli("kafka", GRANTLOG_URL=api.url, GRANTLOG_KEY=ADMIN_KEY)).stdout
        )

    async def test_an_advertised_address_that_is_unreachable_is_named(self, start_relay, front, closed_port):
        front.advertised_port = closed_port
        api = await start_relay(kafka=front.address, hook_timeout=0.5)
        await api.create_app()
        await shows_cause(api, f"cannot connect to broker 1 (advertised as 127.0.0.1:{closed_port})")

    async def test_a_lease_from_a_clock_that_was_ahead_holds_up_no_decision(self, app, start_relay, broker, topic):
        left_behind = "INSERT INTO grantlog_decision_relays VALUES ($1, $2, now() + interval '1 year', 0)"
        await app.api.node.database.fetch(left_behind, topic, uuid4())
        await app.allows("user:ann", "read", "doc:1")
        [row] = (await app.get("decisions")).ok()["decisions"]
        await start_relay(kafka_topic=f"{topic}.events", kafka_decisions_topic=topic)
        sent = "SELECT FROM grantlog_decision_relays WHERE last_id > 0"
        await eventually(lambda: app.api.node.database.fetch(sent))
        [message] = await everything_in(broker, topic)
        assert json.loads(message.value)["data"] == {"app": app.id, **row}


async def shows_cause(api, words):
    async def shown():
        return words in ((await api.get("/v1/kafka")).ok()["error"] or "")

    await eventually(shown)
