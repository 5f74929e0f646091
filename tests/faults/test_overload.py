"""More requests than a node can take: the excess gets 429 or 503 with Retry-After, and nothing else is harmed."""

import asyncio
import io
import resource
from collections import Counter
from contextlib import contextmanager

import aiohttp
import psycopg
import pytest

from grantlog import limits
from grantlog.storage import append
from tests.harness.api import Api, eventually


@pytest.fixture
async def crowd():
    """Turns an `App` into one that opens a connection for each request under way."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 16_384), most))
    async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0)) as session:
        yield lambda app: app.on(Api(app.api.url, session))


@pytest.fixture
async def served(crowd, start_server, database_url):
    """An app on a real process, with the limits as released."""
    return await (await start_server("--database-url", database_url)).api.create_app()


@contextmanager
def holding(database_url, lock):
    with psycopg.connect(database_url) as connection:
        connection.execute(lock)
        yield


def start(requests):
    return [asyncio.create_task(request) for request in requests]


async def answered(tasks, count):
    await eventually(lambda: sum(task.done() for task in tasks) >= count)


async def outcomes(tasks):
    replies = await asyncio.gather(*tasks)
    for reply in replies:
        assert reply.status == 200 or (reply.status in (429, 503) and int(reply.headers["Retry-After"]) >= 1)
    return Counter(reply.refusal for reply in replies)


async def test_commands_past_the_queue_get_429_and_are_not_applied(served, crowd, database_url):
    commands = [{"type": "add_member", "group": "group:g", "member": f"user:{n}"} for n in range(2_200)]
    with holding(database_url, f"SELECT pg_advisory_xact_lock({append._LOCK})"):
        tasks = start(map(crowd(served).send, commands))
        await answered(tasks, len(commands) - limits.WAITING_COMMANDS)
        assert not await served.allows("user:0", "read", "doc:1")
    assert await outcomes(tasks) == {(200, None): 2_000, (429, "overloaded"): 200}
    added = [event["data"]["member"] for event in await served.events(after=1)]
    taken = [command["member"] for command, task in zip(commands, tasks, strict=True) if task.result().status == 200]
    assert sorted(added) == sorted(taken)


async def test_commands_that_cannot_get_the_lock_get_503_and_are_not_applied(served, crowd, database_url):
    with holding(database_url, f"SELECT pg_advisory_xact_lock({append._LOCK})"):
        assert await outcomes(start(crowd(served).send({"type": "issue_token"}) for _ in range(50))) == {
            (503, "unavailable"): 50
        }
    await served.run("set_trigger", enabled=False)
    assert await served.types() == ["app.created", "trigger.changed"]


async def test_large_bodies_past_their_total_get_429_and_small_ones_go_on(served, crowd, database_url):
    body = b'{"commands": [{"type": "issue_token"}]}'.ljust(limits.BODY_BYTES)

    def flood(count):
        return start(crowd(served).post("commands", data=io.BytesIO(body)) for _ in range(count))

    with holding(database_url, f"SELECT pg_advisory_xact_lock({append._LOCK})"):
        await answered(tasks := flood(70), 6)
        assert not await served.allows("user:ann", "read", "doc:1")
        assert (await served.post("commands", data=io.BytesIO(body + b" "))).status == 413
    assert await outcomes(tasks) == {(200, None): 64, (429, "overloaded"): 6}
    assert await outcomes(flood(2)) == {(200, None): 2}
    assert (await served.types()).count("token.issued") == 66


async def test_passwords_past_the_queue_get_429(served, crowd):
    users = ({"type": "register_subject", "subject": f"user:{n}", "password": "a long password"} for n in range(150))
    found = await outcomes(start(map(crowd(served).send, users)))
    assert found[429, "overloaded"] and found[200, None] >= limits.WAITING_HASHES
    assert (await served.types()).count("subject.registered") == found[200, None]


async def test_checks_past_the_queue_get_429_and_the_rest_503(app, crowd, database_url, monkeypatch):
    monkeypatch.setattr(limits, "WAITING_CHECKS", 20)
    await app.grant("user:ann", "read", "doc:1")
    with holding(database_url, "LOCK TABLE grantlog_events"):
        found = await outcomes(start(crowd(app).check("user:ann", "read", "doc:1") for _ in range(200)))
    assert found.keys() == {(429, "overloaded"), (503, "unavailable")}
    assert await app.allows("user:ann", "read", "doc:1")


async def test_reads_past_the_queue_for_a_connection_get_503(start_node, crowd, database_url, monkeypatch):
    monkeypatch.setattr(limits, "WAITING_READS", 20)
    app = await (await start_node()).create_app()
    with holding(database_url, "LOCK TABLE grantlog_imports"):
        tasks = start(crowd(app).post("imports", {"digest": str(n), "batches": 1}) for n in range(100))
        await answered(tasks, 74)
        assert not await app.allows("user:ann", "read", "doc:1")
    replies = await asyncio.gather(*tasks)
    assert Counter(reply.headers.get("Retry-After") for reply in replies) == {None: 26, "1": 74}
    assert {reply.status for reply in replies if "Retry-After" in reply.headers} == {503}


async def test_verifications_past_the_queue_get_429(served, crowd):
    for _ in range(3):
        (await served.send(*[{"type": "issue_token"}] * 1_000)).ok()
    found = await outcomes(start(crowd(served).get("verify") for _ in range(60)))
    assert found.keys() == {(200, None), (429, "overloaded")}
