import pytest
from aiohttp import web

from service.config import Config
from service.enforcement.mqtt.settings import BrokersSection
from service.runtime.startup import CannotStart
from tests.enforcement.brokers import RabbitMq
from tests.harness.api import eventually
from tests.hooks.webhooks.receiver import running_receiver


@pytest.fixture
async def rabbit(app, key, ann):
    rabbit = RabbitMq(app, key)
    assert await rabbit.log_in("ann", "secret")
    return rabbit


async def test_no_spelling_widens_a_grant(app, rabbit):
    for name in ("a/b", "dotted.name", "star/*", "site/+/temp", "+/wide", "$SYS/#", "u/${user}/#"):
        await app.grant("authenticated", "publish,subscribe", f"topic:{name}")
    for topic in ("a/b", "a.b", "site/+/temp", "site/*/temp", "site/1/temp", "u/ann/#", "$SYS/x"):
        assert await rabbit.subscribe("ann", topic), topic
    for topic in ("a/*", "*/b", "a/#", "dotted.name", "star/*", "site/#/temp", "site/1.2/temp", "site/a*/temp"):
        assert not await rabbit.subscribe("ann", topic), topic
    for topic in ("$share/g/a/b", "$other/wide", "u/*/x"):
        assert not await rabbit.subscribe("ann", topic), topic
    for topic in ("site/*/temp", "site/#/temp", "star/*", "$SYS/wide"):
        assert not await rabbit.publish("ann", topic), topic
    assert not await rabbit.act("publish", "ann", "", "c1", routing_key="a/b")
    # Its own filter would reach into the topics of the user ann.
    assert not await rabbit.subscribe("ann.x", "u/ann.x/#", "c2")
    assert not await rabbit.subscribe("*", "u/*/#", "c2")


async def test_a_topic_with_a_dot_is_granted_as_the_broker_routes_it(app, rabbit):
    await app.grant("user:ann", "subscribe", "topic:fw/v1.2")
    assert not await rabbit.subscribe("ann", "fw/v1/2") and not await rabbit.subscribe("ann", "fw/v1.2")
    await app.grant("user:ann", "subscribe", "topic:fw/v1/2")
    assert await rabbit.subscribe("ann", "fw/v1.2")


async def test_a_client_reaches_only_its_own_queues_and_the_mqtt_exchange(rabbit):
    for permission in ("configure", "write", "read"):
        for queue in ("mqtt-subscription-c1qos0", "mqtt-subscription-c1qos1"):
            assert await rabbit.resource("ann", "queue", queue, permission)
            assert not await rabbit.resource("ann", "queue", queue, permission, client="")
            assert not await rabbit.resource("bob", "queue", queue, permission, client="c2")
        for queue in ("mqtt-subscription-c1qos1qos1", "mqtt-subscription-c", "orders"):
            assert not await rabbit.resource("ann", "queue", queue, permission)
        assert await rabbit.resource("ann", "exchange", "amq.topic", permission) == (permission != "configure")
        assert not await rabbit.resource("ann", "exchange", "amq.default", permission)
    assert not await rabbit.resource("ann", "exchange", "amq.topic", "read", vhost="other")
    assert not await rabbit.act("publish", "ann", "news", "c1", name="amq.direct")
    assert not await rabbit.act("publish", "ann", "news", "c1", vhost="other")


async def test_the_vhost_and_the_exchange_are_settings(app, rabbit, start_node):
    rabbit = rabbit.on(await start_node(apps={"demo": {"rabbitmq": {"vhost": "iot", "exchange": "mqtt"}}}))
    asked = {"username": "ann", "ip": "127.0.0.1", "tags": "", "client_id": "c1"}
    assert await rabbit.send("vhost", data=asked | {"vhost": "iot"})
    assert not await rabbit.send("vhost", data=asked | {"vhost": "/"})
    assert not await rabbit.log_in("ann", "secret")
    assert await rabbit.act("publish", "ann", "news", "c1", vhost="iot", name="mqtt")


