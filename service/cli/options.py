"""Options and arguments that several commands take."""

import functools
from collections.abc import Callable
from typing import Any

import click

from grantlog import names
from grantlog.domain.refusals import Invalid
from service.cli.times import DURATION, FUTURE, POINT

# It only tells a shell what to complete. The command itself says why it cannot use one.
FILE_NAME = click.Path(readable=False, allow_dash=True)


def _text(_: click.Context, parameter: click.Parameter, typed: str | None) -> str | None:
    """An import's dry run sends no command, in which the server could find fault with it."""
    try:
        return None if typed is None else names.text(typed, parameter.opts[0])
    except Invalid as error:
        raise click.BadParameter(error.detail) from None


def together(*decorators: Callable[[Any], Any]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """As if they were written one below the other."""
    return lambda command: functools.reduce(lambda inner, outer: outer(inner), reversed(decorators), command)


deadline_options = together(
    click.option("--ttl", type=DURATION, help="How long it lasts, such as 90 or 12h. 0 is for ever."),
    click.option("--expires-at", type=FUTURE, help="When it ends, such as 2031-05-01, tomorrow or 12h."),
)

at_option = click.option("--at", type=POINT, help="As things stood then.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON for scripts.")
prefix_option = click.option("--prefix", help="Only names that start with this.")
encoding_option = click.option(
    "--encoding", metavar="NAME", help="The code page of a file that is not Unicode, such as cp1250."
)
on_behalf_of_option = click.option(
    "--on-behalf-of", metavar="WHO", callback=_text, help="For whom; it is recorded beside who did it."
)
note_options = together(click.option("--reason", help="Why; it is recorded with the events."), on_behalf_of_option)
server_options = together(
    click.option(
        "--data-dir",
        type=FILE_NAME,
        metavar="DIR",
        envvar="GRANTLOG_DATA_DIR",
        help="Keys and the embedded database. Default .grantlog.",
    ),
    click.option("--database-url", metavar="URL", help="Use this PostgreSQL instead of the embedded one."),
    click.option("--config", "file", type=FILE_NAME, metavar="FILE", help="The server's YAML file of settings."),
)


def given(**fields: object) -> dict[str, Any]:
    """Without those that are None, since a server of an earlier release refuses a field that it does not know."""
    return {name: value for name, value in fields.items() if value is not None}


def commas(text: str | None) -> list[str] | None:
    return None if text is None else [part.strip() for part in text.split(",")]
