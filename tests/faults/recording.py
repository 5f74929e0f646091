"""Runs the workload under a schedule of faults, and returns the history."""

import asyncio
import json
import os
import time
from contextlib import suppress

import aiohttp
from aiokafka import AIOKafkaConsumer

from grantlog.records import Record
from grantlog.storage.store import SELECT_RECORDS
from tests.faults.history import Delivery, History
from tests.faults.nemesis import strike
from tests.faults.rig import running_rig
from tests.faults.workload import APPS, CONTESTED, Workload, schema
from tests.harness.api import Api, eventually
from tests.harness.clocks import WITH_A_CLOCK
from tests.harness.cluster import sql


async def record(broker, seed, blows, command=WITH_A_CLOCK, settle_seconds=120):
    """After the last fault, subscribers have `settle_seconds` to catch up."""
    history = History(seed, time.time() - time.monotonic(), deliveries={"webhook": [], "kafka": []})
    async with (
        running_rig(broker, f"faults.{os.urandom(4).hex()}", command) as rig,
        aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0)) as session,
        AIOKafkaConsumer(rig.topic, bootstrap_servers=broker.address, auto_offset_reset="earliest") as consumer,
        asyncio.TaskGroup() as tasks,
    ):
        _receive(rig.receiver, history.deliveries["webhook"])
        consuming = tasks.create_task(_consume(consumer, history.deliveries["kafka"]))
        await _create_apps(rig, session)
        workload, stop = Workload(rig.nodes, session, history), asyncio.Event()
        working = tasks.create_task(workload.run(stop))
        await strike(rig, blows, history)
        await asyncio.sleep(2)
        stop.set()
        await working

        history.verifications = [await workload.request(node, "GET", "/v1/verify") for node in rig.nodes]
        with suppress(AssertionError):  # The checker says what is missing.
            await eventually(lambda: _settled(rig, history), settle_seconds)
        consuming.cancel()
        history.collisions = rig.collisions()
        history.errors = [error for node in rig.nodes for error in node.errors()]
    return history


async def _create_apps(rig, session):
    api = Api(rig.nodes[0].url, session)
    for name in APPS:
        app = await api.create_app(name)
        (await app.post("webhooks", {"url": rig.receiver.url, "events": ["*"], "after": 0})).ok(201)
        await app.run("create_resource", resource=CONTESTED)
        await app.run("set_schema", schema=schema("first", True))


def _receive(receiver, deliveries):
    async def accept(call, request):
        deliveries.append(Delivery(time.monotonic(), call.json))
        return 204

    receiver.answer = accept


async def _consume(consumer, deliveries):
    async for message in consumer:
        deliveries.append(Delivery(time.monotonic(), json.loads(message.value)))


async def _settled(rig, history):
    """Reads the log each time, since a request that its client gave up on may commit late."""
    await asyncio.sleep(0.5)
    last = history.log[-1]["data"]["position"] if history.log else 0
    query = f"{SELECT_RECORDS} WHERE notification_id > %s ORDER BY notification_id"
    rows = await asyncio.to_thread(sql, rig.database_url, query, last)
    history.log += [Record(*row).cloudevent() for row in rows]
    ids = {event["id"] for event in history.log}
    return not rows and all(ids <= {each.event["id"] for each in got} for got in history.deliveries.values())
