import asyncio
import json
import os
import pty
import subprocess
from contextlib import suppress

import pytest

from grantlog import limits
from grantlog.commands.grants import SetGrant
from grantlog.commands.subjects import SetPassword
from service.cli.importer.batches import cut
from service.cli.importer.listed import Listed
from tests.harness.api import ADMIN_KEY
from tests.harness.cluster import sql
from tests.harness.processes import GRANTLOG, environment

HEADER = "subject,actions,resource,expires_at\n"


@pytest.fixture
def write(folder):
    def write(*commands):
        (folder / "in.jsonl").write_text("".join(json.dumps(command) + "\n" for command in commands))
        return "in.jsonl"

    return write


def resources(count):
    return [{"type": "create_resource", "resource": f"doc:{n}"} for n in range(count)]


def entry(resource):
    return {"type": "put_entry", "resource": resource, "action": "read", "subject": "user:ann"}


@pytest.fixture
def interrupt(api, monkeypatch):
    """`interrupt(n)` lets n requests commit, loses the last one's reply, and refuses all others until healed."""
    submit = api.node.writer.enqueue

    def interrupt(left):
        async def failing(*arguments):
            nonlocal left
            if (left := left - 1) >= 0:
                result = await submit(*arguments)
                if left:
                    return result
            raise RuntimeError  # A 500, which the client does not wait to send again.

        monkeypatch.setattr(api.node.writer, "enqueue", lambda *it: asyncio.create_task(failing(*it)))
        return monkeypatch.undo

    return interrupt


async def test_a_spreadsheets_grants_are_imported_again_only_once_something_has_changed(app, cli, folder):
    text = (
        "Team\r\nSubject;Actions;Resource;Expires at\r\nuser:José;read, write;doc:1;01.02.2061\r\nanyone;read;doc:2\r\n"
    )
    (folder / "team.csv").write_bytes(text.encode("cp1252"))
    command = "import", "demo", "team.csv", "--timezone", "Europe/Berlin", "--date-order", "dmy"
    assert "would import 2 grants" in (await cli(*command, "--dry-run")).stdout
    done = await cli(*command)
    assert (done.returncode, done.stdout) == (0, "Imported 2 grants (position 3)\n")
    assert "reading it as cp1252" in done.stderr
    data = (await app.events())[1]["data"]
    assert (data["subject"], data["actions"]) == ("user:José", ["read", "write"])
    assert (data["expires_at"], data["reason"]) == ("2061-01-31T23:00:00.000000Z", "import of team.csv")

    assert "imported already" in (await cli(*command)).stdout
    assert await app.position() == 3
    await app.run("revoke", subject="user:José", resource="doc:1")
    assert (await cli(*command)).stdout == "Imported 2 grants (position 6)\n"
    assert await app.allows("user:José", "write", "doc:1")


async def test_every_error_is_named_by_its_line_and_nothing_is_written(app, cli):
    rows = ["ann,read,doc", "user:b,read,doc,01/02/2061", "user:c,read,doc,2001-01-01T00:00:00Z", "token:x,read,doc"]
    good = "".join(f"user:{n},read,doc\n" for n in range(1001))
    done = await cli("import", "demo", "-", input=HEADER + good + "\n".join(rows))
    assert done.returncode == 2
    *errors, last = done.stderr.splitlines()
    expected = [
        "1003: subject: must be",
        "1004: expires_at: '01/02/2061' is ambiguous",
        "1005: expires_at: is in the past",
    ]
    for error, start in zip(errors, [*expected, "1006: subject: no live token"], strict=True):
        assert error.startswith(f"<stdin>: line {start}")
    assert last == "Error: 4 errors in <stdin>; nothing was written"
    assert await app.position() == 1


async def test_validation_sees_the_app_the_earlier_lines_and_the_callers_right(app, cli, write):
    await app.run("create_resource", resource="doc:old")
    key = (await app.key("manage")).split()[1]
    file = write(
        *resources(1000),
        entry("doc:old"),
        entry("doc:0"),
        entry("doc:0"),
        entry("doc:none"),
        {"type": "issue_key", "name": "k", "scope": "check"},
        {"type": "register_subject", "subject": "user:ann", "password": ""},
    )
    done = await cli("import", "demo", file, GRANTLOG_KEY=key)
    assert [(line.split()[2], line.split()[-1]) for line in done.stderr.splitlines()[:-1]] == [
        ("1003:", "(entry_exists)"),
        ("1004:", "(resource_not_found)"),
        ("1005:", "(forbidden)"),
        ("1006:", "(invalid)"),
    ]
    assert await app.position() == 3


