"""A program that was written against a release keeps working."""

import re

from tests.released.stage import stage_for
from tests.released.transcript import read, replay


async def test_the_recorded_session_gets_the_same_replies(release, database_url):
    async with stage_for(database_url, release / "session.jsonl") as stage:
        await replay(stage, release / "session.jsonl")


def test_the_session_calls_every_released_route(release, surface):
    # A route that takes whatever is left comes after the others.
    routes = {route: _pattern(route) for route in sorted(surface["routes"], key=lambda route: ".*" in route)}
    requests = [line["request"].partition("?")[0] for line in read(release / "session.jsonl") if "request" in line]
    called = {next((route for route in routes if routes[route].fullmatch(each)), None) for each in requests}
    assert sorted(routes.keys() - called) == []


def test_the_session_runs_every_released_command(release, surface):
    done = (line for line in read(release / "session.jsonl") if line.get("reply", {}).get("status") == 200)
    ran = {command["type"] for line in done for command in line.get("json", {}).get("commands", ())}
    assert sorted(ran) == surface["commands"]


def _pattern(route):
    """What a route such as `GET /a/{b}/{c:d|e}` matches."""
    parts = re.split(r"\{\w+(?::([^{}]*))?\}", route)
    pattern = "".join(f"(?:{part or '[^/]+'})" if index % 2 else re.escape(part) for index, part in enumerate(parts))
    return re.compile(pattern.replace(r"\*\ ", r"\w+ ", 1))
