"""`grantlog who-can`, `what-can` and `diff`."""

from collections.abc import Iterable, Mapping
from typing import Any

import click

from service.cli.access_text import print_access, print_changes, print_periods
from service.cli.changes import warn_of_trigger
from service.cli.client import Client, app_path, pass_client
from service.cli.contexts import context_option, in_query
from service.cli.options import at_option
from service.cli.output import print_json
from service.cli.questions import Asked
from service.cli.times import POINT


@click.command("who-can")
@click.argument("app")
@click.argument("action")
@click.argument("resource")
@click.option("--prefix", help="Only subjects that start with this, such as user:.")
@click.option("--groups", is_flag=True, help="List groups and roles as well as their members.")
@click.option("--since", type=POINT, help="List the periods in which each could, from then on.")
@click.option("--until", type=POINT, help="Likewise, up to then.")
@at_option
@context_option
@pass_client
def who_can(client: Client, app: str, context: dict[str, Any] | None, **query: Any) -> None:
    """List who may do an action on a resource. It says why, and who gave it to them."""
    found = list(client.listing(app_path(app, "who-can"), "access", {**query, "context": in_query(context)}))
    if client.as_json or (query["since"] is None and query["until"] is None):
        _print_access(client, found)
    else:
        print_periods(found)
    if not found:
        Asked(None, query["action"], query["resource"]).warn_if_swapped()


@click.command("what-can")
@click.argument("app")
@click.argument("subject", required=False)
@click.option("--action", help="Only this action.")
@click.option("--prefix", help="Only resources that start with this, such as doc:.")
@at_option
@context_option
@pass_client
def what_can(client: Client, app: str, context: dict[str, Any] | None, **query: object) -> None:
    """List what a subject may do, and why. Without SUBJECT, the caller has no identity."""
    _print_access(client, client.listing(app_path(app, "what-can"), "access", {**query, "context": in_query(context)}))


@click.command()
@click.argument("app")
@click.argument("since", metavar="FROM", type=POINT)
@click.argument("to", metavar="[TO]", type=POINT, required=False)
@context_option
@pass_client
def diff(client: Client, app: str, since: str, to: str | None, context: dict[str, Any] | None) -> None:
    """List the access gained and lost in a period. FROM and TO are positions or times. TO is now by default."""
    changes = list(
        client.listing(app_path(app, "diff"), "changes", {"from": since, "to": to, "context": in_query(context)})
    )
    if client.as_json:
        print_json(changes)
    else:
        print_changes(changes)
        if to is None:
            warn_of_trigger(client, app)


def _print_access(client: Client, found: Iterable[Mapping[str, Any]]) -> None:
    if client.as_json:
        print_json(list(found))
    else:
        print_access(list(found))
