"""Debian's nginx and Caddy with the files of docker/, between a real client and a real API."""

import asyncio
import re
import shutil
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import quote

import pytest
import yaml
from aiohttp import WSServerHandshakeError, web
from yarl import URL

from tests.enforcement.path_spellings import SPELLINGS_OF_ADMIN_KEYS
from tests.harness.api import ADMIN, basic, bearer
from tests.integration.programs import DOCKER, configured, running_caddy, running_nginx
from tests.integration.provider import provider  # noqa: F401

RELEASED = Path(__file__).parents[1] / "released/format-1/docker"


def subjects(request):
    """What WSGI, CGI or PHP would take for X-Grantlog-Subject."""
    return [value for name, value in request.headers.items() if re.fullmatch("(?i)x.grantlog.subject", name)]


class Gateway:
    def __init__(self, server, app):
        self.server, self.app = server, app
        self.url = self.reason = self.upgrade = self.headers = None
        self.seen = []

    async def send(self, method, path, auth=None, headers=(), **options):
        headers = dict(headers) | ({"Authorization": auth} if auth else {})
        url = URL(self.url + path, encoded=True)
        async with self.app.api.session.request(method, url, headers=headers, **options) as response:
            assert ("WWW-Authenticate" in response.headers) == (response.status == 401)
            self.reason = response.headers.get("X-Grantlog-Reason")
            return response.status

    async def send_from(self, source, host, target="/office", lines=(), method="GET"):
        """Sends the request exactly as written, from a loopback address."""
        url = URL(self.url)
        reader, writer = await asyncio.open_connection(url.host, url.port, local_addr=(source, 0))
        writer.write("\r\n".join([f"{method} {target} HTTP/1.1", f"Host: {host}", *lines, "", ""]).encode())
        status = int((await reader.readline()).split()[1])
        writer.close()
        return status

    async def log_in(self, subject):
        return bearer((await self.app.run("issue_token", subject=subject))["token"])


@pytest.fixture
def settings():
    """Of the app."""
    return {}


@pytest.fixture(params=[running_nginx, running_caddy], ids=["nginx", "caddy"])
async def start_gateway(request, folder, database_url, start_server, aiohttp_raw_server, settings):
    async def upstream(request):
        assert not any(key in value for value in request.headers.values())
        gateway.seen.append((request.method, request.raw_path, subjects(request), await request.text()))
        gateway.upgrade, gateway.headers = request.headers.get("Upgrade"), request.headers
        socket = web.WebSocketResponse()
        if not socket.can_prepare(request):
            return web.Response()
        await socket.prepare(request)
        async for message in socket:
            await socket.send_str(message.data.upper())
        return socket

    (folder / "grantlog.yaml").write_text(yaml.safe_dump({"apps": {"demo": settings}}))
    server = await start_server("--database-url", database_url, "--config", "grantlog.yaml")
    app = await server.api.create_app()
    key = (await app.run("issue_key", name="gateway", scope="check"))["key"]
    await app.grant("authenticated", "get,put", "path:/users/${user}/**")
    await app.grant("anyone", "get", "path:/public/**")
    port = (await aiohttp_raw_server(upstream, auto_decompress=False, max_field_size=65_536)).port
    gateway = Gateway(server, app)
    with ExitStack() as stack:

        def start(route="forward-auth", **options):
            grantlog = server.url.removeprefix("http://")
            running = request.param(folder, grantlog, key, f"127.0.0.1:{port}", route, **options)
            gateway.url = stack.enter_context(running)
            return gateway

        yield start


@pytest.fixture
def gateway(start_gateway):
    return start_gateway()


async def test_only_granted_requests_reach_the_api(gateway):
    app, send, seen = gateway.app, gateway.send, gateway.seen
    token = await app.run("issue_token", subject="user:änn")
    ann, home = bearer(token["token"]), "/users/%C3%A4nn"
    forged = {
        "X-Forwarded-Uri": "/public/a",
        "X-Forwarded-Method": "GET",
        "X-Original-URI": "/public/a",
        "X-Grantlog-Subject": "user:root",
    }
    assert await send("PUT", f"{home}/a?b=c", ann, data="body") == 200
    assert await send("HEAD", f"{home}/a", ann, forged) == 200
    assert await send("GET", "/public/a", None, forged) == 200
    assert await send("DELETE", f"{home}/a", ann, forged) == 403
    for path in ("/users/bob/a", f"{home}/../bob/a", f"{home}/%2e%2e/bob/a", f"{home}/..%2fbob", f"{home}/..;/bob"):
        assert await send("GET", path, ann, forged) == 403
    assert await send("GET", f"{home}/a") == await send("GET", f"{home}/a", ADMIN) == 401
    assert await send("GET", "/.grantlog", ann) in (403, 404)
    await app.run("revoke_token", id=token["id"])
    assert await send("GET", f"{home}/a", ann) == 401
    assert seen == [
        ("PUT", f"{home}/a?b=c", ["user:%C3%A4nn"], "body"),
        ("HEAD", f"{home}/a", ["user:%C3%A4nn"], ""),
        ("GET", "/public/a", ["anyone"], ""),
    ]


