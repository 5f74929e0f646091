"""`grantlog grant`, `revoke` and `grants`."""

from typing import Any

import click

from service.cli.changes import Change, Duration, at_option, commas, pass_change
from service.cli.client import Client, app_path, pass_client
from service.cli.output import print_listing


@click.command()
@click.argument("app")
@click.argument("subject")
@click.argument("actions")
@click.argument("resource")
@click.option("--ttl", type=Duration(), help="How long it lasts, such as 90 or 12h. Default for ever.")
@click.option("--expires-at", metavar="TIME", help="When it ends, in RFC 3339.")
@click.option("--tags", metavar="A,B", help="With a bare type: only resources that carry all these tags.")
@click.option("--ignore-case", is_flag=True, help="For a path pattern.")
@click.option("--add", is_flag=True, help="Add ACTIONS to the grant that is there, which keeps its deadline.")
@pass_change
def grant(
    change: Change, subject: str, actions: str, resource: str, tags: str | None, add: bool, **options: object
) -> None:
    """Let SUBJECT do ACTIONS (comma-separated) on RESOURCE, in place of its earlier grant there unless --add."""

    def done(result: dict[str, Any]) -> str:
        until = f" until {result['expires_at']}" if result["expires_at"] else ""
        held = f", who now has {','.join(result['actions'])}" if add else ""
        return f"Granted {actions} on {resource} to {subject}{held}{until}"

    change.send(
        "grant",
        done,
        subject=subject,
        actions=commas(actions),
        resource=resource,
        tags=commas(tags),
        merge=add or None,
        **options,
    )


@click.command()
@click.argument("app")
@click.argument("subject")
@click.argument("target", nargs=-1, required=True, metavar="[ACTIONS] RESOURCE")
@click.option("--tags", metavar="A,B", help="Only the grant with exactly these tags.")
@pass_change
def revoke(change: Change, subject: str, target: tuple[str, ...], tags: str | None) -> None:
    """Take SUBJECT's grant on RESOURCE away, or only ACTIONS of it."""
    if len(target) > 2:
        raise click.UsageError("give RESOURCE, or ACTIONS and RESOURCE")
    actions, resource = (None, *target)[-2:]

    def done(result: dict[str, Any]) -> str:
        if not result["revoked"]:
            return f"Nothing to revoke: {subject} has no such grant on {resource}"
        return f"Revoked {','.join(result['revoked'])} on {resource} from {subject}"

    change.send("revoke", done, subject=subject, resource=resource, actions=commas(actions), tags=commas(tags))


@click.command("grants")
@click.argument("app")
@click.option("--level", type=click.Choice(["app", "resource", "filter", "tag", "path", "token"]))
@click.option("--subject")
@click.option("--resource")
@at_option
@pass_client
def list_grants(client: Client, app: str, **query: object) -> None:
    """List grants."""
    columns = ["level", "subject", "actions", "resource", "tags", "expires_at", "position", "actor"]
    print_listing(client, client.listing(app_path(app, "grants"), "grants", query), columns)
