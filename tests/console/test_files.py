"""The console's files as they are served. tests/integration/console runs them in a browser."""

import re

import pytest
from yarl import URL

from tests.harness.processes import ROOT

CONSOLE = ROOT / "service" / "console"


async def test_every_file_is_served_without_credentials_under_the_policy(api):
    files = [file for file in CONSOLE.rglob("*") if file.is_file()]
    assert len(files) > 20
    for file in files:
        reply = await api.get(f"/console/{file.relative_to(CONSOLE).as_posix()}", auth=None)
        assert (reply.status, reply.body) == (200, file.read_bytes()), file
        policy = reply.headers["Content-Security-Policy"]
        assert "default-src 'none'" in policy and "require-trusted-types-for 'script'" in policy
        assert not re.search(r"unsafe|\*|https?:|data:", policy)
        assert reply.headers["X-Content-Type-Options"] == "nosniff"


@pytest.mark.parametrize("path", ["/", "/console", "/console/"])
async def test_the_short_addresses_lead_to_the_page(api, path):
    reply = await api.get(path, auth=None)
    assert reply.body == (CONSOLE / "index.html").read_bytes()
    assert reply.headers["Content-Type"] == "text/html; charset=utf-8"


async def test_an_unchanged_file_is_not_sent_again(api):
    etag = (await api.get("/console/main.js")).headers["ETag"]
    for sent in etag, f"W/{etag}":
        assert (await api.get("/console/main.js", headers={"If-None-Match": sent})).status == 304
    assert (await api.get("/console/api.js", headers={"If-None-Match": etag})).status == 200


async def test_nothing_outside_the_console_is_served(api):
    for name in "../config.py", "..%2Fconfig.py", "%2e%2e/api/console.py", "parts", "%00", "%ff", "missing.js":
        async with api.session.get(URL(f"{api.url}/console/{name}", encoded=True)) as response:
            assert response.status == 404, name
