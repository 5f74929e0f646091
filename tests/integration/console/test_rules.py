"""Permissions, ACLs, groups, tokens, keys and questions."""

from urllib.parse import parse_qs, urlsplit

from playwright.async_api import expect

from tests.harness.api import bearer


async def test_from_a_denied_publish_to_its_delivery_by_following_the_overview(tab, app, receiver):
    await tab.sign_in()
    await tab.link("Add a webhook").click()
    await tab.button("New webhook").click()
    await tab.fill({"URL": receiver.url, "Events": "grant.*", "Description": "Cache"})
    await tab.confirm("Create")
    assert (await tab.secret()).startswith("whsec_")

    await tab.link("Overview").click()
    await tab.link("Try a publish").click()
    await tab.shows("Denied", "No rule allows it")
    await tab.button("Grant this").click()
    await tab.previews("Gained", "user:ann")
    await tab.submit("Grant", Reason="night shift")
    await tab.shows("Allowed")

    await tab.link("See it in the timeline").click()
    change = tab.main.locator(".change").first
    for text in "admin", "night shift", "Granted publish on topic:news to user:ann", "Delivered to Cache":
        await expect(change).to_contain_text(text)
    assert [call.json["data"]["reason"] for call in receiver.accepted] == ["night shift"]


async def test_a_grant_is_refused_mended_edited_and_revoked(tab, app, clock):
    tab.expected = {400}
    await app.run("create_resource", resource="stream:1", tags=["a", "b"])
    await tab.sign_in("permissions")
    await tab.shows("No grants yet")
    await tab.button("Grant access").click()
    await tab.fill({"Subject": "ann", "Resource": "stream", "Actions": "read", "Tags": "a, b", "Expires": "In 1 hour"})
    await tab.confirm("Grant")
    await expect(tab.dialog.get_by_role("alert")).to_contain_text("Subject: ")
    await expect(tab.dialog.get_by_label("Subject")).to_be_focused()
    await tab.submit("Grant", Subject="user:ann")
    [before] = (await app.get("grants")).ok()["grants"]
    assert (before["level"], before["tags"], "expires_at" in before) == ("tag", ["a", "b"], True)

    clock.advance(60)
    await tab.button("Edit user:ann on stream a b").click()
    await tab.submit("Save", Actions="read, write")
    [after] = (await app.get("grants")).ok()["grants"]
    assert after == {**before, "actions": ["read", "write"], "position": 4}

    await expect(tab.row("write")).to_be_visible()
    await tab.button("Revoke user:ann on stream a b").click()
    await tab.previews("Lost")
    assert await app.position() == 4
    await tab.submit("Revoke")
    await tab.shows("No grants yet")


async def test_granting_a_denied_action_keeps_what_the_subject_held(tab, app):
    await app.grant("user:ann", "subscribe", "topic:news", ttl=600, note="trial")
    [before] = (await app.get("grants")).ok()["grants"]
    await tab.sign_in("check", subject="user:ann", action="publish", resource="topic:news")
    await tab.button("Grant this").click()
    await tab.submit("Save")
    [after] = (await app.get("grants")).ok()["grants"]
    assert sorted(after.pop("actions")) == ["publish", "subscribe"]
    assert (after["expires_at"], after["note"]) == (before["expires_at"], "trial")


async def test_a_write_whose_reply_was_lost_is_applied_once(tab, app):
    async def lose_reply(route):
        await route.fetch()
        await route.abort()

    tab.expected = {"net::"}
    await tab.sign_in("tokens")
    await tab.page.route("**/commands", lose_reply, times=1)
    await tab.button("Issue token").click()
    await tab.confirm("Issue")
    await expect(tab.dialog.get_by_role("alert")).to_contain_text("cannot be reached")
    await tab.confirm("Issue")
    await tab.secret()
    assert await app.types(after=1) == ["token.issued"]


async def test_permissions_are_searched_and_paged_on_the_server(tab, app):
    grants = [
        {"type": "grant", "subject": f"user:u{n}", "actions": ["read"], "resource": f"doc:{n:03}"} for n in range(120)
    ]
    (await app.send(*grants)).ok()
    await app.grant("user:ann", "publish", "topic:a/#")
    await tab.sign_in("permissions")
    await expect(tab.row()).to_have_count(50)
    await tab.button("Next").click()
    await expect(tab.row().first).to_contain_text("doc:050")
    await expect(tab.button("Next")).to_be_focused()
    await tab.button("Previous").click()
    await expect(tab.row().first).to_contain_text("doc:000")

    await tab.field("Resource starts with").fill("doc:11")
    await expect(tab.row()).to_have_count(10)
    await tab.field("Subject is").fill("user")
    await tab.shows("Write the whole subject")
    await tab.field("Subject is").fill("user:u115")
    await expect(tab.row()).to_contain_text(["doc:115"])
    await tab.page.reload()
    await expect(tab.row()).to_have_count(1)

    await tab.go("permissions")
    await tab.main.get_by_role("radio", name="Filter").check()
    await expect(tab.row()).to_contain_text(["topic:a/#"])
    limits = {parse_qs(urlsplit(it.url).query)["limit"][0] for it in tab.requests if "/demo/grants" in it.url}
    assert limits == {"50"}


