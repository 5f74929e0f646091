"""Grantlog behind a real nginx that ends TLS."""

import ssl

import aiohttp

from tests.dialects.callers import ORG
from tests.dialects.urbs.operator import cookie, running_operator
from tests.harness.api import Api
from tests.harness.certificates import self_signed
from tests.http.test_origin import absolute_urls
from tests.integration.programs import configured, free_ports, nginx_serving

GRANT = {"type": "grant", "subject": "user:ann", "actions": ["read"], "resource": "doc:1"}


async def test_urls_and_cookie_writes_work_through_it(start_node, folder):
    certificate, _ = self_signed(folder)
    connector = aiohttp.TCPConnector(ssl=ssl.create_default_context(cafile=certificate))
    async with running_operator() as operator, aiohttp.ClientSession(connector=connector) as session:
        node = await start_node(apps=operator.config())
        [port] = free_ports(1)
        replacements = {"443": f"127.0.0.1:{port}", "/etc/nginx/tls": folder, "http://grantlog:8080": node.url}
        with nginx_serving(folder, configured("nginx/tls-proxy.conf", replacements), port):
            api = Api(f"https://127.0.0.1:{port}", session)
            app = await api.create_app(org=ORG)
            for url in await absolute_urls(app):
                assert url.startswith(f"{api.url}/")
            for headers, status in [
                ({"Origin": api.url}, 200),
                ({"Origin": api.url, "Sec-Fetch-Site": "same-origin"}, 200),
                ({"Origin": "https://elsewhere.example"}, 403),
            ]:
                assert (await app.send(GRANT, auth=None, headers=cookie("root") | headers)).status == status
            assert (await api.get("/metrics")).status == 404
