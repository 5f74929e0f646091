"""The timeline, the time control, comparing and undoing."""

import re
from datetime import datetime, timedelta, timezone

from playwright.async_api import expect
from yarl import URL

from tests.integration.console.tab import fill_every_screen


def grant(subject, resource="doc:1"):
    return {"type": "grant", "subject": subject, "actions": ["read"], "resource": resource}


def in_tokyo(seconds):
    return (
        datetime.fromtimestamp(seconds, timezone(timedelta(hours=9))).strftime("%Y-%m-%dT%H:%M:%S").removesuffix(":00")
    )


async def test_the_timeline_is_live_filtered_and_paged(tab, app):
    await tab.sign_in("timeline")
    await expect(tab.page.get_by_text("Live", exact=True)).to_be_visible()
    await tab.main.get_by_text("Created the app").click()
    (await app.send(grant("user:ann"), auth=await app.key("manage"), reason="audit", on_behalf_of="Olga")).ok()
    await expect(tab.main.locator(".change").first).to_contain_text("key:manage for Olga audit")
    await expect(tab.main.get_by_text('"type": "app.created"')).to_be_visible()
    await tab.shows("3 changes")

    (await app.send(*(grant(f"user:u{n}") for n in range(60)))).ok()
    await tab.shows("45 more events")
    await tab.button("Older").click()
    await tab.shows("Created the app")
    await tab.field("Actor is").fill("key:manage")
    await expect(tab.main.locator(".change")).to_have_count(1)
    await tab.shows("1 change,")


async def test_the_stream_is_opened_again_after_it_fails(tab, app):
    tab.expected = {"net::"}
    await tab.page.route("**/events/stream", lambda route: route.abort())
    await tab.sign_in("permissions")
    await expect(tab.page.get_by_text("Connecting")).to_be_visible()
    await app.grant("user:ann", "read", "doc:1")
    await tab.page.unroute("**/events/stream")
    await expect(tab.row("user:ann")).to_be_visible()


async def test_the_time_control_steps_over_other_apps_events(tab, api, app, clock):
    other, start = await api.create_app("other"), clock.now
    for name in "ann", "bob", "cy":
        clock.advance(600)
        await app.grant(f"user:{name}", "read", "doc:1")
        await other.grant("user:zed", "read", "doc:1")
    banner = tab.page.get_by_text("You are looking at the past")

    async def arrives(at, rows):
        await expect(tab.page).to_have_url(re.compile(f"at={at}$"))
        await expect(tab.page.locator(".past-banner")).to_contain_text(f"position {at}.")
        await expect(tab.row()).to_have_count(rows)

    await tab.sign_in("permissions")
    await tab.button("One change earlier").click()
    await arrives(5, 2)
    slider = tab.page.get_by_role("slider", name="Moment")
    await slider.press("ArrowLeft")
    await arrives(3, 1)
    await tab.page.keyboard.press("ArrowRight")
    await arrives(5, 2)
    await tab.link("Timeline").click()
    await expect(tab.main.locator(".change")).to_have_count(3)
    await tab.shows("3 changes")
    await expect(banner).to_be_visible()
    await tab.button("Return to now").click()
    await expect(banner).to_have_count(0)

    await tab.main.get_by_role("group", name="Changes over time").get_by_role("link").nth(1).click()
    await expect(tab.page).to_have_url(re.compile("at=3$"))

    await tab.go("permissions")
    await tab.button("Go to time").click()
    await tab.submit("Go", **{"Date and time": in_tokyo(start + 1300)})
    await expect(tab.row()).to_contain_text(["user:ann", "user:bob"])
    await expect(tab.row()).to_have_count(2)
    await tab.page.go_back()
    await expect(tab.row()).to_have_count(3)


async def test_in_the_past_every_screen_is_marked_read_only_and_as_it_was(tab, app, receiver):
    links = await fill_every_screen(app, receiver)
    then = await app.position()
    await app.grant("user:bob", "publish", "topic:news")
    await app.run("add_member", group="group:ops", member="user:later")
    await app.run("put_entry", resource="doc:1", action="read", subject="user:later")
    await app.run("issue_token", subject="user:later")
    await app.key("check", "user:later")
    await tab.sign_in()
    for screen, params in links:
        await tab.go(screen, at=then, **params)
        await expect(tab.page.get_by_text("You are looking at the past")).to_be_visible()
        await tab.offers_no_change()
        await expect(tab.main.get_by_role("alert")).to_have_count(0)
        await expect(tab.main).not_to_contain_text("user:later")
        await expect(tab.main.get_by_role("heading", name="Allowed")).to_have_count(0)


