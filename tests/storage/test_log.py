"""What the stored log promises: immutable, chained, readable by eventsourcing, and free of secrets."""

import asyncio
import hashlib
import json
from urllib.parse import parse_qs, urlsplit

import psycopg
import pytest
from eventsourcing.application import Application

from grantlog.aggregates.grant import Grant, GrantSet
from grantlog.aggregates.scoped_rule import rule_key
from grantlog.records import Record, UnknownEvent
from grantlog.storage import migrations
from grantlog.storage.database import UnusableDatabase
from tests.harness.api import basic, bearer, eventually
from tests.harness.cluster import sql, tamper


@pytest.mark.parametrize(
    "statement",
    [
        "UPDATE grantlog_events SET actor = 'someone'",
        "DELETE FROM grantlog_events",
        "TRUNCATE grantlog_events",
        "SET session_replication_role = replica; DELETE FROM grantlog_events",
    ],
)
async def test_the_database_refuses_to_change_the_log(app, database_url, statement):
    with pytest.raises(psycopg.errors.InsufficientPrivilege, match="immutable"):
        sql(database_url, statement)
    assert await app.types() == ["app.created"]


async def test_an_event_says_who_when_and_why(app):
    manager = await app.key("manage", "deploy")
    grant = {"type": "grant", "subject": "user:ann", "actions": ["read"], "resource": "doc:1"}
    trigger = {"type": "set_trigger", "enabled": False}
    reply = await app.send(grant, trigger, auth=manager, reason="ticket 7", on_behalf_of="user:boss")

    first, second = await app.events(after=2)
    assert reply.ok()["position"] == 4
    assert (first["specversion"], first["source"], first["type"]) == ("1.0", "/apps/demo", "grant.set")
    assert first["sequence"] == "00000000000000000003"
    who = {"app": "demo", "transaction": 3, "actor": "key:deploy", "reason": "ticket 7", "on_behalf_of": "user:boss"}
    assert second["data"] == {**who, "position": 4, "enabled": False}
    assert first["data"].items() >= {**who, "position": 3, "subject": "user:ann", "actions": ["read"]}.items()


async def test_each_app_has_a_hash_chain_as_documented(api):
    apps = [await api.create_app("one"), await api.create_app("二")]
    for number in range(3):
        for app in apps:
            await app.grant(f'user:é"\\\u2028{number}', "read", "doc:😀")
    for app in apps:
        previous = bytes(32)
        for event in await app.events():
            data = json.dumps(event["data"], sort_keys=True, separators=(",", ":"), ensure_ascii=False)
            assert event["previoushash"] == previous.hex()
            previous = hashlib.sha256(previous + f"{event['type']}\n{event['time']}\n{data}".encode()).digest()
            assert event["hash"] == previous.hex()
        assert (await app.get("")).ok()["head"] == previous.hex()


async def test_time_never_runs_backwards(app, clock):
    await app.grant("user:ann", "read", "doc:1", ttl=10)
    clock.advance(20)
    await app.grant("user:bob", "read", "doc:1")
    clock.advance(-3600)
    await app.grant("user:cy", "read", "doc:1")
    times = [event["time"] for event in await app.events()]
    assert times == sorted(times)
    assert not await app.allows("user:ann", "read", "doc:1")


async def test_a_stock_eventsourcing_application_rebuilds_an_aggregate(app, database_url):
    await app.grant("user:ann", "read", "doc:1")
    await app.run("revoke", subject="user:ann", resource="doc:1")
    grant = {"type": "grant", "subject": "user:ann", "actions": ["read", "write"], "resource": "doc:1"}
    (await app.send(grant, {"type": "revoke", "subject": "user:ann", "resource": "doc:1", "actions": ["read"]})).ok()

    class Grantlog(Application):
        pass

    url = urlsplit(database_url)
    stock = Grantlog(
        {
            "PERSISTENCE_MODULE": "eventsourcing.postgres",
            "POSTGRES_HOST": parse_qs(url.query)["host"][0],
            "POSTGRES_DBNAME": url.path[1:],
            "POSTGRES_USER": "postgres",
            "POSTGRES_PASSWORD": "unused",
        }
    )
    try:
        notifications = stock.notification_log.select(1, 10)
        rebuilt = stock.repository.get(Grant.id_of("demo", rule_key("user:ann", "doc:1")))
    finally:
        stock.close()
    assert [(each.id, each.topic) for each in notifications] == list(enumerate(await app.types(), 1))
    assert stock.mapper.to_domain_event(notifications[1]).actor == "admin"
    assert (type(rebuilt), rebuilt.version, rebuilt.state.actions) == (Grant, 4, ("write",))
    assert rebuilt.state == app.api.node.views.app("demo").grants.get(rule_key("user:ann", "doc:1"))