async def test_with_grantlog_stopped_nothing_passes(gateway):
    assert await gateway.send("GET", "/public/a") == 200
    await gateway.server.stop()
    assert await gateway.send("GET", "/public/a") in (500, 502)
    assert len(gateway.seen) == 1


async def test_the_api_gets_one_subject_and_it_is_grantlogs(gateway):
    ann = await gateway.log_in("user:ann")
    spellings = {f"X{one}Grantlog{two}Subject": "user:root" for one in "-_." for two in "-_."}
    for connection in ("keep-alive", "X-Grantlog-Subject", "close, x-grantlog-subject, X-Forwarded-Uri"):
        headers = spellings | {"Connection": connection}
        assert await gateway.send("GET", "/public/a", None, headers) == 200
        assert await gateway.send("GET", "/users/ann/a", ann, headers) == 200
        assert await gateway.send("GET", "/users/root/a", ann, headers) == 403
    assert [found for _, _, found, _ in gateway.seen] == [["anyone"], ["user:ann"]] * 3


async def test_what_is_meant_for_the_api_does_not_disturb_the_check(gateway):
    ann = await gateway.log_in("user:ann")
    for coding in ("br", "zstd", "gzip"):
        assert await gateway.send("PUT", "/users/ann/a", ann, {"Content-Encoding": coding}, data="body") == 200
    assert await gateway.send("PUT", "/users/ann/a", ann, data="body", expect100=True) == 200
    assert await gateway.send("GET", "/public/a", basic("api", "its own password")) == 200
    assert [body for *_, body in gateway.seen] == ["body"] * 4 + [""]


@pytest.mark.parametrize("start_gateway", [running_caddy], ids=["caddy"], indirect=True)
async def test_large_headers_pass(gateway):
    """nginx refuses them itself."""
    for name, size in (("Cookie", 9_000), ("Cookie", 60_000), ("Referer", 9_000), ("Authorization", 9_000)):
        assert await gateway.send("GET", "/public/a", None, {name: "a=" + "b" * size}) == 200


async def test_a_websocket_is_checked_and_passed_on(gateway):
    session, headers = gateway.app.api.session, {"Authorization": await gateway.log_in("user:ann")}
    async with session.ws_connect(f"{gateway.url}/users/ann/live", headers=headers) as socket:
        await socket.send_str("hello")
        assert await socket.receive_str() == "HELLO"
    with pytest.raises(WSServerHandshakeError, match="403"):
        await session.ws_connect(f"{gateway.url}/users/bob/live", headers=headers)
    assert gateway.seen == [("GET", "/users/ann/live", ["user:ann"], "")]


async def test_no_other_upgrade_is_passed_on(gateway):
    for upgrades in (["h2c"], ["h2c, websocket"], ["h2c", "websocket"]):
        reader, writer = await asyncio.open_connection(*gateway.url.removeprefix("http://").split(":"))
        lines = "".join(f"Upgrade: {each}\r\n" for each in upgrades)
        writer.write(f"GET /public/a HTTP/1.1\r\nHost: x\r\nConnection: Upgrade\r\n{lines}\r\n".encode())
        assert b" 200 " in await reader.readline() and gateway.upgrade is None
        writer.close()


async def test_a_refused_client_is_told_why_and_cannot_opt_in(gateway):
    ann = await gateway.log_in("user:ann")
    for query in ("", "?encoded_slashes=true", "?/encoded-slashes"):
        assert await gateway.send("GET", f"/users/ann/a%2fb{query}", ann) == 403
        assert "encoded slash" in gateway.reason
    assert await gateway.send("GET", "/users/ann/a", ann) == 200 and gateway.reason is None


