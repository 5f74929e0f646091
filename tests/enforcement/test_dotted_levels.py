"""RabbitMQ cannot tell a dot from a slash. An app says where its dots are."""

import itertools
from functools import partial

import pytest

from hooks.brokers.dotted_levels import DottedLevels
from service.config import Config
from service.enforcement.mqtt.settings import BrokersSection
from service.runtime.startup import CannotStart
from tests.decision.naive_matching import topic_matches
from tests.enforcement.brokers import RabbitMq


@pytest.fixture
async def start_rabbit(app, key, start_node):
    await app.grant("authenticated", "publish,subscribe", "topic:u/${user}/#")

    async def start(**settings):
        return RabbitMq(app, key).on(await start_node(apps={"demo": {"rabbitmq": settings}}))

    return start


async def test_ann_and_ann_lee_share_no_topic(start_rabbit):
    rabbit = await start_rabbit(dotted_levels=["u/ann.lee"])
    assert await rabbit.subscribe("ann.lee", "u/ann.lee/#") and await rabbit.publish("ann.lee", "u/ann.lee/x")
    assert not await rabbit.subscribe("ann.lee", "u/ann/#") and not await rabbit.publish("ann.lee", "u/ann/x")
    for topic in ("u/ann/#", "u/ann/+", "u/ann/+/x", "u/ann/lee", "u/ann/lee/x", "u/ann.lee/x"):
        assert not await rabbit.subscribe("ann", topic) and not await rabbit.publish("ann", topic), topic
    assert await rabbit.subscribe("ann", "u/ann/phone/#") and await rabbit.publish("ann", "u/ann/phone")
    assert await rabbit.subscribe("bob", "u/bob/#")
    # No setting names this one, so its topics would be bob's.
    assert not await rabbit.subscribe("bob.lee", "u/bob.lee/#") and not await rabbit.publish("bob.lee", "u/bob.lee/x")


async def test_addresses_work_beside_plain_names_also_behind_a_token(app, start_rabbit):
    rabbit = await start_rabbit(dotted_levels=["u/*@*.*"])
    token = (await app.run("issue_token"))["token"]
    for start in ("u", f",yam{token}_u"):
        for name in ("ann@example.org", "ann@example.com", "ann"):
            assert await rabbit.subscribe(name, f"{start}/{name}/#") and await rabbit.publish(name, f"{start}/{name}/x")
        for name in ("ann@example", "ann@example.org.uk"):
            assert not await rabbit.subscribe(name, f"{start}/{name}/#")
            assert not await rabbit.publish(name, f"{start}/{name}/x")


async def test_a_wildcard_needs_every_topic_that_it_is_sent(app, start_rabbit):
    rabbit = await start_rabbit(dotted_levels=["fw/v*.*"])
    await app.grant("user:ann", "publish,subscribe", "topic:fw/+/+")
    assert not await rabbit.subscribe("ann", "fw/+/+") and not await rabbit.publish("ann", "fw/v1/2")
    assert await rabbit.publish("ann", "fw/v1.2/notes") and not await rabbit.publish("ann", "fw/v1.*/notes")
    await app.grant("user:ann", "subscribe", "topic:fw/+")
    assert await rabbit.subscribe("ann", "fw/+/+")


@pytest.mark.parametrize(
    ("settings", "sent"), [({"sparkplug": True}, "spBv1___0"), ({"dotted_levels": ["spBv1.0"]}, "spBv1.0")]
)
async def test_a_rule_can_name_sparkplugs_namespace(app, key, start_rabbit, settings, sent):
    rabbit = await start_rabbit(**settings)
    await app.grant("user:ann", "publish,subscribe", "topic:spBv1.0/plant/#")
    assert await rabbit.subscribe("ann", f"{sent}/plant/#") and await rabbit.publish("ann", f"{sent}/plant/NDATA/1")
    assert not await rabbit.subscribe("ann", f"{sent}/#") and not await rabbit.subscribe("ann", "+/plant/#")
    assert not await RabbitMq(app, key).subscribe("ann", f"{sent}/plant/#")


