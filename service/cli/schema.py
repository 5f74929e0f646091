"""`grantlog schema`."""

import re
from typing import Any, BinaryIO

import click

from service.cli.changes import NULL, Change, pass_change
from service.cli.client import Client, Refused, app_path, pass_client
from service.cli.options import at_option, encoding_option
from service.cli.output import print_json, to_second
from service.cli.root import Failure
from service.text_files.lines import Unreadable, lines_of, unfenced

_PLACED = re.compile(r"commands\[0\]\.schema: (line (\d+), column (\d+): .*)", re.DOTALL)
_QUOTED_AROUND = 60


@click.group()
def schema() -> None:
    """Show, set and remove an app's schema. It defines implied actions and inheritance."""


@schema.command()
@click.argument("app")
@at_option
@pass_client
def show(client: Client, app: str, at: str | None) -> None:
    """Print the schema's text. Who set it, and when, goes to standard error."""
    found = client.request("GET", app_path(app, "schema"), query={"at": at})
    if client.as_json:
        print_json(found)
        return
    click.echo(found["schema"].removesuffix("\n").encode())
    click.echo(f"{_version(found).capitalize()}, set by {found['actor']} at {to_second(found['time'])}", err=True)


@schema.command("set")
@click.argument("app")
@click.argument("file", type=click.File("rb"))
@click.option(
    "--strict/--no-strict",
    default=None,
    help="Whether to refuse commands that name a type or action which it lacks. By default this stays as it is.",
)
@encoding_option
@pass_change
def set_schema(change: Change, file: BinaryIO, strict: bool | None, encoding: str | None) -> None:
    """Replace the schema with FILE, in OpenFGA's modelling language. Try --dry-run first."""
    name = click.format_filename(file.name)
    lines = _read(file, name, encoding)
    try:
        change.send("set_schema", lambda it: f"The schema is at {_version(it)}", schema="".join(lines), strict=strict)
    except Refused as refused:
        if (placed := _PLACED.fullmatch(refused.problem.get("detail", ""))) is None:
            raise
        raise Failure(f"{name}: {placed[1]}{_pointing_at(lines, int(placed[2]), int(placed[3]))}") from None


@schema.command()
@click.argument("app")
@pass_change
def remove(change: Change) -> None:
    """Take the schema away. Its tuples stay, and count for nothing."""
    change.send("set_schema", f"{change.app} has no schema", schema=NULL)


def _version(found: dict[str, Any]) -> str:
    return f"version {found['version']}{', strict' if found['strict'] else ''}"


def _read(file: BinaryIO, name: str, encoding: str | None) -> list[str]:
    from service.text_files.code_pages import decode

    try:
        text, inferred = decode(file.read(), encoding)
        lines = unfenced(lines_of(text))
        if not (start := "".join(lines).lstrip()):
            raise Unreadable("is empty; to take the schema away, use `grantlog schema remove`")
        if start.startswith("{"):
            raise Unreadable("is JSON; `fga model transform --output-format fga` writes a model as text")
    except Unreadable as error:
        raise Failure(f"{name} {error}") from None
    if inferred:
        click.echo(f"{name} is not UTF-8; reading it as {inferred}", err=True)
    return lines


def _pointing_at(lines: list[str], line: int, column: int) -> str:
    """The line, with a caret beneath the column."""
    text = "".join(lines[line - 1 : line]).rstrip()
    start = max(0, column - 1 - _QUOTED_AROUND)
    shown = "".join(it if it.isprintable() else " " for it in text[start : column + _QUOTED_AROUND])
    return f"\n  {shown}\n  {' ' * (column - 1 - start)}^" if shown else ""
