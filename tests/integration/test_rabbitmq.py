"""Debian's RabbitMQ with the files in docker/rabbitmq/, real MQTT clients and a real Grantlog."""

import asyncio
import itertools
import shutil
from contextlib import AsyncExitStack, ExitStack
from types import SimpleNamespace
from urllib.parse import quote

import pytest
import yaml

from hooks.brokers.client_store import IDLE_SECONDS
from service.enforcement.mqtt.clients import forget_idle
from tests.harness.api import App, basic, connected, eventually
from tests.harness.cluster import scratch_folder, sql
from tests.integration import programs
from tests.integration.mqtt import Client
from tests.integration.programs import configured, free_ports, running_rabbitmq
from tests.integration.provider import provider  # noqa: F401

SECRET = "app-secret-for-rabbitmq"
PASSWORD = "management-password"

numbers = itertools.count()


@pytest.fixture(scope="module")
def ports():
    grantlog, mqtt, management = free_ports(3)
    with scratch_folder() as folder, ExitStack() as stack:
        files = shutil.copytree(programs.DOCKER / "rabbitmq", folder / "docker/rabbitmq")
        (files / "rabbitmq.conf").write_text(configured("rabbitmq/rabbitmq.conf", {"# mqtt.spark": "mqtt.spark"}))
        address = f"127.0.0.1:{grantlog}"
        stack.enter_context(running_rabbitmq(folder, address, SECRET, PASSWORD, mqtt, management, files.parent))
        yield SimpleNamespace(grantlog=grantlog, mqtt=mqtt, management=management)


@pytest.fixture
def start_grantlog(ports, folder, database_url, start_server):
    """Only a node that is `asked` is on the port that RabbitMQ calls. Only one that `closes` can call back."""
    replacements = {"rabbitmq:15672": f"127.0.0.1:{ports.management}", "RABBITMQ_MANAGEMENT_PASSWORD": PASSWORD}

    def start(closes=True, asked=True, dots=False, **more):
        uncommented = {"# dotted_levels:": "dotted_levels:", "# sparkplug:": "sparkplug:"} if dots else {}
        settings = yaml.safe_load(configured("rabbitmq/grantlog.yaml", replacements | uncommented))
        settings["apps"]["demo"] |= more
        (folder / "grantlog.yaml").write_text(yaml.safe_dump(settings))
        arguments = ["--database-url", database_url, *["--config", "grantlog.yaml"] * closes]
        return start_server(*arguments, listen=f"127.0.0.1:{ports.grantlog * asked}")

    return start


@pytest.fixture
async def server(start_grantlog):
    return await start_grantlog()


@pytest.fixture
async def app(server):
    (await server.api.post("/v1/apps", {"id": "demo", "secret": SECRET})).ok(201)
    app = App(server.api, "demo", SECRET)
    for subject in ("user:ann", "user:bob", "thing:feed"):
        await app.run("register_subject", subject=subject, password="secret")
    await app.grant("thing:feed", "publish", "topic:#")
    return app


@pytest.fixture
async def connect(ports, app):
    async with AsyncExitStack() as stack:

        async def connect(username, password="secret", id=None, clean=True, source=""):
            client = Client(ports.mqtt, username, password, f"client/é {next(numbers)}" if id is None else id, clean)
            stack.push_async_callback(client.close)
            return await client.connect(source)

        yield connect


@pytest.fixture
async def management(ports):
    async with connected(f"http://127.0.0.1:{ports.management}/api") as api:
        yield lambda path, user="grantlog", password=PASSWORD: api.get(path, auth=basic(user, password))


async def test_granted_messages_arrive_and_others_do_not(app, connect):
    await app.grant("user:ann", "subscribe", "topic:site/+/temp")
    await app.grant("user:bob", "publish", "topic:site/1/door")
    feed, ann, nameless = await connect("thing:feed"), await connect("ann"), await connect("ann", id="")
    assert await ann.subscribe("site/+/temp") and await nameless.subscribe("site/2/temp", qos=0)
    assert not await (await connect("bob")).publish("site/1/temp", "forged")
    for topic in ("site/1/door", "site/1/temp", "site/1.2/temp", "site/2/temp"):
        assert await feed.publish(topic, "real")
    assert await ann.received(2) == [("site/1/temp", "real"), ("site/2/temp", "real")]
    assert await nameless.received(1) == [("site/2/temp", "real")]


