"""Sends one command for a CLI command, with the options that every change takes."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import click

from service.cli.access_text import print_preview, print_simulation
from service.cli.client import Client, app_path, pass_client
from service.cli.options import given, note_options
from service.cli.output import print_json, print_warning

NULL = object()
"""A field's value that is sent as null, where None leaves the field out."""


@dataclass
class Change:
    client: Client
    app: str
    note: Mapping[str, str]
    """Why, and for whom."""
    dry_run: bool

    def send(self, type: str, done: str | Callable[[dict[str, Any]], str], **fields: object) -> None:
        """Run a command, leaving out fields that are None, and print `done` or the reply."""
        command = {"type": type, **{name: None if it is NULL else it for name, it in fields.items() if it is not None}}
        body = {"commands": [command], **self.note, "dry_run": self.dry_run}
        reply = self.client.request("POST", app_path(self.app, "commands"), body)
        if self.client.as_json:
            print_json(reply)
            return
        for warning in reply["results"][0].get("warnings", ()):
            print_warning(warning)
        if self.dry_run:
            if "diff" in reply:
                print_preview(reply["diff"])
                if type != "set_trigger":
                    warn_of_trigger(self.client, self.app)
            print_simulation(reply.get("simulation"))
            click.echo("Dry run: this would succeed. Nothing was written.")
        else:
            first, *rest = (done if isinstance(done, str) else done(reply["results"][0])).split("\n")
            click.echo("\n".join([f"{first} (position {reply['position']})", *rest]))


def pass_change(command: Callable[..., None]) -> Callable[..., None]:
    """For a command with an APP argument: adds the options of a change, and passes a `Change` first."""

    @note_options
    @click.option("--dry-run", is_flag=True, help="Show the access that it would give and take, and write nothing.")
    @pass_client
    @functools.wraps(command)
    def with_change(
        client: Client, app: str, reason: str | None, on_behalf_of: str | None, dry_run: bool, **arguments: Any
    ) -> None:
        command(Change(client, app, given(reason=reason, on_behalf_of=on_behalf_of), dry_run), **arguments)

    return with_change


def trigger_warning(settings: Mapping[str, Any]) -> dict[str, str] | None:
    """To go with a list of what is gained and lost in an app with these settings."""
    if settings["trigger"]:
        return None
    message = "the app's trigger is off, so every topic and alias is open, and rules on them give and take no access"
    return {"code": "trigger_off", "message": f"{message} until it is on"}


def warn_of_trigger(client: Client, app: str) -> None:
    if warning := trigger_warning(client.request("GET", app_path(app))):
        print_warning(warning)
