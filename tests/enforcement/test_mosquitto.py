from pathlib import Path

import pytest

from service.enforcement.mqtt import subscription_limits
from service.enforcement.mqtt.clients import forget_idle
from service.enforcement.mqtt.settings import Brokers
from tests.enforcement.brokers import Mosquitto

CONFIGURATION = (Path(__file__).parents[2] / "docker/mosquitto/mosquitto.conf").read_text().splitlines()


@pytest.fixture
async def mosquitto(app, key, ann):
    mosquitto = Mosquitto(app, key)
    assert await mosquitto.log_in("ann", "secret")
    return mosquitto


async def test_the_shipped_uris_answer_forms_too(api, mosquitto):
    lines = [line.replace("GRANTLOG_CHECK_KEY", mosquitto.key) for line in CONFIGURATION if line.startswith("auth_")]
    options = dict(map(str.split, lines))
    form = {"username": "ann", "password": "secret", "clientid": "c1", "topic": "news"}
    assert (await api.post(options["auth_opt_http_getuser_uri"], data=form, auth=None)).ok()["ok"] is True
    for acc, status in {"1": 200, "2": 200, "3": 200, "4": 200, "0": 403, "16": 403, "-1": 403, "": 403}.items():
        reply = await api.post(options["auth_opt_http_aclcheck_uri"], data=form | {"acc": acc}, auth=None)
        assert reply.status == status, acc
    unknown = form | {"acc": "2", "clientid": "other"}
    assert (await api.post(options["auth_opt_http_aclcheck_uri"], data=unknown, auth=None)).status == 403


async def test_each_delivery_is_judged(app, mosquitto):
    assert await mosquitto.subscribe("ann", "$share/workers/news") and await mosquitto.act("both", "ann", "news")
    await app.grant("user:ann", "publish", "topic:news")
    answers = [await mosquitto.act(each, "ann", "news") for each in ("receive", "both", "publish", "unsubscribe")]
    assert answers == [False, False, True, True]
    assert await mosquitto.log_in("ann", "secret")


async def test_a_wildcard_is_accepted_and_gets_only_what_the_rules_allow(mosquitto):
    for broker in mosquitto, mosquitto.as_shipped():
        for topic in ("#", "+", "private/#", "$SYS/#", ",yta/+"):
            assert await broker.subscribe("ann", topic), topic
        assert await broker.act("receive", "ann", "news")
        for topic in ("private", "private/a", "$SYS/broker/uptime", ",yta/jack"):
            assert not await broker.act("receive", "ann", topic) and not await broker.subscribe("ann", topic)
        for topic in ("a/#/b", "a+", "$share/g", "$share/+/news", ",yam+_news"):
            assert not await broker.subscribe("ann", topic) and broker.why == "invalid"
    assert not await mosquitto.as_shipped().subscribe("ann", "#", "never-logged-in")


async def test_a_shared_subscription_cannot_take_messages_away_from_its_group(app, mosquitto):
    await app.grant("user:ann", "subscribe", "topic:jobs/+")
    assert await mosquitto.subscribe("ann", "$share/workers/jobs/+")
    for topic in ("$share/workers/#", "$share/workers/jobs/#", "$share/workers/private"):
        assert not await mosquitto.subscribe("ann", topic) and mosquitto.why == "denied"


async def test_an_app_can_require_a_rule_for_every_filter(app, mosquitto, start_node):
    strict = mosquitto.on(await start_node(apps={"demo": {"mosquitto": {"strict_subscriptions": True}}}))
    await app.grant("user:ann", "subscribe", "topic:jobs/#")
    assert await strict.subscribe("ann", "jobs/+") and not await strict.subscribe("ann", "#")


async def test_presence_is_judged_at_each_delivery_and_not_at_the_wildcard(api):
    app = await api.create_app("chat", presence_suffix=True)
    mosquitto = Mosquitto(app, app.secret)
    await app.grant("user:ann", "subscribe", "topic:room/#")
    assert await mosquitto.subscribe("ann", "room/+") and await mosquitto.subscribe("ann", "room/#")
    assert await mosquitto.act("receive", "ann", "room/1") and not await mosquitto.act("receive", "ann", "room/p")
    await app.grant("user:ann", "presence", "topic:room")
    assert await mosquitto.act("receive", "ann", "room/p")


async def test_wildcards_in_a_username_or_client_id_are_let_in_and_gain_nothing(app, key):
    plugin = next(index for index, line in enumerate(CONFIGURATION) if line.startswith("auth_plugin "))
    assert "auth_plugin_deny_special_chars false" in CONFIGURATION[plugin:]
    mosquitto = Mosquitto(app, key).as_shipped()
    await app.grant("authenticated", "publish,subscribe", "topic:news")
    for pattern in ("u/${user}/#", "${user}/inbox"):
        await app.grant("authenticated", "publish,subscribe", f"topic:{pattern}")
    for name in ("ann+x@example.com", "+", "#", "bob/x", "bob/#"):
        assert await mosquitto.log_in(name, (await app.run("issue_token", subject=f"user:{name}"))["token"], name)
        assert await mosquitto.publish(name, "news", name) and await mosquitto.act("receive", name, "news", name)
        for topic in ("u/bob", "u/bob/x", "u/bob/x/y", "bob/inbox", "bob/x/inbox"):
            assert not await mosquitto.act("receive", name, topic, name)
            assert not await mosquitto.publish(name, topic, name)
        assert not await mosquitto.subscribe(name, f"$share/g/u/{name}/#", name)