async def test_a_session_from_before_the_setting_is_judged_by_it(app, key, start_rabbit):
    before = RabbitMq(app, key)
    assert await before.subscribe("ann", "u/ann/#")
    assert await before.resource("ann", "queue", "mqtt-subscription-c1qos1", "read")
    after = await start_rabbit(dotted_levels=["u/ann.lee"])
    assert not await after.resource("ann", "queue", "mqtt-subscription-c1qos1", "read")
    assert after.why == "session_revoked"


async def test_a_hostile_key_is_refused(app, start_rabbit):
    rabbit = await start_rabbit(dotted_levels=["**", "+/**", "+/+/**"])
    await app.grant("user:ann", "subscribe", "topic:#")
    assert await rabbit.subscribe("ann", "a/#")
    for topic in ("+/" * 100 + "a", "a/#/b", "a/b*", "a/" * 9_000):
        assert not await rabbit.subscribe("ann", topic) and rabbit.why == "invalid"


@pytest.mark.parametrize(
    "patterns", [["a.b"], ["a/*.*", "a/b.a.b"], ["+/**@a.b"], ["a.b", "a.b/*.a", "+/+/b.b"], ["*@*.*", "*@*.a.b"]]
)
@pytest.mark.parametrize("presence", [False, True])
def test_a_filters_readings_match_the_reading_of_every_key_that_it_is_sent(patterns, presence):
    def sequences(words, longest):
        return [each for length in range(longest + 1) for each in itertools.product(words, repeat=length)]

    read = partial(DottedLevels(patterns).readings, presence_suffix=presence)
    words = ["a", "b", "b@a", "p"] if presence else ["a", "b", "b@a"]
    meanings = {key: read("/".join(key)) for key in sequences(words, 4)[1:]}
    assert all(topic.replace(".", "/") == "/".join(key) for key, [topic] in meanings.items())
    assert any("." in topic for [topic] in meanings.values())
    starts = sequences([*words, "+"], 3 if presence else 4)
    for binding in (*starts[1:], *((*start, "#") for start in starts)):
        filters = [each.split("/") for each in read("/".join(binding))]
        for key, [topic] in meanings.items():
            if topic_matches(binding, key):
                assert any(topic_matches(each, topic.split("/")) for each in filters), (binding, topic)


@pytest.mark.parametrize("pattern", ["", "u/ann", "u/a.b/#", "u/+.b", "u/a.**", "*/a.b", "#/a.b", "u/${user}.x"])
def test_a_bad_pattern_stops_the_start(pattern):
    with pytest.raises(CannotStart, match="dotted_levels: "):
        Config(apps={"demo": {"rabbitmq": {"dotted_levels": [pattern]}}}).sections(BrokersSection)


@pytest.mark.parametrize(("entry", "alias"), [("*.*", "bob"), ("**@example.org", "bob@example.org")])
async def test_a_dotted_first_level_does_not_turn_an_alias_into_a_topic(app, start_rabbit, entry, alias):
    await app.grant("user:ann", "publish", "topic")
    rabbit = await start_rabbit(dotted_levels=[entry])
    assert not await rabbit.publish("ann", f",yta/{alias}") and not await rabbit.publish("ann", f",yamX_,yta/{alias}")
    await app.grant("user:ann", "publish", "alias")
    assert await rabbit.publish("ann", f",yta/{alias}")


async def test_a_dotted_level_does_not_swallow_the_presence_suffix(api, start_node):
    app = await api.create_app(presence_suffix=True)
    await app.grant("user:ann", "publish,subscribe", "topic:fw/#")
    await app.grant("user:ann", "presence", "topic:fw/v1.p/#")
    node = await start_node(apps={"demo": {"rabbitmq": {"dotted_levels": ["fw/v*.*"]}}})
    rabbit = RabbitMq(app, app.secret).on(node)
    assert await rabbit.publish("ann", "fw/v1.p/notes") and not await rabbit.publish("ann", "fw/v1/p")
    assert not await rabbit.subscribe("ann", "fw/v1/p") and not await rabbit.subscribe("ann", "fw/v1/p/#")
    await app.grant("user:ann", "presence", "topic:fw/v1")
    assert await rabbit.subscribe("ann", "fw/v1/p")