async def test_older_events_are_upcast_and_newer_ones_refused(app, monkeypatch):
    await app.grant("user:ann", "read", "doc:1")
    [record] = await app.api.node.store.read("demo", 1, 1)
    newer = Record(2, record.type, record.state.replace(b"{", b'{"class_version":2,', 1), b"", b"")
    with pytest.raises(UnknownEvent):
        newer.event()

    monkeypatch.setattr(GrantSet, "class_version", 2, raising=False)
    monkeypatch.setattr(GrantSet, "upcast_v1_v2", lambda state: state.update(note="upcast"), raising=False)
    assert (record.event().note, newer.event().note) == ("upcast", None)


async def test_no_secret_is_stored_in_the_clear(api, database_url):
    app = await api.create_app(secret="a-brought-secret")
    headers = {"Idempotency-Key": "once"}
    commands = [
        {"type": "issue_token"},
        {"type": "issue_key", "name": "k", "scope": "check"},
        {"type": "register_subject", "subject": "user:ann", "password": "correct horse"},
        {"type": "rotate_secret"},
    ]
    token, key, _, rotated = (await app.send(*commands, headers=headers)).ok()["results"]
    login = (await app.post("login", {"subject": "user:ann", "password": "correct horse"}, auth=None)).ok()
    assert (await app.check(None, "read", "doc:1", auth=bearer(key["key"]))).status == 200
    assert (await app.check(None, "read", "doc:1", auth=basic("demo", rotated["secret"]))).status == 200

    tables = sql(database_url, "SELECT tablename FROM pg_tables WHERE schemaname = 'public'")
    stored = repr([sql(database_url, f"SELECT * FROM {table}") for [table] in tables])
    stored += (await api.get("/metrics")).body.decode()
    assert "user:ann" in stored
    for secret in ("a-brought-secret", "correct horse", token["token"], key["key"], rotated["secret"], login["token"]):
        assert secret not in stored


async def test_a_secret_is_deleted_with_what_it_belonged_to(app, database_url):
    await app.run("register_subject", subject="user:ann", password="first")
    await app.run("set_password", subject="user:ann", password="second")
    await app.run("rotate_secret")
    assert sql(database_url, "SELECT count(*) FROM grantlog_secrets WHERE app = 'demo'") == [(2,)]
    await app.run("delete_subject", subject="user:ann")
    assert sql(database_url, "SELECT count(*) FROM grantlog_secrets WHERE app = 'demo'") == [(1,)]


@pytest.mark.empty_database
async def test_nodes_that_start_together_migrate_once(start_node, database_url):
    nodes = await asyncio.gather(*(start_node() for _ in range(4)))
    assert sql(database_url, "SELECT version FROM grantlog_migrations ORDER BY 1") == [(v,) for v in migrations.known()]
    app = await nodes[0].create_app()
    assert await app.on(nodes[3]).types() == ["app.created"]


def test_two_migrations_with_one_number_are_refused(tmp_path, monkeypatch):
    for name in ("0001_log.sql", "0002_ours.sql", "002_theirs.sql"):
        (tmp_path / name).write_text("SELECT 1")
    monkeypatch.setattr(migrations, "files", lambda _: tmp_path)
    with pytest.raises(RuntimeError, match=r"0002_ours\.sql and 002_theirs\.sql"):
        migrations.known()


async def test_a_newer_schema_is_refused(api, start_node, database_url):
    sql(database_url, "INSERT INTO grantlog_migrations (version) VALUES (9999)")
    with pytest.raises(UnusableDatabase, match="9999, newer than this release"):
        await start_node()


async def test_another_encryption_key_is_refused(api, start_node):
    with pytest.raises(UnusableDatabase, match="GRANTLOG_ENCRYPTION_KEY"):
        await start_node(encryption_key="some-other-encryption-key")


async def test_a_database_that_cannot_hold_every_name_is_refused(start_node, cluster):
    with cluster.database("TEMPLATE template0 ENCODING 'LATIN1'") as url, pytest.raises(UnusableDatabase, match="UTF8"):
        await start_node(url)


async def test_a_view_that_cannot_apply_an_event_stops_serving(app, database_url):
    await app.grant("user:ann", "read", "doc:1")
    sql(
        database_url,
        "INSERT INTO grantlog_events SELECT gen_random_uuid(), 1, 'grant.suspended', state, 3, hash, hash, app, time,"
        " actor, subject, resource, broad FROM grantlog_events WHERE notification_id = 2",
    )
    for consistency in ("default", "cached"):
        reply = await app.check("user:ann", "read", "doc:1", consistency=consistency)
        assert reply.refusal == (503, "unavailable")
        assert "grant.suspended" in reply.json["detail"]
    assert await app.refused("set_trigger", enabled=False) == (503, "unavailable")
    assert [(await app.api.get(path)).status for path in ("/healthz", "/readyz")] == [503, 503]


async def test_a_view_stops_serving_when_the_log_loses_its_tail(app, database_url):
    await app.grant("user:ann", "read", "doc:1")
    tamper(database_url, "DELETE FROM grantlog_events WHERE notification_id = 2")
    assert (await app.check("user:ann", "read", "doc:1")).refusal == (503, "unavailable")
    await eventually(lambda: app.api.node.views.broken)
