"""Warnings in dialogs and after them, and adding to a grant."""

from playwright.async_api import expect


async def test_a_warning_shows_before_the_change_and_stays_after_it(tab, app):
    await app.grant("user:ann", "subscribe", "topic:news")
    await tab.sign_in("permissions")
    await tab.button("Grant access").click()
    await tab.fill({"Subject": "user:ann", "Resource": "topic:news", "Actions": "pubilsh"})
    await tab.previews("did you mean publish?", "takes away 'subscribe'", "Lost")
    await tab.submit("Grant")
    toasts = tab.page.locator("#toasts")
    await expect(toasts).to_contain_text("did you mean publish?")
    await tab.button("Dismiss").click()
    await expect(toasts).to_be_empty()

    await tab.button("Edit user:ann on topic:news").click()
    await tab.submit("Save", Actions="publish")
    await expect(toasts).to_contain_text("Granted.")


async def test_adding_to_a_grant_keeps_its_actions_and_its_deadline(tab, app):
    deadline = (await app.grant("user:ann", "read", "doc:1", ttl=600))["expires_at"]
    await tab.sign_in("permissions")
    await tab.button("Grant access").click()
    await tab.fill({"Subject": "user:ann", "Resource": "doc:1", "Actions": "write"})
    await tab.fill({"If there is a grant already": "Add to its actions"})
    await tab.previews("join a grant that ends at", "Gained")
    await tab.submit("Grant")
    [grant] = (await app.get("grants")).ok()["grants"]
    assert (grant["actions"], grant["expires_at"]) == (["read", "write"], deadline)
