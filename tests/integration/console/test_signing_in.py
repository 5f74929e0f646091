"""Each way in, and what each caller is offered."""

import pytest
from playwright.async_api import expect

from tests.dialects.urbs.operator import running_operator
from tests.harness.api import ADMIN_KEY
from tests.integration.console.tab import SCREENS, fill_every_screen


async def test_the_admin_creates_an_app_and_signs_out(tab, api):
    await tab.page.goto(f"{tab.url}/console")
    await tab.offer_key(ADMIN_KEY)
    await tab.shows("No apps yet", "grantlog demo")
    await tab.button("New app").click()
    await tab.fill({"ID": "shop"})
    await tab.confirm("Create")
    assert (await tab.secret()).startswith("gls_")
    await tab.shows("Created the app")
    assert tab.page.url.endswith("#/apps/shop/overview")
    assert await tab.page.evaluate("localStorage.length") == 0 and await tab.page.context.cookies() == []

    await tab.button("Sign out").click()
    await tab.page.reload()
    await expect(tab.button("Sign in")).to_be_visible()
    assert ADMIN_KEY not in await tab.page.evaluate("JSON.stringify(sessionStorage)")


async def test_a_visit_that_begins_with_a_link_is_refused_nothing(tab, app):
    refused = []
    tab.page.on("response", lambda response: response.status >= 400 and refused.append(response.url))
    await tab.go("overview")
    await tab.offer_key(ADMIN_KEY)
    await tab.shows("Created the app")
    for screen in SCREENS:
        await tab.go(screen, resource="doc:1", prefix="doc:1")
    await app.run("set_schema", schema="type user")
    await tab.go("schema", at=1)
    await tab.shows("There was no schema at this moment")
    assert refused == []


async def test_a_link_survives_signing_in_and_a_revoked_key_ends_the_session(tab, app):
    tab.expected = {401}
    await app.grant("user:ann", "read", "doc:1")
    await app.grant("user:bob", "read", "doc:1")
    await tab.go("permissions", at=2)
    await tab.offer_key(await app.key("manage"))
    await expect(tab.row()).to_contain_text(["user:ann"])
    await tab.go("overview", app="other")
    await tab.shows("You are signed in to demo")

    await tab.go("overview")
    await app.run("revoke_key", name="manage")
    await expect(tab.page.get_by_role("alert")).to_contain_text("revoked")
    await expect(tab.button("Sign in")).to_be_visible()


async def test_a_key_that_cannot_be_used_is_told_why(tab, app):
    tab.expected = {401}
    await tab.page.goto(f"{tab.url}/console")
    token = (await app.run("issue_token", subject="user:ann"))["token"]
    for key, why in [
        ("not-the-key", "wrong, revoked"),
        (await app.key("check"), "can only check"),
        (token, "a token, not a key"),
        ("“pasted”", "ASCII"),
    ]:
        await tab.offer_key(key)
        await expect(tab.page.get_by_role("alert")).to_contain_text(why)


async def test_an_audit_key_reads_every_screen_and_is_offered_no_change(tab, app, receiver):
    links = await fill_every_screen(app, receiver)
    await tab.sign_in(key=await app.key("audit"))
    await expect(tab.page.get_by_text("Read-only")).to_be_visible()
    for screen, params in links:
        await tab.go(screen, **params)
        await tab.offers_no_change()
        await expect(tab.main.get_by_role("alert")).to_have_count(0)


class TestDelegatedLogin:
    @pytest.fixture
    async def api(self, start_node):
        async with running_operator() as operator:
            yield await start_node(apps=operator.config())

    @staticmethod
    async def log_in(tab, uid):
        cookies = {"sid": f"session-{uid}", "sid.sig": f"signed-{uid}"}
        await tab.page.context.add_cookies([{"name": k, "value": v, "url": tab.url} for k, v in cookies.items()])

    async def test_a_super_admin_adds_a_viewer_who_changes_only_what_she_owns(self, tab, app):
        await app.run("create_resource", resource="doc:hers", owners=["user:vera"])
        await app.run("create_resource", resource="doc:other")
        await self.log_in(tab, "root")
        await tab.go("settings")
        await expect(tab.page.get_by_text("Super admin", exact=True)).to_be_visible()
        await expect(tab.button("Issue key")).to_have_count(0)
        await tab.button("Add viewer").click()
        await tab.submit("Add", **{"User ID": "vera", "Name": "Vera"})
        await expect(tab.row("user:vera")).to_be_visible()
        assert (await app.events())[-1]["data"]["actor"] == "user:root"

        await self.log_in(tab, "vera")
        for screen in "permissions", "settings", "resources":
            await tab.go(screen, resource="doc:other")
            await tab.offers_no_change()
        await expect(tab.page.get_by_text("Viewer", exact=True)).to_be_visible()
        await tab.link("doc:hers").click()
        await tab.button("Add entry").click()
        await tab.submit("Add", Subject="user:bob", Action="read")
        assert await app.allows("user:bob", "read", "doc:hers")

        await self.log_in(tab, "root")
        await tab.go("settings")
        await tab.button("Remove viewer vera").click()
        await tab.submit("Remove")
        await tab.shows("No viewers")

    async def test_a_link_tries_no_login_that_the_browser_lacks(self, tab, app):
        await tab.go("overview")
        await expect(tab.button("Sign in")).to_be_visible()
        assert not [it.url for it in tab.requests if "whoami" in it.url]

    async def test_others_are_told_why_not_and_signing_out_holds(self, tab, app):
        tab.expected = {401}
        await tab.page.goto(f"{tab.url}/console")
        await tab.field("App").fill("demo")
        await tab.button("Continue with my login").click()
        await tab.shows("holds no login for that app")
        await self.log_in(tab, "stranger")
        await tab.button("Continue with my login").click()
        await tab.shows("user:stranger, who is not a viewer")
        await self.log_in(tab, "root")
        await tab.button("Continue with my login").click()
        await tab.shows("Overview")

        await tab.button("Sign out").click()
        await tab.go("overview")
        await expect(tab.button("Sign in")).to_be_visible()
