"""`grantlog listen`."""

import json
import signal
from contextlib import ExitStack, suppress

import click

from service.cli.client import Client, app_path, pass_client
from service.cli.options import commas
from service.cli.root import Failure
from service.cli.webhooks import FORMATS, webhook_path

_DEFAULT_PORT = 9000


@click.command()
@click.argument("app", required=False)
@click.option("--port", type=click.IntRange(0, 65_535), help=f"On 127.0.0.1. Default {_DEFAULT_PORT}, or any with APP.")
@click.option("--secret", envvar="GRANTLOG_WEBHOOK_SECRET", help="Verify with this. Also GRANTLOG_WEBHOOK_SECRET.")
@click.option("--events", metavar="TYPES", default="*", help="With APP: such as 'grant.*'. Default all.")
@click.option("--format", type=FORMATS, default="cloudevents", help="With APP. Default cloudevents.")
@click.option("--after", type=click.IntRange(0), metavar="POSITION", help="With APP: start here, not now.")
@pass_client
def listen(
    client: Client, app: str | None, port: int | None, secret: str | None, events: str, format: str, after: int | None
) -> None:
    """Receive, verify and print webhooks on this machine.

    With APP it creates a webhook that points at itself, and deletes it on exit. The server must have been started
    with --allow-hook-network 127.0.0.1/32. Without APP, give the --secret of a webhook that you created.
    """
    from grantlog.domain.refusals import Invalid
    from hooks.webhooks.endpoint import new_secret, signing_secret
    from service.cli.receiver import Listener

    if app is None and secret is None:
        raise click.UsageError("give an APP to subscribe to, or the --secret of an existing webhook")

    def show(label: str, body: object) -> None:
        click.echo(json.dumps(body) if client.as_json else f"{label}\n{json.dumps(body, indent=2, ensure_ascii=False)}")

    if port is None:
        port = 0 if app else _DEFAULT_PORT
    try:
        secret = new_secret() if secret is None else signing_secret(secret.strip(), "--secret")
        listener = Listener(port, secret, show, lambda why: click.echo(f"Refused a call: {why}", err=True))
    except Invalid as error:
        raise Failure(str(error)) from None
    except OSError as error:
        raise Failure(f"cannot listen on port {port}: {error.strerror}; choose another with --port") from None
    # A shell starts a background job with SIGINT ignored, and its webhook must be removed all the same.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    with listener, ExitStack() as cleanup, suppress(KeyboardInterrupt):
        if app is not None:
            body = {"url": listener.url, "secret": secret, "events": commas(events), "format": format, "after": after}
            created = client.request("POST", app_path(app, "webhooks"), {**body, "description": "grantlog listen"})
            cleanup.callback(client.request, "DELETE", webhook_path(app, created["id"]))
        click.echo(f"Listening on {listener.url}{f' for events of {app}' if app else ''}. Ctrl-C stops.", err=True)
        listener.serve_forever()