async def test_no_spelling_widens_a_grant(app, connect):
    for name in ("star/*", "dotted.name", "a/+/c"):
        await app.grant("user:ann", "subscribe", f"topic:{name}")
    for topic in ("star/*", "dotted.name", "a/#", "*/b/c", "#", "$share/g/a/b/c"):
        assert not await (await connect("ann")).subscribe(topic), topic
    assert not await (await connect("thing:feed")).publish("$SYS/x")


@pytest.fixture
def with_dots(server, app, start_grantlog):
    """Restarts Grantlog with the shipped file's settings for dots."""

    async def restart():
        await server.stop()
        return app.on((await start_grantlog(dots=True)).api)

    return restart


async def test_an_address_has_topics_of_its_own(connect, with_dots):
    app = await with_dots()
    await app.grant("authenticated", "publish,subscribe", "topic:owntracks/${user}/#")
    names = ["ann@example.org", "ann.lee@example.org", "ann@example", "ann@example.org.uk", "ann"]
    tokens = {name: (await app.run("issue_token", subject=f"user:{name}"))["token"] for name in names}
    ann, lee = [await connect(name, tokens[name]) for name in names[:2]]
    assert await ann.subscribe("owntracks/ann@example.org/#") and await lee.subscribe("owntracks/ann.lee@example.org/#")
    assert await lee.publish("owntracks/ann.lee@example.org/phone", "lee")
    assert await ann.publish("owntracks/ann@example.org/phone", "ann")
    assert await ann.received(1) == [("owntracks/ann@example/org/phone", "ann")]
    assert await lee.received(1) == [("owntracks/ann/lee@example/org/phone", "lee")]

    for name, topic in [
        ("ann", "ann/#"),
        ("ann", "ann/+/+/+"),
        ("ann", "ann/lee@example/org/phone"),
        ("ann@example", "ann@example/#"),
        ("ann@example", "ann@example/org/phone"),
        ("ann@example.org.uk", "ann@example.org.uk/#"),
        ("ann@example.org", "ann.lee@example.org/#"),
    ]:
        assert not await (await connect(name, tokens[name])).subscribe(f"owntracks/{topic}"), (name, topic)
    assert not await (await connect("ann", tokens["ann"])).publish("owntracks/ann/lee@example/org/phone")
    assert await (await connect("ann", tokens["ann"])).publish("owntracks/ann/phone")

    # The closer reads the broker's bindings in the same way: it keeps this session, and then deletes it.
    name = names[0]
    stored = await connect(name, tokens[name], clean=False)
    assert await stored.subscribe(f"owntracks/{name}/#")
    token = await app.run("issue_token", subject=f"user:{name}")
    await stored.close()
    stored = await connect(name, token["token"], id=stored.id, clean=False)
    await app.run("revoke_token", id=token["id"])
    await eventually(lambda: stored.cut)
    stored = await connect(name, tokens[name], id=stored.id, clean=False)
    assert stored.session_present
    await app.run("revoke", subject="authenticated", resource="topic:owntracks/${user}/#")
    await eventually(lambda: stored.cut and lee.cut)
    assert not (await connect(name, tokens[name], id=stored.id, clean=False)).session_present


async def test_a_subscription_from_before_a_dotted_level_is_ended(app, connect, with_dots):
    await app.grant("authenticated", "subscribe", "topic:owntracks/${user}/#")
    wide, narrow = await connect("ann", clean=False), await connect("bob")
    assert await wide.subscribe("owntracks/ann/#") and await narrow.subscribe("owntracks/bob/phone")
    await with_dots()
    await eventually(lambda: wide.cut)
    assert not (await connect("ann", id=wide.id, clean=False)).session_present
    assert await (await connect("thing:feed")).publish("owntracks/bob/phone", "here")
    assert await narrow.received(1) == [("owntracks/bob/phone", "here")]


