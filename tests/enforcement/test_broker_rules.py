"""Denies, suspension and conditions at the brokers, and the context that each supplies."""

import msgspec
import pytest

from hooks.brokers.clients import Client, Reader
from hooks.brokers.conditions import reads_address, reads_time
from hooks.brokers.origin import RACE_SECONDS, address_of
from tests.enforcement.brokers import Emqx, Mosquitto, RabbitMq

INSIDE = 'ipaddress(context.ip).in_cidr("10.0.0.0/8")'


async def deny(app, resource, actions="*", **fields):
    await app.run("deny", subject="anyone", actions=actions.split(","), resource=resource, **fields)


async def gets(broker, name, topic, client="c1"):
    """Whether ann, by subscribing to `name`, would be sent the topic."""
    subscribed = await broker.subscribe("ann", name, client)
    return subscribed and (broker.name != "mosquitto" or await broker.act("receive", "ann", topic, client))


async def test_no_subscription_gets_what_is_denied(app, broker):
    await app.grant("user:ann", "publish,subscribe", "topic:#")
    await app.grant("user:ann", "subscribe", "topic:$queue/#")
    token = await app.run("issue_token")
    await app.grant(f"token:{token['id']}", "publish,subscribe", "topic:#")
    await deny(app, "topic:plant/keys/#")
    assert await gets(broker, "plant/temp/#", "plant/temp/1")
    for name in ("plant/keys/a", "plant/keys/#", "$share/g/plant/#", "$queue/plant/keys/a"):
        assert not await broker.subscribe("ann", name), name
    for name in ("#", "plant/#", "+/+/a"):
        assert await broker.subscribe("ann", name) == (broker.name == "mosquitto")
        assert not await gets(broker, name, "plant/keys/a")
    carrying = f",yam{token['token']}_plant/keys/a"
    assert not await gets(broker, carrying, carrying) and not await gets(broker, "#", carrying)
    assert not await broker.publish("ann", carrying) and not await broker.publish("ann", "plant/keys")


async def test_a_deny_on_an_alias_or_on_presence_binds_a_wildcard(api, broker):
    app = await api.create_app("chat", presence_suffix=True)
    broker = type(broker)(app, (await app.run("issue_key", name="broker", scope="check"))["key"])
    await app.grant("user:ann", "subscribe,presence", "topic:#")
    await app.grant("user:ann", "set_alias", "alias")
    await deny(app, "alias:boss", "set_alias")
    await deny(app, "topic:room/1", "presence")
    assert await gets(broker, ",yta/jack", ",yta/jack") and await gets(broker, "room/2/#", "room/2/p")
    assert not await gets(broker, "+/boss", ",yta/boss") and not await gets(broker, "room/1/#", "room/1/p")


async def test_a_deny_with_a_dot_binds_both_spellings_only_at_rabbitmq(app, broker):
    await app.grant("user:ann", "publish", "topic:#")
    await app.grant("user:ann", "publish", "alias")
    await app.run("create_resource", resource="alias:tagged.one", tags=["secret"])
    await deny(app, "alias", tags=["secret"])
    for resource in ("topic:fw/v1.2", "alias:ann.lee"):
        await deny(app, resource)
    for topic in ("fw/v1.2", ",yta/ann.lee", ",yta/tagged.one"):
        assert not await broker.publish("ann", topic), topic
        assert await broker.publish("ann", topic.replace(".", "/")) == (broker.name != "rabbitmq"), topic
    assert await broker.publish("ann", ",yta/ann")


async def test_a_client_id_fills_its_placeholder_as_one_literal_level(app, broker):
    await app.grant("user:ann", "publish,subscribe", "topic:clients/${client}/#")
    assert await gets(broker, "clients/a/#", "clients/a/b", "a") and await broker.publish("ann", "clients/a/b", "a")
    for client in ("#", "+", "*", "a/b", "a.b", "", "${client}"):
        for name in ("clients/#", "clients/+/#", "clients/a/b/#", "clients//#"):
            assert not await gets(broker, name, "clients/a/b/c", client), (client, name)
        for topic in ("clients/a/b/c", "clients//c"):
            assert not await broker.publish("ann", topic, client), (client, topic)


