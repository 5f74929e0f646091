"""What the command line does before it meets a server: loading, help and completion."""

import subprocess
import sys

import click
import pytest
from click.testing import CliRunner

from service.cli.commands import cli
from tests.harness.processes import environment


def below(command, *path):
    yield path, command
    for name, child in getattr(command, "commands", {}).items():
        yield from below(child, *path, name)


COMMANDS = dict(below(cli))


def test_it_loads_nothing_of_the_server():
    code = "import sys, service.cli.commands; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], env=environment(), text=True).split()
    assert "service.cli.check" in loaded
    assert {"grantlog.catalog", "hooks", "projections"} & set(loaded) == set()
    assert {"aiohttp", "asyncio", "cryptography", "eventsourcing", "lark", "rich", "yaml"} & set(loaded) == set()


@pytest.mark.parametrize("width", [50, 80])
def test_help_gives_each_summary_whole(width):
    for path, group in COMMANDS.items():
        if isinstance(group, click.Group):
            shown = " ".join(CliRunner().invoke(cli, [*path, "-h"], terminal_width=width).output.split())
            for name, command in group.commands.items():
                first = " ".join(command.help.split()).partition(". ")[0].removesuffix(".")
                assert f" {name} {first}." in shown
                assert len(first) < 70, name


def test_every_option_is_explained_and_every_reason_has_its_on_behalf_of():
    for path, command in COMMANDS.items():
        options = {it.opts[0]: it for it in command.params if isinstance(it, click.Option)}
        assert [flag for flag, it in options.items() if not it.help] == [], path
        assert ("--reason" in options) == ("--on-behalf-of" in options), path


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("who", "plain,who-can"),
        ("grant demo --expires-at 2h --on-b", "plain,--on-behalf-of"),
        ("check demo --expl", "plain,--explain"),
        ("key issue demo web --scope m", "plain,manage"),
        ("plan demo ru", "file,ru"),
        ("serve --config gr", "file,gr"),
    ],
)
def test_a_shell_is_offered_only_what_fits(typed, offered):
    env = {
        "_GRANTLOG_COMPLETE": "bash_complete",
        "COMP_WORDS": f"grantlog {typed}",
        "COMP_CWORD": str(len(typed.split())),
    }
    assert CliRunner().invoke(cli, env=env, prog_name="grantlog").output == f"{offered}\n"
