"""Several nodes on one database, and a node that loses it."""

import asyncio

import pytest

from grantlog.domain.callers import ADMIN as ADMINISTRATOR
from tests.harness.api import ADMIN, bearer, eventually
from tests.harness.processes import KEYS

NEVER_TOLD = {"notify": False, "poll_interval": 3600}


@pytest.fixture
async def two_processes(start_server, database_url):
    """Neither hears of the other's events unless it reads the log's head."""
    env = {**KEYS, "GRANTLOG_NOTIFY": "false", "GRANTLOG_POLL_INTERVAL": "3600", "GRANTLOG_STALENESS": "3600"}
    servers = await asyncio.gather(*(start_server("--database-url", database_url, env=env) for _ in range(2)))
    app = await servers[0].api.create_app()
    return app, app.on(servers[1].api)


async def test_of_fifty_racing_puts_exactly_one_wins(two_processes):
    a, b = two_processes
    await a.run("create_resource", resource="topic:news")
    for round in range(5):
        put = {"type": "put_entry", "resource": "topic:news", "action": "publish", "subject": f"user:{round}"}
        replies = await asyncio.gather(*(node.send(put) for node in [a, b] * 25))
        assert sorted(reply.refusal for reply in replies) == [(200, None)] + [(409, "entry_exists")] * 49
    assert (await b.types()).count("acl.entry_put") == 5


async def test_a_check_straight_after_a_revoke_elsewhere_is_never_allowed(two_processes):
    a, b = two_processes

    async def rounds(user, count, **asked):
        answers = []
        for _ in range(count):
            await a.grant(user, "publish", "topic:news")
            assert await b.allows(user, "publish", "topic:news")
            await a.run("revoke", subject=user, resource="topic:news")
            answers.append(await b.allows(user, "publish", "topic:news", **asked))
        return answers

    # Without the read of the head, the stale allow is there every time.
    assert await rounds("user:ann", 5, consistency="cached") == [True] * 5
    assert await asyncio.gather(*(rounds(f"user:{number}", 25) for number in range(8))) == [[False] * 25] * 8


async def test_one_apps_credentials_reach_nothing_of_anothers(two_processes):
    mine, elsewhere = two_processes
    theirs = (await mine.api.create_app("theirs")).on(elsewhere.api)
    token = await mine.run("issue_token", subject="user:ann")
    await mine.grant("user:ann", "read", "doc")
    await theirs.grant("user:ann", "write", "doc")
    document = (await mine.api.get("/openapi.json")).ok()
    routes = [(method, path) for path, methods in document["paths"].items() if "{app}" in path for method in methods]
    guarded = [(method, path) for method, path in routes if "security" not in document["paths"][path][method]]
    assert len(guarded) > 10
    for auth in (mine.basic, await mine.key("manage"), bearer(token["token"])):
        for method, path in guarded:
            reply = await theirs.api.request(
                method, path.replace("{app}", "theirs").replace("{", "").replace("}", ""), {}, auth
            )
            assert reply.status == 401, (method, path)
    assert not await theirs.allows("user:ann", "read", "doc:1")
    assert not await theirs.allows(None, "write", "doc:1", token=token["token"])
    assert await theirs.types() == ["app.created", "grant.set"]


async def test_a_check_does_not_share_a_read_that_began_before_it(app, start_node, proxy, database_url):
    await app.grant("user:ann", "read", "doc:1")
    far = (await start_node(proxy.url(database_url), **NEVER_TOLD)).node
    await far.follower.fresh()

    proxy.hold_replies()
    early = far.follower.fresh()
    await proxy.held_reply.wait()
    await app.run("revoke", subject="user:ann", resource="doc:1")
    late = far.follower.fresh()
    proxy.heal()
    await asyncio.gather(early, late, return_exceptions=True)
    await late
    assert not far.allows(far.views.app("demo"), "user:ann", "read", "doc:1")


@pytest.mark.parametrize(
    "settings", [{"notify": True, "poll_interval": 3600}, {"notify": False, "poll_interval": 0.05}]
)
async def test_notify_and_polling_each_keep_an_idle_node_current(app, start_node, settings):
    other = (await start_node(**settings)).node

    async def heard():
        await app.grant("user:ann", "read", "doc:1")
        return other.views.position > 1

    await eventually(heard)


async def test_without_the_database_the_answer_is_503_not_allow(start_node, proxy, database_url):
    patient = await (await start_node(proxy.url(database_url), staleness=3600)).create_app()
    await patient.grant("user:ann", "read", "doc:1")
    strict = patient.on(await start_node(proxy.url(database_url), staleness=0.05))
    proxy.refusing = True
    proxy.cut()
    await eventually(lambda: not strict.api.node.follower.is_recent)

    reply = await patient.check("user:ann", "read", "doc:1")
    assert (*reply.refusal, reply.headers["Retry-After"]) == (503, "unavailable", "1")
    assert await patient.allows("user:ann", "read", "doc:1", consistency="cached")
    assert (await strict.check("user:ann", "read", "doc:1", consistency="cached")).status == 503
    assert await patient.refused("set_trigger", auth=ADMIN, enabled=False) == (503, "unavailable")
    assert [(await patient.api.get(path)).status for path in ("/healthz", "/readyz")] == [200, 503]
    proxy.heal()
    assert await strict.allows("user:ann", "read", "doc:1")


async def test_a_network_that_swallows_packets_gives_503_too(start_node, proxy, database_url):
    app = await (await start_node(proxy.url(database_url))).create_app()
    await app.grant("user:ann", "read", "doc:1")
    proxy.black_hole()
    assert (await app.check("user:ann", "read", "doc:1")).status == 503
    proxy.heal()

    async def recovered():
        return (await app.check("user:ann", "read", "doc:1")).status == 200

    await eventually(recovered)


async def test_a_node_that_reads_the_log_in_pages_never_stands_inside_a_transaction(start_node, monkeypatch):
    monkeypatch.setattr("projections.views.follower._PAGE", 3)
    monkeypatch.setattr("grantlog.storage.writer._CATCH_UP_PAGE", 3)
    app, other = await (await start_node(**NEVER_TOLD)).create_app(), await start_node(**NEVER_TOLD)
    views, stood, ends = other.node.views, [], []
    views.on_advance.append(lambda: stood.append(views.position))
    grant = {"type": "grant", "actions": ["read"], "resource": "doc:1"}
    for size in 1, 2, 7, 3, 4:
        ends.append((await app.send(*({**grant, "subject": f"user:{n}"} for n in range(size)))).ok()["position"])
        if size == 7:
            await other.node.writer.submit(app.id, ADMINISTRATOR, lambda tx: None)
    assert await app.on(other).allows("user:6", "read", "doc:1")
    assert stood[-1] == ends[-1]
    assert set(stood) <= {1, *ends}
