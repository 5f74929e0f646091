"""`grantlog log`."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

import click

from service.cli.client import Client, app_path, pass_client
from service.cli.output import cell, print_json, print_table
from service.cli.root import cli

_SHOWN = (
    "name",
    "subject",
    "member",
    "action",
    "actions",
    "resource",
    "group",
    "enabled",
    "id",
    "expires_at",
)


@cli.command()
@click.argument("app")
@click.option("--after", type=click.IntRange(0), default=0, metavar="POSITION")
@click.option("--limit", type=click.IntRange(1), help="Stop after this many. Default all.")
@pass_client
def log(client: Client, app: str, after: int, limit: int | None) -> None:
    """Print an app's events, oldest first. With --json, one CloudEvent a line."""
    events = islice(_events(client, app, after), limit)
    if client.as_json:
        for event in events:
            print_json(event)
    else:
        print_table(["position", "time", "type", "actor", "what", "reason"], map(_row, events))


def _events(client: Client, app: str, after: int) -> Iterator[dict[str, Any]]:
    while (page := client.request("GET", app_path(app, "events"), query={"after": after, "limit": 1000}))["events"]:
        yield from page["events"]
        after = page["next"]


def _row(event: Mapping[str, Any]) -> list[object]:
    data = event["data"]
    what = " ".join(cell(data[name]) for name in _SHOWN if data.get(name) is not None)
    return [
        data["position"],
        event["time"][:19] + "Z",
        event["type"],
        data["actor"],
        what,
        data.get("reason"),
    ]
