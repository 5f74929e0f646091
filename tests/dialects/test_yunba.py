import codecs
import json
import re

import pytest

from tests.dialects.callers import yam

OK = {"status": 0}


def flags(**given):
    return {"status": 0, **given}


async def test_the_vendors_walk_through(api):
    app = await api.create_app(
        "567a4a754407a3cd028aaf6b", secret="sec-an-existing-key", trigger=False, presence_suffix=True
    )
    assert await app.allows(None, "publish", "topic:news")
    assert await yam(app, "set", trigger=1) == OK
    assert not await app.allows(None, "publish", "topic:news")

    assert await yam(app, "grant", r=1, w=1, ttl=1000) == OK
    assert await yam(app, "audit") == flags(r=1, w=1, p=0)
    assert await app.allows(None, "publish", "topic:news")
    assert await yam(app, "grant", r=0, w=0, ttl=0) == OK

    assert await yam(app, "grant", topic="news", r=1, w=0, p=1, ttl=0) == OK
    assert await yam(app, "audit", topic="news") == flags(r=1, w=0, p=1)
    assert await app.allows(None, "subscribe", "topic:news")
    assert await app.allows(None, "subscribe", "topic:news/p")
    assert not await app.allows(None, "publish", "topic:news")

    assert await yam(app, "grant", alias="jack", r=1, w=0, ttl=0) == OK
    assert await yam(app, "audit", alias="jack") == flags(r=1, w=0)
    assert await app.allows(None, "set_alias", "alias:jack")
    assert not await app.allows(None, "publish", "topic:,yta/jack")

    minted = await yam(app, "grant", topic="news", token="", r=1, w=0, ttl=0)
    token = minted["token"]
    assert minted == flags(token=token) and re.fullmatch("[0-9a-f]{32}", token)
    for_jack = (await yam(app, "grant", alias="jack", token="", r=1, w=1, ttl=0))["token"]
    assert await app.allows(None, "publish", f"topic:,yam{for_jack}_,yta/jack")
    assert not await app.allows(None, "publish", f"topic:,yam{token}_,yta/jack")

    assert await yam(app, "grant", topic="another_topic", token=token, r=1, w=0, ttl=0) == OK
    assert await app.allows(None, "subscribe", f"topic:,yam{token}_another_topic")
    assert not await app.allows(None, "subscribe", "topic:another_topic")
    assert await yam(app, "audit", topic="news", token=token) == flags(r=1, w=0, p=0)
    assert await yam(app, "audit", alias="jack", token=for_jack) == flags(r=1, w=1)

    assert await yam(app, "set", trigger=0) == OK
    assert await app.allows(None, "publish", "topic:news")
    assert (await yam(app, "audit"))["status"] == 3
    assert (await yam(app, "grant", topic="news", r=1, w=1, ttl=0))["status"] == 3
    assert await yam(app, "set", trigger=1) == OK
    assert await yam(app, "audit", topic="news") == flags(r=1, w=0, p=1)
    assert token not in json.dumps(await app.events())


async def test_an_audit_shows_only_the_level_asked_for(app):
    await yam(app, "grant", r=1, w=1, p=1, ttl=0)
    await app.grant("anyone", "subscribe", "topic:#")
    token = (await yam(app, "grant", topic="news", token="", r=0, w=1, ttl=0))["token"]
    assert await yam(app, "audit", topic="news") == flags(r=0, w=0, p=0)
    assert await yam(app, "audit", alias="jack") == flags(r=0, w=0)
    assert await yam(app, "audit", topic="news", token=token) == flags(r=0, w=1, p=0)


async def test_the_last_flags_and_ttl_win_for_their_target_alone(app, clock):
    token = (await yam(app, "grant", topic="a", token="", r=1, w=1, p=1, ttl=0))["token"]
    await yam(app, "grant", topic="b", token=token, r=1, w=0, ttl=10)
    await yam(app, "grant", topic="b", token=token, r=1, w=0, ttl=0)
    await yam(app, "grant", topic="a", token=token, r=1, w=0, ttl=10)
    assert await yam(app, "audit", topic="a", token=token) == flags(r=1, w=0, p=0)
    clock.advance(10)
    assert await yam(app, "audit", topic="a", token=token) == flags(r=0, w=0, p=0)
    assert not await app.allows(None, "subscribe", "topic:a", token=token)
    assert await app.allows(None, "subscribe", "topic:b", token=token)


