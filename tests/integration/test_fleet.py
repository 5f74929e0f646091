"""1,000 devices that reconnect at once, at a real server. A broker's route denies what takes over four seconds."""

import asyncio
import time
from collections import Counter

import aiohttp
import pytest

from tests.auth.hashes import MOSQUITTO, PASSWORDS
from tests.harness.api import Api

DEVICES = 1_000
PASSWORD = PASSWORDS["ann"]


async def connect_all(server, app, usernames):
    """As EMQX asks, though with a connection for each.

    A slow machine may run out of the broker's time, and such a device tries again. Any other refusal is its outcome.
    """
    async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0)) as session:
        remote, started, tries = app.on(Api(server.url, session)), time.monotonic(), Counter()

        async def connect(number, name):
            for attempt in range(1, 11):
                asked = {"username": name, "password": PASSWORD, "clientid": f"c{number}"}
                outcome = (await remote.post("emqx/authn", asked, auth=app.basic)).json.get("code", "allow")
                if outcome != "unavailable":
                    tries[attempt] += 1
                    break
            return outcome

        outcomes = Counter(await asyncio.gather(*(connect(*each) for each in enumerate(usernames))))
    print(f"{dict(outcomes)} in {time.monotonic() - started:.1f} s; devices by their tries: {dict(tries)}")
    return outcomes


@pytest.fixture
def start(start_server, database_url, folder):
    (folder / "grantlog.yaml").write_text("apps: {quick: {mqtt: {quick_logins: true}}}")
    return lambda: start_server("--database-url", database_url, "--config", "grantlog.yaml")


async def test_under_one_name_at_a_node_that_has_just_started(start):
    app = await (await start()).api.create_app()
    await app.run("register_subject", subject="user:fleet", password=PASSWORD)
    assert await connect_all(await start(), app, ["fleet"] * DEVICES) == {"allow": DEVICES}


async def test_under_as_many_names_after_an_import_and_at_a_node_that_has_just_started(start):
    app = await (server := await start()).api.create_app("quick")
    usernames = [f"lamp{n}" for n in range(DEVICES)]
    command = {"type": "register_subject", "password_hash": MOSQUITTO["ann"]}
    (await app.send(*({**command, "subject": f"user:{name}"} for name in usernames))).ok()
    assert await connect_all(server, app, usernames) == {"allow": DEVICES}
    await server.stop()
    assert await connect_all(await start(), app, usernames) == {"allow": DEVICES}
