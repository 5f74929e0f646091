"""The faults, and the seeded schedule on which they strike. Each undoes itself before it returns."""

import asyncio
import random
import signal
import time
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from typing import NamedTuple

from tests.faults.history import Fault
from tests.faults.rig import COMMIT, LOCK, lock_holders
from tests.harness.clocks import YEAR
from tests.harness.cluster import sql
from tests.hooks.kafka.relay import frozen as frozen_broker

LOCK_PATIENCE = 20
"""Seconds after which a fault stops waiting for the append lock to be freed."""

_AT_ONCE = 2
_TRAP_SECONDS = 60


class Blow(NamedTuple):
    kind: str
    node: int
    pause: float
    seconds: float
    step: int
    """Which message of a transaction to strike at."""


@asynccontextmanager
async def _caught(node, *markers):
    with node.proxy.trap(*markers) as trap:
        try:
            await asyncio.wait_for(trap.sprung.wait(), _TRAP_SECONDS)
        except TimeoutError:
            server = node.servers[-1]
            state = f"exit code {server.process.poll()}, and last said:\n{server.output[-4_000:]}"
            raise AssertionError(f"node {node.number} has stopped writing. It has {state}") from None
        yield trap


@contextmanager
def _frozen(node):
    node.signal(signal.SIGSTOP)
    try:
        yield
    finally:
        node.signal(signal.SIGCONT)


