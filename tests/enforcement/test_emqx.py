import re
from pathlib import Path

import pytest

from service.enforcement.mqtt import subscription_limits
from tests.enforcement.brokers import Emqx

CONFIGURATION = (Path(__file__).parents[2] / "docker/emqx/emqx.conf").read_text()


@pytest.fixture
def emqx(app, key, ann):
    return Emqx(app, key)


@pytest.fixture
async def storing(emqx, start_node):
    return emqx.on(await start_node(apps={"demo": {"emqx": {"stored_sessions": True}}}))


async def test_the_shipped_templates_get_answers_and_fail_closed(api, app, emqx):
    values = {"username": "ann", "password": "secret", "clientid": "c1", "action": "publish", "topic": "news"}
    values |= {"client_attrs.given_clientid": "given", "peerhost": "10.0.0.1", "qos": "1", "retain": "false"}
    told = "{'client_id': 'given', 'ip': '10.0.0.1', 'qos': 1, 'retain': false, 'exact': true,"
    told += " 'action': 'publish', 'topic': 'news', 'filter': 'news'}"
    await app.grant("user:ann", "publish", "topic:news", condition=f"context == {told}")
    requests = re.findall(r'url = "http://grantlog:8080(.*?)".*?"(Bearer .*?)".*?body {(.*?)\n +}', CONFIGURATION, re.S)
    assert len(requests) == 2
    for path, auth, template in requests:
        body = {field: values[name] for field, name in re.findall(r'(\w+) = "\${([\w.]+)}"', template)}
        assert (await api.post(path, body, auth=auth.replace("GRANTLOG_CHECK_KEY", emqx.key))).ok()["result"] == "allow"
        assert (await api.request("PUT", path, body, auth=auth)).ok()["result"] == "deny"
    assert "no_match = deny" in CONFIGURATION and re.findall(r"type = (\w+)", CONFIGURATION) == ["http"]
    assert requests[1][0].endswith("?login=required")
    assert re.search(r"^  clientid_override = .*rand_str", CONFIGURATION, re.M)


def test_the_shipped_file_keeps_the_dashboard_and_names_its_version():
    assert re.search(r"^dashboard {\n  listeners.http.bind = 18083$", CONFIGURATION, re.M)
    assert 'default_password = "EMQX_ADMIN_PASSWORD"' in CONFIGURATION and "5.8.3" in CONFIGURATION.splitlines()[0]


async def test_a_login_is_no_superuser_and_expires_with_its_token(app, emqx, clock):
    assert await emqx.log_in("ann", "secret")
    assert emqx.reply == {"result": "allow", "is_superuser": False}
    assert await emqx.log_in("ann", (await app.run("issue_token", subject="user:ann", ttl=60))["token"])
    assert emqx.reply == {"result": "allow", "is_superuser": False, "expire_at": int(clock.now) + 60}


async def test_a_client_that_lost_a_subscription_logs_in_again(app, emqx):
    assert await emqx.log_in("ann", "secret") and await emqx.subscribe("ann", "news")
    await app.grant("user:ann", "publish", "topic:news")
    assert await emqx.log_in("ann", "secret") and await emqx.publish("ann", "news")
    assert not await emqx.subscribe("ann", "news")


async def test_a_stored_session_with_a_revoked_subscription_is_not_resumed(app, storing):
    assert await storing.log_in("ann", "secret") and await storing.subscribe("ann", "news")
    assert not await storing.subscribe("ann", "never")
    assert await storing.log_in("ann", "secret")
    await app.grant("user:ann", "publish", "topic:news")
    assert not await storing.log_in("ann", "secret") and storing.why == "session_revoked"
    assert await storing.log_in("ann", "secret", "new")
    (await app.post("release-client-id", {"broker": "emqx", "client_id": "c1"})).ok()
    assert await storing.log_in("ann", "secret")


async def test_a_stored_session_passes_only_to_one_who_may_have_its_subscriptions(app, storing):
    assert await storing.log_in("ann", "secret") and await storing.subscribe("ann", "news")
    await app.run("delete_subject", subject="user:ann")
    bob = (await app.run("issue_token", subject="user:bob"))["token"]
    assert not await storing.log_in("bob", bob) and storing.why == "session_revoked"
    await app.grant("user:bob", "subscribe", "topic:news")
    assert await storing.log_in("bob", bob)
    await app.run("revoke", subject="user:bob", resource="topic:news")
    assert not await storing.log_in("bob", bob)


async def test_subscriptions_are_limited_only_where_they_must_be_remembered(app, emqx, storing, monkeypatch):
    monkeypatch.setattr(subscription_limits, "SUBSCRIPTIONS", 2)
    await app.grant("user:ann", "subscribe", "topic:#")
    assert await emqx.log_in("ann", "secret")
    assert [await storing.subscribe("ann", topic) for topic in "abca"] == [True, True, False, True]
    assert await emqx.subscribe("ann", "c")


async def test_a_client_without_a_username_is_a_guest(app, emqx):
    await app.grant("role:guest", "subscribe", "topic:open")
    assert await emqx.subscribe("", "open") and not await emqx.subscribe("", "news")
