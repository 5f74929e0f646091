"""Single sign-on in Chromium, through a real OpenID provider and a real server."""

import json

import pytest
import yaml
from playwright.async_api import expect
from yarl import URL

from tests.auth.sign_on.provider import RIGHTS
from tests.auth.sign_on.terminal import logging_in
from tests.harness.api import ADMIN_KEY
from tests.harness.processes import run_cli
from tests.integration.console.tab import SCREENS, Tab
from tests.integration.programs import free_ports
from tests.integration.provider import running_provider

SECRET = "a secret: with + and %"


@pytest.fixture
def provider(tmp_path):
    with running_provider(tmp_path) as provider:
        for name, groups in ("ann", ["shop"]), ("root", ["platform"]), ("eve", ["sales"]):
            provider.add_account(name, email=f"{name}@example.org", email_verified=True, groups=groups)
        yield provider


@pytest.fixture
async def api(start_server, provider, database_url, folder):
    [port] = free_ports(1)
    url = f"http://127.0.0.1:{port}"
    provider.add_client("grantlog", [f"{url}/console/"], SECRET)
    client = {"client_id": "grantlog", "client_secret": SECRET, "scopes": ["email", "groups"]}
    sign_on = {"url": url, "issuer": provider.issuer, "name": "Acme ID", "rights": RIGHTS, **client}
    (folder / "grantlog.yaml").write_text(yaml.safe_dump({"database_url": database_url, "sign_on": sign_on}))
    return (await start_server("--config", "grantlog.yaml", "--workers", 2, listen=f"127.0.0.1:{port}")).api


@pytest.fixture
def tab(tab, provider):
    tab.also_visits.append(f"{provider.issuer}/")
    return tab


async def through_provider(tab, account):
    await tab.button("Continue with Acme ID").click()
    await tab.page.get_by_label("Account").fill(account or "")
    await tab.button("Continue" if account else "Cancel").click()


async def test_a_person_sees_their_apps_and_acts_under_their_name(tab, api, app):
    await api.create_app("billing")
    await api.create_app("secret")
    await tab.go("suspensions")
    await through_provider(tab, "ann")
    await tab.button("Suspend").click()
    assert tab.page.url == f"{tab.url}/console/#/apps/demo/suspensions?"
    await tab.submit("Suspend", Subject="thing:lost")
    assert (await app.events())[-1]["data"]["actor"] == "person:ann@example.org"
    assert "glp_" not in await tab.page.evaluate("document.cookie + JSON.stringify([sessionStorage, localStorage])")
    for screen in SCREENS:
        await tab.go(screen)
        await expect(tab.main.get_by_role("alert")).to_have_count(0)

    await tab.link("All apps").click()
    await expect(tab.row()).to_contain_text(["billing", "demo"])
    await expect(tab.row()).to_have_count(2)
    await tab.offers_no_change()
    await tab.link("billing").click()
    await expect(tab.page.get_by_text("Read-only")).to_be_visible()
    await tab.offers_no_change()
    await tab.go("overview", app="secret")
    await tab.shows("You have no rights on an app named secret")

    another = Tab(await tab.page.context.new_page(), tab.url)
    await another.go("timeline")
    await another.shows("person:ann@example.org")
    await another.page.close()
    await tab.button("Sign out").click()
    await expect(tab.button("Continue with Acme ID")).to_be_visible()
    assert (await api.get("/v1/sessions")).ok()["sessions"] == []
    assert [it for it in await tab.page.context.cookies() if "grantlog" in it["name"]] == []


async def test_the_admin_ends_a_session_and_its_console_closes(tab, app, browser):
    tab.expected = {401}
    await tab.go("overview")
    await through_provider(tab, "ann")
    await tab.shows("Created the app")

    admin = await Tab.open(await browser.new_context(), tab.url)
    await admin.page.goto(f"{tab.url}/console")
    await through_provider(admin, "root")
    await expect(admin.button("New app")).to_be_visible()
    await admin.link("Sessions").click()
    await expect(admin.row("person:root@example.org")).to_contain_text("This one")
    await admin.button("End session of person:ann@example.org").click()
    await admin.submit("End")
    await expect(admin.row()).to_have_count(1)
    await expect(tab.page.get_by_role("alert")).to_contain_text("This session has ended")

    await tab.offer_key(ADMIN_KEY)
    await expect(tab.page.get_by_text("Admin key", exact=True)).to_be_visible()


async def test_who_is_not_let_in_is_told_why(tab, api, provider):
    tab.expected = {401, 403}
    alert = tab.page.get_by_role("alert")
    begun = (await api.post("/v1/sign-on/begin", {}, auth=None)).ok()
    someone_elses = str(await provider.sign_in(begun["url"], "root"))
    await tab.page.goto(someone_elses)
    await expect(alert).to_contain_text("not begun in this tab")
    await tab.button("Continue with Acme ID").click()
    await expect(tab.page.get_by_label("Account")).to_be_visible()
    await tab.page.goto(someone_elses)
    await expect(alert).to_contain_text("not for the sign-in that was begun here")

    await through_provider(tab, None)
    await expect(alert).to_contain_text("access_denied")
    await through_provider(tab, "eve")
    await expect(alert).to_contain_text("no rights to person:eve@example.org")
    assert (await api.get("/v1/sessions")).ok()["sessions"] == []
    await tab.page.goto(f"{tab.url}/console/#/login?port=1@elsewhere.test&challenge={'a' * 43}")
    await expect(alert).to_contain_text("This link does not work")


async def test_the_command_line_signs_in_and_out(tab, api, app, folder):
    env = {"GRANTLOG_URL": api.url, "XDG_CONFIG_HOME": str(folder / "home")}
    async with logging_in(folder, **env) as (process, link):
        tab.also_visits.append(f"http://127.0.0.1:{URL(URL(link).fragment).query['port']}/")
        await tab.page.goto(link)
        await tab.shows("Go on only if you have just run grantlog login")
        await through_provider(tab, "ann")
        await expect(tab.page.get_by_text("You can close this tab")).to_be_visible()
        assert b"as person:ann@example.org" in (await process.communicate())[0]
    assert [it for it in await tab.page.context.cookies() if "grantlog" in it["name"]] == []

    assert (await run_cli("grant", "demo", "user:bob", "read", "doc:1", cwd=folder, **env)).returncode == 0
    assert (await app.events())[-1]["data"]["actor"] == "person:ann@example.org"
    [session] = json.loads((await run_cli("session", "list", "--json", cwd=folder, **env)).stdout)
    assert session["client"] == "cli"
    assert (await run_cli("logout", cwd=folder, **env)).returncode == 0
    assert (await api.get("/v1/sessions")).ok()["sessions"] == []
