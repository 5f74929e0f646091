"""Every screen and dialog with the longest names that there can be, from a small phone to a desktop."""

import re
from pathlib import Path

import pytest
from playwright.async_api import expect

from grantlog import limits
from tests.integration.console.tab import SCREENS

FAULTS = (Path(__file__).parent / "layout_faults.js").read_text()
WINDOWS = [(320, 568), (667, 320), (768, 1024), (1280, 720)]
OPENS_A_DIALOG = re.compile(
    "Grant|Deny|Edit|Revoke|Remove|New|Add|Hand over|Delete|Issue|Suspend|Resume|Undo|Restore|Explain|Replay|Go to time"
)


def longest(start, size):
    return start.ljust(size, "W")


APP = longest("app", limits.APP_ID_CHARS)
USER, GROUP, THING = (longest(f"{kind}:", limits.SUBJECT_BYTES) for kind in ("user", "group", "thing"))
DOC = longest("doc:", limits.RESOURCE_BYTES)
WORD = longest("word", limits.WORD_BYTES)
TYPE, RELATION = longest("type", 50), longest("relation", 50)
TEXT = longest("text", 300)
# The longest name that is kept on one line.
SHORT = longest("user:", 24)


@pytest.fixture
async def app(api, receiver):
    app = await api.create_app(APP, org=longest("org", 64))
    schema = f"type user\ntype {TYPE}\nrelations\ndefine {RELATION}: [user]\ndefine viewer: {RELATION}"
    commands = [
        {"type": "add_member", "group": GROUP, "member": USER, "ttl": 86_400},
        {"type": "create_resource", "resource": DOC, "owners": [USER], "tags": [WORD], "attributes": {WORD: TEXT}},
        {"type": "put_entry", "resource": DOC, "action": WORD, "subject": SHORT},
        {"type": "grant", "subject": GROUP, "actions": [WORD], "resource": DOC, "note": TEXT},
        {"type": "grant", "subject": SHORT, "actions": [WORD[:24]], "resource": DOC[:24], "ttl": 86_400},
        {"type": "deny", "subject": GROUP, "actions": ["edit"], "resource": DOC, "condition": f"context.{WORD}"},
        {"type": "issue_token", "subject": USER},
        {"type": "suspend_subject", "subject": THING},
        {"type": "set_schema", "schema": schema},
        {"type": "put_entry", "resource": f"{TYPE}:{TEXT}", "action": RELATION, "subject": USER},
    ]
    app.long_key = await app.key("manage", WORD)
    (await app.send(*commands, reason=TEXT, on_behalf_of=USER, auth=app.long_key)).ok()
    (await app.post("webhooks", {"url": f"{receiver.url}?{TEXT}", "description": TEXT, "after": 0})).ok(201)
    assert not await app.allows(USER, "edit", DOC)
    return app


async def faults_of(tab, place):
    found = []
    for width, height in WINDOWS:
        await tab.page.set_viewport_size({"width": width, "height": height})
        found += [f"{place} at {width}x{height}: {fault}" for fault in await tab.page.evaluate(FAULTS)]
    return found


async def visit(tab, screen, **params):
    asked = {"subject": USER, "action": WORD, "resource": DOC} if screen == "check" else {}
    chosen = {"resources": {"resource": DOC}, "groups": {"group": GROUP}, "compare": {"from": 1}}.get(screen, {})
    await tab.go(screen, app=APP, **(asked | chosen | params))
    if screen == "decisions":
        await expect(tab.row()).to_have_count(1)


async def test_every_screen_can_be_read(tab, app):
    await tab.sign_in(key=app.long_key, app=APP)
    others = [
        ("check", {"action": "edit"}),
        ("check", {"action": "viewer", "resource": f"{TYPE}:{TEXT}"}),
        ("check", {"ask": "who"}),
        ("check", {"ask": "what"}),
        ("permissions", {"at": 12}),
    ]
    faults = []
    for screen, params in [(screen, {}) for screen in SCREENS] + others:
        await visit(tab, screen, **params)
        faults += await faults_of(tab, " ".join([screen, *map(str, params.values())])[:30])
    assert not faults, "\n".join(faults)


async def test_every_dialog_can_be_read_and_shows_its_buttons(tab, app):
    await tab.sign_in(app=APP)
    faults, titles = [], set()
    for screen in *SCREENS[:-1], "apps":
        await visit(tab, screen)
        faults += await faults_of(tab, screen) if screen == "apps" else []
        buttons = (tab.page if screen == "overview" else tab.main).locator("button:visible")
        labels = await buttons.all_text_contents()
        for label in dict.fromkeys(filter(OPENS_A_DIALOG.match, labels)):
            await buttons.nth(labels.index(label)).click()
            titles.add(title := await tab.dialog.get_by_role("heading", level=2).first.text_content())
            await tab.settled()
            faults += await faults_of(tab, title)
            await tab.page.keyboard.press("Escape")
    assert not faults, "\n".join(faults)
    assert len(titles) >= 30, titles


async def test_a_refusal_a_warning_and_a_secret_are_in_sight_on_a_phone(tab, app):
    tab.expected = {400}
    await tab.page.set_viewport_size({"width": 320, "height": 568})
    await tab.sign_in("permissions", app=APP)
    await tab.button("Grant access").click()
    await expect(tab.dialog.get_by_label("Subject", exact=True)).to_be_focused()
    await tab.fill({"Subject": TEXT, "Resource": DOC, "Actions": WORD})
    await tab.confirm("Grant")
    await expect(tab.dialog.get_by_role("alert")).to_be_in_viewport()
    assert await faults_of(tab, "a refusal") == []

    await tab.submit("Grant", Subject=GROUP, Actions="read")
    await tab.page.set_viewport_size({"width": 320, "height": 568})
    await expect(tab.button("Dismiss")).to_be_in_viewport(ratio=1)

    await visit(tab, "tokens")
    await tab.button("Issue token").click()
    await tab.confirm("Issue")
    await expect(tab.button("Copy")).to_be_visible()
    assert await faults_of(tab, "a secret") == []