async def test_a_topic_may_be_a_filter(app):
    token = (await yam(app, "grant", topic="site/+/temp", token="", r=1, w=0, ttl=0))["token"]
    assert await yam(app, "audit", topic="site/+/temp", token=token) == flags(r=1, w=0, p=0)
    assert await yam(app, "audit", topic="site/a/temp", token=token) == flags(r=0, w=0, p=0)
    for topic, allowed in [("site/+/temp", True), ("site/a/temp", True), ("site/#", False)]:
        assert await app.allows(None, "subscribe", f"topic:,yam{token}_{topic}") == allowed
    assert await yam(app, "grant", topic="site/+/temp", token=token, r=0, w=0, ttl=0) == OK
    assert not await app.allows(None, "subscribe", "topic:site/a/temp", token=token)


async def test_a_grant_may_name_several_topics_or_aliases(app):
    token = (await yam(app, "grant", topic=["m1", "m2", "m1"], token="", r=1, w=0, ttl=0))["token"]
    for topic, allowed in ("m1", True), ("m2", True), ("m3", False):
        assert await app.allows(None, "subscribe", f"topic:,yam{token}_{topic}") == allowed
    assert await yam(app, "audit", topic=["m2"], token=token) == flags(r=1, w=0, p=0)
    assert await yam(app, "audit", topic=["m1", "m2"]) == {"status": 1, "error": "topic: an audit takes one name"}
    assert await yam(app, "grant", topic=["m1", "m2"], token=token, r=0, w=0, ttl=0) == OK
    assert not await app.allows(None, "subscribe", "topic:m2", token=token)
    assert await yam(app, "grant", alias=["jack", "jill"], r=0, w=1, ttl=0) == OK
    assert await app.allows(None, "publish_to_alias", "alias:jill")

    await app.grant("anyone", "publish", "topic:m2", condition="context.qos == 0")
    assert (await yam(app, "grant", topic=["m1", "m2"], r=1, w=0, ttl=0))["status"] == 3
    assert not await app.allows(None, "subscribe", "topic:m1")


async def test_names_joined_by_a_comma_are_one_name_and_bring_a_warning(app):
    for r in (1, 0):
        reply = await yam(app, "grant", topic="m1,m2", r=r, w=0, ttl=0)
        assert (reply["status"], [it["code"] for it in reply["warnings"]]) == (0, ["several_names"])
        assert await app.allows(None, "subscribe", "topic:m1,m2") == bool(r)
        assert not await app.allows(None, "subscribe", "topic:m1")


async def test_a_no_break_space_is_white_space_except_in_a_name(app):
    name = 'a\N{NO-BREAK SPACE}"\N{NO-BREAK SPACE}\\'
    body = {"appkey": app.id, "seckey": app.secret, "method": "yam_grant", "alias": name, "r": 1, "w": 0, "ttl": 0}
    pasted = json.dumps(body, indent=" \N{NO-BREAK SPACE} ", ensure_ascii=False).encode()
    assert (await app.api.post("/yunba", data=pasted)).ok() == OK
    assert await yam(app, "audit", alias=name) == flags(r=1, w=0)
    assert (await app.api.post("/yunba", data=pasted[:-40] + b'\\"' * 30_000)).ok()["status"] == 1


async def test_each_flag_gives_the_operations_that_the_manual_lists(app):
    operations = {
        "r": [("subscribe", "topic:a")],
        "w": [(it, "topic:a") for it in ("publish", "publish2")]
        + [(it, "alias:a") for it in ("publish_to_alias", "publish2_to_alias", "set_alias", "setAlias")],
        "p": [("subscribe_presence", "topic:a")],
    }
    for given in operations:
        await yam(app, "grant", **{flag: flag == given for flag in operations}, ttl=0)
        for flag, asked in operations.items():
            assert {await app.allows(None, *each) for each in asked} == {flag == given}
        assert await app.allows(None, "unsubscribe_presence", "topic:a")


async def test_claiming_an_alias_needs_w_at_app_level(app):
    await yam(app, "grant", r=1, w=1, ttl=0)
    assert await app.allows(None, "set_alias", "alias:jack")
    assert await app.allows(None, "publish", "topic:,yta/jack")
    await yam(app, "grant", r=1, w=0, ttl=0)
    assert not await app.allows(None, "set_alias", "alias:jack")
    assert not await app.allows(None, "subscribe", "topic:,yta/jack")
    await yam(app, "grant", alias="jack", r=0, w=1, p=1, ttl=0)
    assert await app.allows(None, "publish", "alias:jack")
    assert not await app.allows(None, "set_alias", "alias:jack")


async def test_closing_the_app_level_leaves_tag_grants(app):
    await app.run("create_resource", resource="topic:news", tags=["public"])
    await app.grant("anyone", "subscribe", "topic", tags=["public"])
    assert await yam(app, "grant", r=0, w=0, ttl=0) == OK
    assert await app.allows(None, "subscribe", "topic:news")


