"""The Schema screen, and what the other screens make of a schema."""

from playwright.async_api import expect

from tests.integration.console.test_page import OVERFLOW
from tests.schema.test_queries import DRIVE, put

UNTIL = {"name": "until", "context": {"last": 5}}
CYCLIC = """
type user
type a
  relations
    define in: [user, c#in]
type b
  relations
    define in: [a#in]
type c
  relations
    define in: [b#in, a#in]
"""
THROUGH_A_BOX = """(svg) => [...svg.querySelectorAll(".edge")].filter((edge) => {
    const middle = edge.getPointAtLength(edge.getTotalLength() / 2);
    return [...svg.querySelectorAll("rect.frame")].some((box) => box.isPointInFill(middle));
}).length"""


async def test_a_schema_is_written_with_a_preview_and_follows_the_time_control(tab, app):
    await app.grant("user:ed", "editor", "doc:a")
    before = await app.position()
    tab.expected.add(400)
    await tab.sign_in("schema")
    await tab.button("Write a schema").click()
    await tab.fill({"Schema": DRIVE.replace("or viewer from", "or viwer from", 1)})
    await expect(tab.dialog.locator(".refusal")).to_contain_text("line 10, column 74")
    await expect(tab.dialog.locator(".gutter .refused")).to_have_text("10")
    await tab.confirm("Apply")
    text = tab.dialog.get_by_label("Schema", exact=True)
    await expect(text).to_be_focused()
    assert await text.evaluate("(it) => it.value.substr(it.selectionStart, 5)") == "viwer"

    await tab.fill({"Schema": DRIVE, "Types and actions that it lacks": "Are refused (strict)"})
    await tab.previews("Gained", "user:ed", "viewer")
    await tab.submit("Apply")
    await tab.shows("Strict", "define banned: [user, group#member]", "Without relations: user, bot")
    assert (await app.get("schema")).ok()["schema"] == DRIVE
    lines = tab.main.locator(".canvas .edge")
    assert await lines.evaluate_all("(all) => all.map((it) => `${it.classList[0]}: ${it.textContent}`)") == [
        "userset: group#member gives group#member",
        "userset: group#member gives folder#viewer",
        "linked: folder#viewer gives folder#viewer",
        "userset: group#member gives doc#banned",
        "same: doc#editor gives doc#viewer",
        "linked: folder#viewer gives doc#viewer",
        "same: doc#banned takes away doc#viewer",
    ]
    await tab.main.get_by_role("img", name="doc#viewer:").focus()
    await expect(tab.main.locator(".definition")).to_contain_text("(editor or viewer from parent) but not banned")
    await expect(tab.main.locator(".edge.dimmed")).to_have_count(4)

    await tab.button("Edit the schema").click()
    await app.run("set_schema", schema=CYCLIC)
    await tab.fill({"Schema": DRIVE + "type more"})
    await tab.previews("was changed since you opened this")
    await tab.submit("Cancel")
    await expect(lines).to_have_count(4)
    assert await tab.main.locator(".canvas > svg").evaluate(THROUGH_A_BOX) == 0
    await tab.button("Remove the schema").click()
    await tab.submit("Remove")
    await tab.shows("No schema yet")
    await tab.go("schema", at=before + 1)
    await tab.shows("define banned")
    await tab.offers_no_change()
    await tab.go("timeline", type="schema.*")
    await tab.shows("Set a strict schema of 5 types", "Removed the schema")
    await tab.button(f"Undo change #{before + 3}").click()
    await tab.previews("Set a strict schema of 4 types")
    await tab.submit("Undo")
    assert (await app.get("schema")).ok()["schema"] == CYCLIC


async def test_an_explanation_is_a_tree_and_a_listing_names_the_excluded(tab, app):
    await app.run("set_schema", schema=DRIVE)
    tuples = ["folder:top viewer group:staff#member", "group:staff member user:ann", "doc:a banned user:bob"]
    (await app.send(*map(put, tuples), put("folder:top viewer user:cy", condition=UNTIL))).ok()
    (await app.send(put("doc:a parent folder:top"), auth=await app.key("manage", "mover"))).ok()
    await tab.sign_in("check", subject="user:ann", action="viewer", resource="doc:a")
    tree = tab.main.get_by_role("list", name="How the schema judges it")
    await expect(tree.locator("li li li li")).to_contain_text(["folder:top is parent of doc:a · key:mover"])
    await tab.shows("Allowed", "user:ann is a member of group:staff", "but not Falsebanned")
    await tab.page.set_viewport_size({"width": 375, "height": 700})
    assert await tab.page.evaluate(OVERFLOW) <= 0
    await tab.go("check", subject="user:cy", action="viewer", resource="doc:a")
    await tab.shows("Denied", 'until({"last":5})', "Unknown, because the condition until lacks context.day")
    (await app.send(put("folder:top viewer user:*"))).ok()
    await tab.go("check", ask="who", action="viewer", resource="doc:a")
    await expect(tab.row("user:*", "Except Excluded user:bob", "As viewer of folder:top")).to_be_visible()


async def test_a_tuple_needs_no_created_resource_and_keeps_its_condition(tab, app):
    await app.run("set_schema", schema=DRIVE)
    await tab.sign_in("resources")
    await tab.field("Resource starts with").fill("folder:top")
    await tab.link("folder:top").click()
    await tab.button("Add entry").click()
    await tab.fill({"Subject": "user:cy", "Action": "viewer", "Condition": "until"})
    await tab.fill({"Values for the condition": '{"last": 5}'})
    await tab.submit("Add")
    await expect(tab.row("user:cy", 'until({"last":5})')).to_be_visible()
    await tab.button("Edit viewer for user:cy").click()
    await tab.submit("Save", Expires="In 1 hour")
    [entry] = (await app.get("acl", resource="folder:top")).ok()["entries"]
    assert (entry["condition"], entry["context"], "expires_at" in entry) == ("until", {"last": 5}, True)
    await tab.go("timeline", resource="folder:top")
    await tab.shows('Made user:cy viewer of folder:top if until({"last":5})')


async def test_the_timeline_does_not_call_a_ban_a_gift(tab, app):
    await app.run(
        "set_schema",
        schema="type user\ntype doc\nrelations\ndefine banned: [user]\ndefine viewer: [user] but not banned",
    )
    await app.run("put_entry", resource="doc:1", action="banned", subject="user:eve")
    await tab.sign_in("timeline")
    await expect(tab.main.locator(".event", has_text="user:eve").get_by_title("Added")).to_be_visible()
    await expect(tab.main.locator(".legend > span")).to_have_text(["Added", "Ended", "Denied or suspended", "Other"])
