"""`grantlog webhook` and `grantlog kafka`."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

import click

from service.cli.client import Client, app_path, pass_client
from service.cli.options import commas, given, note_options, together
from service.cli.output import cell, print_json, print_listing
from service.cli.times import DURATION

FORMATS = click.Choice(["cloudevents", "urbs", "urbs-console"])


def webhook_path(app: str, webhook: str) -> str:
    return app_path(app, f"webhooks/{quote(webhook, safe='', errors='replace')}")


def _report(client: Client, reply: dict[str, Any], done: str) -> None:
    if client.as_json:
        print_json(reply)
        return
    click.echo(f"{done} {reply['id']} (position {reply['position']})")
    if "secret" in reply:
        click.echo(f"Secret: {reply['secret']}")


def _show(client: Client, status: dict[str, Any]) -> None:
    if client.as_json:
        print_json(status)
        return
    attempts = status.pop("attempts")
    for name, value in status.items():
        if value not in (None, []):
            click.echo(f"{name.replace('_', ' ').capitalize() + ':':17}{cell(value)}")
    if attempts:
        click.echo()
        print_listing(client, attempts, ["time", "position", "events", "milliseconds", "status", "error"])


@dataclass
class _Chosen:
    client: Client
    path: str
    note: Mapping[str, str]

    def post(self, action: str, done: str, **fields: object) -> None:
        body = given(**self.note, **fields)
        _report(self.client, self.client.request("POST", f"{self.path}/{action}", body), done)


def _pass_chosen(command: Callable[..., None]) -> Callable[..., None]:
    @note_options
    @pass_client
    @functools.wraps(command)
    def with_chosen(
        client: Client, app: str, webhook: str, reason: str | None, on_behalf_of: str | None, **arguments: Any
    ) -> None:
        command(
            _Chosen(client, webhook_path(app, webhook), given(reason=reason, on_behalf_of=on_behalf_of)), **arguments
        )

    return with_chosen


_names_a_webhook = together(click.argument("app"), click.argument("webhook"))
_settings = together(
    click.option("--events", metavar="TYPES", help="Such as 'grant.*,member.removed'. Default all."),
    click.option("--resource-prefix", metavar="TEXT", help="Only events whose resource starts with this."),
    click.option("--format", type=FORMATS, help="Default cloudevents."),
    click.option("--batch", type=click.IntRange(0), metavar="N", help="Up to N events a call; 0 is no batches."),
    click.option("--description", help="What it is for."),
)


def _settings_body(events: str | None, **settings: object) -> dict[str, Any]:
    """An empty text or a batch of 0 clears its field."""
    return {name: value or None for name, value in given(events=commas(events), **settings).items()}


def _header_lines(typed: str) -> list[str]:
    if not typed.startswith("@"):
        return [typed]
    try:
        with click.open_file(typed[1:], encoding="utf-8-sig") as file:
            lines = [line.rstrip("\r\n") for line in file if line.strip()]
    except (OSError, UnicodeError) as error:
        why = error.strerror if isinstance(error, OSError) else "it is not UTF-8"
        raise click.BadParameter(f"cannot read the file: {why}") from None
    if not lines:
        raise click.BadParameter("the file holds no header")
    return lines


def _headers(context: click.Context, _option: click.Parameter, typed: Sequence[str]) -> dict[str, str] | None:
    """No complaint repeats what was given, which may be a secret."""
    if context.resilient_parsing:  # A shell is completing, and `@-` would wait for its terminal.
        return None
    lines = [line.partition(":") for each in typed for line in _header_lines(each)]
    if not all(colon for _, colon, _ in lines):
        raise click.BadParameter("write each header as 'NAME: VALUE'")
    headers = {name: value.strip(" \t") for name, _, value in lines}
    if len(headers) < len(lines):
        raise click.BadParameter("two headers have the same name")
    return headers or None


_header = click.option(
    "--header",
    "headers",
    multiple=True,
    callback=_headers,
    metavar="'NAME: VALUE'",
    help="A secret header for each call; repeat it for more. @FILE reads one a line, and @- reads standard input.",
)


@click.group("webhook")
def webhooks() -> None:
    """Send an app's events to a URL."""


