from pathlib import Path

import pytest

from tests.enforcement.brokers import Mosquitto


@pytest.fixture
async def mosquitto(app, key, ann):
    mosquitto = Mosquitto(app, key)
    assert await mosquitto.log_in("ann", "secret")
    return mosquitto


async def test_the_shipped_uris_answer_forms_too(api, mosquitto):
    lines = (Path(__file__).parents[2] / "docker/mosquitto/mosquitto.conf").read_text().splitlines()
    options = dict(line.replace("GRANTLOG_CHECK_KEY", mosquitto.key).split() for line in lines if line[:5] == "auth_")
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