async def test_sparkplug_topics_are_granted_and_arrive_as_written(connect, with_dots):
    app = await with_dots()
    await app.grant("user:ann", "subscribe", "topic:spBv1.0/plant/#")
    await app.grant("user:bob", "publish", "topic:spBv1.0/plant/+/${user}")
    ann, bob = await connect("ann"), await connect("bob")
    assert await ann.subscribe("spBv1.0/plant/#") and await bob.publish("spBv1.0/plant/NDATA/bob", "21")
    assert await ann.received(1) == [("spBv1.0/plant/NDATA/bob", "21")]
    for topic in ("spBv1.0/#", "spBv1.0/other/#", "spBv1.1/plant/#", "spBv1/0/plant/#"):
        assert not await (await connect("ann")).subscribe(topic), topic
    await app.run("revoke", subject="user:ann", resource="topic:spBv1.0/plant/#")
    await eventually(lambda: ann.cut)


async def test_only_right_credentials_get_in(app, connect, management):
    bobs = (await app.run("issue_token", subject="user:bob"))["token"]
    for username, password in [("ann", "wrong"), ("ann", bobs), ("guest", "guest"), (None, None), ("ann", SECRET)]:
        assert not (await connect(username, password)).accepted
    assert (await connect("bob", bobs)).accepted
    assert (await management("/overview", "ann", "secret")).status == 401


async def test_a_revoked_subscriber_is_cut_off_within_two_seconds(server, app, connect):
    await app.grant("authenticated", "subscribe", "topic:weather")
    await app.grant("user:ann", "subscribe", "topic:news")
    feed, ann, bob = await connect("thing:feed"), await connect("ann"), await connect("bob")
    assert await ann.subscribe("news") and await bob.subscribe("weather")
    await app.run("revoke", subject="user:ann", resource="topic:news")
    await eventually(lambda: ann.cut, seconds=2)

    again = await connect("ann", id=ann.id)
    assert again.accepted and await again.subscribe("weather") and not await again.subscribe("news")
    assert await feed.publish("weather", "sun") and await bob.received(1) == [("weather", "sun")]
    assert PASSWORD not in server.output + str(await app.events())


async def test_every_way_of_losing_access_closes_the_connection(app, connect):
    async def loses(username, *, by, topic=None, password="secret"):
        client = await connect(username, password)
        assert client.accepted and (topic is None or await client.subscribe(topic, qos=0))
        assert not client.cut
        await app.run(by.pop("type"), **by)
        await eventually(lambda: client.cut)

    await app.grant("user:ann", "subscribe", "topic:a")
    await loses(
        "ann", topic="a", by={"type": "grant", "subject": "user:ann", "actions": ["publish"], "resource": "topic:a"}
    )

    await app.run("add_member", group="group:staff", member="user:ann")
    await app.grant("group:staff", "subscribe", "topic:b/#")
    await loses("ann", topic="b/+", by={"type": "remove_member", "group": "group:staff", "member": "user:ann"})

    entry = {"resource": "topic:c", "action": "subscribe", "subject": "authenticated"}
    await app.run("create_resource", resource="topic:c", tags=["red"])
    await app.run("put_entry", **entry)
    await loses("ann", topic="c", by=dict(type="remove_entry", **entry))

    await app.grant("user:ann", "subscribe", "topic", tags=["red"])
    await loses("ann", topic="c", by={"type": "update_resource", "resource": "topic:c", "tags": ["blue"]})
    await app.run("create_resource", resource="topic:d", tags=["red"])
    await loses("ann", topic="d", by={"type": "delete_resource", "resource": "topic:d"})

    await app.run("set_trigger", enabled=False)
    await loses("ann", topic="e", by={"type": "set_trigger", "enabled": True})

    token = await app.run("issue_token")
    await app.grant(f"token:{token['id']}", "subscribe", "topic:f")
    await loses("ann", topic=f",yam{token['token']}_f", by={"type": "revoke_token", "id": token["id"]})

    token = await app.run("issue_token", subject="user:ann")
    await loses("ann", password=token["token"], by={"type": "revoke_token", "id": token["id"]})
    await loses("ann", by={"type": "set_password", "subject": "user:ann", "password": "new"})
    await loses("bob", by={"type": "delete_subject", "subject": "user:bob"})