async def test_get_with_basic_works_and_a_login_needs_a_password(app, rabbit):
    assert (await app.get("rabbitmq/user", auth=app.basic, username="ann", password="secret")).body == b"allow"
    assert (await app.get("rabbitmq/user", auth=app.basic, username="ann")).body == b"deny"
    assert await RabbitMq(app, app.secret).log_in("ann", "secret")


async def test_without_the_management_api_a_revoked_session_cannot_be_resumed(app, rabbit):
    assert await rabbit.subscribe("ann", "news")
    await app.run("revoke", subject="user:ann", resource="topic:news")
    assert await rabbit.log_in("ann", "secret")
    assert not await rabbit.resource("ann", "queue", "mqtt-subscription-c1qos1", "read")
    assert rabbit.why == "session_revoked"
    assert await rabbit.resource("ann", "queue", "mqtt-subscription-c1qos0", "read")


async def test_without_the_management_api_no_one_reads_anothers_subscriptions(app, rabbit):
    assert await rabbit.subscribe("ann", "news")
    assert await rabbit.log_in("bob", (await app.run("issue_token", subject="user:bob"))["token"])
    for username in ("bob", "vouched-for"):
        for queue in ("mqtt-subscription-c1qos0", "mqtt-subscription-c1qos1"):
            assert not await rabbit.resource(username, "queue", queue, "read") and rabbit.why == "session_revoked"
    (await app.post("release-client-id", {"broker": "rabbitmq", "client_id": "c1"})).ok()
    assert await rabbit.resource("bob", "queue", "mqtt-subscription-c1qos1", "read")


@pytest.mark.parametrize("client", ["c2", ""])
async def test_a_client_that_the_broker_vouches_for_is_closed_too(app, rabbit, start_node, client):
    connections = [{"name": "bobs", "vhost": "/"}]

    async def management(_, request):
        if (request.method, request.path) == ("DELETE", "/hook/api/connections/bobs"):
            connections.clear()
        return web.json_response(connections) if request.path.endswith("/username/bob") else 404

    async with running_receiver() as receiver:
        receiver.answer = management
        account = {"url": receiver.url, "username": "grantlog", "password": "management-secret"}
        rabbit = rabbit.on(await start_node(apps={"demo": {"rabbitmq": {"management": account}}}))
        for _ in range(2):
            connections[:] = [{"name": "bobs", "vhost": "/"}]
            await app.grant("user:bob", "subscribe", "topic:news")
            await eventually(lambda: rabbit.subscribe("bob", "news", client))
            await app.run("revoke", subject="user:bob", resource="topic:news")
            await eventually(lambda: not connections, 10)
    # An unbound queue may still hold messages.
    assert any(call.path.rstrip("?").endswith("c2qos1") for call in receiver.calls) == bool(client)


async def test_while_the_management_api_fails_the_client_stays_out(app, rabbit, start_node, caplog):
    async with running_receiver() as receiver:
        receiver.answer = 500
        account = {"url": receiver.url, "username": "grantlog", "password": "management-secret"}
        node = await start_node(apps={"demo": {"rabbitmq": {"management": account}}})
        rabbit = rabbit.on(node)
        assert await rabbit.subscribe("ann", "news")
        await app.run("revoke", subject="user:ann", resource="topic:news")
        await eventually(lambda: "delivery failed" in caplog.text)
        assert not await rabbit.log_in("ann", "secret") and rabbit.why == "broker_failed"
        assert not await rabbit.resource("ann", "exchange", "amq.topic", "write")
        assert await rabbit.log_in("ann", "secret", "another")
        assert not await rabbit.log_in("user:ann", "secret", "another") and rabbit.why == "broker_failed"
    shown = [[vars(record) for record in caplog.records], await app.events(), (await node.get("/metrics")).body]
    assert "management-secret" not in str(shown)


@pytest.mark.parametrize("url", ["rabbitmq:15672", "http://u:management-secret@host", "ftp://host", "http://[", ""])
def test_a_bad_management_url_stops_the_start(url):
    account = {"url": url, "username": "grantlog", "password": "management-secret"}
    with pytest.raises(CannotStart, match="url must look like") as refused:
        Config(apps={"demo": {"rabbitmq": {"management": account}}}).sections(BrokersSection)
    assert "management-secret" not in str(refused.value)
