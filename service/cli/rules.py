"""`grantlog grant`, `revoke` and `grants`, and `deny`, `remove-deny` and `denies`."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import click

from service.cli.access_text import terms
from service.cli.changes import Change, pass_change
from service.cli.client import Client, app_path, pass_client
from service.cli.options import at_option, commas, deadline_options, together
from service.cli.output import print_listing
from service.cli.times import FUTURE

Decorator = Callable[[Callable[..., None]], Callable[..., None]]


def _setting(noun: str) -> Decorator:
    return together(
        *map(click.argument, ("app", "subject", "actions", "resource")),
        deadline_options,
        click.option(
            "--starts-at", type=FUTURE, help="When it begins, such as tomorrow or 2h. --ttl counts from then."
        ),
        click.option("--condition", metavar="CEL", help="Only while this holds, such as 'context.qos < 2'."),
        click.option("--tags", metavar="A,B", help="With a bare type: only resources that carry all these tags."),
        click.option("--ignore-case", is_flag=True, help="For a path pattern."),
        click.option(
            "--add", "--merge", is_flag=True, help=f"Add ACTIONS to the {noun} that is there, which keeps its terms."
        ),
        pass_change,
    )


def _removing(noun: str) -> Decorator:
    return together(
        *map(click.argument, ("app", "subject")),
        click.argument("target", nargs=-1, required=True, metavar="[ACTIONS] RESOURCE"),
        click.option("--tags", metavar="A,B", help=f"Only the {noun} with exactly these tags."),
        pass_change,
    )


_listing = together(
    click.argument("app"),
    click.option(
        "--level",
        type=click.Choice(["app", "resource", "filter", "tag", "path", "token"]),
        help="Only rules of this level.",
    ),
    click.option("--subject", help="Only this subject's own."),
    click.option("--resource", help="Only those on exactly this resource."),
    at_option,
    pass_client,
)


@click.command()
@_setting("grant")
def grant(change: Change, **rule: Any) -> None:
    """Let a subject do actions on a resource.

    ACTIONS has commas. They take the place of SUBJECT's earlier grant on RESOURCE, unless --add.

    \b
      grantlog grant demo user:ann read,write doc:1
      grantlog grant demo group:staff subscribe 'topic:site/+/temp' --ttl 12h
    """
    _set(change, "grant", "Granted", "has", **rule)


@click.command()
@_setting("deny")
def deny(change: Change, **rule: Any) -> None:
    """Refuse a subject actions, whatever allows them.

    ACTIONS has commas, or is '*' for all. They take the place of SUBJECT's earlier deny on RESOURCE, unless --add.
    """
    _set(change, "deny", "Denied", "is denied", **rule)


def _set(
    change: Change, type: str, did: str, holds: str, actions: str, tags: str | None, add: bool, **rule: Any
) -> None:
    def done(result: dict[str, Any]) -> str:
        held = f", who now {holds} {','.join(result['actions'])}" if add else ""
        given = terms({**result, "condition": rule["condition"]})
        return f"{did} {actions} on {rule['resource']} to {rule['subject']}{held}{given}"

    change.send(type, done, actions=commas(actions), tags=commas(tags), merge=add or None, **rule)


@click.command()
@_removing("grant")
def revoke(change: Change, subject: str, target: tuple[str, ...], tags: str | None) -> None:
    """Take a grant away, or only some of its actions."""
    actions, resource = _split(target)

    def done(result: dict[str, Any]) -> str:
        if not result["revoked"]:
            return f"Nothing to revoke: {subject} has no such grant on {resource}{_if_forgotten(target)}"
        return f"Revoked {','.join(result['revoked'])} on {resource} from {subject}"

    change.send("revoke", done, subject=subject, resource=resource, actions=actions, tags=commas(tags))


@click.command("remove-deny")
@_removing("deny")
def remove_deny(change: Change, subject: str, target: tuple[str, ...], tags: str | None) -> None:
    """Lift a deny, or only some of its actions."""
    actions, resource = _split(target)

    def done(result: dict[str, Any]) -> str:
        if not result["removed"]:
            return f"Nothing to remove: {subject} has no such deny on {resource}{_if_forgotten(target)}"
        return f"Removed the deny of {','.join(result['removed'])} on {resource} from {subject}"

    change.send("remove_deny", done, subject=subject, resource=resource, actions=actions, tags=commas(tags))


def _split(target: tuple[str, ...]) -> tuple[list[str] | None, str]:
    if len(target) > 2:
        raise click.UsageError("give RESOURCE, or ACTIONS and RESOURCE")
    return commas(target[0]) if len(target) == 2 else None, target[-1]


def _if_forgotten(target: tuple[str, ...]) -> str:
    """One word without a colon is read as a type."""
    return (
        f"\nIf {target[0]} is an action, give RESOURCE after it." if len(target) == 1 and ":" not in target[0] else ""
    )


@click.command("grants")
@click.option("--terms", is_flag=True, help="With --json: give pending and conditional grants their `actions`.")
@_listing
def list_grants(client: Client, app: str, terms: bool, **query: object) -> None:
    """List grants."""
    found = client.listing(app_path(app, "grants"), "grants", {**query, "terms": "true" if terms else None})
    _print(
        client,
        found if client.as_json else ({**it, "actions": it["actions"] or it["actions_on_terms"]} for it in found),
    )


@click.command("denies")
@_listing
def list_denies(client: Client, app: str, **query: object) -> None:
    """List denies."""
    _print(client, client.listing(app_path(app, "denies"), "denies", query))


def _print(client: Client, rules: Iterable[Mapping[str, Any]]) -> None:
    columns = ["level", "subject", "actions", "resource", "tags", "expires_at", "position", "actor"]
    print_listing(client, rules, columns, if_any=["starts_at", "pending", "condition", "rules_file", "drift"])
