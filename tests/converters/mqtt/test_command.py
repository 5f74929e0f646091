"""`grantlog convert mosquitto` and `emqx`, on files as editors save them."""

import pytest
from click.testing import CliRunner

from grantlog.rules_file.reader import read
from service.cli.commands import cli
from tests.converters.mqtt.asking import from_emqx, from_mosquitto, served
from tests.enforcement.brokers import Emqx, Mosquitto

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
        text.replace("\n", "\r").encode(),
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


@pytest.mark.parametrize(
    ("kind", "text"),
    [("mosquitto", "topic a\n# Once:\rtopic #\n"), ("emqx", "{deny, all, all, []}.\n% Once:\r{allow, all}.\n")],
)
def test_a_stray_carriage_return_does_not_end_a_comment(kind, text):
    found = run(kind, given=text.encode())
    assert (found.exit_code, found.stdout) == (2, "") and ":2:8: " in found.stderr


@pytest.mark.parametrize(
    ("conversion", "broker"),
    [
        (lambda: from_mosquitto("user ann\ntopic a/#\ntopic +/b"), Mosquitto),
        (lambda: from_emqx('{allow, {username, "ann"}, all, ["a/#"]}.'), Emqx),
    ],
    ids=["mosquitto", "emqx"],
)
async def test_grantlogs_own_prefixes_gain_a_client_nothing(api, conversion, broker):
    broker = await served(api, "moved", conversion(), broker)
    token = await broker.app.run("issue_token", subject="user:ann")
    assert await broker.publish("ann", "a/b") and await broker.subscribe("ann", "a/b")
    for username, topic in [("user:ann", "a/b"), (f"token:{token['id']}", "a/b"), ("ann", ",yamX_a/c")]:
        assert not await broker.publish(username, topic) and not await broker.subscribe(username, topic), username
    if broker.name == "mosquitto":
        assert await broker.subscribe("ann", "+/b") and await broker.act("receive", "ann", "c/b")
        assert not await broker.act("receive", "ann", ",yamX_c/b")
