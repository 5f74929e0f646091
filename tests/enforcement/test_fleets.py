"""Many devices, some of them stale, that log in at a broker."""

import asyncio

import pytest

from grantlog import limits
from service.enforcement.mqtt.settings import Mqtt
from tests.enforcement.brokers import Emqx, Mosquitto, RabbitMq
from tests.harness.cluster import sql


@pytest.fixture
def mosquitto(app, key):
    return Mosquitto(app, key)


async def test_a_stale_device_locks_nobody_out(mosquitto, ann, clock):
    for second in range(60):
        assert not await mosquitto.log_in("ann", "last year's", "stale")
        assert second % 4 or await mosquitto.log_in("ann", "secret", f"good {second}")
        clock.advance(1)


async def test_a_new_password_clears_the_count_on_other_nodes_too(app, mosquitto, ann, start_node):
    await asyncio.gather(*(mosquitto.log_in("ann", f"guess {n}", f"c{n}") for n in range(10)))
    assert not await mosquitto.log_in("ann", "secret", "new") and mosquitto.why == "too_many_failures"
    await app.on(await start_node()).run("set_password", subject="user:ann", password="guess 1")
    assert await mosquitto.log_in("ann", "guess 1", "c1")


@pytest.mark.slow_hashes
async def test_more_names_than_may_wait_for_a_commands_hash_all_get_in(app, start_node, monkeypatch):
    monkeypatch.setattr(limits, "WAITING_HASHES", 8)
    count = 20
    things = ({"type": "register_subject", "subject": f"thing:{n}", "password": f"pw {n}"} for n in range(count))
    (await app.send(*things)).ok()
    cold = app.on(await start_node())
    logins = (cold.post("login", {"subject": f"thing:{n}", "password": f"pw {n}"}, auth=None) for n in range(count))
    assert [reply.status for reply in await asyncio.gather(*logins)] == [200] * count


async def test_a_device_with_another_wrong_password_each_time_locks_out_only_itself(mosquitto, ann, clock):
    for n in range(30):
        assert not await mosquitto.log_in("ann", f"expired token {n}", "stale")
        assert await mosquitto.log_in("ann", "secret", f"good {n}")
        clock.advance(10)


async def test_guesses_are_bounded_whatever_the_client_id_and_made_up_ids_stop_no_returning_device(
    mosquitto, ann, start_node
):
    for n in range(15):
        assert await mosquitto.log_in("ann", "secret", f"lamp {n}")
    other = mosquitto.on(await start_node())

    async def judged(client):
        whys = []
        for n in range(15):
            assert not await other.log_in("ann", f"guess {client} {n}", f"{client} {n}")
            whys.append(other.why)
        return whys.count("login_failed")

    assert await judged("made up") == 10
    assert not await other.log_in("ann", "secret", "made up") and other.why == "too_many_failures"
    assert await other.log_in("ann", "secret", "lamp 1")
    assert await judged("lamp") == 10
    assert not await other.log_in("ann", "secret", "lamp 1")


async def test_a_device_returns_by_the_id_that_it_gave_emqx(app, key, ann):
    emqx = Emqx(app, key)
    assert await emqx.log_in("ann", "secret", "lamp-x1", given_clientid="lamp")
    await asyncio.gather(*(emqx.log_in("ann", f"guess {n}", f"c{n}") for n in range(10)))
    assert await emqx.log_in("ann", "secret", "lamp-x2", given_clientid="lamp")


async def test_with_quick_logins_no_node_hashes_a_brokers_password_again(app, mosquitto, ann, start_node, database_url):
    def secrets():
        return sql(database_url, "SELECT count(*) FROM grantlog_secrets WHERE app = 'demo'")[0][0]

    before, settings = secrets(), {"demo": {"mqtt": {"quick_logins": True}}}
    assert await mosquitto.log_in("ann", "secret") and secrets() == before
    assert await mosquitto.on(await start_node(apps=settings)).log_in("ann", "secret")
    assert secrets() == before + 1

    cold = mosquitto.on(api := await start_node(apps=settings))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(limits, "WAITING_LOGINS", 0)
        assert await cold.log_in("ann", "secret", "another")
        assert not await cold.log_in("ann", "wrong") and cold.why == "login_failed"
    await app.on(api).run("set_password", subject="user:ann", password="new")
    assert secrets() == before
    assert not await cold.log_in("ann", "secret") and await cold.log_in("ann", "new")


ONE_ID = {"demo": {"mqtt": {"one_client_id": ["thing:*", "user:ann"]}}}


@pytest.fixture
async def limited(app, ann, start_node):
    return app.on(await start_node(apps=ONE_ID))


async def test_one_client_id_holds_at_every_broker_and_on_every_node(limited, key, start_node):
    apps = limited, limited.on(await start_node(apps=ONE_ID))
    brokers = [kind(app, key) for kind in (RabbitMq, Emqx, Mosquitto) for app in apps]
    assert not await brokers[0].log_in("ann", "wrong", "stranger") and not await brokers[0].log_in("ann", "secret", "")
    raced = await asyncio.gather(*(broker.log_in("ann", "secret", f"c{n}") for n, broker in enumerate(brokers)))
    assert raced.count(True) == 1
    own, token = f"c{raced.index(True)}", await limited.run("issue_token", subject="user:ann")
    for broker in brokers:
        assert await broker.log_in("user:ann", "secret", own) and await broker.publish("user:ann", "news", own)
        assert not await broker.log_in(f"token:{token['id']}", token["token"], "twin")
        assert broker.why == "other_client_id"
        assert not await broker.publish("ann", "news", "on the broker's word") and broker.why == "other_client_id"
    assert await brokers[2].log_in("ann", "secret", "with a suffix", given_clientid=own)
    assert await brokers[2].act("publish", "ann", "news", "with a suffix", given_clientid=own)
    await limited.run("register_subject", subject="user:anna", password="secret")
    assert [await brokers[0].log_in("anna", "secret", each) for each in "ab"] == [True, True]


async def test_an_operator_releases_or_moves_a_subject(limited, key):
    broker = Mosquitto(limited, key).as_shipped()

    def release(**fields):
        return limited.post("release-subject", {"subject": "user:ann", **fields})

    assert await broker.log_in("ann", "secret", "old")
    assert (await release()).ok() == {"ended": ["old"]}
    assert not await broker.publish("ann", "news", "old")
    assert await broker.log_in("ann", "secret", "new") and not await broker.log_in("ann", "secret", "old")

    assert (await release(client_id="third")).ok() == {"ended": ["new"]}
    assert not await broker.log_in("ann", "secret", "new") and await broker.log_in("ann", "secret", "third")
    assert (await release(subject="user:bob")).refusal == (400, "invalid")
    checker = f"Bearer {key}"
    assert (await limited.post("release-subject", {"subject": "user:ann"}, auth=checker)).status == 403

    await limited.run("delete_subject", subject="user:ann")
    await limited.run("register_subject", subject="user:ann", password="secret")
    assert await broker.log_in("ann", "secret", "the next ann's")


@pytest.mark.parametrize("subject", ["", "lamp", "group:a", "thing:", "thing:*-1"])
def test_a_limit_that_would_match_nobody_is_refused(subject):
    with pytest.raises(ValueError, match="one_client_id"):
        Mqtt((subject,))