async def test_a_deny_on_a_clients_own_topics_binds_one_with_no_id(app, broker):
    await app.grant("user:ann", "publish", "topic:#")
    await deny(app, "topic:clients/${client}/config")
    assert await broker.publish("ann", "clients/a/config", "b")
    for client in ("a", "", "+"):
        assert not await broker.publish("ann", "clients/a/config", client)


@pytest.mark.parametrize("by", ["grant", "deny"])
async def test_one_topic_at_a_time_but_no_wildcard(app, broker, by):
    await app.grant("user:ann", "publish,subscribe", "topic:a/#", condition="context.exact" if by == "grant" else None)
    if by == "deny":
        await deny(app, "topic:a/#", condition="!context.exact")
    assert not await gets(broker, "a/+", "a/1") and not await gets(broker, "#", "a/1")
    assert await gets(broker, "a/1", "a/1") and await broker.publish("ann", "a/1")
    assert not await gets(broker, "#", "a/2")


async def test_mosquitto_decides_a_condition_on_the_resource_at_each_delivery(app, key):
    mosquitto = Mosquitto(app, key)
    await app.grant("user:ann", "subscribe", "topic:#")
    await deny(app, "topic:a/#", condition="resource.id.endsWith('key')")
    assert await gets(mosquitto, "a/#", "a/temp") and not await gets(mosquitto, "a/#", "a/key")


async def test_a_delivery_that_no_subscription_explains_is_not_known_to_be_exact(app, key):
    await app.grant("user:ann", "subscribe", "topic:#")
    await deny(app, "topic:a", condition="!context.exact")
    assert not await Mosquitto(app, key).act("receive", "ann", "a")


@pytest.mark.parametrize("value", ["ip", "qos", "retain"])
async def test_what_a_broker_does_not_tell_allows_nothing_and_escapes_no_deny(app, broker, value):
    await app.grant("user:ann", "publish", "topic:a", condition=f"context.{value} != 'x'")
    await app.grant("user:ann", "publish", "topic:b", condition=f"!has(context.{value})")
    assert not await broker.publish("ann", "a") and await broker.publish("ann", "b")
    await deny(app, "topic:b", condition=f"context.{value} == 'x'")
    assert not await broker.publish("ann", "b")


async def test_emqx_tells_the_address_the_qos_and_retain(app, key):
    emqx = Emqx(app, key)
    await app.grant("user:ann", "publish", "topic:a", condition=f"{INSIDE} && context.qos <= 1 && !context.retain")
    told = {"peerhost": "::ffff:10.0.0.1", "qos": "1", "retain": "false"}
    assert await emqx.act("publish", "ann", "a", **told)
    assert await emqx.act("publish", "ann", "a", **told | {"qos": 0, "retain": False})
    for field, value in ("peerhost", "192.0.2.1"), ("qos", "2"), ("retain", "true"), ("qos", ""), ("retain", "${x}"):
        assert not await emqx.act("publish", "ann", "a", **told | {field: value}) and emqx.why == "denied"


async def test_rabbitmq_carries_the_address_from_the_connection_unless_two_race(app, key, ann, clock):
    rabbit = RabbitMq(app, key).as_shipped()
    await app.grant("user:ann", "publish,subscribe", "topic:a", condition=INSIDE)

    async def allowed_from(ip):
        assert await rabbit.log_in("ann", "secret") and await rabbit.connect("ann", ip)
        return await rabbit.act("subscribe", "ann", "a", "c1", ip="10.0.0.1")

    assert await allowed_from("::FFFF:10.0.0.1") and await allowed_from("10.0.0.1")
    assert not await allowed_from("192.0.2.1")
    assert not await rabbit.resource("ann", "queue", "mqtt-subscription-c1qos1", "read")
    assert not await allowed_from("10.0.0.1") and not await allowed_from("10.0.0.1")
    clock.advance(RACE_SECONDS)
    assert await allowed_from("10.0.0.1") and not await allowed_from("unknown")


def test_an_address_has_one_spelling():
    for text in ("10.0.0.1", "10.0.0.1:1883", "::ffff:10.0.0.1", "[::FFFF:a00:1]:1883"):
        assert address_of(text) == "10.0.0.1"
    assert address_of("2001:DB8:0::1") == address_of("[2001:db8::1]") == "2001:db8::1"
    assert {address_of(text) for text in ("", "unknown", "[]", "${peerhost}", "10.0.0.1, 10.0.0.2")} == {None}


