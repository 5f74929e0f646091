"""The relay against librdkafka's test cluster, in a process of its own so that it can be frozen."""

import subprocess
import sys
from types import SimpleNamespace

import pytest

from tests.hooks.kafka_relay import RelayContract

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


class TestRelay(RelayContract):
    pass
