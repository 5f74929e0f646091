"""What holds at RabbitMQ, EMQX and mosquitto alike."""

import asyncio

import pytest

from grantlog import limits
from hooks.brokers.client_store import IDLE_SECONDS, ClientStore
from service.enforcement.mqtt import gate, subscription_limits
from service.enforcement.mqtt.clients import forget_idle
from tests.enforcement.brokers import Emqx, RabbitMq
from tests.harness.api import ADMIN_KEY
from tests.harness.cluster import sql


async def test_a_password_logs_in_and_grants_decide(app, broker, ann):
    await app.run("register_subject", subject="thing:ann", password="pâss wörd+&=")
    await app.grant("thing:ann", "publish", "topic:things/${thing}/#")
    for username, password in [("ann", "wrong"), ("ann", ""), ("bob", "secret"), ("", ""), ("thing:ann", "secret")]:
        assert not await broker.log_in(username, password)
    assert await broker.log_in("ann", "secret")
    assert await broker.publish("ann", "news") and await broker.subscribe("ann", "news")
    assert not await broker.publish("ann", "things/ann/x")
    assert await broker.subscribe("ann", "#") == (broker.name == "mosquitto")  # It asks about each delivery.

    assert await broker.log_in("thing:ann", "pâss wörd+&=", "lamp")
    assert await broker.publish("thing:ann", "things/ann/x", "lamp")
    assert not await broker.publish("thing:ann", "news", "lamp")
    assert not await broker.subscribe("thing:ann", "things/ann/x", "lamp")

    await app.run("revoke", subject="user:ann", resource="topic:news", actions=["publish"])
    assert not await broker.publish("ann", "news")


async def test_guessing_passwords_is_limited(broker, ann):
    for n in range(10):
        assert not await broker.log_in("ann", f"guess {n}", f"made up {n}")
    assert not await broker.log_in("ann", "secret") and broker.why == "too_many_failures"


async def test_a_token_logs_in_only_as_itself_or_its_holder(api, app, broker, ann, app_token):
    bobs, bare = await app.run("issue_token", subject="user:bob"), await app.run("issue_token")
    foreign = await (await api.create_app("other")).run("issue_token", subject="user:ann")
    for password in (bobs["token"], bare["token"], foreign["token"], ADMIN_KEY, broker.key, app.secret):
        assert not await broker.log_in("ann", password)
    assert not await broker.log_in(f"token:{bare['id']}", bobs["token"])
    assert not await broker.log_in(f"token:{bare['id']}", bare["id"])
    assert not await broker.log_in(f"token:{app_token['id']}", app_token["token"])
    assert not await broker.log_in("thing:bob", bobs["token"])

    assert await broker.log_in("bob", bobs["token"], "bob")
    await app.grant(f"token:{bare['id']}", "publish", "topic:x")
    assert await broker.log_in(f"token:{bare['id']}", bare["token"])
    assert await broker.publish(f"token:{bare['id']}", "x")
    assert not await broker.publish("bob", "x", "bob")


async def test_access_ends_with_the_credential_on_every_node(app, broker, ann, clock, start_node):
    await app.grant("anyone", "publish", "topic:open")
    elsewhere = broker.on(await start_node())
    revoked, expiring = [await app.run("issue_token", subject="user:ann", ttl=ttl) for ttl in (0, 60)]
    passwords = {"revoked": revoked["token"], "expiring": expiring["token"], "password": "secret"}
    for client, password in passwords.items():
        assert await broker.log_in("ann", password, client)

    async def working():
        return [client for client in passwords if await elsewhere.publish("ann", "open", client)]

    assert await working() == ["revoked", "expiring", "password"]
    await app.run("revoke_token", id=revoked["id"])
    assert await working() == ["expiring", "password"]
    clock.advance(60)
    assert await working() == ["password"]
    assert not await broker.log_in("ann", expiring["token"], "expiring")
    await app.run("set_password", subject="user:ann", password="new")
    assert await working() == []
    assert await broker.log_in("ann", "new", "password")
    assert await working() == ["password"]
    await app.run("delete_subject", subject="user:ann")
    await app.run("register_subject", subject="user:ann", password="new")
    await app.run("set_trigger", enabled=False)
    assert await working() == []


async def test_a_client_id_serves_subjects_in_turn_each_with_its_own_rights(app, broker, ann):
    bob = (await app.run("issue_token", subject="user:bob"))["token"]
    await app.grant("user:bob", "publish", "topic:bobs")
    for _ in range(2):
        assert await broker.log_in("ann", "secret") and await broker.subscribe("ann", "news")
        assert not await broker.publish("ann", "bobs")
        assert await broker.log_in("bob", bob) and await broker.publish("bob", "bobs")
        assert not await broker.publish("bob", "news") and not await broker.subscribe("bob", "news")