async def test_a_gateway_opts_in_to_encoded_slashes(start_gateway):
    gateway = start_gateway("forward-auth/encoded-slashes")
    ann = await gateway.log_in("user:ann")
    assert await gateway.send("GET", "/users/ann/a%2fb", ann) == 200
    for path in ("/users/ann%2fa", "/users/ann/..%2fbob"):
        assert await gateway.send("GET", path, ann) == 403
    assert gateway.seen == [("GET", "/users/ann/a%2fb", ["user:ann"], "")]


OFFICE, OUTSIDE, HOST = "127.0.1.5", "127.0.2.5", "api.example.com"
AT_THE_OFFICE = f'context.host == "{HOST}" && ipaddress(context.ip).in_cidr("127.0.1.0/24")'
FORGED = [
    *(f"{name}: {OFFICE}" for name in ("X-Forwarded-For", "X_Forwarded_For", "X-Real-IP")),
    *(f"{name}: {HOST}" for name in ("X-Forwarded-Host", "X_Forwarded_Host")),
    f"Forwarded: for={OFFICE};host={HOST}",
]


async def keep_to_the_office(app):
    """Returns a path that is kept to it by an allow, and one that is kept to it by a deny."""
    await app.grant("anyone", "get", "path:/office", condition=AT_THE_OFFICE)
    await app.run("deny", subject="anyone", actions=["*"], resource="path:/public/a", condition=f"!({AT_THE_OFFICE})")
    return "/office", "/public/a"


async def test_a_rule_on_host_and_address(gateway):
    send = gateway.send_from
    for path in await keep_to_the_office(gateway.app):
        for host in (HOST, "API.Example.com:8080", f"{HOST}."):
            assert await send(OFFICE, host, path) == 200
        assert await send(OFFICE, "other.example", f"http://{HOST}{path}") == 200
        assert gateway.headers["X-Forwarded-Host"] == HOST
        for lines in ([], FORGED, FORGED * 2, [*FORGED, "Connection: X-Forwarded-For, X-Forwarded-Host"]):
            assert await send(OFFICE, HOST, path, lines) == 200
            assert await send(OUTSIDE, HOST, path, lines) == 401
            assert await send(OFFICE, "other.example", path, lines) == 401
            assert await send(OFFICE, HOST, f"http://other.example{path}", lines) == 401
    assert len(gateway.seen) == 16


async def test_the_released_configuration_gives_no_host_or_address(start_gateway):
    gateway = start_gateway(files=RELEASED)
    await gateway.app.grant("anyone", "get", "path:/any", condition="has(context.ip) || has(context.host)")
    for path in (*await keep_to_the_office(gateway.app), "/any"):
        for source in (OFFICE, OUTSIDE):
            for query in ("", "?context=true", "?/context"):
                assert await gateway.send_from(source, HOST, path + query, FORGED) == 401
    assert await gateway.send_from(OUTSIDE, HOST, "/public/b", FORGED) == 200


@pytest.mark.parametrize("start_gateway", [running_nginx], ids=["nginx"], indirect=True)
@pytest.mark.parametrize(("name", "status"), [(HOST, 200), ("_", 200), ("admin.example.com", 401)])
async def test_a_default_server_does_not_take_anothers_name(start_gateway, name, status):
    gateway = start_gateway(directives=f"server_name {name};")
    for path in await keep_to_the_office(gateway.app):
        assert await gateway.send_from(OFFICE, HOST, path) == status


@pytest.mark.parametrize("start_gateway", [running_nginx], ids=["nginx"], indirect=True)
async def test_nginx_behind_a_load_balancer(start_gateway):
    balancer = "127.0.3.1"
    gateway = start_gateway(directives=f"set_real_ip_from {balancer}; real_ip_header X-Forwarded-For;")
    await keep_to_the_office(gateway.app)
    assert await gateway.send_from(balancer, HOST, lines=[f"X-Forwarded-For: {OUTSIDE}, {OFFICE}"]) == 200
    assert await gateway.send_from(balancer, HOST, lines=[f"X-Forwarded-For: {OFFICE}, {OUTSIDE}"]) == 401
    assert await gateway.send_from(OUTSIDE, HOST, lines=FORGED) == 401


@pytest.mark.parametrize("start_gateway", [running_caddy], ids=["caddy"], indirect=True)
async def test_caddy_passes_on_no_forgery_from_a_trusted_proxy(start_gateway):
    gateway = start_gateway(directives="trusted_proxies 127.0.0.0/8")
    await keep_to_the_office(gateway.app)
    assert await gateway.send_from(OFFICE, HOST, lines=FORGED) == 200
    assert await gateway.send_from(OFFICE, "other.example", lines=FORGED) == 401
    assert await gateway.send_from(OUTSIDE, HOST, lines=FORGED) == 401


