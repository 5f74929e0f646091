"""What the `grantlog` command accepts, read from the program that the package installs."""

import pkgutil
import tomllib
from unittest.mock import patch

import click

from tests.harness.processes import ROOT


def accepted():
    """For each command: its options, those that must be given, and the fewest and most arguments."""
    script = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"]["grantlog"]
    with patch.object(click.Command, "main", autospec=True) as main:
        pkgutil.resolve_name(script)()
    return dict(_commands(click.Context(main.call_args.args[0], info_name="grantlog")))


def _commands(context):
    command = context.command
    options = [each for each in command.params if isinstance(each, click.Option)]
    arguments = [each for each in command.params if isinstance(each, click.Argument)]
    yield (
        " ".join(_names(context)),
        {
            "options": {flag: _traits(each) for each in options for flag in (*each.opts, *each.secondary_opts)},
            "required": sorted(each.opts[0] for each in options if each.required),
            "fewest": sum(abs(each.nargs) for each in arguments if each.required),
            "most": None if any(each.nargs < 0 for each in arguments) else sum(each.nargs for each in arguments),
        },
    )
    for name in command.list_commands(context) if isinstance(command, click.Group) else ():
        yield from _commands(click.Context(command.get_command(context, name), context, name))


def _names(context):
    return [*_names(context.parent), context.info_name] if context else []


def _traits(option):
    variables = [option.envvar] if isinstance(option.envvar, str) else option.envvar or ()
    return " ".join(
        [
            "flag" if option.is_flag else "value",
            *(["repeatable"] if option.multiple else []),
            *(f"={choice}" for choice in getattr(option.type, "choices", ())),
            *(f"${variable}" for variable in variables),
        ]
    )