async def test_a_link_that_leads_nowhere_says_so(tab, app):
    tab.expected = {400, 404}
    await tab.sign_in()
    for at in 0, 999, "yesterday":
        await tab.go("permissions", at=at)
        await tab.shows("No such moment")
    await tab.link("Return to now").click()
    await tab.shows("No grants yet")
    await tab.go("overview", app="missing")
    await tab.shows("There is no app named missing")
    await tab.go("constructor")
    await tab.shows("no such page")


async def test_two_moments_are_compared_and_the_first_restored(tab, app, clock):
    await app.grant("group:ops", "read", "doc:1")
    await app.run("add_member", group="group:ops", member="user:ann")
    clock.advance(600)
    await app.run("remove_member", group="group:ops", member="user:ann")
    await app.grant("user:bob", "read", "doc:2")
    await tab.sign_in("compare")
    await tab.field("From").fill(in_tokyo(clock.now - 300).replace("T", " "))
    await tab.field("To").fill("#4")
    await tab.button("Compare").click()
    await expect(tab.row("Lost", "user:ann", "group:ops")).to_be_visible()
    await expect(tab.row()).to_have_count(1)

    await tab.go("permissions", at=3)
    await tab.link("Compare with now").click()
    await expect(tab.row("Gained", "user:bob")).to_be_visible()
    await tab.button("Restore to #3").click()
    await tab.previews("2 events would be appended")
    await app.grant("user:unseen", "read", "doc:3")
    await tab.submit("Restore")
    allowed = [
        await app.allows(f"user:{name}", "read", f"doc:{n}") for n, name in enumerate(["ann", "bob", "unseen"], 1)
    ]
    assert allowed == [True, False, True]


async def test_an_undo_is_previewed_and_stops_at_a_later_change(tab, app):
    tab.expected = {409}
    (await app.send(grant("user:ann"), grant("user:bob"))).ok()
    await app.grant("user:bob", "read,write", "doc:1")
    await tab.sign_in("timeline")
    await tab.button("Undo change #2").click()
    await tab.previews("Changed again since", "Lost", "user:ann")
    await tab.confirm("Undo")
    await expect(tab.dialog.get_by_role("alert")).to_contain_text("Keep the later change")
    assert await app.position() == 4

    await tab.submit("Undo", **{"If something was changed again since": "Keep the later change", "Reason": "a slip"})
    await expect(tab.main.locator(".change").first).to_contain_text("a slip")
    assert [await app.allows(name, "read", "doc:1") for name in ("user:ann", "user:bob")] == [False, True]


async def test_a_large_restore_is_applied_in_parts(tab, app):
    for part in range(2):
        (await app.send(*(grant(f"user:u{part}-{n}") for n in range(600)))).ok()
    await tab.sign_in("compare", **{"from": 1})
    await tab.button("Restore to #1").click()
    await tab.previews("applied in parts")
    await tab.submit("Restore")
    await expect(tab.page.get_by_text("Undone with 1,200 events")).to_be_visible()
    assert (await app.get("grants")).ok()["grants"] == []


async def test_a_long_log_is_counted_once_and_a_change_that_a_page_cuts_says_so(tab, app, clock):
    grants = [{"type": "grant", "subject": f"user:u{n}", "actions": ["read"], "resource": "doc:1"} for n in range(60)]
    (await app.send(*grants)).ok()
    clock.advance(1200)
    await app.grant("user:ann", "read", "doc:1")
    await tab.sign_in("timeline", range=3600)
    await tab.shows("62 changes", "This change has more events on the older pages.")
    await app.grant("user:bob", "read", "doc:1")
    await tab.shows("63 changes")
    last = URL([it.url for it in tab.requests if "events/counts" in it.url][-1])
    assert datetime.fromisoformat(last.query["since"]).timestamp() >= clock.now - 120

    await tab.button("Older").click()
    await tab.shows("Created the app")
    await expect(tab.main).not_to_contain_text("on the older pages")