async def test_a_deny_cuts_off_a_subscriber_and_no_spelling_gets_round_it(app, connect):
    await app.grant("user:ann", "publish,subscribe", "topic:plant/#")
    feed, wide, narrow = await connect("thing:feed"), await connect("ann", clean=False), await connect("bob")
    await app.grant("user:bob", "subscribe", "topic:plant/#")
    assert await wide.subscribe("plant/#") and await narrow.subscribe("plant/temp")
    await app.run("deny", subject="authenticated", actions=["*"], resource="topic:plant/keys.v1/#")
    await eventually(lambda: wide.cut)
    assert not (await connect("ann", id=wide.id, clean=False)).session_present
    for topic in ("plant/#", "plant/keys.v1/a", "plant/keys/v1/a", "plant.*.v1"):
        assert not await (await connect("ann")).subscribe(topic), topic
    assert not await (await connect("ann")).publish("plant/keys/v1")
    assert await feed.publish("plant/temp", "21") and await narrow.received(1) == [("plant/temp", "21")]


async def test_a_suspended_client_is_cut_off_and_comes_back_when_resumed(app, connect):
    await app.grant("user:ann", "subscribe", "topic:news")
    token = (await app.run("issue_token", subject="user:ann"))["token"]
    ann, idle = await connect("ann"), await connect("ann", token)
    assert await ann.subscribe("news") and idle.accepted
    await app.run("suspend_subject", subject="user:ann")
    await eventually(lambda: ann.cut and idle.cut)
    assert not (await connect("ann", id=ann.id)).accepted and not (await connect("ann", token)).accepted
    await app.run("resume_subject", subject="user:ann")
    assert (await connect("ann", token, id=idle.id)).accepted
    ann = await connect("ann", id=ann.id)
    assert await ann.subscribe("news") and await (await connect("thing:feed")).publish("news", "back")
    assert await ann.received(1) == [("news", "back")]


async def test_a_schema_lets_a_client_in_and_a_moved_link_or_an_exclusion_cuts_it_off(app, connect):
    schema = """
    type user
    type site
      relations
        define operator: [user]
        define barred: [user]
        define watcher: operator but not barred
    type topic
      relations
        define site: [site]
        define subscribe: watcher from site
    """
    await app.run("set_schema", schema=schema)
    link = {"resource": "topic:news", "action": "site", "subject": "site:north"}
    await app.run("put_entry", **link)
    for user in ("user:ann", "user:bob"):
        await app.run("put_entry", resource="site:north", action="operator", subject=user)
    ann, bob = await connect("ann"), await connect("bob")
    assert await ann.subscribe("news") and await bob.subscribe("news")
    await app.run("put_entry", resource="site:north", action="barred", subject="user:ann")
    await eventually(lambda: ann.cut)
    assert await (await connect("thing:feed")).publish("news", "1") and await bob.received(1) == [("news", "1")]
    await app.run("remove_entry", **link)
    await eventually(lambda: bob.cut)
    assert not await (await connect("bob")).subscribe("news")


async def test_each_client_id_has_topics_of_its_own(app, connect):
    await app.grant("authenticated", "publish,subscribe", "topic:clients/${client}/#")
    lamp = await connect("ann", id="lamp")
    assert await lamp.subscribe("clients/lamp/#") and await lamp.publish("clients/lamp/state", "on")
    assert await lamp.received(1) == [("clients/lamp/state", "on")]
    for id in ("#", "+", "*", "lamp/x", "lamp.x", ""):
        assert not await (await connect("bob", id=id)).subscribe(f"clients/{id}/#".replace("#/", "")), id
        assert not await (await connect("bob", id=id)).publish("clients/lamp/x/y"), id


async def test_a_rule_on_the_address_holds_for_a_connection_and_for_its_stored_session(app, connect):
    await app.grant("user:ann", "subscribe", "topic:news", condition='context.ip == "127.0.0.2"')
    assert not await (await connect("ann")).subscribe("news")
    inside = await connect("ann", clean=False, source="127.0.0.2")
    assert await inside.subscribe("news")
    await inside.close()
    assert await (await connect("thing:feed")).publish("news", "stored")
    inside = await connect("ann", id=inside.id, clean=False, source="127.0.0.2")
    assert await inside.received(1) == [("news", "stored")]
    outside = await connect("ann", id=inside.id, clean=False)
    assert outside.accepted and not outside.session_present and not await outside.subscribe("news")


