"""Undoing the settings that Kii reads, the suspensions of a thing that has owners, and what bears on logins."""

from tests.dialects.kii.client import PASSWORD, Kii
from tests.dialects.kii.test_refresh import expire, expiring
from tests.harness.api import bearer


async def test_origins_refresh_tokens_and_profiles_are_put_back(app):
    before = await app.position()
    await app.run("update_app", origins=["https://shop.example"], refresh_tokens=True, profiles=True)
    (await app.post("restore", {"at": before})).ok()
    now = (await app.get("")).ok()
    assert (now["origins"], now["refresh_tokens"], now["profiles"]) == ([], False, False)


async def test_a_managers_suspension_comes_back_in_place_of_an_owners(api):
    app = await api.create_app(dialects=["kii"])
    await app.run("register_subject", subject="thing:lamp")
    await app.run("add_owner", subject="thing:lamp", owner="user:ann")
    ann = Kii(app, bearer((await app.run("issue_token", subject="user:ann"))["token"]))
    await app.run("suspend_subject", subject="thing:lamp")
    before = await app.position()
    await app.run("resume_subject", subject="thing:lamp")
    await ann.do("PUT", "things/lamp/status", {"disabled": True})
    (await app.post("restore", {"at": before})).ok()
    assert await ann.error("PUT", "things/lamp/status", {"disabled": False}) == (403, "RESTRICTED")


async def test_a_suspension_that_a_manager_took_over_stays_a_managers_and_undo_says_so(api):
    app = await api.create_app(dialects=["kii"])
    await app.run("register_subject", subject="thing:lamp")
    await app.run("add_owner", subject="thing:lamp", owner="user:ann")
    ann = Kii(app, bearer((await app.run("issue_token", subject="user:ann"))["token"]))
    await ann.do("PUT", "things/lamp/status", {"disabled": True})
    before = await app.position()
    await app.run("suspend_subject", subject="thing:lamp")
    assert [it["code"] for it in (await app.post("restore", {"at": before})).ok()["skipped"]] == ["not_undone"]
    assert await ann.error("PUT", "things/lamp/status", {"disabled": False}) == (403, "RESTRICTED")


async def test_a_suspension_stays_while_it_holds_back_a_refresh_token(api, clock):
    app = await api.create_app(dialects=["kii"], refresh_tokens=True)
    await app.run("register_subject", subject="user:ann", password=PASSWORD)
    before = await app.position()
    login, _ = await expiring(app, clock)
    await expire(app, clock)
    await app.run("suspend_subject", subject="user:ann")
    assert "still_needed" in [it["code"] for it in (await app.post("restore", {"at": before})).ok()["skipped"]]
    assert await login.is_refused()


async def test_a_user_that_comes_back_locks_out_nobody_who_has_taken_its_name(api):
    app = await api.create_app(dialects=["kii"])
    await app.run("register_subject", subject="user:ann")
    await app.run("register_subject", subject="user:bob", password=PASSWORD)
    before = await app.position()
    await app.run("delete_subject", subject="user:ann")
    bob = await Kii(app).log_in(username="bob", password=PASSWORD)
    (await bob.send("POST", "users/me", {"loginName": "ann"})).ok()
    (await app.post("revert", {"transaction": before + 1})).ok()
    assert (await bob.get("users/LOGIN_NAME:ann"))["userID"] == "ann"
    bob = await Kii(app).log_in(username="bob", password=PASSWORD)
    assert (await bob.get("users/me"))["loginName"] == "bob"