@pytest.fixture
async def carrying(app):
    token = await app.run("issue_token")
    await app.grant(f"token:{token['id']}", "publish,subscribe", "topic:private")
    return f",yam{token['token']}_private"


@pytest.mark.parametrize("username", ["ann", "vouched-for"])
async def test_a_publishers_token_does_not_let_a_revoked_wildcard_receive(app, mosquitto, carrying, username):
    await app.grant("authenticated", "subscribe", "topic:#")
    assert await mosquitto.subscribe(username, "#")
    await app.run("revoke", subject="authenticated", resource="topic:#")
    assert not await mosquitto.act("receive", username, carrying)
    assert not await mosquitto.act("receive", username, f",yamX_{carrying}")
    assert await mosquitto.subscribe(username, carrying)
    assert await mosquitto.act("receive", username, carrying)
    assert not await mosquitto.act("receive", "heir-to-the-session", carrying)


async def test_a_delivery_that_no_known_subscription_explains_is_on_the_brokers_word(mosquitto, carrying):
    assert await mosquitto.subscribe("ann", "news")
    assert await mosquitto.act("receive", "ann", carrying)
    assert not await mosquitto.as_shipped().act("receive", "ann", carrying)


async def test_a_wildcard_that_no_rule_covers_is_not_shown_a_publishers_token(app, mosquitto, carrying):
    await app.grant("user:ann", "subscribe", "topic:private")
    assert await mosquitto.subscribe("ann", "#")
    for broker in mosquitto, mosquitto.as_shipped():
        assert await broker.act("receive", "ann", "private") and not await broker.act("receive", "ann", carrying)
    await app.grant("user:ann", "subscribe", "topic:+")
    assert await mosquitto.act("receive", "ann", carrying)


@pytest.mark.parametrize("covered", [False, True])
async def test_a_wildcard_cannot_be_pushed_out_of_the_record(app, mosquitto, carrying, monkeypatch, covered):
    monkeypatch.setattr(subscription_limits, "SUBSCRIPTIONS", 2)
    await app.grant("user:ann", "subscribe", "topic:#" if covered else "topic:own/#")
    assert all([await mosquitto.subscribe("ann", topic) for topic in ("#", "own/1", "own/2")])
    await app.run("revoke", subject="user:ann", resource="topic:#")
    assert not await mosquitto.act("receive", "ann", carrying)


async def test_waiting_to_be_forgotten_gains_a_wildcard_nothing(api, app, mosquitto, carrying, clock):
    assert await mosquitto.subscribe("ann", "+") and await mosquitto.log_in("ann", "secret")
    clock.advance(400 * 86_400)
    await forget_idle(api.node, api.node.views.app(app.id))
    assert not await mosquitto.act("receive", "ann", carrying)


@pytest.mark.parametrize("login", ["required", "optional"])
async def test_a_names_next_holder_does_not_inherit_a_token(app, key, ann, carrying, login):
    mosquitto = Mosquitto(app, key).as_shipped() if login == "required" else Mosquitto(app, key)
    assert await mosquitto.log_in("ann", "secret")
    assert await mosquitto.subscribe("ann", carrying) and await mosquitto.act("receive", "ann", carrying)
    await app.run("delete_subject", subject="user:ann")
    await app.run("register_subject", subject="user:ann", password="another")
    assert await mosquitto.log_in("ann", "another")
    assert not await mosquitto.act("receive", "ann", carrying)
    assert await mosquitto.subscribe("ann", carrying) and await mosquitto.act("receive", "ann", carrying)


async def test_a_share_group_takes_no_member_that_would_drop_its_presence_messages(api):
    app = await api.create_app("chat", presence_suffix=True)
    mosquitto = Mosquitto(app, app.secret)
    await app.grant("user:ann", "subscribe", "topic:room/#")
    assert await mosquitto.subscribe("ann", "$share/g/room/+/temp")
    assert not await mosquitto.subscribe("ann", "$share/g/room/#")
    await app.grant("user:ann", "subscribe,presence", "topic:room/#")
    assert await mosquitto.subscribe("ann", "$share/g/room/#")


async def test_long_filters_neither_swell_the_record_nor_hide_a_wildcard(api, app, mosquitto, carrying, monkeypatch):
    monkeypatch.setattr(subscription_limits, "SUBSCRIPTION_BYTES", 2_000)
    await app.grant("user:ann", "subscribe", "topic:#")
    assert await mosquitto.subscribe("ann", "#")
    assert all([await mosquitto.subscribe("ann", letter * 900) for letter in "abcd"])
    client = await api.node.part(Brokers).client_store(api.node.views.app(app.id), "mosquitto").get(("c1", "ann"))
    assert client.subscriptions[1:] == ("c" * 900, "d" * 900)
    await app.run("revoke", subject="user:ann", resource="topic:#")
    assert not await mosquitto.act("receive", "ann", carrying)
