"""Runs each file in tests/scenarios. CONTRIBUTING.md describes their form."""

import json
import re
import shlex
from pathlib import Path

import pytest
import yaml

from grantlog.timekeeping.clock import format_time

SCENARIOS = sorted((Path(__file__).parents[1] / "scenarios").glob("*.yaml"))


def question(line):
    line, _, context = line.partition(" with ")
    subject, action, resource, *token = shlex.split(line)
    asked = {"action": action, "resource": resource}
    if context:
        asked["context"] = {name: yaml.safe_load(value) for name, value in (it.split("=") for it in context.split())}
    return asked | ({} if subject == "-" else {"subject": subject}) | ({"token": token[0]} if token else {})


async def ask_every_way(app, asked, **when):
    """The answer, on which check, explain and checks must agree."""
    single = (await app.post("check", asked | when)).ok()
    explained = (await app.post("check", asked | when | {"explain": True})).ok()
    batch = (await app.post("checks", {"checks": [asked]} | when)).ok()
    assert single["allowed"] == explained["allowed"] == batch["results"][0]["allowed"], asked
    assert ("level" in explained["explanation"]) == single["allowed"], asked
    return single["allowed"]


@pytest.mark.parametrize("file", SCENARIOS, ids=lambda file: file.stem)
async def test_scenario(file, api, start_node, clock):
    scenario = yaml.safe_load(file.read_text("utf-8"))
    app = await api.create_app(**scenario.get("app", {}))
    tokens, history = {}, []

    def filled(value):
        text = json.dumps(value)
        for name, token in tokens.items():
            text = text.replace(f"<{name}.id>", token["id"]).replace(f"<{name}>", token["token"])
        return json.loads(re.sub(r"<in (\d+)>", lambda found: format_time(clock() + int(found[1])), text))

    for step in scenario["steps"]:
        assert step.keys() <= {"wait", "do", "refuse", "allow", "deny"}
        clock.advance(step.get("wait", 0))
        for written in step.get("do", ()):
            [(type, fields)] = filled(written).items()
            name = fields.pop("as", None)
            result = await app.run(type, **fields)
            if name:
                tokens[name] = result
        for written in step.get("refuse", ()):
            refused = filled(written)
            code = refused.pop("code")
            [(type, fields)] = refused.items()
            assert (await app.refused(type, **fields))[1] == code, written
        expected = [(question(filled(line)), key == "allow") for key in ("allow", "deny") for line in step.get(key, ())]
        for asked, allowed in expected:
            assert await ask_every_way(app, asked) == allowed, asked
        history.append((format_time(clock()), expected))
        clock.advance(0.001)

    assert {allowed for _, expected in history for _, allowed in expected} == {True, False}
    for time, expected in history:
        for asked, allowed in expected:
            assert await ask_every_way(app, asked, at=time) == allowed, (asked, time)
    rebuilt = app.on(await start_node())
    for asked, allowed in history[-1][1]:
        assert await ask_every_way(rebuilt, asked) == allowed, asked
