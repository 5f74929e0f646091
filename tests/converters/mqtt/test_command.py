"""`grantlog convert mosquitto` and `emqx`, on files as editors save them."""

import pytest
from click.testing import CliRunner

from grantlog.rules_file.reader import read
from service.cli.commands import cli

SAMPLES = {
    "mosquitto": "# Rooms\nuser ann\ntopic read living room/café\n",
    "emqx": '% Rooms\n{allow, {username, "ann"}, subscribe, ["living room/café"]}.\n{deny, all}.\n',
}


def run(*arguments, given):
    return CliRunner().invoke(cli, ["convert", *arguments, "-"], input=given)


@pytest.mark.parametrize("broker", SAMPLES)
def test_every_way_of_saving_gives_the_same(broker):
    text = SAMPLES[broker]
    plain = run(broker, "--name", "rooms", given=text.encode())
    rules = read(plain.stdout).rules
    assert (plain.exit_code, plain.stderr, rules.name) == (0, "", "rooms")
    assert [it.resource for it in rules.grants] == ["topic:living room/café"]
    for saved in (
        text.replace("\n", "\r\n").encode("utf-8-sig"),
        text.replace("\n", " \t\n").rstrip().encode(),
        text.encode("utf-16"),
    ):
        assert run(broker, "--name", "rooms", given=saved).stdout == plain.stdout
    assert run(broker, "--name", "rooms", "--encoding", "cp1252", given=text.encode("cp1252")).stdout == plain.stdout


def test_an_inexact_line_is_named_and_exits_with_1():
    given = '{allow, all, publish, ["#"]}.\n{allow, {zone, "a"}, all, ["a"]}.'
    found = run("emqx", "--no-match", "deny", "--emqx-version", "5", given=given)
    assert found.exit_code == 1 and ":2: Grantlog is not told a client's zone" in found.stderr
    assert "# Not exact, line 2:" in found.stdout and len(read(found.stdout).rules.grants) == 1


def test_bad_input_prints_no_rules_and_exits_with_2():
    found = run("mosquitto", given="topic a\ntopic a#")
    assert (found.exit_code, found.stdout) == (2, "") and ":2:7: " in found.stderr
