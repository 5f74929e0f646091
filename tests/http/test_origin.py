"""Absolute URLs in replies, directly and behind a proxy that ends TLS."""

import pytest

from tests.dialects.callers import ORG, Dotide, Easemob


async def absolute_urls(app, headers=None):
    """One from each route that builds any. The app must be in the organisation `ORG`."""
    metadata = await app.api.get(f"/.well-known/authzen-configuration{app.path}", headers=headers)
    created = await Dotide.of(app)("POST", "/datastreams", {"id": "s"}, headers)
    roles = await (await Easemob.of(app))("GET", "/roles", headers=headers)
    return [*metadata.ok().values(), created.headers["Location"], roles.ok()["uri"]]


@pytest.mark.parametrize(
    ("forwarded", "scheme"), [(None, "http"), ("https", "https"), ("HTTPS, http", "https"), ("javascript", "http")]
)
async def test_they_have_the_scheme_and_host_that_the_client_used(api, forwarded, scheme):
    headers = {"Host": "access.example:8443", **({"X-Forwarded-Proto": forwarded} if forwarded else {})}
    for url in await absolute_urls(await api.create_app(org=ORG), headers):
        assert url.startswith(f"{scheme}://access.example:8443/")