async def test_another_login_with_its_client_id_does_not_revive_a_dead_token(app, broker, ann):
    anns, bobs = [await app.run("issue_token", subject=f"user:{name}") for name in ("ann", "bob")]
    assert all(await asyncio.gather(broker.log_in("ann", anns["token"]), broker.log_in("bob", bobs["token"])))
    await app.run("revoke_token", id=anns["id"])
    assert await broker.log_in("bob", bobs["token"])
    assert not await broker.publish("ann", "news") and broker.why == "login_ended"


async def test_a_client_that_did_not_log_in_here_is_taken_on_the_brokers_word(app, broker, ann):
    await app.grant("user:bob", "publish", "topic:bobs")
    for logged_in_as in (None, "", "c1"):
        assert logged_in_as is None or await broker.log_in("ann", "secret", logged_in_as)
        for client in ("", "c1", "other"):
            assert await broker.publish("ann", "news", client) and await broker.subscribe("ann", "news", client)
            assert await broker.publish("bob", "bobs", client) and not await broker.publish("bob", "news", client)


async def test_a_broker_cannot_vouch_for_a_dead_token(app, broker):
    await app.grant("anyone", "publish", "topic:open")
    token = await app.run("issue_token")
    assert await broker.publish(f"token:{token['id']}", "open")
    await app.run("revoke_token", id=token["id"])
    assert not await broker.publish(f"token:{token['id']}", "open")


async def test_as_shipped_a_lost_record_denies_until_the_next_login(app, broker, ann, database_url):
    broker = broker.as_shipped()
    assert not await broker.publish("ann", "news") and broker.why == "login_ended"
    assert await broker.log_in("ann", "secret") and await broker.publish("ann", "news")
    assert not await broker.publish("ann", "news", "") and not await broker.publish("", "news")
    sql(database_url, "DELETE FROM grantlog_broker_clients")
    assert not await broker.publish("ann", "news")
    assert await broker.log_in("ann", "secret") and await broker.publish("ann", "news")
    misspelt = type(broker)(app, broker.key, login="requierd")
    assert not await misspelt.publish("ann", "news", "other") and misspelt.why == "invalid"


async def test_releasing_a_client_id_forgets_all_who_used_it(app, broker, ann):
    broker = broker.as_shipped()
    assert await broker.log_in("ann", "secret") and await broker.log_in("user:ann", "secret")
    release = {"broker": broker.name, "client_id": "c1"}
    assert (await app.post("release-client-id", release, auth=f"Bearer {broker.key}")).status == 403
    assert (await app.post("release-client-id", release)).ok() == {"usernames": ["ann", "user:ann"]}
    assert (await app.post("release-client-id", release)).refusal == (404, "client_not_found")
    assert not await broker.publish("ann", "news") and not await broker.publish("user:ann", "news")


async def test_no_name_is_stored_in_the_clear(app, broker, database_url, start_node):
    broker = broker.on(await start_node(apps={"demo": {"emqx": {"stored_sessions": True}}}))
    await app.grant("authenticated", "subscribe", "topic:#")
    assert await broker.subscribe("a-secret", "a-secret", "a-secret")
    [(state, text)] = sql(database_url, "SELECT state, c::text FROM grantlog_broker_clients c")
    assert b"a-secret" not in state and "a-secret" not in text


async def test_a_get_may_carry_a_json_content_type(app, broker, ann):
    route = f"{app.path}/{broker.name}/{broker.routes[0]}"
    fields = {"username": "ann", "password": "secret"}
    reply = await app.api.get(route, params=fields, headers={"Content-Type": "application/json"})
    assert reply.status == 200 and b"deny" not in reply.body


async def test_a_topic_is_judged_by_the_token_that_it_carries(app, broker, ann, database_url):
    token = await app.run("issue_token")
    await app.grant(f"token:{token['id']}", "subscribe", "topic:private/#")
    carrying = f",yam{token['token']}_private/a"
    assert await broker.log_in("ann", "secret")
    assert await broker.subscribe("ann", carrying)
    assert not await broker.publish("ann", carrying)
    for topic in ("private/a", ",yamWRONG_private/a", f",yam{token['token']}_other", ",yamX/+/_news"):
        assert not await broker.subscribe("ann", topic)
    [(state, text)] = sql(database_url, "SELECT state, c::text FROM grantlog_broker_clients c")
    assert token["token"].encode() not in state and token["token"] not in text
    await app.run("revoke_token", id=token["id"])
    assert not await broker.subscribe("ann", carrying)


