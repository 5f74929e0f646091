import asyncio

import pytest

from grantlog.scheduling.gate import EVERY_APP, NO_APP, Gate, confined


@pytest.fixture
def gate():
    return Gate()


async def turns():
    for _ in range(10):
        await asyncio.sleep(0)


@pytest.mark.parametrize(("scope", "waits"), [("a", True), (EVERY_APP, True), ("b", False), (NO_APP, False)])
async def test_a_task_takes_no_step_while_an_app_that_it_reads_is_closed(gate, scope, waits):
    woken = asyncio.Event()
    task = gate.job(scope, woken.wait())
    await turns()
    gate.close("a")
    woken.set()
    await turns()
    assert task.done() != waits
    gate.open("a")
    assert await task


async def test_the_tasks_that_it_starts_wait_too_unless_they_are_confined(gate):
    woken = asyncio.Event()

    async def start():
        return asyncio.create_task(woken.wait()), confined(NO_APP, woken.wait())

    heir, free = await gate.job("a", start())
    gate.close("a")
    woken.set()
    await turns()
    assert (heir.done(), free.done()) == (False, True)
    gate.open("a")
    assert await heir


@pytest.mark.parametrize("failure", [ValueError, asyncio.CancelledError])
async def test_what_handles_a_failure_or_a_cancellation_waits_too(gate, failure):
    awaited = asyncio.get_running_loop().create_future()

    async def handle():
        with pytest.raises(failure):
            await awaited
        return dict(gate.closed)

    task = gate.job("a", handle())
    await turns()
    gate.close("a")
    task.cancel() if failure is asyncio.CancelledError else awaited.set_exception(failure)
    await turns()
    gate.open("a")
    assert await task == {}


async def test_only_a_job_waits_indefinitely_and_only_until_the_node_stops(gate):
    async def serve():
        return await gate.request("a", asyncio.sleep(0, "served"))

    gate.close("a")
    request, job = asyncio.create_task(serve()), gate.job("a", asyncio.sleep(0, "ran"))
    await turns()
    gate.close("a", indefinitely=True)
    assert await request == "served"
    await turns()
    assert not job.done()
    gate.stop()
    assert await job == "ran"
