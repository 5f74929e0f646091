import asyncio
import json

import pytest
from aiohttp import web

from grantlog.integrity.export import verify_export
from grantlog.records import Record
from tests.harness.cluster import tamper
from tests.integrity.story import exported, tell


async def fill(app, count):
    grants = [{"type": "grant", "subject": f"user:{n}", "actions": ["read"], "resource": "doc"} for n in range(count)]
    (await app.send(*grants)).ok()


async def test_an_export_of_several_pages_is_the_apps_events_and_no_others(app, clock):
    await tell(app, clock)
    await fill(app, 990)
    reply = await app.get("export", auth=await app.key("audit"))
    events = await app.events()
    assert [json.loads(line) for line in reply.body.splitlines()] == events
    assert reply.headers["Grantlog-Head"] == f"{events[-1]['data']['position']}:{events[-1]['hash']}"
    assert (await app.get("export", auth=await app.key("check"))).refusal == (403, "forbidden")


async def test_an_export_ends_at_the_head_it_began_with_and_reads_a_page_at_a_time(app, monkeypatch):
    await fill(app, 600)
    store, pages = app.api.node.store, []
    read = store.read

    async def read_while_the_log_grows(*arguments):
        await app.grant(f"user:late{len(pages)}", "read", "doc")
        pages.append(len(records := await read(*arguments)))
        return records

    monkeypatch.setattr(store, "read", read_while_the_log_grows)
    assert verify_export(await exported(app)).events == 601
    assert pages == [500, 101]


async def test_an_export_that_the_server_cannot_finish_fails_and_so_does_its_file(app, api, cli, database_url):
    await fill(app, 600)
    await api.create_app("other")
    tamper(database_url, "DELETE FROM grantlog_events WHERE notification_id = 601")
    done = await cli("export", "demo")
    assert done.returncode == 2
    assert "cut off" in done.stderr
    result = verify_export(done.stdout.split("\n"))
    assert (result.ok, result.events) == (False, 600)


@pytest.mark.parametrize("lost", ["a line", "half a line", "everything"])
async def test_a_reply_that_a_proxy_ended_early_but_properly_fails(app, clock, cli, aiohttp_server, lost):
    await tell(app, clock)
    whole = await app.get("export")
    size = {"a line": whole.body[:-1].rindex(b"\n") + 1, "half a line": -50, "everything": 0}[lost]

    async def shortened(request):
        return web.Response(body=whole.body[:size], headers={"Grantlog-Head": whole.headers["Grantlog-Head"]})

    proxy = web.Application()
    proxy.router.add_get("/v1/apps/demo/export", shortened)
    done = await cli("export", "demo", GRANTLOG_URL=str((await aiohttp_server(proxy)).make_url("")))
    assert done.returncode == 2
    assert not verify_export(done.stdout.split("\n")).ok


@pytest.mark.parametrize("route", ["export", "verify"])
async def test_the_event_loop_gets_turns_within_a_page(app, monkeypatch, route):
    await fill(app, 300)
    monkeypatch.setattr("projections.pacing.SLICE_SECONDS", 0)
    turns, seen, publish = 0, [], Record.cloudevent

    async def count():
        nonlocal turns
        while True:
            turns += 1
            await asyncio.sleep(0)

    monkeypatch.setattr(Record, "cloudevent", lambda record: seen.append(turns) or publish(record))
    counter = asyncio.create_task(count())
    assert (await app.get(route)).status == 200
    counter.cancel()
    assert len(set(seen)) == 301