@webhooks.command()
@click.argument("app")
@click.argument("to", metavar="URL")
@_settings
@_header
@click.option("--after", type=click.IntRange(0), metavar="POSITION", help="Start here, not now; 0 is the beginning.")
@click.option("--secret", help="Keep a whsec_ secret that the receiver already has.")
@note_options
@pass_client
def create(client: Client, app: str, to: str, after: int | None, **settings: Any) -> None:
    """Create a webhook, and print its signing secret once."""
    body = {"url": to, "after": after, **_settings_body(**settings)}
    _report(client, client.request("POST", app_path(app, "webhooks"), body), "Created webhook")


@webhooks.command("list")
@click.argument("app")
@pass_client
def list_webhooks(client: Client, app: str) -> None:
    """List webhooks with their state and lag."""
    found = client.listing(app_path(app, "webhooks"), "webhooks")
    print_listing(client, found, ["id", "url", "events", "format", "state", "lag", "failures"])


@webhooks.command()
@_names_a_webhook
@pass_client
def show(client: Client, app: str, webhook: str) -> None:
    """Show a webhook and its recent attempts."""
    _show(client, client.request("GET", webhook_path(app, webhook)))


@webhooks.command()
@_names_a_webhook
@click.option("--to", metavar="URL", help="The receiver's new URL.")
@_settings
@_header
@click.option("--no-headers", is_flag=True, help="Remove its headers.")
@_pass_chosen
def update(chosen: _Chosen, to: str | None, headers: dict[str, str] | None, no_headers: bool, **settings: Any) -> None:
    """Change a webhook. It keeps its place. An empty value clears a setting, and --header replaces all its headers."""
    if headers and no_headers:
        raise click.UsageError("give --header or --no-headers, not both")
    body = {**given(url=to, headers={} if no_headers else headers, **chosen.note), **_settings_body(**settings)}
    _report(chosen.client, chosen.client.request("PATCH", chosen.path, body), "Updated webhook")


@webhooks.command()
@_names_a_webhook
@_pass_chosen
def delete(chosen: _Chosen) -> None:
    """Delete a webhook."""
    reply = chosen.client.request("DELETE", chosen.path, query=chosen.note)
    _report(chosen.client, reply, "Deleted webhook")


@webhooks.command()
@_names_a_webhook
@_pass_chosen
def pause(chosen: _Chosen) -> None:
    """Stop delivering. The webhook keeps its place."""
    chosen.post("pause", "Paused webhook")


@webhooks.command()
@_names_a_webhook
@_pass_chosen
def resume(chosen: _Chosen) -> None:
    """Go on delivering, or retry now."""
    chosen.post("resume", "Resumed webhook")


@webhooks.command()
@_names_a_webhook
@_pass_chosen
def test(chosen: _Chosen) -> None:
    """Send a test event."""
    chosen.post("test", "Queued a test event for webhook")


@webhooks.command()
@_names_a_webhook
@click.option("--after", type=click.IntRange(0), metavar="POSITION", required=True, help="0 is the beginning.")
@_pass_chosen
def replay(chosen: _Chosen, after: int) -> None:
    """Send the events after a position again."""
    chosen.post("replay", "Replaying to webhook", after=after)


@webhooks.command()
@_names_a_webhook
@click.argument("position", type=click.IntRange(0))
@_pass_chosen
def skip(chosen: _Chosen, position: int) -> None:
    """Pass over the next event. `show` gives its position."""
    chosen.post("skip", f"Skipped event {position} for webhook", position=position)


@webhooks.command("rotate-secret")
@_names_a_webhook
@click.option("--overlap", type=DURATION, help="How long the old secret also signs. Default 24h.")
@click.option("--secret", help="Use this whsec_ secret.")
@_pass_chosen
def rotate_secret(chosen: _Chosen, overlap: int | None, secret: str | None) -> None:
    """Replace the signing secret, and print the new one once."""
    chosen.post("rotate-secret", "Rotated the secret of webhook", overlap=overlap, secret=secret)


@click.command()
@pass_client
def kafka(client: Client) -> None:
    """Show the Kafka relay's state. That includes its lag and recent attempts."""
    _show(client, client.request("GET", "/v1/kafka"))
