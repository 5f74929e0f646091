"""The decision log, simulations in previews, and unused access."""

import pytest
from playwright.async_api import expect

from projections.decision_log.table import Loss
from tests.decision_log.rows import OtherNode, row
from tests.integration.console.test_page import HOSTILE, OVERFLOW, UNNAMED
from tests.simulation.test_simulation import asked


@pytest.fixture
async def other(api, app, clock):
    """For half an hour three sensors have published, and others were refused."""
    other = OtherNode(api)
    await other.write()
    await app.grant("group:sensors", "publish", "topic:temp/#")
    await app.grant("user:idle", "read", "doc:1")
    for n in range(4):
        await app.run("add_member", group="group:sensors", member=f"thing:t{n}")
    clock.advance(60)
    await app.run("update_app", decisions="all")
    start, position = clock.now, await app.position()
    clock.advance(1800)

    def published(after, name, allowed, **fields):
        usual = {"action": "publish", "resource": f"topic:temp/{name}", "via": "emqx", "client": f"dev-{name}"}
        return row(start + after, f"thing:{name}", allowed, position=position, **usual | fields)

    await other.write(
        *(published(70 * n, f"t{n % 3}", True, count=13) for n in range(24)),
        *(published(600 + 60 * n, "lost", False, count=5) for n in range(10)),
        published(1700, "t1", False, cause="login_ended", encoded=asked(repeatable=False)),
        published(1710, "odd", False, client=HOSTILE, resource=f"topic:{'W' * 300}"),
        losses=[Loss("demo", "thinned", False, start + 900, start + 1000, 1_200)],
        last=True,
    )
    return other


async def test_the_chart_the_filters_and_explaining_a_row(tab, app, other, clock):
    await app.run("remove_member", group="group:sensors", member="thing:t2")
    await tab.sign_in("decisions", range=3600)
    await tab.shows("52 denied and 312 allowed", "1,200 decisions lost", "recorded only denials", HOSTILE)
    await expect(tab.main.locator("img, b")).to_have_count(0)
    await expect(tab.main.locator(".bar.missing").first).to_be_visible()

    await tab.row("thing:t2").first.get_by_role("button", name="Explain").click()
    await expect(tab.dialog.get_by_role("heading", name="Allowed", exact=True)).to_be_visible()
    await expect(tab.dialog).to_contain_text("group:sensors")
    await tab.submit("Close")
    await tab.row("login ended").get_by_role("button", name="Explain").click()
    for text in "Why it was denied", "not by a rule (login_ended)", "What the rules alone said":
        await expect(tab.dialog).to_contain_text(text)
    await tab.submit("Close")

    await tab.link("dev-lost").click()
    await tab.shows("50 denied and 0 allowed")
    await expect(tab.row()).to_have_count(10)
    await tab.row().first.get_by_role("button", name="Explain").click()
    await expect(tab.dialog.get_by_role("heading", name="Denied", exact=True)).to_be_visible()
    await expect(tab.dialog.get_by_role("button", name="Grant this")).to_have_count(0)
    await tab.submit("Close")
    await tab.main.locator("a.bar").first.click()
    await tab.shows("Showing decisions from", "5 denied and 0 allowed")
    await tab.link("Show the latest").click()
    await expect(tab.row()).to_have_count(10)

    await tab.field("Client is").fill("")
    await tab.field("Subject is").fill("user:new")
    await tab.shows("No decisions match")
    await OtherNode(app.api).write(row(clock.now, "user:new"), last=True)
    await expect(tab.row("user:new")).to_be_visible()


async def test_previews_say_what_would_have_been_refused(tab, app, other):
    await tab.sign_in("permissions")
    await tab.row("group:sensors").get_by_role("button", name="Revoke").click()
    await tab.previews("This would have refused 312 requests from 3 things this week.", "1,200 lost")
    await tab.dialog.get_by_text("Show samples and what is missing").click()
    await expect(tab.dialog.get_by_text("104 times").first).to_be_visible()
    await tab.submit("Revoke")
    await tab.go("timeline")
    await tab.main.get_by_role("button", name="Undo").first.click()
    await tab.previews("This would have allowed 312 requests from 3 things")


async def test_unused_access_is_found_for_the_recorded_time_and_removed(tab, app, other):
    tab.expected = {409}
    await tab.sign_in("unused")
    await tab.button("Search").click()
    await tab.shows("This period was not fully recorded", "recorded only denials")
    await tab.button("Search since then").click()
    await expect(tab.row()).to_have_count(2)
    await tab.button("Remove thing:t3 from group:sensors").click()
    await tab.previews("changed the answer to no request")
    await tab.submit("Remove")
    await expect(tab.row()).to_have_count(1)
    assert not await app.allows("thing:t3", "publish", "topic:temp/1")


async def test_it_fits_a_phone(tab, app, other):
    await tab.page.set_viewport_size({"width": 375, "height": 700})
    await tab.sign_in("decisions")
    assert (await tab.page.evaluate(UNNAMED), await tab.page.evaluate(OVERFLOW)) == ([], 0)
    await tab.row().first.get_by_role("button", name="Explain").click()
    await expect(tab.dialog.get_by_role("heading", name="Denied", exact=True)).to_be_visible()
    assert await tab.dialog.locator(".dialog-body").evaluate("(it) => it.scrollWidth - it.clientWidth") == 0
