"""From a command to its webhook call and its Kafka message."""

import asyncio
import json
import statistics
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web
from aiokafka import AIOKafkaConsumer

from bench.rig import Rig, send_all
from tests.harness.api import App, eventually
from tests.hooks.webhooks.receiver import Call, running_receiver
from tests.integration.kafka_broker import Broker

Arrivals = dict[int, float]
"""When each position first arrived."""

_LOOPBACK = ("--allow-hook-network", "127.0.0.1/32")


async def measure(rig: Rig) -> None:
    url, backlog = rig.database(), rig.scaled(30_000)
    async with rig.serving(url, *_LOOPBACK) as (_, app):
        grant = {"type": "grant", "actions": ["read"], "resource": "doc:1"}
        await send_all(app, ({**grant, "subject": f"user:{number}"} for number in range(backlog)))
        async with _webhook(app, batch=500) as arrivals:
            await _catch_up(rig, "a webhook with `batch` 500", arrivals, backlog)
        async with _webhook(app) as arrivals:
            await _catch_up(rig, "a webhook", arrivals, backlog)
            await _latency(rig, "a webhook", arrivals, app)
    broker = Broker(rig.folder)
    try:
        broker.start()
        async with rig.serving(url, "--kafka", broker.address) as (_, app), _consumer(broker) as arrivals:
            await eventually(lambda: len(arrivals) > backlog, 120)
            await _latency(rig, "a Kafka consumer", arrivals, app)
        # The broker's JIT has now warmed up, and a new topic is filled from the start.
        async with (
            _consumer(broker, "again") as arrivals,
            rig.serving(url, "--kafka", broker.address, "--kafka-topic", "again"),
        ):
            await _catch_up(rig, "a Kafka consumer", arrivals, backlog)
    finally:
        broker.kill()


async def _catch_up(rig: Rig, what: str, arrivals: Arrivals, backlog: int) -> None:
    await eventually(lambda: len(arrivals) > backlog, 300)
    times = sorted(arrivals.values())
    rig.report.figure(f"Catching up {what}, events per second", len(times) / (times[-1] - times[0]))


async def _latency(rig: Rig, what: str, arrivals: Arrivals, app: App) -> None:
    """From sending a command, so the commit is included."""
    sent = {}
    for number in range(500):
        started = time.perf_counter()
        grant = {"type": "grant", "subject": f"user:{number}", "actions": ["read"], "resource": "doc:2"}
        sent[(await app.send(grant)).ok()["position"]] = started
        await asyncio.sleep(0.01)
    await eventually(lambda: max(sent) in arrivals)
    percentiles = statistics.quantiles([1000 * (arrivals[at] - sent[at]) for at in sent], n=100)
    rig.report.figure(f"From sending a command to {what}, median ms", percentiles[49])
    rig.report.figure(f"From sending a command to {what}, p99 ms", percentiles[98])


@asynccontextmanager
async def _webhook(app: App, **settings: int) -> AsyncIterator[Arrivals]:
    arrivals: Arrivals = {}

    async def note(call: Call, request: web.Request) -> int:
        for event in events if isinstance(events := call.json, list) else [events]:
            arrivals.setdefault(event["data"]["position"], time.perf_counter())
        return 204

    async with running_receiver() as receiver:
        receiver.answer = note
        hook = (await app.post("webhooks", {"url": receiver.url, "after": 0, **settings})).ok(201)
        yield arrivals
        await app.api.request("DELETE", f"{app.path}/webhooks/{hook['id']}")


@asynccontextmanager
async def _consumer(broker: Broker, topic: str = "grantlog.events") -> AsyncIterator[Arrivals]:
    arrivals: Arrivals = {}

    async def consume() -> None:
        options = {"bootstrap_servers": broker.address, "auto_offset_reset": "earliest", "metadata_max_age_ms": 100}
        async with AIOKafkaConsumer(**options) as consumer:
            while topic not in await consumer.topics():
                await asyncio.sleep(0.01)
            consumer.subscribe([topic])
            async for message in consumer:
                arrivals.setdefault(json.loads(message.value)["data"]["position"], time.perf_counter())

    consuming = asyncio.create_task(consume())
    try:
        yield arrivals
    finally:
        consuming.cancel()
        await asyncio.wait([consuming])
