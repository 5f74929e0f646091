"""Each page of the manual, followed from top to bottom."""

import asyncio
import os
import re
from contextlib import ExitStack

import pytest
import yaml
from yarl import URL

from service.runtime.embedded_postgres import binaries
from tests.auth.sign_on.provider import Door, running_provider
from tests.harness.api import ADMIN_KEY, ENCRYPTION_KEY, Clock, eventually
from tests.harness.clocks import PostgresClock
from tests.harness.cluster import sql
from tests.harness.issuer import running_issuer
from tests.integration.programs import free_ports
from tests.manual.pages import PAGES, blocks, example, own_test
from tests.manual.reader import Reader

BROKERS_FILES = {"/etc/mosquitto/": ""}
REPLACING = {
    "docs/integrations/webhooks.md": {"https://example.com": "http://127.0.0.1:9000"},
    "docs/migrating/import.md": BROKERS_FILES,
}
APART = []


def apart(page):
    """For a page that needs more than a server."""
    APART.append(page)
    return pytest.mark.parametrize("page", [page])


def commands_of(page):
    return "".join(block.text for block in blocks(page) if block.is_followed)


@pytest.fixture
def serve(start_server, database_url, folder):
    """A server as `make serve` starts one, with the app `demo` unless the page creates it."""

    async def serve(page, *arguments, embedded=False, **options):
        server = await start_server(
            *[] if embedded else ["--database-url", database_url], *arguments, env={}, **options
        )
        server.env = {"ADMIN_KEY": (folder / ".grantlog/admin.key").read_text().strip()}
        server.admin = f"Bearer {server.env['ADMIN_KEY']}"
        if "app create demo" not in commands_of(page):
            created = await server.api.post("/v1/apps", {"id": "demo"}, auth=server.admin)
            server.env["SECRET"] = created.ok(201)["secret"]
        return server

    return serve


@pytest.fixture
def reader(folder):
    def reader(server=None, env=None, **options):
        if server:
            env, options["moved"] = server.env | (env or {}), {8080: URL(server.url).port}
        return Reader(folder, env=env, **options)

    return reader


@pytest.fixture
def follow(reader):
    async def follow(page, *arguments, **options):
        async with reader(*arguments, **options) as one:
            await one.follow(page)

    return follow


@pytest.fixture
def new_database(cluster):
    with ExitStack() as stack:
        yield lambda: stack.enter_context(cluster.database())


@apart("docs/auditing/verify.md")
async def test_verifying_the_embedded_database(page, serve, follow):
    await follow(page, await serve(page, embedded=True))


@apart("docs/modelling/identities.md")
async def test_a_jwt(page, serve, follow, folder):
    async with running_issuer(Clock()) as issuer:
        (folder / "grantlog.yaml").write_text(example(page, "issuer:").replace("https://id.example.org", issuer.url))
        server = await serve(page, "--config", "grantlog.yaml")
        await follow(page, server, {"JWT": issuer.sign(groups=["staff"])})


@apart("docs/migrating/moving.md")
async def test_moving(page, serve, follow, start_node, new_database):
    old = await start_node(new_database())
    await follow(page, await serve(page), {"OLD_URL": old.url, "OLD_KEY": ADMIN_KEY}, replacing=BROKERS_FILES)


@apart("docs/operating/backup.md")
async def test_backups(page, serve, follow, new_database, folder):
    env = {name: new_database() for name in ("URL", "NEW_URL", "OTHER_URL")}
    env["PATH"] = f"{binaries()}{os.pathsep}{os.environ['PATH']}"
    await follow(page, await serve(page, embedded=True), env, replacing={"/backups/": f"{folder}/"})


@apart("docs/operating/operations.md")
async def test_rotating_keys(page, serve, follow, start_server, database_url):
    await (await start_server("--database-url", database_url, "--data-dir", "other")).stop()
    await (await serve(page, embedded=True)).stop()
    await follow(page, env={"URL": database_url, "OLD": ENCRYPTION_KEY, "NEW": "another-key-of-the-same-length"})


@pytest.mark.timeout(600)
@apart("docs/operating/deployment.md")
async def test_installing_and_an_external_database(page, reader, cluster, folder):
    for statement in example(page, "CREATE ROLE").splitlines():
        sql(cluster.postgres.url(), statement)
    url = cluster.postgres.url("grantlog").replace("postgres@", "grantlog@")
    shown = re.search(r"='(postgresql:.*)'", example(page, "export GRANTLOG_DATABASE_URL"))[1]
    async with reader(replacing={shown: url, "…": ADMIN_KEY, "/opt/grantlog": folder / "opt"}) as one:
        one.clone()
        await one.follow(page)
    assert (folder / "opt/bin/grantlog").exists()
    assert len(re.findall(r"(?m)^\w+=[0-9a-f]{64}$", (folder / "docker/.env").read_text())) == 4


@apart("docs/reference/configuration.md")
async def test_serving_with_flags(page, follow, database_url):
    await follow(page, replacing={"postgresql://grantlog@db/grantlog": f"'{database_url}'"})


@apart("docs/operating/time.md")
async def test_what_a_wrong_clock_expired_comes_back(page, start_server, database_url, follow):
    clock = PostgresClock(database_url)
    server = await start_server("--database-url", database_url)
    server.env = {"GRANTLOG_URL": server.url, "GRANTLOG_KEY": ADMIN_KEY}
    app = await server.api.create_app()
    await app.grant("user:ann", "read", "doc:1", ttl=1800)
    for ahead, event in (3600, "grant.expired"), (0, "clock.corrected"):
        clock.set(ahead)
        await eventually(lambda event=event: has(app, event))
    await follow(page, server)


async def has(app, event):
    return event in await app.types()


@apart("docs/operating/sign-on.md")
async def test_signing_on(page, serve, reader, folder):
    address = f"127.0.0.1:{free_ports(1)[0]}"
    async with running_provider(Clock()) as provider:
        settings = yaml.safe_load(example(page, "sign_on:"))
        settings["sign_on"] = provider.settings(url=f"http://{address}", rights=settings["sign_on"]["rights"])
        (folder / "grantlog.yaml").write_text(yaml.safe_dump(settings))
        server = await serve(page, "--config", "grantlog.yaml", listen=address)
        (await server.api.post("/v1/apps", {"id": "shop"}, auth=server.admin)).ok(201)

        async def browse():
            link = await eventually(lambda: one.terminal and re.search(r"#(/login\S+)\s", one.terminal.output))
            asked = URL(link[1]).query
            answer = await Door(server.api, provider).answer(challenge=asked["challenge"], groups=["shop-team"])
            back = f"http://127.0.0.1:{asked['port']}/{asked['challenge']}"
            async with server.api.session.get(back, params=answer) as reply:
                assert reply.status == 200

        async with reader(server, {"BROWSER": "true"}, replacing={"https://grantlog.example.org": server.url}) as one:
            await asyncio.gather(one.follow(page), browse())


@pytest.mark.parametrize("page", [it for it in PAGES if commands_of(it) and it not in APART and not own_test(it)])
async def test_the_page(page, serve, follow):
    server = None if "grantlog serve" in commands_of(page) else await serve(page)
    await follow(page, server, replacing=REPLACING.get(page))
