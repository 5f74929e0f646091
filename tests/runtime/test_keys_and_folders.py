"""Keys stay with their database."""

import shutil

import pytest

from service.runtime.data_folder import read_line
from tests.harness.api import ADMIN_KEY, ENCRYPTION_KEY, eventually, running_node
from tests.harness.cluster import sql
from tests.harness.processes import KEYS, run_cli

NO_KEY = {"GRANTLOG_ADMIN_KEY": ADMIN_KEY}
WRONG = "not the key of this database\n"


@pytest.fixture
def refused(start_server):
    """What `serve` says as it refuses to start."""

    async def start(*arguments, **options):
        server = await start_server(*arguments, wait=False, **options)
        await eventually(lambda: server.process.poll() is not None or "listening on" in server.output, 120)
        assert server.process.poll() == 2 and "Traceback" not in server.output, server.output
        return server.output

    return start


@pytest.fixture
def key_file(folder):
    (folder / ".grantlog").mkdir()
    return folder / ".grantlog/encryption.key"


def names(folder):
    return sorted(path.name for path in folder.iterdir())


async def test_no_key_is_generated_for_an_external_database_that_exists(api, database_url, refused, folder):
    assert "neither set nor in" in await refused("--database-url", database_url, env={})
    assert not (folder / ".grantlog").exists()


async def test_an_embedded_database_gets_no_second_key_and_is_not_replaced_in_silence(start_server, refused, key_file):
    data = key_file.parent
    await (await start_server()).stop()
    assert "neither set nor in" in await refused(env=NO_KEY)
    assert not key_file.exists()

    shutil.rmtree(data / "postgres")
    key_file.write_text(ENCRYPTION_KEY)
    assert "holds no database" in await refused(env=NO_KEY)
    (data / "postgres.log").unlink()
    assert "delete url from the folder" in await refused(env=NO_KEY)
    assert not (data / "postgres").exists()

    # What remains is a key put there on purpose, or a first start that was killed in initdb.
    (data / "url").unlink()
    (data / "postgres.new-1").mkdir()
    assert "has keys but no database" in (await start_server(env=NO_KEY)).output
    assert key_file.read_text() == ENCRYPTION_KEY


@pytest.mark.parametrize(("made_with", "given"), [("{}", " {}\r\n"), ("{}\n", "{}"), ("\t{} \n ", "\t{} \n ")])
async def test_white_space_around_a_key_does_not_count(start_server, database_url, clock, made_with, given):
    async with running_node(database_url, clock, encryption_key=made_with.format(ENCRYPTION_KEY)) as api:
        app = await api.create_app()
        first = (await app.send({"type": "issue_token"}, headers={"Idempotency-Key": "once"})).ok()
    env = {"GRANTLOG_ADMIN_KEY": f"\ufeff{ADMIN_KEY}\n", "GRANTLOG_ENCRYPTION_KEY": given.format(ENCRYPTION_KEY)}
    server = await start_server("--database-url", f"{database_url}\n", env=env | {"GRANTLOG_LOG_LEVEL": "info\r"})
    assert (await app.on(server.api).send({"type": "issue_token"}, headers={"Idempotency-Key": "once"})).ok() == first


async def test_a_rotation_takes_keys_with_a_newline(api, database_url, start_node):
    keys = {"GRANTLOG_ENCRYPTION_KEY": f"{ENCRYPTION_KEY}\n", "GRANTLOG_NEW_ENCRYPTION_KEY": "the-second-long-key\n"}
    done = await run_cli("rotate-encryption-key", "--force", "--database-url", database_url, **keys)
    assert done.returncode == 0, done.stderr
    await (await start_node(encryption_key="the-second-long-key")).create_app()


async def test_a_backup_carries_only_its_databases_key(api, database_url, folder, key_file):
    async def create(name, **env):
        done = await run_cli("backup", "create", name, cwd=folder, GRANTLOG_DATABASE_URL=database_url, **env)
        return done.returncode, "is not the database's" in done.stderr, names(folder / name)

    key_file.write_text(WRONG)
    assert await create("doubtful") == (2, True, ["grantlog.dump"])
    assert await create("keyless", **KEYS) == (0, True, ["grantlog.dump"])
    key_file.with_suffix(".key.next").write_text(ENCRYPTION_KEY)
    assert await create("mid-rotation") == (0, False, ["encryption.key", "grantlog.dump"])
    assert read_line(folder / "mid-rotation/encryption.key") == ENCRYPTION_KEY


async def test_a_restore_checks_the_key_before_it_changes_anything(app, database_url, cluster, folder):
    await app.grant("user:ann", "read", "doc:1")
    assert (await run_cli("backup", "create", "saved", "--database-url", database_url, cwd=folder)).returncode == 0
    (folder / "saved/encryption.key").write_text(WRONG)
    with cluster.database() as url:
        done = await run_cli("backup", "restore", "saved", "--database-url", url, cwd=folder)
        assert done.returncode == 2 and "another key than that in" in done.stderr
        assert sql(url, "SELECT to_regclass('grantlog_events')") == [(None,)]

        done = await run_cli("backup", "restore", "saved", "--database-url", url, cwd=folder, **KEYS)
        assert done.returncode == 0 and "is not the database's" in done.stderr
        assert not (folder / ".grantlog/encryption.key").exists()
        async with running_node(url) as restored:
            assert await app.on(restored).allows("user:ann", "read", "doc:1")
        done = await run_cli("backup", "restore", "saved", "--database-url", url, cwd=folder, **KEYS)
        assert done.returncode == 2 and "restore into an empty one" in done.stderr
