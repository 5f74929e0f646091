"""`grantlog revert` and `restore`."""

import sys
from collections.abc import Iterator, Mapping
from typing import Any

import click

from service.cli.access_text import print_preview, print_simulation
from service.cli.changes import warn_of_trigger
from service.cli.client import Client, app_path, pass_client
from service.cli.log import summary
from service.cli.options import given, note_options, together
from service.cli.output import counted, print_json
from service.cli.root import Failure
from service.cli.times import POINT

_undo_options = together(
    note_options,
    click.option(
        "--on-conflict",
        type=click.Choice(["refuse", "skip", "overwrite"]),
        default="refuse",
        show_default=True,
        help="What to do where something was changed again later.",
    ),
    click.option("--dry-run", is_flag=True, help="Show the preview and write nothing."),
    click.option("--yes", "-y", is_flag=True, help="Write without asking."),
    pass_client,
)


@click.command()
@click.argument("app")
@click.argument("transaction", type=click.IntRange(1))
@_undo_options
def revert(client: Client, app: str, yes: bool, dry_run: bool, **body: Any) -> None:
    """Undo one transaction, after a preview. `grantlog log` shows each event's TRANSACTION."""
    _undo(client, app, "revert", given(**body), yes, dry_run)


@click.command()
@click.argument("app")
@click.argument("at", metavar="POSITION|TIME", type=POINT)
@_undo_options
def restore(client: Client, app: str, yes: bool, dry_run: bool, **body: Any) -> None:
    """Put an app back as it was, after a preview.

    That takes in rules, the schema, suspensions, memberships, tags and the trigger.
    """
    _undo(client, app, "restore", given(**body), yes, dry_run)


def _undo(client: Client, app: str, route: str, body: dict[str, Any], yes: bool, dry_run: bool) -> None:
    path = app_path(app, route)
    previews = list(_parts(client, path, {**body, "dry_run": True}))
    conflicts = sum(len(part["conflicts"]) for part in previews)
    refused = conflicts > 0 and body["on_conflict"] == "refuse"
    if not client.as_json or dry_run or refused or not yes:
        for part in previews:
            _print(client, part)
        if not client.as_json:
            warn_of_trigger(client, app)
    if dry_run:
        if not client.as_json:
            click.echo("Dry run: nothing was written.")
        return
    if refused:
        raise Failure(
            f"nothing was written because of later changes ({conflicts}); use --on-conflict skip or overwrite"
        )
    if not yes and any(part["events"] for part in previews):
        if not sys.stdin.isatty():
            raise Failure("nothing was written; add --yes to go ahead")
        click.confirm("Append these events?", abort=True, err=True)
    if "at" in body:
        body = {**body, "at": previews[0]["since"], "until": previews[0]["until"]}
    for part in _parts(client, path, body):
        if client.as_json:
            print_json(part)
            continue
        # Something may have changed while the preview was being read.
        shown = [remark for each in previews for remark in each["conflicts"]]
        _print_remarks("conflict", [remark for remark in part["conflicts"] if remark not in shown])
        click.echo(f"Appended {counted(len(part['events']), 'event')} (position {part['position']})")


def _parts(client: Client, path: str, body: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    cursor = None
    while True:
        yield (part := client.request("POST", path, {**body, "cursor": cursor}))
        if (cursor := part["next"]) is None:
            return


def _print(client: Client, part: Mapping[str, Any]) -> None:
    if client.as_json:
        print_json(part)
        return
    for event in part["events"]:
        click.echo(f"append: {event['type']} {summary(event)}")
    _print_remarks("skipped", part["skipped"])
    _print_remarks("conflict", part["conflicts"])
    print_preview(part["diff"])
    print_simulation(part.get("simulation"))


def _print_remarks(label: str, remarks: list[dict[str, Any]]) -> None:
    for remark in remarks:
        event, later = remark["event"], remark.get("later")
        what = f"{event['type']} {summary(event)}".strip()
        cause = f" ({later['type']} at position {later['position']}, by {later['actor']})" if later else ""
        click.echo(f"{label}: {what} at position {event['position']}: {remark['detail']}{cause}")
