"""The limit on failed logins, which every dialect and broker shares."""

import asyncio

import pytest

from grantlog.domain.refusals import Overloaded
from service.auth import passwords as logins
from tests.dialects.callers import yam
from tests.harness.api import eventually


@pytest.fixture(autouse=True)
async def ann(app):
    await app.run("register_subject", subject="user:ann", password="right")


async def log_in(app, password="right"):
    reply = await app.post("login", {"subject": "user:ann", "password": password}, auth=None)
    return reply.json.get("code", "logged_in")


class Hashing:
    """Holds every password back until `go` is set."""

    def __init__(self, app):
        self.started, self.go, self._verify = 0, asyncio.Event(), app.api.node.vault.verify
        app.api.node.vault.verify = self.verify

    async def verify(self, stored, value):
        self.started += 1
        await self.go.wait()
        return await self._verify(stored, value)


async def test_many_clients_log_in_under_one_name_at_once(app):
    assert await asyncio.gather(*(log_in(app) for _ in range(25))) == ["logged_in"] * 25


async def test_guesses_among_right_passwords_get_ten_tries(app):
    passwords = ["right", "guess", "guess"] * 10
    outcomes = await asyncio.gather(*(log_in(app, password) for password in passwords))
    assert outcomes.count("login_failed") == 10
    assert set(outcomes) == {"logged_in", "login_failed", "too_many_failures"}


async def test_a_name_with_one_try_left_takes_its_logins_one_by_one(app):
    await asyncio.gather(*(log_in(app, "guess") for _ in range(9)))
    assert await asyncio.gather(*(log_in(app) for _ in range(4))) == ["logged_in"] * 4
    outcomes = await asyncio.gather(*(log_in(app, "guess") for _ in range(4)))
    assert sorted(outcomes) == ["login_failed"] + ["too_many_failures"] * 3


@pytest.mark.parametrize(("bound", "value"), [("_WAITING_PER_NAME", 10), ("_WAIT_SECONDS", 0.01)])
async def test_the_wait_is_bounded(app, monkeypatch, bound, value):
    monkeypatch.setattr(logins, bound, value, raising=False)
    hashing = Hashing(app)
    first = asyncio.gather(*(log_in(app) for _ in range(10)))
    await eventually(lambda: hashing.started == 10)
    assert await log_in(app) == "overloaded"
    hashing.go.set()
    assert [*await first, await log_in(app)] == ["logged_in"] * 11


async def test_a_login_that_the_server_could_not_judge_is_no_failure(app, monkeypatch):
    async def overloaded(stored, value):
        raise Overloaded("too many passwords are waiting to be hashed")

    with monkeypatch.context() as patch:
        patch.setattr(app.api.node.vault, "verify", overloaded)
        assert [await log_in(app) for _ in range(11)] == ["overloaded"] * 11
    assert await log_in(app) == "logged_in"


async def test_wrong_app_keys_cannot_crowd_out_the_count_of_a_name(app, monkeypatch):
    """They cost the sender nothing, where each wrong password costs a hash."""
    monkeypatch.setattr(logins, "_REMEMBERED", 3)
    await asyncio.gather(*(log_in(app, "guess") for _ in range(10)))
    for number in range(4):
        assert (await yam(app, "audit", appkey=f"absent{number}"))["status"] == 3
    assert await log_in(app, "guess") == "too_many_failures"