@asynccontextmanager
async def _holding_the_lock(rig, node, step):
    """Catches one of the node's messages under the lock, and yields the trap and the lock's holder."""
    while True:
        if step % 2:
            node.proxy.cut()  # A new connection has to prepare its statements, which takes more messages.
        async with _caught(node, LOCK, *[b""] * (1 + step // 2)) as trap:
            if LOCK not in trap.message and (holders := await asyncio.to_thread(lock_holders, rig.database_url)):
                yield trap, holders[0]
                return
        step = 0


async def _seconds_until_freed(rig, holder):
    began = time.monotonic()
    while holder in await asyncio.to_thread(lock_holders, rig.database_url):
        if time.monotonic() - began > LOCK_PATIENCE:
            break
        await asyncio.sleep(0.1)
    return time.monotonic() - began


async def kill_node(rig, node, blow):
    node.signal(signal.SIGKILL)
    await node.start()


async def kill_node_at_commit(rig, node, blow):
    async with _caught(node, LOCK, COMMIT) as trap:
        trap.link.deaf = True
        node.signal(signal.SIGKILL)
    await node.start()


async def freeze_node(rig, node, blow):
    with _frozen(node):
        await asyncio.sleep(3 * blow.seconds)  # Some outlast the node's lease on deliveries.


async def freeze_node_in_lock(rig, node, blow):
    async with _holding_the_lock(rig, node, blow.step) as (trap, holder):
        with _frozen(node):
            if COMMIT not in trap.message:
                trap.release()
            return await _seconds_until_freed(rig, holder)


async def _crash_postgres(rig, how):
    await asyncio.to_thread(rig.crash_postgres, how)
    await asyncio.to_thread(rig.postgres.start)


async def quit_postgres(rig, node, blow):
    await _crash_postgres(rig, signal.SIGQUIT)


async def kill_postgres(rig, node, blow):
    await _crash_postgres(rig, signal.SIGKILL)


async def promote_standby(rig, node, blow):
    """The nodes reach the standby for a while before it is promoted."""
    standby = await asyncio.to_thread(rig.start_standby)
    await asyncio.sleep(blow.seconds)
    await asyncio.to_thread(rig.crash_postgres, signal.SIGKILL)
    await asyncio.to_thread(rig.turn_to, standby)
    await asyncio.sleep(blow.seconds / 2)
    assert await asyncio.to_thread(sql, rig.database_url, "SELECT pg_promote()") == [(True,)]


async def cut_connections(rig, node, blow):
    node.proxy.refusing = True
    node.proxy.cut()
    await asyncio.sleep(blow.seconds)
    node.proxy.heal()


async def cut_before_commit(rig, node, blow):
    async with _caught(node, LOCK, COMMIT) as trap:
        trap.link.cut()


async def cut_after_commit(rig, node, blow):
    async with _caught(node, LOCK, COMMIT) as trap:
        trap.link.client.transport.abort()


async def black_hole(rig, node, blow):
    """What was sent meanwhile arrives late."""
    node.proxy.black_hole()
    await asyncio.sleep(1 + blow.seconds)
    node.proxy.heal()


async def black_hole_in_lock(rig, node, blow):
    """Postgres never hears from that connection again, not even that it was closed."""
    async with _holding_the_lock(rig, node, blow.step) as (trap, holder):
        trap.link.deaf = True
        if COMMIT not in trap.message:
            trap.link.server.write(trap.message)
        trap.link.mute = True
    held = await _seconds_until_freed(rig, holder)
    trap.link.cut()
    return held


async def black_hole_after_commit(rig, node, blow):
    async with _caught(node, LOCK, COMMIT) as trap:
        trap.link.deaf = True
    await asyncio.sleep(1 + blow.seconds)
    trap.link.cut()


async def fail_subscribers(rig, node, blow):
    accept, rig.receiver.answer = rig.receiver.answer, 500
    with frozen_broker(rig.broker):
        await asyncio.sleep(blow.seconds)
    rig.receiver.answer = accept


async def jump_node_clock(rig, node, blow):
    node.clock.set(YEAR if blow.step % 3 else -YEAR)
    await asyncio.sleep(1 + blow.seconds)
    node.clock.set(0)


async def jump_every_clock(rig, node, blow):
    for ahead, seconds in (YEAR, 1 + blow.seconds), (0, 0):
        for each in rig.nodes:
            each.clock.set(ahead)
        await asyncio.to_thread(rig.clock.set, ahead)
        await asyncio.sleep(seconds)


_ON_A_NODE = (kill_node, kill_node_at_commit, freeze_node, cut_connections, cut_before_commit, cut_after_commit)
_ON_A_NODE += (black_hole, black_hole_after_commit, jump_node_clock)
# One of these at a time: a crash would free the lock for a frozen node.
_ON_EVERYONE = (
    freeze_node_in_lock,
    black_hole_in_lock,
    quit_postgres,
    kill_postgres,
    promote_standby,
    fail_subscribers,
    jump_every_clock,
)
KINDS = {fault.__name__: fault for fault in (*_ON_A_NODE, *_ON_EVERYONE)}


def schedule(seed, count, kinds=tuple(KINDS)):
    """Shuffled rounds, each with every kind once."""
    rng, order = random.Random(seed), []
    while len(order) < count:
        order += rng.sample(kinds, len(kinds))
    return [
        Blow(kind, rng.randrange(3), rng.uniform(0.5, 2), rng.uniform(0.2, 2), rng.randrange(6))
        for kind in order[:count]
    ]


async def strike(rig, blows, history):
    """Two faults may overlap, though not on one node."""
    waiting, busy, everyone = iter(blows), [asyncio.Lock() for _ in rig.nodes], asyncio.Lock()

    async def lane():
        for blow in waiting:
            fault = KINDS[blow.kind]
            async with AsyncExitStack() as stack:
                await stack.enter_async_context(busy[blow.node])
                if fault in _ON_EVERYONE:
                    await stack.enter_async_context(everyone)
                await asyncio.sleep(blow.pause)
                began = time.monotonic()
                lock_held = await fault(rig, rig.nodes[blow.node], blow)
                history.faults.append(Fault(blow.kind, blow.node, began, time.monotonic(), lock_held))

    async with asyncio.TaskGroup() as lanes:
        for _ in range(_AT_ONCE):
            lanes.create_task(lane())