async def test_a_revoke_just_before_a_subscription_is_noted_denies_it(app, broker, ann, start_node, monkeypatch):
    apps = {"demo": {"emqx": {"stored_sessions": True}}}
    broker = broker.on(await start_node(notify=False, poll_interval=3_600, apps=apps))
    assert await broker.log_in("ann", "secret")
    change = ClientStore.change

    async def revoke_first(*arguments):
        await app.run("revoke", subject="user:ann", resource="topic:news")
        return await change(*arguments)

    monkeypatch.setattr(ClientStore, "change", revoke_first)
    assert not await broker.subscribe("ann", "news")


async def test_idle_clients_are_forgotten_and_subscribers_only_when_that_is_safe(api, app, broker, ann, clock):
    async def remembered_after(seconds):
        clock.advance(seconds + 1)
        assert await broker.publish("ann", "news", "busy")
        await forget_idle(api.node, api.node.views.app(app.id))
        return [each for each in ("idle", "subscriber", "busy") if await broker.publish("ann", "news", each)]

    broker = broker.as_shipped()
    for client in ("idle", "subscriber", "busy"):
        assert await broker.log_in("ann", "secret", client)
    assert await broker.subscribe("ann", "news", "subscriber")
    assert await remembered_after(IDLE_SECONDS) == ["subscriber"] * (broker.name != "emqx") + ["busy"]
    assert await remembered_after(365 * 86_400) == ["subscriber"] * (broker.name == "rabbitmq") + ["busy"]


async def test_every_failure_is_an_explicit_deny(api, app, broker, ann, monkeypatch):
    assert await broker.log_in("ann", "secret") and await broker.publish("ann", "news")
    token = (await app.run("issue_token", subject="user:ann"))["token"]
    other = await api.create_app("other")
    for key in ("", "wrong", token, other.secret):
        wrong = type(broker)(app, key)
        assert not await wrong.log_in("ann", "secret") and not await wrong.publish("ann", "news")
    assert not await type(broker)(type(app)(api, "missing", ""), ADMIN_KEY).publish("ann", "news")

    bodies = [b"", b"{", b"[]", b'{"username": 1}', b"\xff\xfe", b"username=%ff", b"username=a&username=b", b"&a" * 99]
    for route in broker.routes:
        for body in bodies:
            assert not await broker.send(route, data=body) and broker.why == "invalid"
    for name in ("a\0", "a" * 9000, "user:"):
        assert not await broker.log_in(name, "secret") and broker.why == "invalid"
    assert not await broker.log_in("ann", "secret", "a\nb") and broker.why == "invalid"
    for topic in ("", "a\0", "a/#/b", "a" * 9000):
        assert not await broker.subscribe("ann", topic) and broker.why != "internal"

    assert not await broker.publish("ann", "a" * limits.BODY_BYTES) and broker.why == "too_large"

    for target, name, value, why in [
        (limits, "WAITING_CHECKS", 0, "overloaded"),
        (gate, "decide", None, "internal"),
    ]:
        with monkeypatch.context() as patch:
            patch.setattr(target, name, value)
            assert not await broker.publish("ann", "news") and broker.why == why


async def test_without_the_database_the_answer_is_deny(broker, ann, start_node, proxy, database_url):
    cut_off = broker.on(await start_node(proxy.url(database_url)))
    assert await cut_off.log_in("ann", "secret") and await cut_off.publish("ann", "news")
    proxy.refusing = True
    proxy.cut()
    assert not await cut_off.publish("ann", "news") and cut_off.why == "unavailable"
    assert not await cut_off.log_in("ann", "secret")


@pytest.mark.parametrize("kind", [Emqx, RabbitMq])
@pytest.mark.parametrize("heir", ["bob", "ann"])
async def test_a_sessions_next_holder_does_not_inherit_a_token(app, key, ann, start_node, kind, heir):
    async def resumes(username):
        if not await broker.log_in(username, "secret"):
            return False
        return kind is Emqx or await broker.resource(username, "queue", "mqtt-subscription-c1qos1", "read")

    broker = kind(app, key).on(await start_node(apps={"demo": {"emqx": {"stored_sessions": True}}})).as_shipped()
    token = await app.run("issue_token")
    await app.grant(f"token:{token['id']}", "subscribe", "topic:vault/#")
    assert await resumes("ann") and await broker.subscribe("ann", f",yam{token['token']}_vault/#")
    assert await resumes("ann")
    if heir == "ann":
        await app.run("delete_subject", subject="user:ann")
    await app.run("register_subject", subject=f"user:{heir}", password="secret")
    for _ in range(2):
        assert not await resumes(heir) and broker.why == "session_revoked"


async def test_a_clients_filters_are_bounded_in_bytes(app, key, monkeypatch):
    monkeypatch.setattr(subscription_limits, "SUBSCRIPTION_BYTES", 250)
    await app.grant("user:ann", "subscribe", "topic:#")
    rabbit = RabbitMq(app, key)
    assert [await rabbit.subscribe("ann", letter * 100) for letter in "abca"] == [True, True, False, True]
