from playwright.async_api import expect

from tests.plans.files import applied, entry, grant, member, resource


async def test_what_a_file_manages_names_it_and_says_when_it_has_drifted(tab, app):
    rules = grant("group:g", "doc:1"), grant("user:bob", "doc:2"), member("group:g", "user:ann")
    await applied(app, *rules, resource("doc:3"), entry("user:cy", "doc:3"), name="plant")
    await app.grant("user:bob", "write", "doc:2")
    await tab.sign_in("permissions")
    await expect(tab.row("doc:1", "from the file plant")).to_be_visible()
    await expect(tab.row("doc:2", "drift from the file plant")).to_be_visible()
    for screen, params in (
        ("groups", {"group": "group:g"}),
        ("resources", {"resource": "doc:3"}),
        ("check", {"subject": "user:ann", "action": "read", "resource": "doc:1"}),
        ("timeline", {}),
    ):
        await tab.go(screen, **params)
        await tab.shows("from the file plant")
