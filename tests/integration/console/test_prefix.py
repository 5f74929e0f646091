"""The console under a path prefix, behind a real nginx that is set up as the deployment guide says."""

import pytest
import yaml
from playwright.async_api import expect

from tests.auth.sign_on.provider import RIGHTS
from tests.harness.api import ADMIN_KEY, Api
from tests.harness.processes import run_cli
from tests.integration.console.tab import fill_every_screen
from tests.integration.console.test_sign_on import SECRET, provider, through_provider  # noqa: F401
from tests.integration.programs import free_ports, nginx_serving
from tests.manual.pages import example

LOCATIONS = example("docs/operating/deployment.md", "location /grantlog/")


@pytest.fixture
async def api(start_server, provider, database_url, folder):  # noqa: F811
    [port] = free_ports(1)
    url = f"http://127.0.0.1:{port}/grantlog"
    provider.add_client("grantlog", [f"{url}/console/"], SECRET)
    client = {"client_id": "grantlog", "client_secret": SECRET, "scopes": ["email", "groups"]}
    sign_on = {"url": url, "issuer": provider.issuer, "name": "Acme ID", "rights": RIGHTS, **client}
    (folder / "grantlog.yaml").write_text(yaml.safe_dump({"database_url": database_url, "sign_on": sign_on}))
    direct = (await start_server("--config", "grantlog.yaml", "--allow-hook-network", "127.0.0.1/32")).api
    site = f"server {{ listen 127.0.0.1:{port}; {LOCATIONS.replace('http://grantlog:8080', direct.url)} }}"
    with nginx_serving(folder, site, port):
        yield Api(url, direct.session)


async def test_a_person_signs_on_and_uses_every_screen(tab, app, provider, receiver):  # noqa: F811
    """The tab fails on any request that leaves the prefix."""
    tab.also_visits.append(f"{provider.issuer}/")
    links = await fill_every_screen(app, receiver)
    await tab.page.goto(f"{tab.url}/")
    await through_provider(tab, "root")
    await expect(tab.link("demo")).to_be_visible()
    for screen, params in links:
        await tab.go(screen, **params)
        await expect(tab.main.get_by_role("alert")).to_have_count(0)

    await tab.go("suspensions")
    await tab.button("Suspend").click()
    await tab.submit("Suspend", Subject="thing:stolen")
    await app.run("suspend_subject", subject="thing:announced")
    await tab.shows("thing:stolen", "thing:announced")


async def test_the_command_line_works_and_metrics_are_refused(api, app, folder):
    env = {"GRANTLOG_URL": api.url, "GRANTLOG_KEY": ADMIN_KEY}
    assert (await run_cli("grant", "demo", "user:bob", "read", "doc:1", cwd=folder, **env)).returncode == 0
    assert await app.allows("user:bob", "read", "doc:1")
    assert (await api.get("/metrics")).status == 404