async def test_a_run_after_an_interruption_writes_the_rest_once_and_in_order(app, cli, write, interrupt):
    grant = {"type": "grant", "subject": "user:bob", "actions": ["read"], "resource": "doc:0"}
    file = write({"type": "issue_token"}, grant, *resources(2000), entry("doc:0"))
    heal = interrupt(2)
    first = await cli("import", "demo", file)
    assert first.returncode == 2
    assert "Everything before line 1001 is written" in first.stderr
    heal()
    await app.run("revoke", subject="user:bob", resource="doc:0")

    second = json.loads((await cli("import", "demo", file, "--json", "--reason", "another")).stdout)
    assert (second["written"], second["earlier"]) == (3, 2000)
    events = await app.events()
    created = [event["data"]["resource"] for event in events if event["type"] == "resource.created"]
    assert (created, len(events)) == ([f"doc:{n}" for n in range(2000)], 2005)
    assert not await app.allows("user:bob", "read", "doc:0")
    [issued] = second["issued"]
    assert (issued["line"], issued["id"], len(issued["token"])) == (1, events[1]["data"]["id"], 32)


async def test_a_run_whose_progress_is_out_of_reach_is_not_repeated_unasked(app, cli, database_url, interrupt):
    text, key = HEADER + "user:ann,read,doc\n", (await app.key("manage")).split()[1]
    heal = interrupt(1)
    assert (await cli("import", "demo", "-", input=text)).returncode == 2
    heal()
    assert "other credentials" in (await cli("import", "demo", "-", input=text, GRANTLOG_KEY=key)).stderr
    sql(database_url, "UPDATE grantlog_imports SET started = now() - interval '30 days'")
    assert "days ago" in (await cli("import", "demo", "-", input=text)).stderr
    assert await app.position() == 3
    assert (await cli("import", "demo", "-", "--restart", input=text)).stdout == "Imported 1 grant (position 4)\n"


async def test_runs_that_begin_together_are_one_run_and_need_the_right_to_manage(app):
    body = {"digest": "abc", "batches": 3}
    replies = await asyncio.gather(*(app.post("imports", body) for _ in range(6)))
    assert len({reply.ok()["id"] for reply in replies}) == 1
    assert (await app.post("imports", body, auth=await app.key("audit"))).refusal == (403, "forbidden")
    assert (await app.post("imports/none/finish", {"position": 1})).refusal == (404, "not_found")


def test_batches_stay_within_the_servers_limits():
    def sizes(command, count):
        batches = cut(Listed(dict.fromkeys(range(count), command)))
        assert all(len(batch.body('"' * limits.TEXT_BYTES)) <= limits.BODY_BYTES for batch in batches)
        return [len(batch.lines) for batch in batches]

    assert sizes(SetGrant("user:a", ["read"], "doc"), 2001) == [1000, 1000, 1]
    assert len(sizes(SetGrant("user:a", ["read"], "doc", note='"' * 4000), 1000)) == 2
    assert sizes(SetPassword("user:a", "secret"), 150) == [100, 50]


async def test_a_terminal_shows_a_progress_bar(app, api, folder, write):
    screen, terminal = pty.openpty()
    env = environment(GRANTLOG_URL=api.url, GRANTLOG_KEY=ADMIN_KEY, TERM="xterm")
    command = [*GRANTLOG, "import", "demo", write(*resources(3))]

    def watch():
        shown = b""
        with subprocess.Popen(command, cwd=folder, env=env, stdout=terminal, stderr=terminal), suppress(OSError):
            os.close(terminal)
            while piece := os.read(screen, 4096):
                shown += piece
        os.close(screen)
        return shown

    shown = await asyncio.to_thread(watch)
    assert b"Importing" in shown
    assert b"3/3" in shown


async def test_a_line_refused_after_validation_is_named_and_the_run_can_go_on(app, api, cli, write, monkeypatch):
    file, submit = write(*resources(1002)), api.node.writer.enqueue

    async def someone_else_first(*arguments):
        monkeypatch.undo()
        await app.run("create_resource", resource="doc:1001")
        return await submit(*arguments)

    monkeypatch.setattr(api.node.writer, "enqueue", lambda *it: asyncio.create_task(someone_else_first(*it)))
    refused = await cli("import", "demo", file)
    assert refused.stderr.startswith("Error: line 1002: resource: ")
    await app.run("delete_resource", resource="doc:1001")
    assert (await cli("import", "demo", file)).stdout.startswith("Imported 2 commands, after 1,000 ")


async def test_a_run_goes_on_in_its_order_though_the_app_has_got_its_first_deny(app, cli, folder, interrupt):
    joining = [{"type": "add_member", "group": "group:g", "member": f"user:{n}"} for n in range(1000)]
    (folder / "in.jsonl").write_text("".join(json.dumps(it) + "\n" for it in [{"type": "issue_token"}, *joining]))
    heal = interrupt(1)
    assert (await cli("import", "demo", "in.jsonl")).returncode == 2
    heal()
    await app.run("deny", subject="user:eve", actions=["read"], resource="doc")
    done = await cli("import", "demo", "in.jsonl")
    assert done.returncode == 0, done
    assert len((await app.get("tokens")).ok()["tokens"]) == 1
