"""What a session may do, where it counts, and how it ends."""

import asyncio

import pytest

from grantlog.domain.callers import Caller, Right, SessionEnded
from grantlog.storage import append, sessions
from grantlog.storage.database import connect
from service.runtime import dumps
from tests.auth.sign_on.provider import RIGHTS, Door
from tests.harness.api import ADMIN, bearer, eventually
from tests.harness.cluster import sql

GRANT = {"type": "grant", "subject": "user:bob", "actions": ["read"], "resource": "doc:1"}
ANN = "person:ann@example.org"


async def listed(api, path, auth):
    name = path.partition("?")[0]
    return [it.get("actor", it["id"]) for it in (await api.get(f"/v1/{path}", auth=auth)).ok()[name]]


async def session_of(api, auth):
    return (await api.get("/v1/whoami", auth=auth)).ok()["session"]["id"]


async def test_a_person_has_the_mapped_rights_and_is_the_actor(api, app, door):
    billing, other = await api.create_app("billing"), await api.create_app("other")
    ann, kim, root = await door.cli(), await door.cli("kim", groups=[]), await door.cli("root", groups=["platform"])
    assert await listed(api, "apps", ann) == ["billing", "demo"]
    assert await listed(api, "apps", kim) == await listed(api, "apps", ADMIN) == ["billing", "demo", "other"]
    asked = [(await api.get(f"/v1/whoami?app={it}", auth=ann)).ok()["right"] for it in ("demo", "billing", "other")]
    assert asked == ["manage", "audit", "login"]

    (await app.send(GRANT, auth=ann)).ok()
    assert (await app.events())[-1]["data"]["actor"] == ANN
    many = [GRANT | {"resource": f"doc:{number}{'x' * 200}"} for number in range(600)]
    (await app.send(*many, auth=ann, dry_run=True)).ok()
    (await billing.get("grants", auth=ann)).ok()
    for refused in (
        await billing.send(GRANT, auth=ann),
        await app.send(GRANT, auth=kim),
        await app.send({"type": "issue_key", "name": "mine", "scope": "manage"}, auth=ann),
        await api.post("/v1/apps", {"id": "new"}, auth=ann),
        await api.get("/v1/verify", auth=kim),
    ):
        assert refused.refusal == (403, "forbidden")
    for refused in (
        await other.send(GRANT, auth=ann),
        await other.get("acl", auth=ann, resource="doc:1"),
        await api.get("/v1/apps/missing", auth=ann),
    ):
        assert refused.refusal == (403, "no_rights")

    (await api.post("/v1/apps", {"id": "new"}, auth=root)).ok(201)
    assert (await api.get("/v1/apps/new/events")).ok()["events"][0]["data"]["actor"] == "person:root@example.org"
    assert await app.refused("issue_token", subject=ANN) == (400, "invalid")
    assert await app.refused("register_subject", subject=ANN, password="a long password") == (400, "invalid")
    (await app.send(GRANT | {"resource": "doc:2"}, auth=await app.key("manage", name="ann"))).ok()
    assert (await app.events())[-1]["data"]["actor"] == "key:ann"


async def test_the_cookie_counts_only_for_the_consoles_own_requests(api, app, door):
    console = await door.browser()
    cookie, before = console["headers"]["Cookie"], await app.position()
    assert (await app.send(GRANT, auth=None, headers={"Cookie": cookie})).status == 401
    assert (await api.get(app.path, auth=None, headers={"Cookie": cookie})).status == 401
    for foreign in {"Sec-Fetch-Site": "cross-site"}, {"Sec-Fetch-Site": "same-site"}, {"Origin": "null"}:
        options = {"auth": None, "headers": console["headers"] | foreign}
        for reply in (
            await app.send(GRANT, **options),
            await api.get(app.path, **options),
            await api.post("/v1/sign-on/end", **options),
        ):
            assert reply.refusal == (403, "cross_site")
    assert (await app.send(GRANT, auth=bearer("wrong"), headers=console["headers"])).status == 401
    name, _, token = cookie.partition("=")
    assert (await app.send(GRANT, auth=bearer(token))).status == 401
    swapped = console["headers"] | {"Cookie": f"{name}={(await door.cli()).removeprefix('Bearer ')}"}
    assert (await app.send(GRANT, auth=None, headers=swapped)).status == 401
    assert await app.position() == before
    (await app.send(GRANT, **console)).ok()


