"""Listings and explanations of questions that stand for others. The scenarios have the checks."""

from tests.dialects.callers import deny


async def who_can(app, action, resource):
    return {it["subject"]: it for it in (await app.get("who-can", action=action, resource=resource)).ok()["access"]}


async def test_an_operation_lists_those_who_hold_either_name(app):
    await app.grant("user:old", "publish2", "topic:news")
    await app.grant("group:g", "publish", "topic:#")
    await app.run("add_member", group="group:g", member="user:ann")
    assert (await who_can(app, "publish2", "topic:news")).keys() == {"user:ann", "user:old"}
    assert (await who_can(app, "unsubscribe_presence", "topic:news")).keys() == {"anyone"}
    explained = (await app.check("user:ann", "publish2", "topic:news", explain=True)).ok()["explanation"]
    assert explained["reason"].endswith("it stands for publish on topic:news")
    await deny(app, "user:old", "publish", "topic")
    assert (await who_can(app, "publish2", "topic:news")).keys() == {"user:ann"}
    assert (await app.get("what-can", subject="user:old")).ok()["access"] == []


async def test_me_lists_each_user_by_its_own_path(api):
    app = await api.create_app(org="acme")
    await app.run("register_subject", subject="user:bob")
    await app.grant("authenticated", "share", "path:/users/ann/**")
    await app.grant("user:cy", "share", "path:/users/c*/feed")
    await app.grant("user:di", "share", "path:/users/bob/feed")
    assert (await who_can(app, "share", "path:/users/me/feed")).keys() == {"user:ann", "user:cy"}
    assert (await who_can(app, "get", "path:/users/me/feed")).keys() == {"role:default"}
    await app.grant("role:default", "share", "path:/users/${user}/feed")
    await deny(app, "anyone", "share", "path:/users/bob/**")
    listed = await who_can(app, "share", "path:/users/me/feed")
    assert listed.keys() == {"role:default", "user:ann", "user:cy", "user:di"}
    assert [it["resource"] for it in listed["role:default"]["except"]] == ["path:/users/bob/**"]


async def test_me_is_a_name_like_any_other_without_an_org(app):
    await app.grant("user:ann", "get", "path:/users/ann/**")
    await deny(app, "user:ann", "get", "path:/users/me/**")
    await app.grant("user:bob", "get", "path:/users/bob/**")
    assert await app.allows("user:ann", "get", "path:/users/ann/feed")
    assert not await app.allows("user:bob", "get", "path:/users/me/feed")
