"""Connection strings over real TLS. The embedded PostgreSQL has none, so this runs the system's."""

import asyncio
import os
import pwd
import shutil
import signal
import socket
import ssl
import subprocess
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import psycopg
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from grantlog.storage.database import FAILURES, connect
from tests.harness.api import eventually
from tests.harness.cluster import scratch_folder, sql
from tests.harness.processes import KEYS, run_cli

PEM = serialization.Encoding.PEM
RULES = """
local all postgres trust
hostssl all holder 127.0.0.1/32 cert
hostssl all clear 127.0.0.1/32 password
hostnossl all plain 127.0.0.1/32 scram-sha-256
hostssl all owner 127.0.0.1/32 scram-sha-256
"""


def write_certificates(folder):
    """An authority, what it signs for `localhost` and `holder`, its revocation of the first, and a stranger."""
    start, end = datetime.now(UTC) - timedelta(1), datetime.now(UTC) + timedelta(1)
    authority = None
    for serial, name in enumerate(("ca", "localhost", "holder", "stranger"), 1):
        key, subject = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string(f"CN={name}")
        is_root = name in ("ca", "stranger")
        issuer, signer = (subject, key) if is_root else authority
        authority = authority or (subject, key)
        builder = x509.CertificateBuilder(issuer, subject, key.public_key(), serial, start, end)
        builder = builder.add_extension(x509.BasicConstraints(is_root, None), critical=True)
        builder = builder.add_extension(x509.SubjectAlternativeName([x509.DNSName(name)]), critical=False)
        (folder / f"{name}.crt").write_bytes(builder.sign(signer, hashes.SHA384()).public_bytes(PEM))
        lock = serialization.BestAvailableEncryption(b"hunter2") if name == "holder" else serialization.NoEncryption()
        (folder / f"{name}.key").write_bytes(key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, lock))
        (folder / f"{name}.key").chmod(0o600)
    revoked = x509.CertificateRevocationListBuilder(authority[0], start, end)
    revoked = revoked.add_revoked_certificate(x509.RevokedCertificateBuilder(2, start).build())
    (folder / "revoked.crl").write_bytes(revoked.sign(authority[1], hashes.SHA256()).public_bytes(PEM))


@contextmanager
def running(folder, cluster):
    installed = sorted(Path("/usr/lib/postgresql").glob("*/bin/postgres")) or [shutil.which("postgres")]
    assert installed[-1], "install PostgreSQL's server"
    programs, run_as = Path(installed[-1]).parent, {}
    if os.geteuid() == 0:
        user = pwd.getpwnam(cluster.postgres.folder.owner())
        run_as = {"user": user.pw_uid, "group": user.pw_gid, "extra_groups": []}
        for path in (folder, *folder.glob("localhost.*")):
            os.chown(path, user.pw_uid, user.pw_gid)
    initdb = [programs / "initdb", "--no-sync", "--username=postgres", "-E", "UTF8", "--locale=C", "data"]
    subprocess.run(initdb, cwd=folder, check=True, capture_output=True, **run_as)
    (folder / "data/pg_hba.conf").write_text(RULES)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    flags = [f"--port={port}", "--listen_addresses=127.0.0.1", f"--unix_socket_directories={folder}", "--fsync=off"]
    flags += ["--ssl=on", "--ssl_cert_file=../localhost.crt", "--ssl_key_file=../localhost.key"]
    with subprocess.Popen(
        [programs / "postgres", "-D", "data", *flags, "--ssl_ca_file=../ca.crt"], cwd=folder, **run_as
    ) as process:
        try:
            yield port
        finally:
            process.send_signal(signal.SIGINT)


def libpq_takes(text):
    with suppress(psycopg.Error), psycopg.connect(text):
        return True
    return False


@pytest.fixture(scope="module")
def postgres(cluster):
    with scratch_folder() as folder:
        write_certificates(folder)
        with running(folder, cluster) as port:
            admin = f"host={folder} port={port} user=postgres"
            asyncio.run(eventually(lambda: libpq_takes(admin), 60))
            for role in ("owner", "holder", "clear", "plain"):
                sql(admin, f"CREATE ROLE {role} LOGIN PASSWORD 'hunter2'")
            start = f"host=localhost hostaddr=127.0.0.1 port={port} user=owner password=hunter2 dbname=postgres"
            yield SimpleNamespace(folder=folder, port=port, admin=admin, start=start)


@pytest.fixture(autouse=True)
def among_the_certificates(postgres, monkeypatch):
    monkeypatch.chdir(postgres.folder)
    monkeypatch.setenv("HOME", str(postgres.folder))


