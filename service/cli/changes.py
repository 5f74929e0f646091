"""Sends one command for a CLI command, with the options that every change takes."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import click

from service.cli.client import Client, app_path, pass_client
from service.cli.output import print_json


@dataclass
class Change:
    client: Client
    app: str
    reason: str | None
    dry_run: bool

    def send(self, type: str, done: str | Callable[[dict[str, Any]], str], **fields: object) -> None:
        """Run a command, leaving out fields that are None, and print `done` or the reply."""
        command = {"type": type, **{name: value for name, value in fields.items() if value is not None}}
        body = {"commands": [command], "reason": self.reason, "dry_run": self.dry_run}
        reply = self.client.request("POST", app_path(self.app, "commands"), body)
        if self.client.as_json:
            print_json(reply)
        elif self.dry_run:
            click.echo("Dry run: this would succeed. Nothing was written.")
        else:
            first, *rest = (done if isinstance(done, str) else done(reply["results"][0])).split("\n")
            click.echo("\n".join([f"{first} (position {reply['position']})", *rest]))


def pass_change(command: Callable[..., None]) -> Callable[..., None]:
    """For a command with an APP argument: adds `--reason` and `--dry-run`, and passes a `Change` first."""

    @click.option("--reason", help="Why; it is recorded with the event.")
    @click.option("--dry-run", is_flag=True, help="Try it and write nothing.")
    @pass_client
    @functools.wraps(command)
    def with_change(client: Client, app: str, reason: str | None, dry_run: bool, **arguments: Any) -> None:
        command(Change(client, app, reason, dry_run), **arguments)

    return with_change


class Duration(click.ParamType[int]):
    """Seconds, or a number with s, m, h or d."""

    name = "duration"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        text = str(value)
        unit = {"s": 1, "m": 60, "h": 3600, "d": 86_400}.get(text[-1:])
        number = text if unit is None else text[:-1]
        if not (number.isascii() and number.isdigit()):
            self.fail("write seconds, or a number with s, m, h or d, such as 90 or 12h", param, ctx)
        return int(number) * (unit or 1)


def commas(text: str | None) -> list[str] | None:
    return None if text is None else [part.strip() for part in text.split(",")]
