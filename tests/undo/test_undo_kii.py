"""Undoing the settings that Kii reads, and the suspensions of a thing that has owners."""

from tests.dialects.kii.client import Kii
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
