import re
from pathlib import Path

import pytest

from service.brokers import gate
from tests.enforcement.brokers import Emqx

CONFIGURATION = (Path(__file__).parents[2] / "docker/emqx/emqx.conf").read_text()


@pytest.fixture
def emqx(app, key, ann):
    return Emqx(app, key)


async def test_the_shipped_templates_get_answers_and_fail_closed(api, emqx):
    values = {"username": "ann", "password": "secret", "clientid": "c1", "action": "publish", "topic": "news"}
    requests = re.findall(r'url = "http://grantlog:8080(.*?)".*?"(Bearer .*?)".*?body {(.*?)\n +}', CONFIGURATION, re.S)
    assert len(requests) == 2
    for path, auth, template in requests:
        body = {field: values[name] for field, name in re.findall(r'(\w+) = "\${(\w+)}"', template)}
        assert (await api.post(path, body, auth=auth.replace("GRANTLOG_CHECK_KEY", emqx.key))).ok()["result"] == "allow"
        assert (await api.request("PUT", path, body, auth=auth)).ok()["result"] == "deny"
    assert "no_match = deny" in CONFIGURATION and re.findall(r"type = (\w+)", CONFIGURATION) == ["http"]


async def test_a_login_is_no_superuser_and_expires_with_its_token(app, emqx, clock):
    assert await emqx.log_in("ann", "secret")
    assert emqx.reply == {"result": "allow", "is_superuser": False}
    assert await emqx.log_in("ann", (await app.run("issue_token", subject="user:ann", ttl=60))["token"])
    assert emqx.reply == {"result": "allow", "is_superuser": False, "expire_at": int(clock.now) + 60}


async def test_a_session_with_a_revoked_subscription_is_not_resumed(app, emqx):
    assert await emqx.log_in("ann", "secret") and await emqx.subscribe("ann", "news")
    assert not await emqx.subscribe("ann", "never")
    assert await emqx.log_in("ann", "secret")
    await app.grant("user:ann", "publish", "topic:news")
    assert not await emqx.log_in("ann", "secret") and emqx.why == "session_revoked"
    assert await emqx.log_in("ann", "secret", "new")
    (await app.post("release-client-id", {"broker": "emqx", "client_id": "c1"})).ok()
    assert await emqx.log_in("ann", "secret")


async def test_a_freed_client_id_brings_no_subscriptions_that_its_next_owner_lacks(app, emqx):
    assert await emqx.log_in("ann", "secret") and await emqx.subscribe("ann", "news")
    await app.run("delete_subject", subject="user:ann")
    bob = (await app.run("issue_token", subject="user:bob"))["token"]
    assert not await emqx.log_in("bob", bob) and emqx.why == "session_revoked"


async def test_a_subscription_that_cannot_be_remembered_is_denied(app, emqx, monkeypatch):
    monkeypatch.setattr(gate, "SUBSCRIPTIONS", 2)
    await app.grant("user:ann", "subscribe", "topic:#")
    assert await emqx.log_in("ann", "secret")
    assert [await emqx.subscribe("ann", topic) for topic in "abca"] == [True, True, False, True]


async def test_a_client_without_a_username_is_a_guest(app, emqx):
    await app.grant("role:guest", "subscribe", "topic:open")
    assert await emqx.subscribe("", "open") and not await emqx.subscribe("", "news")