async def test_a_session_is_nothing_to_dialects_gateways_and_brokers(api, door):
    app = await api.create_app()
    await api.create_app("chat", org="acme")
    await app.grant("anyone", "publish", "topic:t")
    console, cli = await door.browser(groups=["platform"]), await door.cli(groups=["platform"])
    forwarded = {"X-Forwarded-Method": "GET", "X-Forwarded-Uri": "/a"}
    evaluation = {"subject": {"type": "user", "id": "b"}, "action": {"name": "r"}, "resource": {"type": "d", "id": "1"}}
    for method, path, body in [
        ("GET", "/v1/apps/demo/forward-auth", None),
        ("POST", "/v1/apps/demo/emqx/authz", {"username": "b", "clientid": "c", "action": "publish", "topic": "t"}),
        ("POST", "/v1/apps/demo/access/v1/evaluation", evaluation),
        ("GET", "/urbs/demo/api/v1/ac/users", None),
        ("GET", "/easemob/acme/chat/users", None),
        ("POST", "/kii/api/apps/demo/groups", {"name": "g"}),
        ("GET", "/dotide/v2/demo/access_tokens", None),
    ]:

        async def outcome(auth, headers=None, asked=(method, path, body)):
            key = {"X-Grantlog-Key": auth} if auth else {}
            reply = await api.request(*asked, auth=auth, headers=forwarded | key | (headers or {}))
            return reply.status, reply.headers.get("X-Grantlog-Reason"), b"allow" in reply.body

        assert await outcome(**console) == await outcome(None), path
        assert await outcome(cli) == await outcome(bearer("made-up")), path
        if "easemob" not in path:  # That takes only its own tokens.
            assert await outcome(app.basic) != await outcome(None), path


async def test_every_node_judges_a_session_by_its_own_configuration(api, app, door, provider, start_node, clock):
    answer = await door.answer()
    demoted = await start_node(sign_on=provider.settings(rights=RIGHTS[2:3], session_seconds=60))
    (await Door(demoted, provider).finish(answer)).ok()
    ann, root = await door.cli(), await door.cli("root", groups=["platform"])
    (await app.on(demoted).get("", auth=ann)).ok()
    assert (await app.on(demoted).send(GRANT, auth=ann)).status == 403
    assert (await app.on(demoted).get("", auth=root)).status == 401
    moved, off = await start_node(sign_on=provider.settings(issuer=f"{provider.url}/2")), await start_node()
    for node in moved, off:
        assert (await app.on(node).get("", auth=ann)).status == 401
    assert (await off.get("/v1/sign-on", auth=None)).ok() == {"name": None, "console": None, "signed_on": False}
    assert (await off.post("/v1/sign-on/begin", {})).refusal == (404, "sign_on_off")
    assert (await off.post("/v1/sign-on/end", auth=root)).ok() == {"ended": 1}

    clock.advance(60)
    assert (await app.on(demoted).get("", auth=ann)).status == 401
    clock.advance(8 * 3600 - 61)
    (await app.get("", auth=ann)).ok()
    clock.advance(1)
    assert (await app.get("", auth=ann)).status == 401
    assert await listed(api, "sessions", ADMIN) == []


