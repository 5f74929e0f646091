"""`grantlog app`, `key` and `trigger`."""

import click

from service.cli.changes import Change, at_option, pass_change
from service.cli.client import Client, app_path, pass_client
from service.cli.output import print_json, print_listing
from service.cli.root import cli


@cli.group("app")
def apps() -> None:
    """Create and list apps."""


@apps.command()
@click.argument("app")
@click.option("--secret", help="Keep a secret that clients already use.")
@click.option("--org", help="The organisation in its Easemob and Usergrid URLs.")
@click.option("--trigger/--no-trigger", default=True, help="Enforce topic and alias rules. Default on.")
@click.option("--open-registration", is_flag=True, help="Let anyone register a user through a dialect.")
@click.option("--presence-suffix", is_flag=True, help="Read TOPIC/p as presence on TOPIC.")
@pass_client
def create(client: Client, app: str, **settings: object) -> None:
    """Create an app, and print its secret once."""
    reply = client.request("POST", "/v1/apps", {"id": app, **settings})
    if client.as_json:
        print_json(reply)
    else:
        click.echo(f"Created app {app} (position {reply['position']})\nSecret: {reply['secret']}")


@apps.command("list")
@pass_client
def list_apps(client: Client) -> None:
    """List apps."""
    print_listing(client, client.listing("/v1/apps", "apps"), ["id", "trigger", "org", "created", "position"])


@apps.command("rotate-secret")
@click.argument("app")
@pass_change
def rotate_secret(change: Change) -> None:
    """Replace an app's secret. The old one stops working at once."""
    change.send("rotate_secret", lambda result: f"Rotated the secret\nSecret: {result['secret']}")


@cli.command()
@click.argument("app")
@click.argument("state", type=click.Choice(["on", "off"]), required=False)
@pass_change
def trigger(change: Change, state: str | None) -> None:
    """Show or switch enforcement. Off, every topic and alias action is allowed."""
    if state is not None:
        change.send("set_trigger", f"The trigger is {state}", enabled=state == "on")
        return
    enabled = change.client.request("GET", app_path(change.app))["trigger"]
    if change.client.as_json:
        print_json({"enabled": enabled})
    else:
        click.echo("on" if enabled else "off")


@cli.group("key")
def keys() -> None:
    """Issue, list and revoke an app's API keys."""


@keys.command()
@click.argument("app")
@click.argument("name")
@click.option("--scope", type=click.Choice(["check", "audit", "manage"]), default="check", show_default=True)
@pass_change
def issue(change: Change, name: str, scope: str) -> None:
    """Issue a key, and print it once."""
    change.send("issue_key", lambda result: f"Issued {scope} key {name}\nKey: {result['key']}", name=name, scope=scope)


@keys.command("list")
@click.argument("app")
@at_option
@pass_client
def list_keys(client: Client, app: str, **query: object) -> None:
    """List keys."""
    print_listing(client, client.listing(app_path(app, "keys"), "keys", query), ["name", "scope", "created", "actor"])


@keys.command()
@click.argument("app")
@click.argument("name")
@pass_change
def revoke(change: Change, name: str) -> None:
    """Revoke a key."""
    change.send("revoke_key", f"Revoked key {name}", name=name)
