"""`password_hash`, and its upgrade at the first login."""

import asyncio
import json
import logging
from contextlib import suppress

import pytest

from grantlog.domain.refusals import Invalid
from grantlog.passwords.imported_hashes import parse
from grantlog.storage.database import connect
from service.auth.stored_passwords import StoredPasswords
from service.runtime.key_rotation import rotate
from tests.auth.hashes import BCRYPT, MOSQUITTO, OTHERS, PASSWORDS
from tests.enforcement.brokers import Mosquitto
from tests.harness.api import ENCRYPTION_KEY, eventually, running_node
from tests.harness.cluster import sql

KNOWN = [*((each, "pässword") for each in OTHERS), *((MOSQUITTO[name], PASSWORDS[name]) for name in PASSWORDS)]
ARGON2 = "$argon2id$v=19${}$AmAMgRBijPEeo7R2rtVaaw$+PZzJs/L+3vBIy13z+id4ZRypMpFMBvryhGSoPibqKw"
CRYPT_6 = "$bkuKpAat1T6RDadmWjIlw0rsND45LgfQB67aKi6lbdVdfpIm0WzrqwYkEl.qz.MG9ehAz.HC566hMJYUnmbMy."
OF_72_X_AND_TAIL = "$2y$04$abcdefghijklmnopqrstuubzadhGtS2zEF.gu0yd0opP6cVzb.e0i"


@pytest.mark.parametrize(("text", "password"), KNOWN, ids=[text[:16] for text, _ in KNOWN])
def test_a_hash_fits_its_password_and_no_other_also_when_it_is_damaged(text, password):
    assert parse(text).fits(password.encode())
    assert not parse(text).fits(password.encode()[:-1])
    cut = [text[:at] for at in range(len(text))]
    for damaged in (*cut, *(start + text[len(start) + 1 :] for start in cut)):
        with suppress(Invalid):
            assert not parse(damaged).fits(b"another")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("$6$saltsaltsalt1234" + CRYPT_6, "not Mosquitto's"),
        ("$6$rounds=1000$salt" + CRYPT_6, "not Mosquitto's"),
        ("$7$CU..../....abcdefgh$L.pJbfTEOjYbfb9gzaHzpCptol5TDkwXXICiVIl5iqD", "scrypt"),
        ("$5$saltsalt$rQBvFGQx3u6doxkk7cvWbhhnhS2qa1.FI.tt6NGFH66", "SHA-256"),
        ("$y$j9T$abcdefgh$yTxXz3ZVYDIZOpMdJiZWr6dgikUfVGDKBzw07PphSx3", "yescrypt"),
        ("$apr1$OY2.STaq$nd78bYArIy9VivUeW09Ta/", "apr1"),
        ("abRy4/6THFs9U", "DES"),
        ("in the clear!", "in the clear"),
        (MOSQUITTO["ann"][:-9], "cut short"),
        (MOSQUITTO["ann"].replace("$101$", "$2000001$"), "at most 2,000,000"),
        ("pbkdf2:sha1:1000001$salt$" + "00" * 21, "at most 2,000,000"),
        ("pbkdf2:sha1:1000$salt$00", "under 16 bytes"),
        (BCRYPT.replace("$04$", "$15$"), "from 4 to 14"),
        (BCRYPT.replace("$2y$", "$2x$"), "faulty"),
        (ARGON2.format("m=262145,t=1,p=1"), "at most"),
        (ARGON2.format("m=65536,t=17,p=1"), "at most"),
        (ARGON2.format("m=8,t=257,p=1"), "at most"),
        (ARGON2.format("m=4096,t=1,p=17"), "at most"),
        (ARGON2.format("m=64,m=64,p=1"), "does not allow"),
        ("$" * 2000, "longer"),
    ],
    ids=lambda text: text[:20],
)
def test_what_is_not_taken_is_named_and_not_repeated(text, said):
    with pytest.raises(Invalid, match=said) as refused:
        parse(text)
    assert text[-10:] not in str(refused.value)


async def log_in(app, password, subject="user:ann"):
    return await app.post("login", {"subject": subject, "password": password}, auth=None)


