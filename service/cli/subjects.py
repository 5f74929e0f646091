"""`grantlog member`, `token`, `subject`, `suspend`, `resume` and `suspensions`."""

import sys
from typing import Any

import click

from service.cli.access_text import terms
from service.cli.changes import Change, pass_change
from service.cli.client import Client, app_path, pass_client
from service.cli.options import at_option, deadline_options, prefix_option
from service.cli.output import print_listing
from service.cli.times import DURATION


@click.group("member")
def members() -> None:
    """Add, remove and list members of groups and roles."""


@members.command()
@click.argument("app")
@click.argument("group")
@click.argument("member")
@deadline_options
@pass_change
def add(change: Change, group: str, member: str, **deadline: object) -> None:
    """Put MEMBER in GROUP, which is group:ID or role:NAME. A member keeps its deadline unless one is given."""
    change.send(
        "add_member", lambda result: f"{member} is in {group}{terms(result)}", group=group, member=member, **deadline
    )


@members.command()
@click.argument("app")
@click.argument("group")
@click.argument("member")
@pass_change
def remove(change: Change, group: str, member: str) -> None:
    """Take MEMBER out of GROUP."""
    change.send("remove_member", f"Removed {member} from {group}", group=group, member=member)


@members.command("list")
@click.argument("app")
@click.argument("group", required=False)
@click.option("--member", help="Only this subject's memberships.")
@at_option
@pass_client
def list_members(client: Client, app: str, **query: object) -> None:
    """List direct memberships."""
    found = client.listing(app_path(app, "members"), "members", query)
    print_listing(client, found, ["group", "member", "position", "actor"], if_any=["expires_at", "rules_file", "drift"])


@click.group("token")
def tokens() -> None:
    """Issue, list and revoke tokens."""


@tokens.command()
@click.argument("app")
@click.option("--ttl", type=DURATION, help="How long it lasts. Default for ever.")
@click.option("--subject", help="Make it a login token of this user or thing.")
@pass_change
def issue(change: Change, ttl: int | None, subject: str | None) -> None:
    """Issue a token, and print its value once."""

    def done(result: dict[str, Any]) -> str:
        return f"Issued token:{result['id']}\nToken: {result['token']}"

    change.send("issue_token", done, ttl=ttl, subject=subject)


@tokens.command()
@click.argument("app")
@click.argument("token_id", metavar="ID")
@pass_change
def revoke(change: Change, token_id: str) -> None:
    """Revoke a token by its ID, with or without `token:`."""
    change.send("revoke_token", "Revoked the token", id=token_id.removeprefix("token:"))


@tokens.command("list")
@click.argument("app")
@click.option("--holder", metavar="SUBJECT", help="Only this subject's login tokens.")
@at_option
@pass_client
def list_tokens(client: Client, app: str, **query: object) -> None:
    """List live tokens."""
    found = client.listing(app_path(app, "tokens"), "tokens", query)
    print_listing(client, found, ["id", "holder", "expires_at", "created", "actor"], if_any=["suspended"])


@click.group("subject")
def subjects() -> None:
    """Register, list and delete subjects."""


def _ask_password() -> str:
    if not sys.stdin.isatty():
        return sys.stdin.readline().rstrip("\r\n")
    return str(click.prompt("Password", hide_input=True, confirmation_prompt=True, err=True))


@subjects.command()
@click.argument("app")
@click.argument("subject")
@click.option("--password", is_flag=True, help="Ask for a password, or read it from standard input.")
@pass_change
def register(change: Change, subject: str, password: bool) -> None:
    """Register a subject. Only logins and the dialects need this."""
    typed = _ask_password() if password else None
    change.send("register_subject", f"Registered {subject}", subject=subject, password=typed)


@subjects.command("set-password")
@click.argument("app")
@click.argument("subject")
@pass_change
def set_password(change: Change, subject: str) -> None:
    """Ask for a new password, and revoke the subject's login tokens."""
    change.send("set_password", f"Set the password of {subject}", subject=subject, password=_ask_password())


@subjects.command()
@click.argument("app")
@click.argument("subject")
@pass_change
def delete(change: Change, subject: str) -> None:
    """End a subject's rules, memberships and tokens."""
    change.send("delete_subject", f"Deleted {subject}", subject=subject)


@subjects.command("list")
@click.argument("app")
@prefix_option
@at_option
@pass_client
def list_subjects(client: Client, app: str, **query: object) -> None:
    """List registered subjects."""
    found = client.listing(app_path(app, "subjects"), "subjects", query)
    print_listing(client, found, ["subject", "has_password", "created"], if_any=["suspended"])


@click.command()
@click.argument("app")
@click.argument("subject")
@pass_change
def suspend(change: Change, subject: str) -> None:
    """Stop a user, thing or token until it is resumed. Its checks, tokens and logins fail, and it loses nothing."""
    change.send("suspend_subject", f"{subject} is suspended", subject=subject)


@click.command()
@click.argument("app")
@click.argument("subject")
@pass_change
def resume(change: Change, subject: str) -> None:
    """End a suspension."""

    def done(result: dict[str, Any]) -> str:
        return f"Resumed {subject}" if result["resumed"] else f"Nothing to resume: {subject} is not suspended"

    change.send("resume_subject", done, subject=subject)


@click.command("suspensions")
@click.argument("app")
@prefix_option
@at_option
@pass_client
def list_suspensions(client: Client, app: str, **query: object) -> None:
    """List suspended subjects."""
    found = client.listing(app_path(app, "suspensions"), "suspensions", query)
    print_listing(client, found, ["subject", "position", "actor"])