@pytest.mark.parametrize("options", [{}, {"files": RELEASED}], ids=["shipped", "released"])
async def test_no_spelling_passes_a_deny(start_gateway, options):
    gateway = start_gateway(**options)
    await gateway.app.grant("anyone", "get", "path")
    await gateway.app.run("deny", subject="anyone", actions=["get"], resource="path:/admin/keys")
    for target in (*SPELLINGS_OF_ADMIN_KEYS, f"http://{HOST}/admin/keys", "/ａdmin/keys"):
        for method in ("GET", "HEAD"):
            assert await gateway.send_from(OFFICE, HOST, target, method=method) in (400, 401), target
    assert await gateway.send("GET", "/admin/other") == 200 and len(gateway.seen) == 1


async def test_the_api_gets_no_method_override(gateway):
    overrides = dict.fromkeys(("X-HTTP-Method-Override", "X-HTTP-Method", "X-Method-Override"), "DELETE")
    assert await gateway.send("GET", "/public/a", None, overrides) == 200
    assert "DELETE" not in gateway.headers.values()


async def test_a_client_is_told_of_its_deny_or_suspension(gateway):
    app, subject = gateway.app, "user:" + "é" * 125
    auth, path = await gateway.log_in(subject), "/public/" + "é" * 500
    await app.run("deny", subject=subject, actions=["get"], resource=f"path:{path}")
    assert await gateway.send("GET", quote(path), auth) == 403 and "a deny for user:" in gateway.reason
    await app.run("suspend_subject", subject=subject)
    assert await gateway.send("GET", "/public/a", auth) == 403 and "is suspended" in gateway.reason


class TestJwts:
    @pytest.fixture
    def settings(self, provider):  # noqa: F811
        provider.add_account("ann", groups=["staff"], plan="gold")
        provider.add_account("bob")
        places = {"token_cookie": "session", "token_parameter": "access_token", "token_subprotocol": "bearer."}
        return {"jwt": [{"issuer": provider.issuer, "audience": "shop", "groups_claim": "groups"}], "gateway": places}

    async def test_they_pass_across_a_rotation_and_an_outage(self, gateway, provider):  # noqa: F811
        await gateway.app.grant("group:staff", "get", "path:/reports", condition="context.claims.plan == 'gold'")
        old = bearer(await provider.access_token("ann", "shop"))
        assert await gateway.send("GET", "/reports", old) == 200
        assert await gateway.send("GET", "/reports", bearer(await provider.access_token("bob", "shop"))) == 403
        assert await gateway.send("GET", "/reports", bearer(await provider.access_token("ann", "another"))) == 401
        assert "another audience" in gateway.reason

        provider.rotate()
        new, unseen = [bearer(await provider.access_token("ann", "shop")) for _ in range(2)]
        assert [await gateway.send("GET", "/reports", auth) for auth in (new, old)] == [200, 200]
        assert provider.fetches == 2
        provider.set_down(True)
        assert await gateway.send("GET", "/reports", unseen) == 200
        assert gateway.seen == [("GET", "/reports", ["user:ann"], "")] * 4

        await gateway.app.run("revoke_tokens", subject="user:ann")
        assert await gateway.send("GET", "/reports", new) == 401

    async def test_they_may_come_in_a_cookie_a_query_or_a_subprotocol(self, start_gateway, folder, provider):  # noqa: F811
        files = shutil.copytree(DOCKER, folder / "docker")
        (files / "nginx/grantlog.conf").write_text(configured("nginx/grantlog.conf", {"# proxy_set": "proxy_set"}))
        (files / "caddy/Caddyfile").write_text(configured("caddy/Caddyfile", {"header_up -Cookie": ""}))
        gateway, token = start_gateway(files=files), await provider.access_token("ann", "shop")
        cookie = {"Cookie": f"theme=dark; session={token}"}
        assert await gateway.send("PUT", "/users/ann/a", headers=cookie) == 200
        assert await gateway.send("PUT", "/users/ann/a", headers=cookie | {"Sec-Fetch-Site": "cross-site"}) == 403
        assert await gateway.send("GET", f"/users/ann/a?access_token={token}") == 200
        protocols = ["chat", f"bearer.{token}"]
        async with gateway.app.api.session.ws_connect(f"{gateway.url}/users/ann/a", protocols=protocols) as socket:
            await socket.send_str("hello")
            assert await socket.receive_str() == "HELLO"
        assert [subject for _, _, subject, _ in gateway.seen] == [["user:ann"]] * 3
