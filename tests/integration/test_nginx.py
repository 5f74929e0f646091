"""Debian's nginx with docker/nginx/grantlog.conf, between a real client and a real API."""

import pytest
from aiohttp import web
from yarl import URL

from tests.harness.api import ADMIN, bearer
from tests.integration.programs import running_nginx


@pytest.fixture
async def gateway(folder, database_url, start_server, aiohttp_raw_server):
    seen = []

    async def upstream(request):
        seen.append(
            (request.method, request.raw_path, request.headers.getall("X-Grantlog-Subject"), await request.text())
        )
        assert not any(key in value for value in request.headers.values())
        return web.Response()

    server = await start_server("--database-url", database_url)
    app = await server.api.create_app()
    key = (await app.run("issue_key", name="nginx", scope="check"))["key"]
    await app.grant("authenticated", "get,put", "path:/users/${user}/**")
    await app.grant("anyone", "get", "path:/public/**")
    port = (await aiohttp_raw_server(upstream)).port
    with running_nginx(folder, server.url.removeprefix("http://"), key, f"127.0.0.1:{port}") as url:

        async def send(method, path, auth=None, headers=(), **options):
            headers = dict(headers) | ({"Authorization": auth} if auth else {})
            async with app.api.session.request(
                method, URL(url + path, encoded=True), headers=headers, **options
            ) as response:
                assert ("WWW-Authenticate" in response.headers) == (response.status == 401)
                return response.status

        yield server, app, send, seen


async def test_only_granted_requests_reach_the_api(gateway):
    _, app, send, seen = gateway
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
    assert await send("GET", "/.grantlog", ann) == 404
    await app.run("revoke_token", id=token["id"])
    assert await send("GET", f"{home}/a", ann) == 401
    assert seen == [
        ("PUT", f"{home}/a?b=c", ["user:%C3%A4nn"], "body"),
        ("HEAD", f"{home}/a", ["user:%C3%A4nn"], ""),
        ("GET", "/public/a", ["anyone"], ""),
    ]


async def test_with_grantlog_stopped_nothing_passes(gateway):
    server, _, send, seen = gateway
    assert await send("GET", "/public/a") == 200
    await server.stop()
    assert await send("GET", "/public/a") == 500
    assert len(seen) == 1