async def test_people_end_their_own_sessions_and_the_admin_anyones(api, app, door, database_url, monkeypatch):
    async def end(auth, **which):
        reply = await api.post("/v1/sessions/end", which, auth=auth)
        return reply.json.get("ended", reply.status)

    console, ann, again, bob = await door.browser(), await door.cli(), await door.cli(), await door.cli("bob")
    assert "glp_" not in str(sql(database_url, "SELECT * FROM grantlog_sessions"))
    assert await listed(api, "sessions", ann) == await listed(api, f"sessions?actor={ANN}", ADMIN) == [ANN] * 3
    following = (await api.get("/v1/sessions?limit=3")).ok()["next"]
    assert await listed(api, f"sessions?cursor={following}", ADMIN) == ["person:bob@example.org"]
    assert (await api.get(f"/v1/sessions?actor={ANN}", auth=bob)).status == 403
    assert (await api.get("/v1/sessions", auth=await app.key("manage"))).status == 401
    assert [await end(bob, actor=ANN), await end(bob, id=await session_of(api, ann)), await end(ADMIN)] == [403, 0, 400]

    assert (await api.get("/v1/sign-on", **console)).ok()["signed_on"]
    reply = await api.post("/v1/sign-on/end", **console)
    assert reply.ok() == {"ended": 1} and "Max-Age=0" in reply.headers["Set-Cookie"]
    assert not (await api.get("/v1/sign-on", **console)).ok()["signed_on"]
    assert (await api.post("/v1/sign-on/end")).status == 401
    assert await end(ann, id=await session_of(api, again)) == 1
    assert await end(ADMIN, actor=ANN) == 1
    assert [(await app.get("", auth=it)).status for it in (ann, again, bob)] == [401, 401, 200]

    monkeypatch.setattr(sessions, "PER_PERSON", 1)
    await door.cli("bob")
    assert (await app.get("", auth=bob)).status == 401


async def test_a_command_that_waits_is_refused_once_its_session_has_ended(api, app, door, start_node, database_url):
    ann, before, elsewhere = await door.cli(), await app.position(), await start_node()
    holder = await connect(database_url)

    async def queued(count):
        here = "SELECT oid FROM pg_database WHERE datname = current_database()"
        return (
            await holder.fetchval(f"SELECT count(*) FROM pg_locks WHERE NOT granted AND database = ({here})") >= count
        )

    try:
        await append.lock(holder, 60)
        ending = asyncio.create_task(elsewhere.post("/v1/sessions/end", {"actor": ANN}))
        await eventually(lambda: queued(1))
        command = asyncio.create_task(app.send(GRANT, auth=ann))
        await eventually(lambda: queued(2))
    finally:
        holder.terminate()
    assert (await ending).ok() == {"ended": 1}
    assert (await command).refusal == (401, "unauthenticated")
    assert await app.position() == before


async def test_a_command_that_waits_is_refused_once_its_session_has_expired(api, app, door, clock):
    caller = Caller(ANN, Right.MANAGE, None, ("session", await session_of(api, await door.cli())))
    assert await api.node.writer.submit(app.id, caller, lambda tx: "ran") == "ran"
    clock.advance(8 * 3600)
    with pytest.raises(SessionEnded):
        await api.node.writer.submit(app.id, caller, lambda tx: "ran")


async def test_a_backup_holds_no_session(app, door, database_url, cluster, folder):
    await door.cli()
    with (folder / "dump").open("wb") as file:
        await asyncio.to_thread(dumps.dump, database_url, file)
    with cluster.database() as url:
        await asyncio.to_thread(dumps.load, url, folder / "dump")
        assert sql(url, "SELECT count(*) FROM grantlog_events") == [(1,)]
        assert sql(url, "SELECT count(*) FROM grantlog_sessions") == [(0,)]


async def test_an_open_stream_stops_with_its_session(api, app, door, start_node):
    headers = (await door.browser())["headers"]
    async with api.session.get(f"{api.url}{app.path}/events/stream", headers=headers) as stream:
        await app.grant("user:bob", "read", "doc:before")
        await stream.content.readuntil(b"doc:before")
        (await (await start_node()).post("/v1/sessions/end", {"actor": ANN})).ok()
        await app.grant("user:bob", "read", "doc:after")
        assert b"doc:after" not in await asyncio.wait_for(stream.content.read(), 30)
