"""What holds on every screen: users' text, the policy, the keyboard, and themes."""

import re

from playwright.async_api import expect

from tests.harness.api import ADMIN_KEY
from tests.integration.console.tab import fill_every_screen

HOSTILE = "\"'><img src=x onerror=alert(1)><b>&amp;"
UNNAMED = """() => [...document.querySelectorAll("a, button, input, select, summary")]
    .filter((it) => !it.hidden && !(it.ariaLabel || it.labels?.[0]?.textContent || it.textContent).trim())
    .map((it) => it.outerHTML)"""
OVERFLOW = "document.documentElement.scrollWidth - innerWidth"


async def test_users_text_stays_text(tab, app, receiver):
    user, group, doc = (f"{kind}:{HOSTILE}" for kind in ("user", "group", "doc"))
    commands = [
        {"type": "add_member", "group": group, "member": user},
        {"type": "create_resource", "resource": doc, "tags": [HOSTILE], "attributes": {HOSTILE: HOSTILE}},
        {"type": "put_entry", "resource": doc, "action": "read", "subject": user},
        {"type": "grant", "subject": group, "actions": ["edit"], "resource": doc, "note": HOSTILE},
        {"type": "issue_token", "subject": user},
    ]
    (await app.send(*commands, reason=HOSTILE, on_behalf_of=HOSTILE, auth=await app.key("manage", HOSTILE))).ok()
    (await app.post("webhooks", {"url": receiver.url, "description": HOSTILE})).ok(201)
    params = {"subject": user, "action": "edit", "resource": doc, "group": group, "from": 1}
    await tab.sign_in()
    for screen in "overview", "check", "resources", "groups", "tokens", "compare", "deliveries", "settings", "timeline":
        await tab.go(screen, **params)
        await tab.shows(HOSTILE)
        await expect(tab.main.locator("img, b")).to_have_count(0)

    await tab.go("permissions")
    await tab.row().get_by_role("button", name="Revoke").click()
    await tab.previews(user)
    await expect(tab.dialog.locator("img, b")).to_have_count(0)
    await tab.submit("Revoke", Reason=HOSTILE)
    assert not await app.allows(user, "edit", doc)


async def test_odd_names_are_told_apart_and_keep_their_links(tab, app):
    await app.grant("user:\u202enimda", "read", "doc:1")
    await app.grant("group:a&b=c#d?/%2F+ é", "read", "doc:2")
    await tab.sign_in("permissions")
    await tab.shows("user:U+202Enimda")
    await tab.link("group:a&b=c#d?/%2F+ é").click()
    await tab.shows("Is part of")
    await expect(tab.row("doc:2")).to_be_visible()


async def test_the_policy_stops_markup_and_inline_script(tab):
    await tab.page.goto(f"{tab.url}/console")
    await tab.settled()
    for attempt in "document.body.innerHTML = '<b>x</b>'", "document.createElement('script').text = '1'":
        assert (
            await tab.page.evaluate(f"() => {{ try {{ {attempt} }} catch (it) {{ return it.name }} }}") == "TypeError"
        )
    await tab.page.evaluate("new Promise((done) => setTimeout(done))")
    assert any("Trusted" in fault for fault in tab.faults)
    await tab.page.close()
    tab.faults.clear()


async def test_from_signing_in_to_a_grant_by_keyboard_alone(tab, app):
    keyboard = tab.page.keyboard

    async def tab_to(control):
        await expect(control).to_be_visible()
        for _ in range(60):
            await keyboard.press("Tab")
            if await control.evaluate("(it) => it === document.activeElement"):
                return await expect(control).to_have_css("outline-style", "solid")
        raise AssertionError(f"Tab never reached {control}")

    await tab.page.goto(f"{tab.url}/console")
    await expect(tab.page.get_by_label("Admin key or API key")).to_be_focused()
    await keyboard.type(f"{ADMIN_KEY}\n")
    for name, title in ("demo", "Overview"), ("Permissions", "Permissions"):
        await tab_to(tab.link(name))
        await keyboard.press("Enter")
        await expect(tab.page.get_by_role("heading", name=title, level=1)).to_be_focused()

    opener = tab.button("Grant access")
    await tab_to(opener)
    await keyboard.press("Enter")
    await keyboard.press("Escape")
    await expect(opener).to_be_focused()
    await expect(tab.page.locator("dialog")).to_have_count(0)
    await keyboard.press("Enter")
    for value, key in ("user:ann", "Tab"), ("doc:1", "Tab"), ("read", "Enter"):
        await keyboard.type(value)
        await keyboard.press(key)
    await expect(opener).to_be_focused()
    assert await app.allows("user:ann", "read", "doc:1")

    revoke = tab.button("Revoke user:ann on doc:1")
    await tab_to(revoke)
    await app.grant("user:bob", "read", "doc:0")
    await expect(tab.row()).to_have_count(2)
    await expect(revoke).to_be_focused()


async def test_every_screen_names_its_controls(tab, app, receiver):
    links = await fill_every_screen(app, receiver)
    await tab.sign_in()
    for screen, params in links:
        await tab.go(screen, **params)
        assert await tab.page.evaluate(UNNAMED) == [], screen


async def test_the_theme_follows_the_system_until_it_is_switched(tab, app):
    body, light, dark = tab.page.locator("body"), "rgb(246, 247, 249)", "rgb(14, 17, 23)"
    await tab.sign_in()
    await expect(body).to_have_css("background-color", light)
    await tab.page.emulate_media(color_scheme="dark")
    await expect(body).to_have_css("background-color", dark)
    await tab.button("Switch between light and dark").click()
    await tab.page.reload()
    await tab.settled()
    await expect(body).to_have_css("background-color", light)


async def test_the_reference_opens_every_route_command_and_event_without_signing_in(tab, api):
    document = (await api.get("/openapi.json")).ok()
    sizes = {
        "Routes": sum(map(len, document["paths"].values())),
        "Commands": len(document["components"]["schemas"]["Commands"]["properties"]["commands"]["items"]["anyOf"]),
        "Events": len((await api.get("/v1/event-types")).ok()["types"]),
    }
    await tab.page.goto(f"{tab.url}/console")
    await tab.link("Browse the API reference").click()
    entries = tab.main.locator(".entry")
    for section, size in sizes.items():
        await tab.main.get_by_role("radio", name=section).check()
        await expect(entries).to_have_count(size)
        await entries.evaluate_all("(all) => all.forEach((it) => { it.open = true })")
        await expect(tab.main.locator(".entry > div")).to_have_count(size)
        await expect(tab.main).not_to_contain_text(re.compile(r"undefined|\[object"))

    await tab.main.get_by_role("radio", name="Routes").check()
    await tab.field("Search").fill("/who-can")
    await expect(entries).to_have_count(1)
    await entries.click()
    await tab.shows("Needs scope audit", f"curl '{tab.url}/v1/apps/APP/who-can'", "resourcestringrequired")
    await tab.shows('-H "Authorization: Bearer $KEY"')
    await tab.field("Search").fill("/forward-auth/context")
    await expect(entries).to_contain_text("/forward-auth/context")
    await entries.click()
    await tab.shows('-H "X-Grantlog-Key: $KEY"', '-H "X-Forwarded-Uri: …"')
    await expect(entries.locator("pre")).not_to_contain_text("Authorization")
