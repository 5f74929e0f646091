"""`grantlog unused`."""

from collections.abc import Mapping
from typing import Any

import click

from service.cli.access_text import terms
from service.cli.client import Client, app_path, pass_client
from service.cli.output import cell, print_json, print_table, to_second
from service.cli.times import PAST


@click.command()
@click.argument("app")
@click.option("--since", type=PAST, required=True, help="The start of the period, such as 7d.")
@pass_client
def unused(client: Client, app: str, since: str) -> None:
    """List the rules and memberships that allowed nothing.

    The whole period must have been recorded. With --json, each has the command for its `removal`.
    """
    items: list[dict[str, Any]] = []
    page: dict[str, Any] = {"next": ""}
    while page["next"] is not None:
        query = {"since": since, "limit": 1000, "cursor": page["next"] or None}
        page = client.request("GET", app_path(app, "unused"), query=query, timeout=None)
        items += page["unused"]
    period = f"from {to_second(page['since'])} to {to_second(page['until'])}"
    if client.as_json:
        print_json(items)
    elif not items:
        click.echo(f"Nothing went unused {period}.")
    else:
        print_table(["kind", "subject", "has", "on", "position", "actor", "young"], map(_row, items))
        young = sum(it["young"] for it in items)
        click.echo(f"{len(items):,} allowed nothing {period}{f', {young:,} of them younger than that' * (young > 0)}.")


def _row(item: Mapping[str, Any]) -> list[object]:
    if held := item.get("membership"):
        what = [held["member"], "member", held["group"] + terms(held)]
    else:
        held = item["rule"]
        tags = f" tagged {cell(held['tags'])}" if "tags" in held else ""
        what = [held["subject"], held["actions"], held["resource"] + tags + terms(held)]
    return [item["kind"], *what, held["position"], held["actor"], item["young"]]
