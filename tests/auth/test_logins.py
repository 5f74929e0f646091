"""The limit on failed logins, which every dialect and broker shares."""

import asyncio

import pytest

from grantlog import limits
from grantlog.domain.refusals import Overloaded
from service.auth import failures
from service.auth.passwords import Device, Logins
from tests.dialects.callers import yam
from tests.harness.api import eventually


@pytest.fixture(autouse=True)
async def ann(app):
    await app.run("register_subject", subject="user:ann", password="right")


async def log_in(app, password="right"):
    reply = await app.post("login", {"subject": "user:ann", "password": password}, auth=None)
    return reply.json.get("code", "logged_in")


@pytest.fixture
async def cold(app, start_node):
    """The app on a node that has not seen the password."""
    return app.on(await start_node())


class Hashing:
    """Holds every password back until `go` is set."""

    def __init__(self, app):
        self.started, self.go, self._verify = 0, asyncio.Event(), app.api.node.hasher.verify
        app.api.node.hasher.verify = self.verify

    async def verify(self, stored, value):
        self.started += 1
        await self.go.wait()
        return await self._verify(stored, value)


@pytest.mark.slow_hashes
async def test_many_clients_under_one_name_cost_one_hash(cold):
    (hashing := Hashing(cold)).go.set()
    assert await asyncio.gather(*(log_in(cold) for _ in range(100))) == ["logged_in"] * 100
    assert hashing.started == 1


@pytest.mark.slow_hashes
async def test_a_repeated_wrong_password_is_one_guess_and_is_itself_told_to_wait(app):
    outcomes = await asyncio.gather(*(log_in(app, "stale") for _ in range(40)))
    assert sorted(outcomes) == ["login_failed"] * 10 + ["too_many_failures"] * 30
    assert [await log_in(app, f"guess {n}") for n in range(10)] == ["login_failed"] * 9 + ["too_many_failures"]


@pytest.mark.slow_hashes
async def test_a_locked_name_answers_alike_whatever_is_known_of_the_password(app):
    assert await log_in(app) == "logged_in"
    await asyncio.gather(*(log_in(app, f"guess {n}") for n in range(10)))
    tried = ({"subject": "user:ann", "password": each} for each in ("right", "guess 1", "new"))
    replies = [await app.post("login", each, auth=None) for each in tried]
    assert {(reply.status, reply.headers["Retry-After"], reply.body) for reply in replies} == {
        (429, "30", replies[0].body)
    }


async def test_the_right_password_under_another_spelling_of_the_name_stays_right(app):
    assert (await app.post("login", {"subject": "user:ANN", "password": "right"}, auth=None)).status == 401
    assert await log_in(app) == "logged_in"


async def test_a_guess_that_memory_answers_counts_even_if_no_hash_can_be_had(app, monkeypatch):
    monkeypatch.setattr(limits, "WAITING_LOGINS", 0)
    assert [await log_in(app, f"guess {n}") for n in range(11)] == ["login_failed"] * 10 + ["too_many_failures"]


async def test_a_login_is_judged_to_the_end_when_its_caller_gives_up(cold):
    hashing, node = Hashing(cold), cold.api.node
    await node.follower.fresh()
    first = asyncio.create_task(node.part(Logins).verify(node.views.app("demo"), "user:ann", "right"))
    await eventually(lambda: hashing.started)
    first.cancel()
    hashing.go.set()
    assert await log_in(cold) == "logged_in" and hashing.started == 1


async def test_a_flood_of_logins_keeps_no_command_from_its_hash(app, cold, monkeypatch):
    monkeypatch.setattr(limits, "WAITING_LOGINS", 1)
    hashing = Hashing(cold)
    held = asyncio.create_task(log_in(cold))
    await eventually(lambda: hashing.started)
    assert await log_in(cold, "other") == "overloaded"
    await cold.run("set_password", subject="user:ann", password="new")
    hashing.go.set()
    assert [await held, await log_in(cold, "new")] == ["login_failed", "logged_in"]


@pytest.mark.slow_hashes
async def test_guesses_among_right_passwords_get_ten_tries(app):
    passwords = [f"guess {n}" if n % 3 else "right" for n in range(30)]
    outcomes = await asyncio.gather(*(log_in(app, password) for password in passwords))
    assert outcomes.count("login_failed") == 10
    assert set(outcomes) == {"logged_in", "login_failed", "too_many_failures"}


@pytest.mark.slow_hashes
async def test_a_name_with_one_try_left_takes_its_logins_one_by_one(app):
    await asyncio.gather(*(log_in(app, f"guess {n}") for n in range(9)))
    assert await asyncio.gather(*(log_in(app) for _ in range(4))) == ["logged_in"] * 4
    outcomes = await asyncio.gather(*(log_in(app, f"more {n}") for n in range(4)))
    assert sorted(outcomes) == ["login_failed"] + ["too_many_failures"] * 3


@pytest.mark.parametrize(("bound", "value"), [("_WAITING_PER_NAME", 10), ("_WAIT_SECONDS", 0.01)])
async def test_the_wait_is_bounded(cold, monkeypatch, bound, value):
    monkeypatch.setattr(failures, bound, value)
    hashing = Hashing(cold)
    first = asyncio.gather(*(log_in(cold) for _ in range(10)))
    await eventually(lambda: hashing.started and len(cold.api.node.part(Logins)._judging) == 10)
    assert await log_in(cold) == "overloaded"
    hashing.go.set()
    assert [*await first, await log_in(cold)] == ["logged_in"] * 11


async def test_a_login_that_the_server_could_not_judge_is_no_failure(cold, monkeypatch):
    async def overloaded(stored, value):
        raise Overloaded("too many passwords are waiting to be hashed")

    with monkeypatch.context() as patch:
        patch.setattr(cold.api.node.hasher, "verify", overloaded)
        assert [await log_in(cold) for _ in range(11)] == ["overloaded"] * 11
    assert await log_in(cold) == "logged_in"


async def test_wrong_app_keys_cannot_crowd_out_the_count_of_a_name(app, monkeypatch):
    """They cost the sender nothing, where each wrong password costs a hash."""
    monkeypatch.setattr(failures, "_REMEMBERED", 3)
    await asyncio.gather(*(log_in(app, f"guess {n}") for n in range(10)))
    for number in range(4):
        assert (await yam(app, "audit", appkey=f"absent{number}"))["status"] == 3
    assert await log_in(app, "guess") == "too_many_failures"


async def test_one_client_cannot_use_up_a_names_guesses_while_its_hashes_wait(cold):
    hashing, node = Hashing(cold), cold.api.node
    await node.follower.fresh()
    logins, app = node.part(Logins), node.views.app("demo")

    async def never():
        return None

    stale = Device("stale", never, False)
    tries = asyncio.gather(
        *(logins.verify(app, "user:ann", f"old {n}", stale) for n in range(12)), return_exceptions=True
    )
    await eventually(lambda: len(logins._judging) == 12)
    hashing.go.set()
    assert sorted(each.code for each in await tries) == ["login_failed"] * 5 + ["too_many_failures"] * 7
    assert await log_in(cold) == "logged_in"
