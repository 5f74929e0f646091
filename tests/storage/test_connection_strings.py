"""Connection strings mean what they mean to psql. Those that need TLS are in tests/integration."""

import asyncio
import os
import socket
from urllib.parse import quote

import psycopg
import pytest
from psycopg.conninfo import conninfo_to_dict

from grantlog.domain.refusals import Unavailable
from grantlog.storage.database import Database, connect
from grantlog.storage.postgres.connection_string import parse
from grantlog.storage.postgres.failures import BadSetting
from grantlog.storage.stalled_sessions import end_stalled
from service.runtime import key_rotation
from tests.harness.api import ENCRYPTION_KEY, eventually
from tests.harness.cluster import running_cluster, sql
from tests.harness.processes import KEYS, run_cli


@pytest.fixture(autouse=True)
def nothing_from_the_environment(monkeypatch, folder):
    for name in [name for name in os.environ if name.startswith("PG")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("HOME", str(folder))


@pytest.fixture(scope="module")
def guarded():
    """The start of a string for a cluster in which each role logs in by the method that it is named after."""
    with running_cluster() as cluster:
        url = cluster.postgres.url()
        sql(url, "CREATE ROLE scram LOGIN PASSWORD 'hunter2'; CREATE ROLE clear LOGIN PASSWORD 'hunter2'")
        sql(url, "SET password_encryption = md5; CREATE ROLE md5 LOGIN PASSWORD 'hunter2'")
        sql(url, r"CREATE ROLE odd LOGIN PASSWORD 'a+b c:d\e''f@/é'")
        methods = {"postgres": "trust", "clear": "password", "md5": "md5", "all": "scram-sha-256"}
        (cluster.postgres.folder / "pg_hba.conf").write_text(
            "".join(f"local all {r} {m}\n" for r, m in methods.items())
        )
        sql(url, "SELECT pg_reload_conf()")
        asyncio.run(eventually(lambda: not libpq_takes(url.replace("postgres@", "scram@"))))
        yield f"host={cluster.postgres.folder} dbname=postgres"


def libpq_takes(text):
    try:
        psycopg.connect(text).close()
    except psycopg.Error:
        return False
    return True


async def ask(text, query="SELECT current_user"):
    connection = await connect(text)
    try:
        return await connection.fetchval(query)
    finally:
        connection.terminate()


@pytest.mark.parametrize(
    "text",
    [
        "postgresql://u:p%40+w@h:1/d%20b?channel_binding=prefer&options=-c%20a%3Db",
        "postgres://u:a#b?c@[::1]:1,h2:2,h3/d?target_session_attrs=primary",
        "postgresql://u@ignored:1/d?host=%2Fsock&port=2&password=a+b&user=v@w",
        "postgresql://u@%2Fvar%2Frun/d?ssl=true&",
        "host=a,b port = 1,2 user=u dbname='d b' password='it\\'s \\\\' sslmode=require sslmode=verify-ca",
        "user=u\n dbname=a\\ b password=x=y'z requiressl=1",
    ],
)
def test_it_reads_what_libpq_reads(text):
    assert parse(f"{text}\n") == conninfo_to_dict(text)


@pytest.mark.parametrize(
    "parameters",
    [
        "channel_binding=prefer&gssencmode=disable&sslmode=prefer&sslsni=1&sslcompression=0&sslcertmode=allow",
        "connect_timeout=10&keepalives=1&keepalives_idle=30&keepalives_interval=5&keepalives_count=3",
        "tcp_user_timeout=9000&gssencmode=prefer&require_auth=none&load_balance_hosts=random&connect_timeout=0",
        "target_session_attrs=read-write&fallback_application_name=x&client_encoding=LATIN1&hostaddr=127.0.0.1",
    ],
)
async def test_a_node_serves_with_the_parameters_of_psql(start_node, proxy, database_url, parameters):
    url = f"{proxy.url(database_url)}&{parameters}"
    assert await asyncio.to_thread(libpq_takes, url)
    app = await (await start_node(url)).create_app()
    await app.grant("user:josé", "read", "doc:1")
    assert await app.allows("user:josé", "read", "doc:1")


async def test_keepalives_reach_the_socket(proxy, database_url):
    connection = await connect(f"{proxy.url(database_url)}&keepalives_interval=7&keepalives_count=4")
    link = connection._transport.get_extra_info("socket")
    assert link.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
    assert [link.getsockopt(socket.IPPROTO_TCP, each) for each in (socket.TCP_KEEPINTVL, socket.TCP_KEEPCNT)] == [7, 4]
    connection.terminate()


async def test_settings_reach_the_server(database_url, monkeypatch):
    for parameter in ("options=-c%20work_mem%3D5MB", "options=-c+work_mem%3D5MB", "work_mem=5MB"):
        assert await ask(f"{database_url}&{parameter}", "SHOW work_mem") == "5MB"
    monkeypatch.setenv("PGOPTIONS", "-c work_mem=6MB")
    assert await ask(database_url, "SHOW work_mem") == "6MB"


async def test_a_session_with_a_name_of_its_own_is_still_known_as_a_nodes(api, database_url):
    named = await connect(f"{database_url}&application_name=eu-1")
    assert await named.fetchval("SHOW application_name") == "grantlog: eu-1"
    await api.node.stop()
    other = await connect(database_url)
    with pytest.raises(key_rotation.CannotRotate, match="a node is connected"):
        await key_rotation.rotate(other, ENCRYPTION_KEY, "the-second-encryption-key")
    other.terminate()

    await named.execute("BEGIN")
    database = Database(database_url, size=1)

    async def is_ended():
        await end_stalled(database, other=0)
        return named.is_closed()

    await eventually(is_ended)
    database.close()


async def test_the_first_host_that_suits_is_used(proxy, database_url):
    name = conninfo_to_dict(database_url)["dbname"]
    with socket.socket() as closed, socket.create_server(("127.0.0.1", 0)) as silent:
        closed.bind(("127.0.0.1", 0))
        ports = f"{closed.getsockname()[1]},{silent.getsockname()[1]},{proxy.port}"
        text = f"host=127.0.0.1,127.0.0.1,127.0.0.1 port={ports} user=postgres dbname={name} sslmode=disable"
        # A request that gives up before the silent host's time is over lets the next one pass it.
        database = Database(f"{text} connect_timeout=0", size=1)
        with pytest.raises(Unavailable, match="did not answer in time"):
            await database.fetch("SELECT 1", timeout=0.3)
        assert (await database.fetch("SELECT current_database()"))[0][0] == name
        database.close()
    with pytest.raises(OSError, match="not read-write, as target_session_attrs"):
        await ask(f"{database_url}&target_session_attrs=read-write&default_transaction_read_only=on")


async def test_a_statement_can_be_cancelled(database_url):
    connection = await connect(database_url)
    with pytest.raises(TimeoutError):
        await connection.execute("SELECT pg_sleep(1000)", timeout=0.01)
    assert await connection.fetchval("SELECT 1") == 1
    connection.terminate()


@pytest.mark.parametrize("user", ["postgres", "clear", "md5", "scram"])
async def test_require_auth_allows_what_libpq_allows(guarded, user):
    for methods in ("none", "password", "md5", "scram-sha-256", "md5,scram-sha-256", "!password,!none"):
        text = f"{guarded} user={user} password=hunter2 require_auth={methods}"
        if libpq_takes(text):
            assert await ask(text) == user
        else:
            with pytest.raises(OSError, match="require_auth does not allow"):
                await ask(text)


async def test_a_server_that_does_not_prove_that_it_knows_the_password_is_refused():
    async def impostor(reader, writer):
        for reply in (b"R\0\0\0\x17\0\0\0\x0aSCRAM-SHA-256\0\0", b"R\0\0\0\x08\0\0\0\0Z\0\0\0\x05I"):
            await reader.read(1000)
            writer.write(reply)
        writer.close()

    async with await asyncio.start_server(impostor, "127.0.0.1", 0) as server:
        port = server.sockets[0].getsockname()[1]
        with pytest.raises(OSError, match="without proving"):
            await ask(f"postgresql://u:hunter2@127.0.0.1:{port}/d?sslmode=disable&require_auth=scram-sha-256")


async def test_a_password_is_found_wherever_psql_finds_it(guarded, folder, monkeypatch):
    password = "a+b c:d\\e'f@/é"
    host = quote(conninfo_to_dict(guarded)["host"], safe="")
    assert await ask(f"postgresql://odd:{quote(password, safe='+')}@{host}/postgres") == "odd"
    (folder / ".pgpass").write_text("# Mine\n*:*:*:md5:no\n*:5432:postgres:odd:a+b c\\:d\\\\e'f@/é\n")
    (folder / ".pgpass").chmod(0o600)
    assert await ask(f"{guarded} user=odd") == "odd"
    lines = guarded.replace(" ", "\n")
    (folder / ".pg_service.conf").write_text(f"[a]\nuser=x\n[b]\n{lines}\nuser=md5\npassword=hunter2\n[c]\nuser=y\n")
    monkeypatch.setenv("PGUSER", "outranked")
    assert (await ask("service=b"), await ask("postgresql://scram@?service=b")) == ("md5", "scram")


@pytest.mark.parametrize(
    ("option", "said"),
    [
        ("sslmode=require", "sslmode=require cannot be honoured: the server has no TLS"),
        ("PGREQUIRESSL=1", "sslmode=require cannot be honoured"),
        ("channel_binding=require", "channel_binding=require cannot be honoured"),
        ("PGCHANNELBINDING=require", "channel_binding=require cannot be honoured"),
        ("PGREQUIREAUTH=scram-sha-256", "no login, which require_auth does not allow"),
        ("gssencmode=require", "gssencmode=require cannot be honoured"),
        ("PGGSSENCMODE=require", "gssencmode=require cannot be honoured"),
        ("PGSSLCERTMODE=require", "sslcertmode=require cannot be honoured"),
        ("oauth_client_secret=hunter2", "oauth_client_secret cannot be honoured"),
        ("target_session_attrs=standby", "target_session_attrs=standby cannot be honoured"),
        ("sslmode=verify-full", "needs a root certificate, and .*root.crt does not exist"),
        ("sslmode=require&sslrootcert=lost.pem", "root certificate .sslrootcert. lost.pem: No such file"),
        ("sslmode=require&sslcrl=some.crl", "sslcrl needs a root certificate"),
        ("sslmode=require&sslrootcert=system", "sslrootcert=system needs sslmode=verify-full"),
        ("sslcert=lost.pem", "sslcert lost.pem: No such file"),
        ("sslmod=require", "the nearest is sslmode"),
        ("sslmode=hunter2", "sslmode must be one of"),
        ("connect_timeout=hunter2", "connect_timeout must be a whole number"),
        ("require_auth=md5,!none", "require_auth must list"),
        ("service=hunter2", "service .* is in neither"),
    ],
)
async def test_what_cannot_be_honoured_is_refused_by_name(proxy, database_url, monkeypatch, option, said):
    url = proxy.url(database_url).removesuffix("sslmode=disable").replace("postgres@", "postgres:hunter2@")
    with monkeypatch.context() as variables, pytest.raises(OSError, match=said) as refused:
        if option.startswith("PG"):
            variables.setenv(*option.split("="))
        await ask(url if option.startswith("PG") else url + option)
    assert "hunter2" not in str(refused.value)


async def test_requirepeer_is_checked(database_url, cluster):
    assert await ask(f"{database_url}&requirepeer={cluster.postgres.folder.owner()}") == "postgres"
    with pytest.raises(OSError, match="requirepeer"):
        await ask(f"{database_url}&requirepeer=somebody-else")


@pytest.mark.parametrize(
    "text",
    [
        "postgresql://me:x@hunter2@127.0.0.1/db",
        "postgresql://me:hunter2/x@127.0.0.1/db",
        "postgresql+asyncpg://me:hunter2@127.0.0.1/db",
        "postgresql://127.0.0.1/db?password=x&hunter2",
        "host=127.0.0.1 password=x hunter2",
        "host=127.0.0.1 password=x hunter2=y",
        "host=127.0.0.1 password='hunter2",
        "hunter2",
    ],
)
async def test_a_malformed_string_is_not_quoted(text):
    with pytest.raises(OSError, match="database_url") as refused:
        await ask(text)
    assert "hunter2" not in str(refused.value)


async def test_variables_for_another_database_leave_the_embedded_one_alone(start_server, folder):
    variables = {"PGSSLMODE": "verify-full", "PGCHANNELBINDING": "require", "PGHOSTADDR": "127.0.0.1"}
    await (await start_server(env=KEYS | variables)).api.create_app()
    assert (await run_cli("verify", cwd=folder, **variables)).returncode == 0


@pytest.mark.parametrize("keyword", ["sslmode", "channel_binding", "gssencmode", "sslrootcert", "require_auth"])
@pytest.mark.parametrize("start", ["postgresql://u@127.0.0.1/d?", "user=u "])
def test_an_empty_parameter_does_not_drop_a_security_option(monkeypatch, start, keyword):
    if keyword in ("sslrootcert", "require_auth"):
        assert keyword not in parse(f"{start}{keyword}=")
        monkeypatch.setenv(f"PG{keyword.upper().replace('_', '')}", "strict")
    with pytest.raises(BadSetting, match=f"{keyword} is empty"):
        parse(f"{start}{keyword}=")


@pytest.mark.parametrize("older", ["ssl=true", "requiressl=1", "requiressl=0"])
def test_an_older_spelling_does_not_weaken_sslmode(monkeypatch, older):
    for query in (f"sslmode=verify-full&{older}", f"{older}&sslmode=verify-full"):
        assert parse(f"postgresql://u@127.0.0.1/d?{query}")["sslmode"] == "verify-full"
    monkeypatch.setenv("PGSSLMODE", "verify-ca")
    assert parse(f"postgresql://u@127.0.0.1/d?{older}")["sslmode"] == "verify-ca"
