from playwright.async_api import expect

from tests.causes.test_endings import do, grant, join


async def test_a_denial_names_its_cause_and_who_can_lists_periods(tab, app, clock):
    await app.send(grant("group:g"), grant(actions=["write"]))
    await app.send(join("user:ann", "group:g"), reason="new hire", on_behalf_of="kim")
    clock.advance(60)
    await app.send(do("remove_member", member="user:ann", group="group:g"), reason="water damage")
    await tab.sign_in("check", subject="user:ann", action="read", resource="doc:1")
    await tab.shows("It was allowed until", "user:ann left group:g", "water damage", "write is allowed there")
    await tab.link("Check that").click()
    await expect(tab.main.get_by_role("heading", name="Allowed")).to_be_visible()

    await tab.go("check", ask="who", action="read", resource="doc:1")
    await tab.shows("Nobody can")
    await tab.field("Since").fill("2020-01-01T00:00")
    await tab.button("Check").click()
    await expect(tab.row("user:ann", "for kim: new hire", "water damage")).to_be_visible()
