"""`grantlog resource` and `acl`."""

from typing import Any

import click

from service.cli.access_text import terms
from service.cli.changes import Change, pass_change
from service.cli.client import Client, app_path, pass_client
from service.cli.contexts import stored_context_option
from service.cli.options import at_option, commas, deadline_options, prefix_option
from service.cli.output import print_listing, print_warning


@click.group("resource")
def resources() -> None:
    """Create, tag, hand over, list and delete resources."""


@resources.command()
@click.argument("app")
@click.argument("resource")
@click.option("--owner", "owners", multiple=True, metavar="SUBJECT", help="May be given several times.")
@click.option("--tags", metavar="A,B", help="Rules on a type can be limited to these.")
@pass_change
def create(change: Change, resource: str, owners: tuple[str, ...], tags: str | None) -> None:
    """Create a resource, so that it can have an ACL and tags."""
    change.send("create_resource", f"Created {resource}", resource=resource, owners=owners, tags=commas(tags))


@resources.command()
@click.argument("app")
@click.argument("resource")
@click.argument("tags", nargs=-1)
@pass_change
def tag(change: Change, resource: str, tags: tuple[str, ...]) -> None:
    """Replace a resource's tags. Give each as a word of its own."""
    for joined in (it for it in tags if "," in it):
        print_warning({"code": "comma_in_tag", "message": f"{joined} is one tag; put spaces between several"})
    change.send("update_resource", f"Set the tags of {resource}", resource=resource, tags=tags)


@resources.command("set-owners")
@click.argument("app")
@click.argument("resource")
@click.argument("owners", nargs=-1, required=True, metavar="SUBJECT...")
@pass_change
def set_owners(change: Change, resource: str, owners: tuple[str, ...]) -> None:
    """Hand a resource over: these become its only owners."""
    change.send("set_owners", f"{resource} is owned by {', '.join(owners)}", resource=resource, owners=owners)


@resources.command()
@click.argument("app")
@click.argument("resource")
@pass_change
def delete(change: Change, resource: str) -> None:
    """Delete a resource with its ACL and its grants."""
    change.send("delete_resource", f"Deleted {resource}", resource=resource)


@resources.command("list")
@click.argument("app")
@prefix_option
@at_option
@pass_client
def list_resources(client: Client, app: str, **query: object) -> None:
    """List created resources."""
    found = client.listing(app_path(app, "resources"), "resources", query)
    print_listing(client, found, ["resource", "tags", "created", "actor"], if_any=["rules_file", "drift"])


@click.group()
def acl() -> None:
    """List, put and remove ACL entries and tuples.

    An entry belongs to a created resource, and a tuple to a relation of the schema.
    """


@acl.command("list")
@click.argument("app")
@click.argument("resource")
@at_option
@pass_client
def list_entries(client: Client, app: str, **query: object) -> None:
    """List a resource's entries."""
    entries = client.listing(app_path(app, "acl"), "entries", query)
    columns = ["subject", "action", "protected", "position", "actor"]
    print_listing(
        client, entries, columns, if_any=["expires_at", "typed", "condition", "context", "rules_file", "drift"]
    )


@acl.command()
@click.argument("app")
@click.argument("subject")
@click.argument("action")
@click.argument("resource")
@deadline_options
@click.option("--condition", metavar="NAME", help="For a tuple: only while this condition of the schema holds.")
@stored_context_option
@pass_change
def put(change: Change, condition: str | None, context: dict[str, Any] | None, **entry: object) -> None:
    """Add an entry. For a relation of the schema, SUBJECT may also be as folder:x, team:a#member or 'user:*'."""
    if condition is None and context is not None:
        raise click.UsageError("--context goes with --condition")
    done = "Put {action} for {subject} on {resource}".format(**entry)
    change.send(
        "put_entry",
        lambda result: done + terms({**result, "condition": condition, "context": context}),
        condition=None if condition is None else {"name": condition, "context": context},
        **entry,
    )


@acl.command()
@click.argument("app")
@click.argument("subject")
@click.argument("action")
@click.argument("resource")
@pass_change
def remove(change: Change, **entry: str) -> None:
    """Remove an entry that is not an owner's."""
    change.send("remove_entry", "Removed {action} for {subject} on {resource}".format(**entry), **entry)
