"""Denies, suspensions, starts, deadlines, conditions and handing over."""

import re
from datetime import datetime
from zoneinfo import ZoneInfo

from playwright.async_api import expect

from grantlog.timekeeping.clock import format_time

NETWORK = 'ipaddress(context.ip).in_cidr("10.0.0.0/8")'


async def rules(app, name):
    return (await app.get(name, terms="true")).ok()[name]


async def test_a_deny_is_set_explained_found_and_removed(tab, app):
    tab.expected = {400}
    await app.grant("user:ann", "publish", "topic:plant/#")
    await app.run("add_member", group="group:ops", member="user:ann")
    await tab.sign_in("permissions")
    await tab.button("Deny access").click()
    await tab.fill({"Subject": "group:ops", "Resource": "topic:plant/keys/#", "Actions": "*"})
    await tab.fill({"Condition": "true &&\n nonsense"})
    condition, refusal = tab.dialog.get_by_label("Condition"), tab.dialog.locator("textarea + .refusal")
    await expect(refusal).to_contain_text("line 2, column 2")
    await tab.confirm("Deny")
    await expect(condition).to_be_focused()
    assert await condition.evaluate("(it) => it.selectionStart") == 9
    await tab.fill({"Condition": f"!{NETWORK}"})
    await tab.previews("Lost in part", "user:ann")
    await expect(refusal).to_be_empty()
    await tab.submit("Deny")
    await expect(tab.row("group:ops", "Deny", "every action", "Conditional", NETWORK)).to_be_visible()

    await tab.go("check", subject="user:ann", action="publish", resource="topic:plant/keys/1")
    chain = tab.main.get_by_role("list", name="The path to the deny")
    await expect(chain.locator(".stop")).to_have_text(
        ["user:ann", "group:ops", "topic:plant/keys/#", "topic:plant/keys/1"]
    )
    await tab.shows("Deny set by admin #4", "needs context.ip, which is missing")
    await expect(tab.button("Grant this")).to_have_count(0)
    for typed, answer in ("{", "must be a JSON object"), ('{"ip":"10.1.1.1"}', "Allowed"), ('{"ip":"::1"}', "is true"):
        await tab.field("Context").fill(typed)
        await tab.button("Check").click()
        await tab.shows(answer)

    await tab.link("Show the deny").click()
    await expect(tab.row()).to_contain_text(["group:ops"])
    await tab.button("Remove the deny for group:ops on topic:plant/keys/#").click()
    await tab.previews("Gained in part")
    await tab.submit("Remove")
    await tab.shows("No denies match")
    assert await app.allows("user:ann", "publish", "topic:plant/keys/1")


async def test_editing_a_rule_keeps_its_terms_and_replacing_it_says_what_goes(tab, app, clock):
    terms = {"starts_at": format_time(clock() + 60.25), "ttl": 600, "condition": "\ntrue // <b>x</b>\r\n&& true"}
    for kind in "grant", "deny":
        await app.run(kind, subject="user:ann", actions=["read"], resource="doc:1", **terms)
    await tab.sign_in("permissions")
    await expect(tab.row("Pending", "Conditional", "<b>x</b>")).to_have_count(2)
    for name, about in ("grants", "user:ann"), ("denies", "the deny for user:ann"):
        [before] = await rules(app, name)
        await tab.button(f"Edit {about} on doc:1").click()
        await tab.submit("Save", Actions="read, write")
        [after] = await rules(app, name)
        assert after == {**before, "actions": ["read", "write"], "position": after["position"]}

    await tab.button("Grant access").click()
    await tab.fill({"Subject": "user:ann", "Resource": "doc:1", "Actions": "read"})
    await tab.previews("would lose these terms", "<b>x</b>")
    await tab.confirm("Cancel")
    await tab.go("check", subject="user:ann", action="read", resource="doc:1")
    await tab.shows("is pending. It starts on")

    await tab.go("permissions")
    clock.advance(61)
    await expect(tab.row("Pending")).to_have_count(0)
    await tab.go("timeline")
    await tab.shows("Started: the grant of", "Started: the deny of", "Denied read write on doc:1 to user:ann from")
    await expect(tab.main.locator(".condition").first).to_contain_text("&& true")
    await expect(tab.main.locator(".condition", has_text="json:")).to_have_count(0)
    await expect(tab.main.locator("b")).to_have_count(0)