async def test_expiry_closes_the_connection(app, connect):
    await app.grant("user:ann", "subscribe", "topic:news")
    ann = await connect("ann")
    assert await ann.subscribe("news")
    await app.grant("user:ann", "subscribe", "topic:news", ttl=1)
    token = await app.run("issue_token", ttl=5)
    bearer = await connect(f"token:{token['id']}", token["token"])
    assert bearer.accepted
    await eventually(lambda: ann.cut and bearer.cut)


async def test_a_busy_publisher_does_not_outlive_its_grant(app, connect):
    feed = await connect("thing:feed")
    assert await feed.publish("news") and await feed.publish("news")

    async def keep_the_cache_warm():
        while await feed.publish("news"):
            pass

    publishing = asyncio.create_task(keep_the_cache_warm())
    await app.run("revoke", subject="thing:feed", resource="topic:#")
    await asyncio.wait_for(publishing, 30)
    assert feed.cut


async def test_another_connection_of_the_same_user_stays_open(app, connect, management):
    await app.grant("user:ann", "subscribe", "topic:news")
    token = await app.run("issue_token", subject="user:ann")
    phone, laptop = await connect("ann", token["token"], clean=False), await connect("ann")
    assert await phone.subscribe("news") and await laptop.subscribe("news")

    async def named():
        return laptop.id in [each["client_properties"]["client_id"] for each in (await management("/connections")).ok()]

    await eventually(named)
    await app.run("revoke_token", id=token["id"])
    await eventually(lambda: phone.cut)
    assert await (await connect("thing:feed")).publish("news", "later")
    assert await laptop.received(1) == [("news", "later")]
    # The session was the user's, not the token's.
    assert await (await connect("ann", id=phone.id, clean=False)).received(1) == [("news", "later")]


async def test_a_client_id_opens_no_one_elses_session(app, connect):
    await app.grant("user:ann", "subscribe", "topic:private")
    ann, feed = await connect("ann", clean=False), await connect("thing:feed")
    assert await ann.subscribe("private")
    await ann.close()
    assert await feed.publish("private", "1")
    ann = await connect("ann", id=ann.id, clean=False)
    assert await ann.received(1) == [("private", "1")]

    await app.grant("user:bob", "subscribe", "topic:bobs")
    for offline in (False, True):
        if offline:
            ann = await connect("ann", id=ann.id, clean=False)
            assert not ann.session_present and await ann.subscribe("private")
            await ann.close()
            assert await feed.publish("private", "stored")
        bob = await connect("bob", id=ann.id, clean=False)
        assert bob.accepted and not bob.session_present and await bob.subscribe("bobs")
        assert await feed.publish("private", "later") and await feed.publish("bobs", "own")
        assert await bob.received(1) == [("bobs", "own")]

    # What the earlier holder of the ID loses is no longer this session's concern.
    witness = await connect("ann")
    assert await witness.subscribe("private")
    await app.run("set_password", subject="user:ann", password="new")
    await eventually(lambda: witness.cut)
    assert await feed.publish("bobs", "still") and (await bob.received(2))[1] == ("bobs", "still")

    (await app.post("release-client-id", {"broker": "rabbitmq", "client_id": ann.id})).ok()
    await eventually(lambda: bob.cut)
    assert not (await connect("bob", id=ann.id, clean=False)).session_present


async def test_a_client_whose_record_is_lost_must_connect_again(app, connect, database_url):
    feed = await connect("thing:feed")
    sql(database_url, "DELETE FROM grantlog_broker_clients")
    assert not await feed.publish("news")
    assert await (await connect("thing:feed", id=feed.id)).publish("news")