def upgraded(database_url):
    return sql(database_url, "SELECT count(*) FROM grantlog_secrets WHERE substr(value, 1, 7) = '$argon2'")[0][0]


async def upgrades_are_done(app):
    await eventually(lambda: not app.api.node.part(StoredPasswords)._upgrades)


async def test_the_first_login_upgrades_it_and_ends_nothing(app, database_url, start_node, caplog):
    caplog.set_level(logging.DEBUG)
    hashed, password = MOSQUITTO["ann"], PASSWORDS["ann"]
    await app.run("register_subject", subject="user:ann", password_hash=hashed)
    await app.grant("user:ann", "publish", "topic:news")
    token = (await app.run("issue_token", subject="user:ann"))["token"]
    broker, position = Mosquitto(app, app.secret).as_shipped(), await app.position()
    assert hashed[-20:].encode() not in b"".join(
        row[0] for row in sql(database_url, "SELECT value FROM grantlog_secrets")
    )

    for wrong in ("wrong", password + "\0", "", hashed):
        assert (await log_in(app, wrong)).status == 401
    assert not upgraded(database_url)
    assert await broker.log_in("ann", password)
    await eventually(lambda: upgraded(database_url))

    assert await app.position() == position
    assert await broker.publish("ann", "news") and await app.allows(None, "publish", "topic:news", token=token)
    assert (await log_in(app.on(await start_node()), password)).status == 200
    assert hashed[-20:] not in json.dumps(await app.events()) + caplog.text


async def test_an_upgrade_does_not_outlive_a_new_password(app, database_url, monkeypatch):
    await app.run("register_subject", subject="user:ann", password_hash=MOSQUITTO["bob"])
    store, go = app.api.node.store, asyncio.Event()
    replace_secret = store.secrets.replace

    async def held(*arguments):
        await go.wait()
        await replace_secret(*arguments)

    monkeypatch.setattr(store.secrets, "replace", held)
    token = (await log_in(app, PASSWORDS["bob"])).ok()["token"]
    await app.run("set_password", subject="user:ann", password_hash=BCRYPT)
    go.set()
    await upgrades_are_done(app)
    assert not upgraded(database_url)
    assert [(await log_in(app, each)).status for each in (PASSWORDS["bob"], "pässword")] == [401, 200]
    assert (await app.api.get("/v1/whoami", params={"app": "demo"}, auth=f"Bearer {token}")).status == 401


async def test_a_password_that_bcrypt_cuts_keeps_its_hash(app, database_url):
    """An upgrade would make whichever ending came first the only one that works."""
    await app.run("register_subject", subject="user:ann", password_hash=OF_72_X_AND_TAIL)
    for ending in ("", "typo", "tail"):
        assert (await log_in(app, "x" * 72 + ending)).status == 200
        await upgrades_are_done(app)
    assert (await log_in(app, "x" * 71)).status == 401 and not upgraded(database_url)


async def test_it_is_kept_across_a_new_encryption_key_and_taken_after_one(database_url):
    async with running_node(database_url) as api:
        app = await api.create_app()
        await app.run("register_subject", subject="user:ann", password_hash=BCRYPT)
    connection = await connect(database_url)
    await rotate(connection, ENCRYPTION_KEY, "another key", force=True)
    await connection.close()
    async with running_node(database_url, encryption_key="another key") as api:
        await app.on(api).run("register_subject", subject="user:bob", password_hash=BCRYPT)
        assert [(await log_in(app.on(api), "pässword", each)).status for each in ("user:ann", "user:bob")] == [200, 200]


async def test_a_command_takes_one_of_the_two(app):
    await app.run("register_subject", subject="user:ann")
    for command, field in (
        ({"type": "set_password"}, "password"),
        ({"type": "set_password", "password": "a", "password_hash": BCRYPT}, "password_hash"),
        ({"type": "set_password", "password_hash": BCRYPT[:-1]}, "password_hash"),
        ({"type": "register_subject", "subject": "group:a", "password_hash": BCRYPT}, "password_hash"),
    ):
        reply = await app.send({"subject": "user:ann", **command})
        assert (reply.status, reply.json["field"]) == (400, f"commands[0].{field}")
        assert BCRYPT[10:30].encode() not in reply.body