async def test_the_trigger_is_switched_after_a_warning(tab, app):
    await tab.sign_in("permissions")
    await tab.main.get_by_role("switch", name="Trigger").click()
    await expect(tab.dialog).to_contain_text("Anyone will be able to publish")
    await tab.submit("Turn off")
    await expect(tab.main.get_by_role("switch")).not_to_be_checked()
    assert await app.allows(None, "publish", "topic:x")
    await tab.go("check", action="publish", resource="topic:x")
    await tab.shows("Allowed", "trigger is off")


async def test_the_acl_editor_locks_owners_entries(tab, app):
    tab.expected = {409, 404}
    await tab.sign_in("resources")
    await tab.button("New resource").click()
    await tab.submit("Create", Resource="topic:alerts", Owners="user:olga")
    await expect(tab.row("user:olga", "Owner, locked")).to_have_count(3)
    await expect(tab.row().get_by_role("button")).to_have_count(0)

    await tab.button("Add entry").click()
    await tab.fill({"Subject": "user:olga", "Action": "publish"})
    await tab.previews("already has this entry")
    await tab.submit("Add", Subject="user:bob")
    assert await app.allows("user:bob", "publish", "topic:alerts")
    await tab.button("Remove publish for user:bob").click()
    await tab.submit("Remove")
    assert not await app.allows("user:bob", "publish", "topic:alerts")

    await tab.button("Edit tags").click()
    await tab.submit("Save", Tags="urgent")
    await tab.shows("urgent")
    await tab.button("Delete").click()
    await tab.submit("Delete")
    await tab.shows("No resources yet")


async def test_groups_nest_and_the_path_through_them_is_drawn(tab, app):
    tab.expected = {409}
    await tab.sign_in("groups")
    for group, member in ("group:night", "user:ann"), ("role:ops", "group:night"):
        await tab.button("Add member").click()
        await tab.submit("Add", **{"Group or role": group, "Member": member})
        await expect(tab.row(member)).to_be_visible()
    await tab.button("Grant").click()
    await tab.submit("Grant", Resource="topic:a/+", Actions="publish")
    await tab.button("Add member").click()
    await tab.fill({"Group or role": "group:night", "Member": "role:ops"})
    await tab.confirm("Add")
    await expect(tab.dialog.get_by_role("alert")).to_be_visible()

    await tab.go("check")
    for label, value in {"Subject": "user:ann", "Action": "publish", "Resource": "topic:a/b"}.items():
        await tab.field(label).fill(value)
    await tab.button("Check").click()
    stops = tab.main.get_by_role("list", name="The path that allows it").locator(".stop")
    await expect(stops).to_have_text(["user:ann", "group:night", "role:ops", "topic:a/+", "topic:a/b"])
    await tab.link("Who can?").click()
    await expect(tab.row("user:ann")).to_contain_text("group:night → role:ops")
    await tab.link("What can X do?").click()
    await expect(tab.row("topic:a/+")).to_contain_text("publish")

    await tab.go("groups", group="group:night")
    await tab.button("Remove user:ann from group:night").click()
    await tab.previews("Lost", "topic:a/+")
    await tab.submit("Remove")
    assert not await app.allows("user:ann", "publish", "topic:a/b")


async def test_a_denial_names_the_grant_that_expired(tab, app, clock):
    await app.grant("user:ann", "read", "doc:1", ttl=5)
    await tab.sign_in("check", subject="user:ann", action="read", resource="doc:1")
    await tab.shows("Allowed")
    clock.advance(6)
    await tab.shows("Denied", "A grant for user:ann on doc:1 expired on")


async def test_a_token_is_issued_granted_to_checked_and_revoked(tab, app):
    await tab.sign_in("tokens")
    await tab.button("Issue token").click()
    await tab.confirm("Issue")
    token = await tab.secret()
    await tab.row().get_by_role("button", name="Grant").click()
    await tab.submit("Grant", Resource="doc:1", Actions="read")

    await tab.go("check", action="read", resource="doc:1")
    await tab.shows("Denied")
    await tab.field("Token").fill(token)
    await tab.button("Check").click()
    await tab.shows("Allowed")
    assert token not in tab.page.url

    await tab.link("Tokens").click()
    await tab.row().get_by_role("button", name="Revoke").click()
    await tab.submit("Revoke")
    await tab.shows("No live tokens")
    assert not await app.allows(None, "read", "doc:1", token=token)


async def test_a_key_is_issued_and_revoked_and_the_log_verified(tab, app):
    await tab.sign_in("settings")
    await tab.button("Issue key").click()
    await tab.fill({"Name": "broker"})
    await tab.confirm("Issue")
    key = bearer(await tab.secret())
    assert (await app.check(None, "read", "doc:1", auth=key)).status == 200
    await tab.button("Revoke key broker").click()
    await tab.submit("Revoke")
    assert (await app.check(None, "read", "doc:1", auth=key)).status == 401
    await tab.button("Verify the log").click()
    await tab.shows("intact over 3 events")
