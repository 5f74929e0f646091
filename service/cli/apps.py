"""`grantlog app`, `key` and `trigger`."""

from collections.abc import Mapping
from typing import Any

import click

from service.cli.changes import NULL, Change, pass_change
from service.cli.client import Client, app_path, pass_client
from service.cli.options import at_option, commas, note_options
from service.cli.output import print_json, print_listing, print_table

_NONE, _UNSTATED = "none", "unstated"

_dialects_option = click.option(
    "--dialects",
    metavar="LIST",
    help=f"The only ones to serve, with commas: yunba, kii, dotide, easemob, urbs, openfga. "
    f"Or {_NONE}, or {_UNSTATED}.",
)

_origins_option = click.option(
    "--origins",
    metavar="LIST",
    help=f"The web origins whose pages may call Kii and Dotide, with commas. Or {_NONE}.",
)
_decisions_option = click.option(
    "--decisions", type=click.Choice(["off", "denied", "all"]), help="Which decisions to record. At first, denied."
)
_REFRESH_HELP = "Give each login through Kii a refresh token."
_PROFILES_HELP = "Keep the fields of Kii's users and things. They stay in the log for good."


def _origins(typed: str) -> list[str]:
    return [] if typed == _NONE else commas(typed) or []


def _dialects(typed: str) -> list[str] | None:
    return None if typed == _UNSTATED else [] if typed == _NONE else commas(typed)


def _readable(settings: Mapping[str, Any]) -> dict[str, Any]:
    stated, origins = settings.get("dialects"), ",".join(settings.get("origins", ())) or _NONE
    return {**settings, "dialects": _UNSTATED if stated is None else ",".join(stated) or _NONE, "origins": origins}


@click.group("app")
def apps() -> None:
    """Create, list and change apps."""


@apps.command()
@click.argument("app")
@click.option("--secret", help="Keep a secret that clients already use.")
@click.option("--org", help="The organisation in its Easemob and Usergrid URLs.")
@click.option("--trigger/--no-trigger", default=True, help="Enforce topic and alias rules. Default on.")
@click.option("--open-registration", is_flag=True, help="Let anyone register a user through a dialect.")
@click.option("--presence-suffix", is_flag=True, help="Read TOPIC/p as presence on TOPIC.")
@_dialects_option
@_origins_option
@click.option("--refresh-tokens", is_flag=True, help=_REFRESH_HELP)
@click.option("--profiles", is_flag=True, help=_PROFILES_HELP)
@_decisions_option
@note_options
@pass_client
def create(client: Client, app: str, dialects: str | None, origins: str | None, **settings: object) -> None:
    """Create an app, and print its secret once."""
    if dialects is not None:
        settings["dialects"] = _dialects(dialects)
    if origins is not None:
        settings["origins"] = _origins(origins)
    # A node of an earlier release refuses a field that it does not know, even one that is off.
    for newer in "refresh_tokens", "profiles", "decisions", "reason", "on_behalf_of":
        if not settings[newer]:
            del settings[newer]
    reply = client.request("POST", "/v1/apps", {"id": app, **settings})
    if client.as_json:
        print_json(reply)
    else:
        click.echo(f"Created app {app} (position {reply['position']})\nSecret: {reply['secret']}")


@apps.command()
@click.argument("app")
@_dialects_option
@click.option("--open-registration/--no-open-registration", default=None, help="Let anyone register, or stop that.")
@_origins_option
@click.option("--refresh-tokens/--no-refresh-tokens", default=None, help=_REFRESH_HELP)
@click.option("--profiles/--no-profiles", default=None, help=_PROFILES_HELP)
@_decisions_option
@pass_change
def update(change: Change, dialects: str | None, origins: str | None, **switches: bool | str | None) -> None:
    """Change the settings that are given. It needs the admin key."""
    if all(given is None for given in (dialects, origins, *switches.values())):
        raise click.UsageError("give a setting to change, such as --dialects, --open-registration or --origins")

    def done(now: dict[str, Any]) -> str:
        shown, registration = _readable(now), "open" if now["open_registration"] else "closed"
        refresh, profiles = ("on" if now[name] else "off" for name in ("refresh_tokens", "profiles"))
        return (
            f"Dialects: {shown['dialects']}. Registration is {registration}\n"
            f"Origins: {shown['origins']}. Refresh tokens are {refresh}. Profiles are {profiles}"
            + (f"\nDecisions recorded: {now['decisions']}" if switches["decisions"] else "")
        )

    wanted = NULL if dialects == _UNSTATED else None if dialects is None else _dialects(dialects)
    change.send("update_app", done, dialects=wanted, origins=None if origins is None else _origins(origins), **switches)


@apps.command()
@click.argument("app")
@at_option
@pass_client
def show(client: Client, app: str, **query: object) -> None:
    """Show an app's settings."""
    settings = client.request("GET", app_path(app), query=query)
    if client.as_json:
        print_json(settings)
    else:
        print_table(["setting", "value"], _readable(settings).items())


@apps.command("list")
@pass_client
def list_apps(client: Client) -> None:
    """List apps."""
    print_listing(
        client, client.listing("/v1/apps", "apps"), ["id", "trigger", "org", "created", "position", "store_id"]
    )


@apps.command("rotate-secret")
@click.argument("app")
@pass_change
def rotate_secret(change: Change) -> None:
    """Replace an app's secret. The old one stops working at once."""
    change.send("rotate_secret", lambda result: f"Rotated the secret\nSecret: {result['secret']}")


@click.command()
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


@click.group("key")
def keys() -> None:
    """Issue, list and revoke an app's API keys."""


@keys.command()
@click.argument("app")
@click.argument("name")
@click.option(
    "--scope",
    type=click.Choice(["check", "audit", "manage"]),
    default="check",
    show_default=True,
    help="Each may also do what those before it may: check, read rules and history, change them.",
)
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
