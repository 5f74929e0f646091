"""Denies, suspension, starts, deadlines and conditions, as the command line takes and shows them."""

import csv
import io
import json

import click
import pytest

from service.cli.contexts import context_option


async def test_denies_and_suspensions(run, app):
    await app.grant("authenticated", "subscribe", "topic:plant/#")
    deny = "deny demo authenticated '*' 'topic:plant/keys/#'"
    assert "lost in part" in await run(f"{deny} --dry-run")
    assert await run(deny) == "Denied * on topic:plant/keys/# to authenticated (position 3)\n"
    assert "deny: authenticated may not * topic:plant/keys/#" in await run(
        "check demo user:ann subscribe topic:plant/keys/1 --explain", 1
    )
    assert "except authenticated on topic:plant/keys/#" in await run("what-can demo user:ann")
    assert "topic:plant/keys/#" in await run("denies demo")
    await run("suspend demo user:bob")
    assert "user:bob" in await run("suspensions demo")
    assert "except the suspended user:bob" in await run("who-can demo subscribe topic:plant/1")
    assert "suspended: user:bob" in await run("check demo user:bob subscribe topic:plant/1 --explain", 1)
    [row] = csv.DictReader(io.StringIO(await run("review demo")))
    assert (row["except"], row["suspended"]) == ("authenticated on topic:plant/keys/#", "user:bob")
    assert "Resumed user:bob" in await run("resume demo user:bob")
    assert "Removed the deny of *" in await run("remove-deny demo authenticated 'topic:plant/keys/#'")


async def test_conditions_starts_and_deadlines(run, app, folder):
    await run("grant demo group:g read doc:1 --condition 'context.qos < 2'")
    await run("grant demo user:ann read doc --starts-at 2061-01-01T00:00:00Z --merge")
    assert " until 2060-" in await run("member add demo group:g user:ann --expires-at 2060-01-01T00:00:00Z")
    explained = await run("check demo user:ann read doc:1 --explain", 1)
    assert "condition lacks context.qos: group:g may read doc:1 if context.qos < 2" in explained
    assert "not started: user:ann may read doc from 2061-" in explained
    await run("check demo user:ann read doc:1 --context qos=1")
    _, pending, conditional = (await run("grants demo")).splitlines()
    assert (pending.split()[2], pending.split()[-1], conditional.endswith("context.qos < 2")) == ("read", "yes", True)
    assert "conditional: context.qos < 2" in await run("diff demo 1")
    assert "user:ann" not in await run("who-can demo read doc:1 --context qos=2")
    [row] = (it for it in csv.DictReader(io.StringIO(await run("review demo"))) if it["subject"] == "user:ann")
    assert (row["conditional"], row["condition"], row["expires_at"][:4]) == ("yes", "context.qos < 2", "2060")
    assert "doc:1 if context.qos < 2" in await run("log demo")
    (folder / "log.jsonl").write_bytes((await app.get("export")).body)
    await run("""replay log.jsonl user:ann read doc:1 --context '{"qos": 1}'""")


async def test_entries_with_a_deadline_and_new_owners(run, app):
    await app.run("create_resource", resource="doc:1", owners=["user:ann"])
    await run("acl put demo user:cy read doc:1 --ttl 1h")
    await run("resource set-owners demo doc:1 user:bob")
    entries = json.loads(await run("acl list demo doc:1 --json"))
    assert {(it["subject"], "expires_at" in it) for it in entries} == {("user:bob", False), ("user:cy", True)}


def context(*given):
    command = click.command()(context_option(lambda context: context))
    return command.main([f"--context={each}" for each in given], standalone_mode=False)


def test_a_context_is_typed_as_it_reads():
    assert context() is None
    assert context(
        "qos=1", "retain=false", "ip=10.0.0.1", "client_id=42", 'pin="7"', "a.b=x=y", '{"a": {"c": []}}'
    ) == {
        "qos": 1,
        "retain": False,
        "ip": "10.0.0.1",
        "client_id": "42",
        "pin": "7",
        "a": {"b": "x=y", "c": []},
    }
    for bad in ["ip"], ["=1"], ["{"], ["a=[1"], ["a=1", "a=2"]:
        with pytest.raises(click.BadParameter):
            context(*bad)
