import json

import msgspec
import pytest

from grantlog.domain.refusals import Invalid
from grantlog.integrity.chain import Broken
from grantlog.timekeeping.clock import format_time
from projections.past.from_export import Replay
from tests.harness.processes import run_cli
from tests.integrity.story import exported, tell


async def test_a_replay_answers_and_explains_as_the_server_does_at_every_position_and_time(app, clock):
    start = clock.now
    token = await tell(app, clock)
    await app.grant("user:bob", "read", "doc:1", ttl=5)
    clock.advance(20)
    await app.run("revoke", subject="user:bob", resource="doc:1")
    lines = await exported(app)
    questions = [
        ("user:ann", "write", "doc:1", None),
        ("user:bob", "read", "doc:1", None),
        ("user:zoë", "publish", "topic:site/a", None),
        (None, "publish", "topic:x", None),
        (None, "read", "doc:9", token),
    ]
    answers = set()
    for at in [*range(await app.position() + 1), *(format_time(start + s) for s in (-1, 0, 25, 34.9, 35, 50))]:
        past = Replay(lines, at)
        for subject, action, resource, shown in questions:
            live = (await app.check(subject, action, resource, token=shown, at=at, explain=True)).ok()
            allowed, why = past.check(subject, action, resource, shown)
            told = {name: it for name, it in live["explanation"].items() if name not in ("ended", "history", "nearest")}
            assert (allowed, msgspec.to_builtins(why)) == (live["allowed"], told), at
            answers.add((subject, action, allowed))
    assert len(answers) == 2 * len(questions)


async def test_another_apps_position_is_refused_only_where_its_time_decides(app, clock):
    await app.grant("user:ann", "read", "doc:1", ttl=5)
    await app.grant("user:bob", "read", "doc:1")
    await app.api.create_app("other")
    clock.advance(10)
    await app.grant("user:cy", "read", "doc:1")
    past = Replay(await exported(app), 4)
    assert past.check("user:bob", "read", "doc:1")[0]
    with pytest.raises(Invalid, match="give a time"):
        past.check("user:ann", "read", "doc:1")


async def test_a_replay_refuses_a_break_after_the_point_asked_and_a_position_past_the_end(app, clock):
    await tell(app, clock)
    lines = await exported(app)
    with pytest.raises(Broken):
        Replay(lines[:7] + lines[8:], 2)
    with pytest.raises(Invalid, match="0 to 11"):
        Replay(lines, 12)


async def test_the_command_line_exports_and_replays_with_no_server(app, clock, cli, folder):
    await tell(app, clock)
    done = await cli("export", "demo")
    assert [json.loads(line) for line in done.stdout.splitlines()] == await app.events()
    (folder / "log").write_text(done.stdout, "utf-16", newline="\r\n")
    (folder / "forged").write_text(done.stdout.replace("user:ann", "user:eve"))

    async def replay(*arguments):
        return await run_cli("replay", *arguments, cwd=folder, GRANTLOG_URL="http://127.0.0.1:1")

    then = await replay("log", "user:ann", "read", "doc:1", "--at", 2, "--explain", "--head", done.stderr.split()[-1])
    assert (then.returncode, then.stdout.split()[0]) == (0, "allowed")
    assert "position 2, by admin" in then.stdout
    last = await replay("log", "user:ann", "read", "doc:1", "--json")
    assert (last.returncode, json.loads(last.stdout)) == (1, {"allowed": False, "position": 11})
    forged = await replay("forged", "user:eve", "read", "doc:1", "--at", 2)
    assert (forged.returncode, forged.stdout) == (2, "")
    assert "line 2: event 2 was altered" in forged.stderr
    future = await replay("log", "read", "doc:1", "--at", "2999-01-01T00:00:00Z")
    assert (future.returncode, future.stderr) == (2, "Error: at: is in the future\n")