async def test_subjects_and_tokens_are_suspended_and_resumed(tab, app):
    await app.grant("user:ann", "read", "doc:1")
    await app.run("issue_token", subject="user:ann")
    await tab.sign_in("suspensions")
    await tab.button("Suspend").click()
    await tab.fill({"Subject": "user:ann"})
    await tab.previews("Lost", "doc:1")
    await tab.submit("Suspend")
    await expect(tab.row("user:ann", "admin")).to_be_visible()

    await tab.link("Tokens").click()
    await tab.row("Holder suspended").get_by_role("button", name="Suspend").click()
    await tab.submit("Suspend")
    await expect(tab.row().get_by_role("button", name="Resume")).to_be_visible()
    await tab.link("Overview").click()
    await tab.shows("0 denies", "2 suspensions", "Suspended user:ann")
    await app.run("deny", subject="anyone", actions=["write"], resource="doc")
    await tab.shows("1 deny")

    await tab.go("check", subject="user:ann", action="read", resource="doc:1")
    await tab.shows("user:ann is suspended", "Suspended by admin #4")
    await tab.button("Resume").click()
    await tab.submit("Resume")
    await tab.shows("Allowed")


async def test_deadlines_are_set_and_changed_and_a_resource_is_handed_over(tab, app, clock):
    end = int(clock()) + 7201
    typed = datetime.fromtimestamp(end, ZoneInfo("Asia/Tokyo")).strftime("%Y-%m-%dT%H:%M:%S").removesuffix(":00")
    await app.run("create_resource", resource="doc:1", owners=["user:olga"])
    await tab.sign_in("groups", group="group:ops")
    await tab.button("Add to it").click()
    await tab.submit("Add", **{"Member": "user:ann", "Expires": "At a date and time", "Expires at": typed})
    assert (await app.get("members")).ok()["members"][0]["expires_at"] == format_time(end)
    await expect(tab.row("user:ann").locator(".deadline")).to_be_visible()
    await tab.button("Edit user:ann in group:ops").click()
    await tab.submit("Save", Expires="Never")
    await expect(tab.row("user:ann", "Never")).to_be_visible()

    await tab.go("resources", resource="doc:1")
    await tab.button("Add entry").click()
    await tab.submit("Add", Subject="user:bob", Action="read", Expires="In 1 day")
    await tab.button("Edit read for user:bob").click()
    await tab.submit("Save", Expires="In 5 minutes")
    await tab.button("Hand over").click()
    await expect(tab.dialog.get_by_label("Owners")).to_have_value("user:olga")
    await tab.submit("Hand over", Owners="user:pia")
    await expect(tab.row("Owner, locked")).to_contain_text(["user:pia"])
    clock.advance(301)
    await expect(tab.row("user:bob")).to_have_count(0)
    await tab.link("History").click()
    await tab.shows("Expired: the entry read on doc:1 for user:bob", "from the owner user:olga")


async def test_listings_and_previews_show_conditions_and_exceptions(tab, app):
    await app.grant("anyone", "read", "doc:1")
    await app.grant("user:cy", "write", "doc:1", condition="context.n == 9007199254740993")
    await app.run("deny", subject="user:bob", actions=["read"], resource="doc:1")
    await app.run("suspend_subject", subject="user:dan")
    await tab.sign_in("check", ask="who", action="read", resource="doc:1")
    await expect(tab.row("anyone", "Except Deny user:bob", "Except Suspended user:dan")).to_be_visible()

    met = '{"n": 9007199254740993}'
    for screen, params in ("check", {"ask": "what", "subject": "user:cy"}), ("compare", {"from": 2}):
        await tab.go(screen, **params)
        await expect(tab.row("write", "Conditional", "context.n ==")).to_be_visible()
        await tab.field("Context").fill(met)
        await tab.field("Context").press("Enter")
        await expect(tab.row("write").filter(has_not_text="Conditional")).to_be_visible()
    await expect(tab.row("user:bob", "Lost")).to_be_visible()
    await tab.go("check", subject="user:cy", action="write", resource="doc:1", context=met)
    await tab.shows("Allowed")

    await tab.go("timeline")
    for kind in await tab.field("Kind").locator("option").evaluate_all("(all) => all.map((it) => it.value)"):
        assert not kind or (await app.get("events", type=kind)).status == 200, kind
    await tab.field("Kind").select_option(label="Denies")
    await expect(tab.main.locator(".event-text")).to_have_text([re.compile("Denied read on doc:1 to user:bob")])
    await tab.button("Undo change #4").click()
    await tab.previews("Gained", "Removed the deny of read on doc:1 for user:bob")
    await tab.submit("Undo")
    assert await app.allows("user:bob", "read", "doc:1")
