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


async def test_each_delivery_is_judged(app, mosquitto):
    assert await mosquitto.subscribe("ann", "$share/workers/news") and await mosquitto.act("both", "ann", "news")
    await app.grant("user:ann", "publish", "topic:news")
    answers = [await mosquitto.act(each, "ann", "news") for each in ("receive", "both", "publish", "unsubscribe")]
    assert answers == [False, False, True, True]
    assert await mosquitto.log_in("ann", "secret")


async def test_a_publishers_token_does_not_let_a_revoked_wildcard_receive(app, mosquitto):
    token = await app.run("issue_token")
    await app.grant(f"token:{token['id']}", "publish,subscribe", "topic:private")
    carrying = f",yam{token['token']}_private"
    assert not await mosquitto.act("receive", "ann", carrying)
    assert not await mosquitto.act("receive", "ann", f",yamX_{carrying}")
    assert await mosquitto.subscribe("ann", carrying)
    assert await mosquitto.act("receive", "ann", carrying)