@pytest.mark.parametrize("credential", ["password", "token", "suspended token", "vouched"])
async def test_a_suspension_stops_logins_and_checks_until_it_ends(app, broker, ann, credential):
    token = await app.run("issue_token", subject="user:ann")
    password = token["token"] if "token" in credential else "secret"
    subject = f"token:{token['id']}" if credential == "suspended token" else "user:ann"
    assert credential == "vouched" or await broker.log_in("ann", password)
    await app.run("set_trigger", enabled=False)
    await app.run("suspend_subject", subject=subject)
    assert not await broker.log_in("ann", password) and broker.why == "suspended"
    assert not await broker.publish("ann", "news") and broker.why == "suspended"
    assert not await broker.subscribe("ann", "#")
    if broker.name == "mosquitto":
        assert not await broker.act("receive", "ann", "news") and await broker.act("unsubscribe", "ann", "news")
    if broker.name == "rabbitmq":
        assert not await broker.connect("ann", "10.0.0.1")
    await app.run("resume_subject", subject=subject)
    assert await broker.publish("ann", "news") and await broker.log_in("ann", password)


async def test_a_client_stored_by_the_first_release_opens_and_has_its_id(api, app):
    stored = b"""{"id": "c1", "subscriptions": ["clients/c1/#"], "publications": [], "closing": null, "closed": false,
        "uncovered": false, "login": {"username": "ann", "owner": "user:ann", "token_id": null, "password_id": null,
        "registration": null, "vouched": true, "expires_at": null}}"""
    client, view = msgspec.json.decode(stored, type=Client), api.node.views.app(app.id)
    assert client.has_lost_access(view, api.node.now(), Reader())
    await app.grant("user:ann", "subscribe", "topic:clients/${client}/#")
    assert not client.has_lost_access(view, api.node.now(), Reader())


async def test_only_an_app_that_reads_the_time_or_the_address_is_watched(api, app):
    view = api.node.views.app(app.id)
    await app.grant("user:ann", "subscribe", "topic:a", condition="context.client_id == 'now'")
    assert not reads_time(view) and not reads_address(view)
    await deny(app, "topic:a", condition=f"now.getHours() < 9 && {INSIDE}")
    assert reads_time(view) and reads_address(view)


async def test_conditions_see_the_action_and_the_name_without_its_token(app, broker):
    token = (await app.run("issue_token"))["token"]
    condition = 'context.action == "publish" ? context.topic == "a/b" : context.filter in ["a/+", "$share/g/a/#"]'
    await app.grant(
        "user:ann", "publish,subscribe", "topic:#", condition=f'{condition} && context.topic.startsWith("a/")'
    )
    assert await broker.publish("ann", "a/b") and await broker.publish("ann", f",yam{token}_a/b")
    assert not await broker.publish("ann", "a/c")
    assert not await gets(broker, "a/#", "a/b") and not await gets(broker, "a/b", "a/b")
    assert await gets(broker, "a/+", "a/b") and await gets(broker, "+/b", "a/b") == (broker.name == "mosquitto")
    assert await broker.subscribe("ann", "$share/g/a/#") == (broker.name != "rabbitmq")  # It has no shared ones.
    assert not await broker.subscribe("ann", "$share/h/a/#")


async def test_a_deny_that_reads_the_topic_is_judged_for_each_delivery(app):
    broker = Mosquitto(app, (await app.run("issue_key", name="broker", scope="check"))["key"])
    await app.grant("user:ann", "subscribe", "topic:#")
    await deny(app, "topic:a/#", condition='context.topic != "a/open"')
    assert await gets(broker, "a/+", "a/open") and not await gets(broker, "a/+", "a/shut")


async def test_more_filters_cost_a_delivery_no_more_decisions_unless_a_condition_reads_them(app, monkeypatch):
    broker = Mosquitto(app, (await app.run("issue_key", name="broker", scope="check"))["key"])
    await app.grant("user:ann", "subscribe", "topic:#", condition="context.exact")
    for name in ("#", "a/#", "+/#", "a/+", "+/b", "+/+"):
        assert await broker.subscribe("ann", name)
    asked, questions = [], Client.questions
    monkeypatch.setattr(Client, "questions", lambda *given: asked.append(given) or questions(*given))
    assert not await broker.act("receive", "ann", "a/b") and len(asked) == 1
