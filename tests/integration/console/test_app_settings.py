from playwright.async_api import expect

from tests.harness.api import ADMIN_KEY


async def test_dialects_are_stated_at_creation_and_changed_later(tab, api):
    async def stored():
        facts = (await api.get("/v1/apps/demo")).ok()
        return facts["dialects"], facts["open_registration"]

    tab.expected = {400}
    await tab.page.goto(f"{tab.url}/console")
    await tab.offer_key(ADMIN_KEY)
    await tab.button("New app").click()
    await tab.fill({"ID": "demo", "Dialects": "kii, dotide", "Open registration": "On"})
    await tab.confirm("Create")
    await tab.secret()
    assert await stored() == (["kii", "dotide"], True)

    await tab.go("settings")
    await tab.shows("kii, dotide", "which this app does not serve")
    await tab.button("Edit settings").click()
    await tab.fill({"Dialects": "mqtt"})
    await tab.confirm("Save")
    await expect(tab.dialog).to_contain_text("Dialects: may list only")
    await tab.submit("Save", Dialects="none")
    assert await stored() == ([], True)

    await tab.button("Edit settings").click()
    await tab.submit("Save", **{"Dialects": "", "Open registration": "Off"})
    await tab.shows("Not stated", "No viewers")
    assert await stored() == (None, False)


async def test_origins_refresh_tokens_and_profiles_are_changed(tab, app):
    tab.expected = {400}
    await tab.sign_in("settings")
    await tab.button("Edit settings").click()
    await tab.fill({"Origins": "https://shop.example/page", "Refresh tokens": "On", "Profiles": "On"})
    await tab.confirm("Save")
    await expect(tab.dialog).to_contain_text("must be SCHEME://HOST")
    await tab.submit("Save", Origins="https://Shop.example/, http://localhost:3000")
    await tab.shows("https://shop.example, http://localhost:3000")

    await tab.button("Edit settings").click()
    await tab.submit("Save", Profiles="Off")
    facts = (await app.get("")).ok()
    assert (len(facts["origins"]), facts["refresh_tokens"], facts["profiles"]) == (2, True, False)
