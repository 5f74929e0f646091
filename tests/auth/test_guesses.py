"""Guesses at the admin key and at an app's secret. The test stands for a proxy, which names each client's address."""

import pytest

from grantlog import limits
from service.auth import guesses
from tests.harness.api import basic, bearer

SECRET = "brought along"
STRANGER, BACK_END = "203.0.113.7", "203.0.113.8"
LARGE = b" " * (limits.STRANGER_BODY_BYTES + 1) + b"{}"


@pytest.fixture
def waits(monkeypatch):
    async def sleep(seconds):
        waited.append(seconds)

    waited = []
    monkeypatch.setattr(guesses, "sleep", sleep)
    return waited


@pytest.fixture
async def app(api):
    return await api.create_app(secret=SECRET, org="acme", dialects=["kii", "easemob"])


def sent_from(address):
    return {"X-Forwarded-For": f"198.51.100.1, {address}"} if address else {}


async def status(app, auth, address):
    return (await app.api.get(app.path, auth=auth, headers=sent_from(address))).status


async def test_every_way_to_show_a_secret_is_slowed(app, waits):
    user, kii = f"{app.path}/mosquitto/user", {"X-Kii-AppID": "demo", "X-Kii-AppKey": "any"}
    easemob = "/easemob/acme/demo/users"
    ways = {
        "admin key": lambda it: ("GET", "/v1/apps", {"auth": bearer(it)}),
        "whoami": lambda it: ("GET", "/v1/whoami", {"auth": bearer(it)}),
        "app secret": lambda it: ("GET", app.path, {"auth": basic("demo", it)}),
        "broker": lambda it: ("POST", user, {"params": {"key": it}}),
        "authzen": lambda it: ("POST", f"{app.path}/access/v1/evaluation", {"auth": bearer(it), "json": {}}),
        "openfga": lambda it: ("GET", "/stores", {"auth": bearer(it)}),
        "large body": lambda it: ("POST", "/v1/apps", {"params": {"key": it}, "data": LARGE}),
        "kii": lambda it: ("GET", "/kii/api/apps/demo/users/me", {"auth": basic("demo", it), "headers": kii}),
        "easemob": lambda it: ("GET", easemob, {"params": {"client_id": "demo", "client_secret": it}}),
    }
    for number, (name, way) in enumerate(ways.items()):
        waits.clear()
        for n in range(12):
            method, path, options = way(f"guess {n}")
            options["headers"] = options.get("headers", {}) | sent_from(f"203.0.113.{number}")
            assert (await app.api.request(method, path, **{"auth": None, **options})).status >= 400
        assert waits[:2] == [1, 2], name


@pytest.mark.parametrize(("show", "right"), [(bearer, "a short admin key"), (lambda it: basic("demo", it), SECRET)])
async def test_a_guesser_learns_nothing_out_of_turn_and_locks_out_nobody_else(
    app, start_node, waits, clock, show, right
):
    key, app = await app.key("audit"), app.on(await start_node(admin_key="a short admin key"))
    statuses = [await status(app, show(f"guess {n}"), STRANGER) for n in range(32)]
    assert statuses == [401] * 30 + [429] * 2 and waits == list(range(1, 21))
    assert await status(app, show(right), BACK_END) == await status(app, show(right), None) == 200
    assert await status(app, show(right), STRANGER) == 429
    check = {"action": "read", "resource": "doc:1"}
    assert (await app.post("check", check, auth=show(right), headers=sent_from(STRANGER))).status == 429
    assert await status(app, key, STRANGER) == 200
    clock.advance(1)
    assert await status(app, show(right), STRANGER) == 200 and waits[20:] == [20]


@pytest.mark.parametrize("address", [None, BACK_END])
async def test_where_the_right_secret_comes_from_only_wrong_ones_wait(app, waits, address):
    assert await status(app, app.basic, address) == 200
    assert {await status(app, basic("demo", f"guess {n}"), address) for n in range(40)} == {401}
    assert await status(app, app.basic, address) == 200
    assert set(waits) == {1} and len(waits) >= 30


async def test_a_long_secret_never_waits_and_one_apps_secret_buys_no_guesses_at_anothers(api, app, waits):
    other = await api.create_app("other")
    assert await status(other, other.basic, STRANGER) == 200
    assert [await status(app, basic("demo", f"guess {n}"), STRANGER) for n in range(31)][-1] == 429
    waits.clear()
    third = await api.create_app("third")
    assert await status(third, third.basic, STRANGER) == 200 and not waits


async def test_a_stale_secret_and_ended_tokens_are_no_guesses(app, waits):
    for n in range(20):
        assert await status(app, basic("demo", "stale"), STRANGER) == 401
        assert await status(app, bearer(f"{n:032x}"), STRANGER) == 401
    assert not waits


def test_only_a_private_peer_is_believed_about_its_clients():
    source = guesses.source_of
    assert source("8.8.8.8", "1.1.1.1") == source("::ffff:8.8.8.8", "") != source("8.8.8.9", "")
    assert source("2a00::1", "") == source("2a00::2", "") != source("2a00:0:0:1::1", "")
    assert source("10.0.0.1", "1.1.1.1") == source("10.0.0.1", "1.1.1.1:443") != source("10.0.0.1", "1.1.1.2")
    assert source("10.0.0.1", "nonsense") == source("10.0.0.1", "") != source("10.0.0.2", "10.0.0.1")
    assert source("127.0.0.1", "") == source("::1", "") != source("10.0.0.1", "127.0.0.1")