@pytest.mark.parametrize(
    ("options", "protocol"),
    [
        ("", "TLSv1.3"),
        ("sslmode=allow", "TLSv1.3"),
        ("user=plain", None),
        ("sslmode=require channel_binding=require require_auth=scram-sha-256", "TLSv1.3"),
        ("user=clear channel_binding=prefer", "TLSv1.3"),
        ("sslmode=verify-full sslrootcert=ca.crt ssl_max_protocol_version=TLSv1.2", "TLSv1.2"),
        ("sslmode=verify-ca sslrootcert=ca.crt host=another.name sslsni=0", "TLSv1.3"),
        ("user=holder sslcert=holder.crt sslkey=holder.key sslpassword=hunter2", "TLSv1.3"),
    ],
)
async def test_it_connects_where_libpq_does(postgres, options, protocol):
    text, query = f"{postgres.start} {options}", "SELECT version FROM pg_stat_ssl WHERE pid = pg_backend_pid()"
    connection = await connect(text)
    assert await connection.fetchval(query) == sql(text, query)[0][0] == protocol
    with pytest.raises(TimeoutError):
        await connection.execute("SELECT pg_sleep(1000)", timeout=0.05)
    assert await connection.fetchval("SELECT 1") == 1
    connection.terminate()


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("sslmode=verify-full sslrootcert=stranger.crt", "certificate verify failed"),
        ("sslmode=require sslrootcert=stranger.crt", "certificate verify failed"),
        ("sslrootcert=system", "certificate verify failed"),
        ("sslmode=verify-full sslrootcert=ca.crt host=another.name", "Hostname mismatch"),
        ("sslmode=verify-ca sslrootcert=ca.crt sslcrl=revoked.crl", "certificate revoked"),
        ("sslmode=verify-full sslrootcert=ca.key", "sslrootcert. ca.key is not a file of PEM certificates"),
        ("sslmode=require user=plain", "pg_hba.conf"),
        ("user=clear channel_binding=require", "channel_binding=require cannot be honoured"),
        ("user=plain channel_binding=require", "channel_binding=require cannot be honoured"),
        ("channel_binding=require password=hunter2x", "password authentication failed"),
        ("user=holder sslmode=require sslcert=holder.crt sslkey=holder.key sslpassword=hunter2x", "sslpassword"),
        ("user=holder sslmode=require sslcert=holder.crt sslcertmode=disable", "requires a valid client certificate"),
    ],
)
async def test_it_refuses_where_libpq_does(postgres, options, said):
    text = f"{postgres.start} {options}"
    assert not libpq_takes(text)
    with pytest.raises(FAILURES, match=said) as refused:
        await connect(text)
    assert "hunter2" not in str(refused.value)


async def test_channel_binding_notices_a_proxy_that_ends_tls(postgres):
    """The proxy takes TLS directly, as PostgreSQL 17 does, and shows a certificate that is not the server's."""
    front, back = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), ssl.create_default_context(cafile="ca.crt")
    front.load_cert_chain("stranger.crt", "stranger.key")

    async def copy(source, target):
        with suppress(OSError):
            while data := await source.read(65536):
                target.write(data)
        target.close()

    async def relay(client_in, client_out):
        server_in, server_out = await asyncio.open_connection("127.0.0.1", postgres.port)
        server_out.write(bytes.fromhex("0000000804d2162f"))
        await server_in.readexactly(1)
        await server_out.start_tls(back, server_hostname="localhost")
        await asyncio.gather(copy(client_in, server_out), copy(server_in, client_out))

    async with await asyncio.start_server(relay, "127.0.0.1", 0, ssl=front) as proxy:
        text = f"{postgres.start} port={proxy.sockets[0].getsockname()[1]} sslmode=require sslnegotiation=direct"
        (await connect(text)).terminate()
        with pytest.raises(FAILURES, match="channel binding check failed"):
            await connect(f"{text} channel_binding=require")


async def test_every_command_takes_a_hosted_databases_url(postgres, start_server, folder):
    def url(name):
        options = "sslrootcert=system&channel_binding=require&connect_timeout=30&keepalives=1&hostaddr=127.0.0.1"
        return f"postgresql://owner:hunter2@localhost:{postgres.port}/{name}?{options}"

    for name in ("first", "second"):
        sql(postgres.admin, f"CREATE DATABASE {name} OWNER owner")
    untrusting = await start_server("--database-url", url("first"), wait=False)
    assert await untrusting.exit_status() == 2
    assert "certificate is not trusted" in untrusting.output and "hunter2" not in untrusting.output

    env = KEYS | {"SSL_CERT_FILE": str(postgres.folder / "ca.crt")}
    app = await (await start_server("--database-url", url("first"), env=env)).api.create_app()
    await app.grant("user:ann", "read", "doc:1")
    # More than the sockets between pg_dump and the server hold.
    filler = "CREATE TABLE filler AS SELECT md5(n::text) FROM generate_series(1, 300000) AS n"
    sql(f"{postgres.start} dbname=first", filler)
    env["GRANTLOG_NEW_ENCRYPTION_KEY"] = new_key = "the-second-encryption-key"
    for name, command in [
        ("first", "backup create saved"),
        ("second", "backup restore saved"),
        ("second", "verify"),
        ("second", "rotate-encryption-key"),
    ]:
        done = await run_cli(*command.split(), "--database-url", url(name), cwd=folder, **env)
        assert done.returncode == 0, done.stderr
    assert sql(f"{postgres.start} dbname=second", "SELECT count(*) FROM filler") == [(300_000,)]
    second = await start_server("--database-url", url("second"), env=env | {"GRANTLOG_ENCRYPTION_KEY": new_key})
    assert await app.on(second.api).allows("user:ann", "read", "doc:1")
