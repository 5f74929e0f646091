"""`grantlog rotate-encryption-key`."""

import asyncio
import stat

import pytest
from standardwebhooks import Webhook

from grantlog.domain.refusals import Unavailable
from grantlog.storage.database import UnusableDatabase, connect
from hooks.brokers.client_store import ClientStore
from service.runtime import key_rotation
from tests.dialects.callers import Dotide
from tests.enforcement.brokers import Emqx
from tests.harness.api import ADMIN_KEY, ENCRYPTION_KEY, eventually, running_node
from tests.harness.cluster import sql
from tests.harness.processes import run_cli
from tests.hooks.webhooks.receiver import running_receiver
from tests.hooks.webhooks.webhook import grant, subscribe

NEW_KEY = "the-second-encryption-key"
HOOKS = {"allow_hook_network": ["127.0.0.1/32"]}
RETRY = {"Idempotency-Key": "once"}
TOKEN = {"type": "issue_token", "retrievable": True}
IMPORT = {"digest": "a file", "batches": 2}
KEYED = [*((each.table, each.column) for each in key_rotation.ENCRYPTED), *key_rotation.FINGERPRINTED]


async def rotate(url, old=ENCRYPTION_KEY, new=NEW_KEY, force=True):
    connection = await connect(url)
    try:
        return await key_rotation.rotate(connection, old, new, force)
    finally:
        connection.terminate()


def command(url, *flags, old=ENCRYPTION_KEY, new=NEW_KEY):
    keys = {"GRANTLOG_ENCRYPTION_KEY": old, **({} if new is None else {"GRANTLOG_NEW_ENCRYPTION_KEY": new})}
    return run_cli("rotate-encryption-key", "--database-url", url, *flags, **keys)


def stored(url):
    return {each: {row[0] for row in sql(url, f"SELECT {each[1]} FROM {each[0]}")} for each in KEYED}


async def with_a_client(app):
    await app.run("register_subject", subject="user:ann", password="secret")
    await app.grant("user:ann", "publish", "topic:news")
    broker = Emqx(app, (await app.run("issue_key", name="broker", scope="check"))["key"])
    assert await broker.log_in("ann", "secret")
    return broker


async def test_everything_works_after_two_rotations(database_url, clock, start_node, monkeypatch):
    async with running_receiver() as receiver:
        async with running_node(database_url, clock, **HOOKS) as api:
            app = await api.create_app()
            broker, hook = await with_a_client(app), await subscribe(app, receiver)
            first = (await app.send(TOKEN, TOKEN, TOKEN, headers=RETRY)).ok()
            tokens = (await Dotide.of(app)("GET", "/access_tokens")).ok()
            run = (await app.post("imports", IMPORT)).ok()["id"]
            await api.node.checkpoints.save()
        before = stored(database_url)

        done = await command(database_url)
        assert (done.returncode, done.stdout.splitlines()[0]) == (0, "Rotated the encryption key"), done
        assert NEW_KEY not in done.stdout + done.stderr
        after = stored(database_url)
        for column in KEYED:
            assert len(after[column]) == len(before[column]) > 0
            assert all(value.startswith((b"sha256:", b"$argon2")) for value in after[column] & before[column])
        assert sql(database_url, "SELECT count(*) FROM grantlog_checkpoints") == [(0,)]
        assert await rotate(database_url) is False
        assert stored(database_url) == after

        monkeypatch.setattr(key_rotation, "_PAGE", 2)
        assert await rotate(database_url, NEW_KEY, "the-third-encryption-key")
        for earlier in (ENCRYPTION_KEY, NEW_KEY):
            with pytest.raises(UnusableDatabase, match="another key"):
                await start_node(encryption_key=earlier)
            with pytest.raises(key_rotation.CannotRotate, match="had the new key before"):
                await rotate(database_url, "the-third-encryption-key", earlier)

        app = app.on(await start_node(encryption_key="the-third-encryption-key", **HOOKS))
        broker = broker.on(app.api)
        assert len(tokens) == 3 and (await Dotide.of(app)("GET", "/access_tokens")).ok() == tokens
        assert (await app.send(TOKEN, TOKEN, TOKEN, headers=RETRY)).ok() == first
        assert (await app.send(TOKEN, headers=RETRY)).refusal[1] == "idempotency_key_reused"
        assert (await app.post("imports", IMPORT)).ok()["id"] == run
        assert await broker.publish("ann", "news") and await broker.log_in("ann", "secret", "c2")
        (await app.send(TOKEN, {"type": "rotate_secret"}, headers={"Idempotency-Key": "later"})).ok()
        await app.run("register_subject", subject="user:bob", password="secret")
        await grant(app)
        [call] = await receiver.got(1)
        assert Webhook(hook.secret).verify(call.body, dict(call.headers))["type"].endswith("grant.set")


