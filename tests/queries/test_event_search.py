import asyncio
import json
from contextlib import asynccontextmanager

import pytest

from grantlog import limits
from grantlog.domain import callers
from grantlog.timekeeping.clock import format_time
from grantlog.urbs.commands.owners import add_viewer, remove_viewer
from service.api import event_stream
from tests.dialects.urbs.operator import cookie, running_operator
from tests.harness.api import ADMIN


@pytest.fixture
async def start(app, clock):
    """The time of event 1. Events 2 to 6 follow, ten seconds apart."""
    start = clock()
    for command in (
        {"type": "grant", "subject": "user:ann", "actions": ["read"], "resource": "doc:1"},
        {"type": "add_member", "group": "group:g", "member": "user:ann"},
        {"type": "grant", "subject": "group:g", "actions": ["read"], "resource": "doc"},
        {"type": "issue_token", "subject": "user:ann"},
        {"type": "revoke", "subject": "user:ann", "resource": "doc:1"},
    ):
        clock.advance(10)
        (await app.send(command, auth=app.basic if command["type"] == "revoke" else ADMIN)).ok()
    return start


async def positions(app, order="asc", **query):
    found = []
    while (page := (await app.get("events", limit=2, order=order, **query)).ok())["events"]:
        found += [event["data"]["position"] for event in page["events"]]
        query["after" if order == "asc" else "before"] = page["next"]
    return found


async def test_filters_in_both_orders(api, app, start):
    await (await api.create_app("other")).grant("user:ann", "read", "doc:1")
    for query, expected in [
        ({}, [1, 2, 3, 4, 5, 6]),
        ({"subject": "user:ann"}, [2, 3, 5, 6]),
        ({"subject": "group:g"}, [3, 4]),
        ({"resource": "doc:1"}, [2, 6]),
        ({"actor": "app:demo"}, [6]),
        ({"type": "grant.*, member.added"}, [2, 3, 4, 6]),
        ({"type": "grant.*", "subject": "user:ann", "actor": "admin"}, [2]),
        ({"since": format_time(start + 20), "until": format_time(start + 40)}, [3, 4]),
        ({"since": "2999-01-01T00:00:00Z"}, []),
        ({"since": "0001-01-01T00:00:00Z", "until": "9999-12-31T23:59:59Z", "after": 4}, [5, 6]),
        ({"after": 1, "before": 4}, [2, 3]),
    ]:
        assert await positions(app, **query) == expected, query
        assert await positions(app, "desc", **query) == expected[::-1], query


async def test_counts_by_bucket(app, start):
    counts = (await app.get("events/counts", seconds=20)).ok()
    assert [(each["count"], each["first"], each["last"]) for each in counts["buckets"]] == [
        (2, 1, 2),
        (2, 3, 4),
        (2, 5, 6),
    ]
    assert counts["buckets"][1]["start"] == format_time(start + 20)
    assert counts["buckets"][1]["types"] == {"member.added": 1, "grant.set": 1}
    window = {"since": format_time(start + 10), "until": format_time(start + 50)}
    counts = (await app.get("events/counts", buckets=4, subject="user:ann", **window)).ok()
    assert (counts["seconds"], [each["count"] for each in counts["buckets"]]) == (10, [1, 1, 0, 1])


async def test_a_bad_query_names_its_field(app):
    for route, query, field in [
        ("events", {"type": "grant.sett"}, "type"),
        ("events", {"subject": "ann"}, "subject"),
        ("events", {"actor": "a\0"}, "actor"),
        ("events", {"since": "2031-01-01"}, "since"),
        ("events", {"order": "up"}, "order"),
        ("events/counts", {"since": "2000-01-01T00:00:00Z", "seconds": 1}, "seconds"),
        ("events/counts", {"since": "0001-01-01T00:00:00+05:00"}, "since"),
        ("events/counts", {"until": "9999-12-31T23:59:59-05:00"}, "until"),
        ("events/stream", {"after": 99}, "after"),
    ]:
        reply = await app.get(route, **query)
        assert (reply.status, reply.json["field"]) == (400, field)
    reply = await app.api.get(f"{app.path}/events/stream", headers={"Last-Event-ID": "x"})
    assert reply.json["field"] == "Last-Event-ID"


@asynccontextmanager
async def stream(app, auth=ADMIN, headers=None, **query):
    url, headers = f"{app.api.url}{app.path}/events/stream", ({"Authorization": auth} if auth else {}) | (headers or {})
    async with asyncio.timeout(30), app.api.session.get(url, params=query, headers=headers) as response:
        assert response.content_type == "text/event-stream"
        assert (await response.content.readuntil(b"\n\n")).startswith(b"retry:")
        yield response.content


async def next_position(content):
    fields = dict(line.split(": ", 1) for line in (await content.readuntil(b"\n\n")).decode().strip().split("\n"))
    assert json.loads(fields["data"])["data"]["position"] == int(fields["id"])
    return int(fields["id"])


async def test_a_stream_resumes_and_goes_on_with_what_another_node_commits(app, start, start_node):
    elsewhere = app.on(await start_node())
    async with stream(app, headers={"Last-Event-ID": "3"}, after=0, type="grant.*") as resumed, stream(app) as new:
        assert [await next_position(resumed), await next_position(resumed)] == [4, 6]
        await elsewhere.grant("user:bob", "read", "doc:1")
        assert [await next_position(resumed), await next_position(new)] == [7, 7]


async def test_a_stream_ends_with_its_credential_and_shows_nothing_after(app):
    async with stream(app, await app.key("audit")) as content:
        await app.send({"type": "revoke_key", "name": "audit"}, {"type": "set_trigger", "enabled": False})
        assert await content.read() == b""


async def test_a_stream_ends_when_the_node_drains(app):
    async with stream(app) as content:
        app.api.node.draining.set()
        assert await content.read() == b""


async def test_a_quiet_stream_shows_that_it_is_alive_and_streams_are_bounded(app, monkeypatch):
    monkeypatch.setattr(event_stream, "HEARTBEAT_SECONDS", 0.01)
    monkeypatch.setattr(limits, "STREAMS", 1)
    async with stream(app) as content:
        assert await content.readuntil(b"\n\n") == b": alive\n\n"
        assert (await app.get("events/stream")).refusal == (429, "overloaded")


async def test_a_viewers_stream_ends_when_the_viewer_is_removed(start_node):
    async with running_operator() as operator:
        app = await (await start_node(apps=operator.config())).create_app()
        submit = app.api.node.writer.submit
        await submit(app.id, callers.ADMIN, lambda tx: add_viewer(tx, "user:vera", "Vera"))
        async with stream(app, auth=None, headers=cookie("vera")) as content:
            await submit(app.id, callers.ADMIN, lambda tx: remove_viewer(tx, "user:vera"))
            assert await content.read() == b""
