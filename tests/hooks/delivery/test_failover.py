"""Servers that are killed, frozen or cut off from the database."""

import signal

from hooks.delivery.cursors import Cursors
from hooks.delivery.selection import Selection
from tests.harness.api import eventually
from tests.harness.cluster import sql
from tests.hooks.webhooks.webhook import grant, subscribe

LOOPBACK = {"allow_hook_network": ["127.0.0.1/32"]}


def hang_at(receiver, count):
    """The call after so many is taken and not answered."""

    async def answer(call, request):
        if len(receiver.calls) == count:
            receiver.open.clear()
        return 204

    receiver.answer = answer


def seconds_left(database_url):
    return sql(database_url, "SELECT max(extract(epoch FROM deadline - now())) FROM grantlog_leases")[0][0]


async def test_a_kill_in_mid_delivery_loses_nothing(start_server, start_node, database_url, receiver):
    server = await start_server("--database-url", database_url, "--allow-hook-network", "127.0.0.1/32")
    app = await server.api.create_app()
    await subscribe(app, receiver)
    hang_at(receiver, 100)
    positions = await grant(app, 300)
    await eventually(lambda: len(receiver.calls) == 101)
    await server.stop(signal.SIGKILL)
    assert seconds_left(database_url) <= 5
    positions += await grant(app.on(await start_node(**LOOPBACK)), 5)
    receiver.open.set()
    assert await receiver.reaches(positions[-1]) == positions
    assert [call.position for call in receiver.calls].count(positions[100]) == 2
    assert len({call.headers["webhook-id"] for call in receiver.calls}) == len(positions)


async def test_a_frozen_deliverer_is_replaced_and_stays_out_when_it_thaws(
    start_server, start_node, database_url, receiver
):
    server = await start_server("--database-url", database_url, "--allow-hook-network", "127.0.0.1/32")
    hook = await subscribe(await server.api.create_app(), receiver)
    hang_at(receiver, 10)
    positions = await grant(hook.app, 50)
    await eventually(lambda: len(receiver.calls) == 11)
    hook = hook.on(await start_node(**LOOPBACK))
    server.process.send_signal(signal.SIGSTOP)
    receiver.open.set()
    await hook.shows(cursor=positions[-1])

    calls = len(receiver.calls)
    server.process.send_signal(signal.SIGCONT)
    await eventually(lambda: len(sql(database_url, "SELECT 1 FROM grantlog_leases")) == 2)
    assert (await hook.status())["cursor"] == positions[-1]
    later = await grant(hook.on(server.api).app, 5)
    assert await receiver.reaches(later[-1]) == positions + later
    assert [call.position for call in receiver.calls[calls:]] == later


async def test_nodes_share_one_deliverer_and_hand_over_without_repeats(api, app, start_node, receiver):
    hook = await subscribe(app, receiver)
    await receiver.reaches(*(positions := await grant(app)))
    hook = hook.on(await start_node(**LOOPBACK))
    await hook.do("pause")
    for each in (app, hook.app) * 5:
        positions += await grant(each, 5)
    assert len(receiver.calls) == 1
    await hook.do("resume")
    await hook.shows(lag=0)
    await api.node.stop()
    positions += await grant(hook.app, 5)
    await receiver.reaches(positions[-1])
    assert [call.position for call in receiver.calls] == positions


async def test_delivery_goes_on_after_the_database_was_away(start_node, proxy, database_url, receiver):
    app = await (await start_node(proxy.url(database_url), **LOOPBACK)).create_app()
    hook = await subscribe(app, receiver)
    hang_at(receiver, 10)
    positions = await grant(app, 300)
    await eventually(lambda: len(receiver.calls) == 11)
    proxy.refusing = True
    proxy.cut()
    receiver.open.set()
    await receiver.got(11)
    proxy.heal()
    assert await receiver.reaches(positions[-1]) == positions
    await hook.shows(cursor=positions[-1], failures=0)


async def test_catching_up_writes_seldom_and_other_apps_cost_nothing(api, app, receiver, monkeypatch):
    used = []

    def counted(method):
        return lambda *arguments: used.append(method.__name__) or method(*arguments)

    monkeypatch.setattr(Cursors, "save", counted(Cursors.save))
    monkeypatch.setattr(Selection, "read", counted(Selection.read))
    positions, other = await grant(app, 500), await api.create_app("other")
    hook = await subscribe(app, receiver, after=0)
    await hook.shows(cursor=await app.position())
    assert receiver.first_arrivals == positions
    assert used.count("read") == 3 and used.count("save") < 250
    used.clear()
    for _ in range(10):
        await grant(other)
    assert used.count("read") == 0 and len(used) <= 1