async def test_a_reconnect_that_races_the_closer_gets_nothing_revoked(app, connect):
    await app.grant("user:ann", "subscribe", "topic:allowed")
    feed = await connect("thing:feed")
    for offline in (True, False) * 3:
        await app.grant("user:ann", "subscribe", "topic:news")
        ann = await connect("ann", clean=False)
        assert await ann.subscribe("news")
        if offline:
            await ann.close()
        await app.run("revoke", subject="user:ann", resource="topic:news")
        tries = []
        while not tries or not await tries[-1].subscribe("allowed"):
            assert len(tries) < 5
            tries.append(await connect("ann", id=ann.id, clean=False))
            assert await feed.publish("news", "secret")
        assert await feed.publish("allowed", "end")
        await eventually(lambda: tries[-1].messages or tries[-1].cut)  # noqa: B023
        assert {message for each in tries for message in each.messages} <= {("allowed", "end")}


async def test_a_revoke_made_while_nothing_could_close_is_acted_on_later(
    server, app, connect, start_grantlog, management
):
    await app.grant("user:ann", "subscribe", "topic:news")
    online, offline = await connect("ann"), await connect("ann", clean=False)
    assert await online.subscribe("news") and await offline.subscribe("news")
    await offline.close()
    await server.stop()
    app = app.on((await start_grantlog(closes=False)).api)
    await app.run("revoke", subject="user:ann", resource="topic:news")
    assert await (await connect("thing:feed")).publish("news", "secret")
    assert await online.received(1) == [("news", "secret")]
    resumed = await connect("ann", id=offline.id, clean=False)
    assert not resumed.accepted and not resumed.messages

    async def queue_is_gone():
        return (await management("/queues/%2F/" + quote(f"mqtt-subscription-{offline.id}qos1", safe=""))).status == 404

    assert not await queue_is_gone()
    await start_grantlog(asked=False)
    await eventually(lambda: online.cut)
    await eventually(queue_is_gone)


async def test_idle_clients_are_forgotten_unless_they_have_a_session(app, connect, start_node, clock, folder):
    await app.grant("user:ann", "subscribe", "topic:news")
    stored, gone = await connect("ann", clean=False), await connect("ann")
    assert await stored.subscribe("news") and gone.accepted
    await stored.close()
    clock.advance(IDLE_SECONDS + 3_600)
    later = (await start_node(**yaml.safe_load((folder / "grantlog.yaml").read_text()))).node
    await forget_idle(later, later.views.app("demo"))
    await eventually(lambda: gone.cut)
    assert (await app.post("release-client-id", {"broker": "rabbitmq", "client_id": gone.id})).status == 404
    assert (await connect("ann", id=stored.id, clean=False)).session_present


async def test_with_grantlog_stopped_nothing_new_is_let_in(server, app, connect):
    await app.grant("user:ann", "subscribe", "topic:news")
    ann, feed = await connect("ann"), await connect("thing:feed")
    assert ann.accepted and feed.accepted
    await server.stop()
    assert not (await connect("ann")).accepted
    assert not await ann.subscribe("news")
    assert not await feed.publish("news")


async def test_a_providers_jwts_work_until_they_end(server, app, start_grantlog, connect, provider):  # noqa: F811
    await server.stop()
    entry = {"issuer": provider.issuer, "audience": "plant", "groups_claim": "groups"}
    app = app.on((await start_grantlog(jwt=[entry])).api)
    await app.grant("group:staff", "subscribe", "topic:news")

    async def subscriber(name):
        provider.add_account(name, groups=["staff"])
        client = await connect(name, await provider.access_token(name, "plant"))
        assert await client.subscribe("news")
        return client

    feed, old = await connect("thing:feed"), await subscriber("old")
    assert not (await connect("ann", await provider.access_token("old", "plant"))).accepted
    assert not (await connect("old", await provider.access_token("old", "another"))).accepted
    assert await feed.publish("news", "before") and await old.received(1) == [("news", "before")]

    old_token = await provider.access_token("old", "plant")
    provider.rotate()
    provider.withdraw_old_keys()
    new, revoked = await subscriber("new"), await subscriber("revoked")
    await eventually(lambda: old.cut)
    assert not (await connect("old", old_token)).accepted

    await app.run("revoke_tokens", subject="user:revoked")
    await eventually(lambda: revoked.cut)
    provider.set_lifetime(8)
    brief = await subscriber("brief")
    await eventually(lambda: brief.cut)
    assert await feed.publish("news", "after") and await new.received(1) == [("news", "after")]