async def test_a_node_left_running_stores_nothing_under_the_old_key(app, database_url, monkeypatch):
    node = app.api.node
    await with_a_client(app)
    clients = ClientStore(node.database, node.vault, node.now, node.views.app(app.id), "emqx")
    client, before = await clients.get(("c1", "ann")), stored(database_url)
    refused = await command(database_url)
    assert refused.returncode == 2 and "stop every node first" in refused.stderr
    assert stored(database_url) == before

    # The database alone must refuse, before the node has noticed.
    with monkeypatch.context() as patch:
        patch.setattr(node.store.secrets, "key_lineage", lambda: asyncio.sleep(0, b""))
        assert (await command(database_url, "--force")).returncode == 0
        rotated, position = stored(database_url), await app.position()
        assert (await app.send(TOKEN)).status == 503
        assert (await app.send({"type": "set_trigger", "enabled": False}, headers=RETRY)).status == 503
        with pytest.raises(Unavailable):
            await clients.change(("c2", "ann"), lambda _: client)
        assert (stored(database_url), await app.position()) == (rotated, position)

    await eventually(lambda: node.views.broken)
    health = await app.api.get("/healthz")
    assert health.status == 503 and "encryption key was rotated" in health.json["detail"]
    assert (await app.check("user:ann", "publish", "topic:news")).status == 503


async def test_a_failure_changes_nothing(app, database_url):
    (await app.send(TOKEN, headers=RETRY)).ok()
    sql(database_url, "UPDATE grantlog_results SET result = result || 'x'")
    before = stored(database_url)
    with pytest.raises(key_rotation.CannotRotate, match="in grantlog_results is damaged"):
        await rotate(database_url)
    with pytest.raises(key_rotation.CannotRotate, match="neither"):
        await rotate(database_url, old="not the key")
    sql(database_url, "INSERT INTO grantlog_migrations VALUES (9999)")
    with pytest.raises(key_rotation.CannotRotate, match="another release"):
        await rotate(database_url)
    assert stored(database_url) == before
    (await app.send(TOKEN)).ok()


@pytest.mark.parametrize(
    ("new", "said"),
    [
        (None, "set GRANTLOG_NEW_ENCRYPTION_KEY"),
        ("", "16 or more"),
        ("two lines\nof a new key", "printable"),
        (NEW_KEY, "no node has ever started"),
    ],
)
async def test_what_stops_it_is_said_plainly(database_url, new, said):
    done = await command(database_url, new=new)
    assert done.returncode == 2 and said in done.stderr and "Traceback" not in done.stderr


async def test_the_data_folders_key_is_replaced_also_after_an_interruption(start_server, folder):
    settings = {"env": {"GRANTLOG_ADMIN_KEY": ADMIN_KEY}}
    key, following = folder / ".grantlog/encryption.key", folder / ".grantlog/encryption.key.next"
    assert "holds no database" in (await run_cli("rotate-encryption-key", cwd=folder)).stderr
    server = await start_server(**settings)
    app = await server.api.create_app()
    first = (await app.send(TOKEN, headers=RETRY)).ok()
    await server.stop()

    old = key.read_text()
    following.touch()
    assert "encryption.key.next must hold" in (await run_cli("rotate-encryption-key", cwd=folder)).stderr
    following.unlink()
    assert (await run_cli("rotate-encryption-key", cwd=folder)).returncode == 0
    new = key.read_text()
    assert new != old and stat.S_IMODE(key.stat().st_mode) == 0o600 and not following.exists()

    # As if it had been killed between the commit and replacing the file.
    key.write_text(old)
    following.write_text(new)
    assert "has the new key already" in (await run_cli("rotate-encryption-key", cwd=folder)).stdout
    assert key.read_text() == new and not following.exists()
    server = await start_server(**settings)
    assert (await app.on(server.api).send(TOKEN, headers=RETRY)).ok() == first


async def test_every_binary_column_is_rotated_or_known_not_to_depend_on_the_key(api, database_url):
    query = "SELECT table_name, column_name FROM information_schema.columns WHERE table_schema = 'public'"
    columns = {each for each in sql(database_url, f"{query} AND data_type = 'bytea'") if each[0] != key_rotation.SIGNED}
    assert columns - set(KEYED) == {
        ("grantlog_decision_erasures", "subject"),
        ("grantlog_events", "state"),
        ("grantlog_events", "hash"),
        ("grantlog_events", "previous_hash"),
        ("grantlog_results", "id"),
    }
