"""The client commands, run as a user would."""

import json
import socket


async def test_check_exits_with_its_answer(run):
    await run("grant demo anyone read,write doc:1 --ttl 2h")
    assert await run("check demo read doc:1") == "allowed\n"
    assert json.loads(await run("check demo user:ann share doc:1 --json", 1)) == {"allowed": False, "position": 2}
    assert "subject: must be one of" in await run("check demo ann read doc:1", 2)
    assert "app_not_found" in await run("check nope user:ann read doc:1", 2)
    assert "unauthenticated" in await run("check demo user:ann read doc:1", 2, GRANTLOG_KEY="wrong")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}"
        assert "cannot reach" in await run("check demo user:ann read doc:1", 2, GRANTLOG_URL=url)


async def test_grants_are_set_listed_and_revoked(run, app):
    await run("grant demo user:[bold]ann read,write doc --tags a,b")
    await run("revoke demo user:[bold]ann write doc")
    assert "Nothing to revoke" in await run("revoke demo user:bob doc")
    header, row = (await run("grants demo --level tag")).splitlines()
    assert (header.split()[:2], row.split()) == (
        ["LEVEL", "SUBJECT"],
        ["tag", "user:[bold]ann", "read", "doc", "a,b", "2", "admin"],
    )
    assert [json.loads(line) for line in (await run("log demo --json --after 1")).splitlines()] == await app.events(1)
    assert "grant.revoked" in await run("log demo")


async def test_acls_members_and_the_trigger(run):
    await run("resource create demo topic:a --owner user:ann")
    await run("acl put demo group:ops publish topic:a")
    await run("member add demo group:ops user:bob")
    assert "via: user:bob -> group:ops" in await run("check demo user:bob publish topic:a --explain")
    assert "entry_protected" in await run("acl remove demo user:ann publish topic:a", 2)
    await run("acl remove demo group:ops publish topic:a")
    assert {each["subject"] for each in json.loads(await run("acl list demo topic:a --json"))} == {"user:ann"}
    await run("trigger demo off")
    assert await run("trigger demo") == "off\n"


async def test_keys_tokens_and_passwords(run, app):
    key = (await run("key issue demo broker")).split()[-1]
    token = json.loads(await run("token issue demo --json"))["results"][0]
    await run(f"grant demo token:{token['id']} read doc:1")
    await run(f"check demo read doc:1 --token {token['token']}", GRANTLOG_KEY=key)
    await run("key revoke demo broker")
    await run("check demo read doc:1", 2, GRANTLOG_KEY=key)
    await run("subject register demo user:ann --password", input="a secret\n")
    assert (await app.post("login", {"subject": "user:ann", "password": "a secret"})).status == 200
