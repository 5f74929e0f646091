"""Tables for people, JSON for scripts."""

import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import click

from service.cli.client import Client


def print_json(value: object) -> None:
    click.echo(json.dumps(value))


def print_warning(warning: Mapping[str, Any], where: str = "") -> None:
    click.echo(f"Warning: {where}{warning['message']} ({warning['code']})", err=True)


def cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return ",".join(map(cell, value))
    if isinstance(value, dict):
        return json.dumps(value, separators=(",", ":"))
    return "" if value is None else str(value)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def to_second(time: str) -> str:
    return f"{time[:19]}Z"


def one_line(condition: str) -> str:
    return " ".join(line.strip() for line in condition.splitlines())


def print_table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None, pad_edge=False)
    for column in columns:
        table.add_column(column.upper().replace("_", " "), overflow="fold")
    for row in rows:
        table.add_row(*(Text(cell(value)) for value in row))
    console = Console(width=None if sys.stdout.isatty() else 10_000)
    with console.capture() as captured:
        console.print(table)
    click.echo("\n".join(line.rstrip() for line in captured.get().splitlines()))


def print_listing(
    client: Client, items: Iterable[Mapping[str, Any]], columns: Sequence[str], if_any: Sequence[str] = ()
) -> None:
    """The columns `if_any` follow the others if some item has a value for them."""
    listed = list(items)
    if client.as_json:
        print_json(listed)
    else:
        columns = [*columns, *(name for name in if_any if any(item.get(name) for item in listed))]
        print_table(columns, ([item.get(column) for column in columns] for item in listed))