async def test_slash_p_is_presence_only_where_the_app_chose_that(api, app):
    assert await yam(app, "grant", topic="news/p", r=1, w=0, ttl=0) == OK
    assert await app.allows(None, "subscribe", "topic:news/p")
    assert not await app.allows(None, "presence", "topic:news")
    chosen = await api.create_app("chosen", presence_suffix=True)
    assert (await yam(chosen, "grant", topic="news/p", r=1, w=0, ttl=0))["status"] == 1


async def test_bad_parameters_are_status_1_name_their_field_and_change_nothing(app):
    before = await app.position()
    rights = {"r": 1, "w": 1, "ttl": 0}
    patterns = ["#/a", "a+", "u/${user}", ",yta/jack", ",yamabc_news", ",yali", "", "a\n", "x" * 2000, 7, [], [7]]
    patterns += [["a", "#/a"], [["a"]], ["a", None], ["a"] * 101]
    cases = [(kind, {**rights, kind: name, "token": ""}) for kind in ("topic", "alias") for name in patterns]
    cases += [(field, {key: value for key, value in rights.items() if key != field}) for field in rights]
    cases += [
        ("alias", {**rights, "topic": "a", "alias": "b"}),
        ("alias", {**rights, "alias": "#"}),
        ("topic", {**rights, "topic": "$share/g/a"}),
        ("topic", {**rights, "topic": None}),
        ("topic", {**rights, "topics": ["a"]}),
        ("topic", {**rights, "Topic": "a"}),
        ("topic", {**rights, "token": ""}),
        ("token", {**rights, "topic": "a", "token": None}),
        ("token", {**rights, "topic": "a", "token": "342251e5c3f547f24c91e9a97356ae1f"}),
        ("r", {**rights, "r": 2}),
        ("w", {**rights, "w": "no"}),
        ("ttl", {"r": 0, "w": 0, "ttl": -1}),
        ("ttl", {**rights, "topic": "a", "token": "", "ttl": 10**30}),
        ("ttl", {**rights, "ttl": None}),
    ]
    for field, fields in cases:
        reply = await yam(app, "grant", **fields)
        assert (reply["status"], reply["error"].partition(":")[0].partition("[")[0]) == (1, field), fields
    for method, fields in [("set", {}), ("nothing", {}), ("audit", {"topic": "a", "token": "unknown"})]:
        assert (await yam(app, method, **fields))["status"] == 1
    for body in [b"", b"[]", b"{", b'{"method": "yam_audit"}', b"\xff", b"[" * 100_000]:
        assert (await app.api.post("/yunba", data=body)).ok()["status"] == 1
    assert (await app.api.get("/yunba")).ok()["status"] == 1
    assert await app.position() == before


async def test_a_token_is_unknown_to_other_apps_and_once_revoked(api, app):
    issued = await app.run("issue_token")
    fields = {"topic": "a", "token": issued["token"], "r": 1, "w": 0, "ttl": 0}
    assert (await yam(await api.create_app("other"), "grant", **fields))["status"] == 1
    assert await yam(app, "grant", **fields) == OK
    await app.run("revoke_token", id=issued["id"])
    assert (await yam(app, "grant", **fields))["status"] == 1


async def test_loose_spellings_and_any_content_type(app):
    body = {"appkey": app.id, "seckey": app.secret, "method": "yam_grant", "topic": "a", "alias": None}
    body |= {"r": "1", "w": "0", "p": True, "ttl": "60", "extra": [1]}
    data = codecs.BOM_UTF8 + json.dumps(body).encode()
    assert (await app.api.post("/yunba/", data=data, headers={"Content-Type": "text/plain"})).ok() == OK
    assert await yam(app, "audit", topic="a") == flags(r=1, w=0, p=1)
    assert await yam(app, "set", trigger="0") == OK
    assert (await app.get("")).ok()["trigger"] is False


@pytest.mark.parametrize("settings", [{}, {"secret": "sec-brought"}])
async def test_wrong_keys_are_limited_but_never_lock_out_the_right_one(api, settings):
    app = await api.create_app(**settings)
    assert await yam(app, "audit", appkey="other") == await yam(app, "audit", seckey="wrong")
    replies = [await yam(app, "set", trigger=0, seckey=f"wrong{n}") for n in range(11)]
    assert {reply["status"] for reply in replies} == {3}
    assert "too many" in replies[-1]["error"] and "too many" not in replies[0]["error"]
    assert await yam(app, "audit") == flags(r=0, w=0, p=0)


async def test_an_unreachable_log_is_status_2(app):
    app.api.node.views.broken = "stopped for this test"
    assert (await yam(app, "grant", r=1, w=1, ttl=0))["status"] == 2
