"""What `hooks.kafka.causes` takes for granted in aiokafka's log. A failure here means that the library has changed."""

import ast
import inspect
import socket

import pytest
from aiokafka import AIOKafkaProducer, client, errors
from aiokafka.producer import sender

from hooks.kafka.causes import LoggedErrors


async def test_a_refused_connection_is_heard_with_its_broker():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        broker = f"127.0.0.1:{unheard.getsockname()[1]}"
        producer = AIOKafkaProducer(bootstrap_servers=broker)
        try:
            with LoggedErrors(None, producer.client.cluster) as heard, pytest.raises(errors.KafkaError) as raised:
                await producer.start()
        finally:
            await producer.stop()
    assert heard.cause_of(raised.value) == f"cannot connect to {broker}: Connection refused"


@pytest.mark.parametrize(
    ("module", "message", "about"),
    [
        (client, "Unable connect to node", ["node_id"]),
        (client, "Unable to request metadata from node", ["node_id"]),
        (client, 'Unable to request metadata from "', ["host", "port"]),
        (sender, "Got error produce response: ", []),
        (sender, "Got error produce response on topic-partition", ["tp"]),
    ],
)
def test_a_warning_has_what_it_is_about_and_then_the_error(module, message, about):
    warnings = [
        [ast.unparse(argument) for argument in node.args[1:]]
        for node in ast.walk(ast.parse(inspect.getsource(module)))
        if isinstance(node, ast.Call)
        and ast.unparse(node.func) in ("log.warning", "log.error")
        and str(getattr(node.args[0], "value", "")).startswith(message)
    ]
    assert about in [before for *before, last in warnings if last.endswith(("err", "error"))]
    assert module.log.name.partition(".")[0] == "aiokafka"
