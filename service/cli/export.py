"""`grantlog export`."""

import http.client
import json
import sys
from collections.abc import Iterator
from contextlib import suppress

import click

from service.cli.client import Client, Unreachable, app_path, pass_client, whole_lines

_CUT_OFF = b"\nThis export was cut off here.\n"


@click.command()
@click.argument("app")
@pass_client
def export(client: Client, app: str) -> None:
    """Print an app's whole log, one CloudEvent a line.

    Its head goes to standard error. Keep that elsewhere, for `grantlog verify --head`.
    """
    output = sys.stdout.buffer
    with client.open("GET", app_path(app, "export")) as response:
        head = response.headers.get("Grantlog-Head", "")
        try:
            for lines in _up_to(head, response):
                output.write(lines)
        except (Unreachable, KeyboardInterrupt):
            # The start of a chain is a sound chain. This keeps it from passing if the exit status is lost.
            output.write(_CUT_OFF)
            raise
        finally:
            output.flush()
    click.echo(f"Exported {app} up to the head {head}", err=True)


def exported_lines(client: Client, app: str) -> Iterator[str]:
    """An app's export, as it arrives. Raises `Unreachable` if it is cut off."""
    with client.open("GET", app_path(app, "export")) as response:
        for lines in _up_to(response.headers.get("Grantlog-Head", ""), response):
            yield from lines.decode().split("\n")


def _up_to(head: str, response: http.client.HTTPResponse) -> Iterator[bytes]:
    """A proxy can end a cut reply as if it were whole, so the last line must also be the promised one."""
    lines = b""
    for lines in whole_lines(response):
        yield lines
    with suppress(ValueError, KeyError, TypeError):
        if json.loads(lines[:-1].rpartition(b"\n")[2])["hash"] == head.partition(":")[2]:
            return
    raise Unreachable("the reply was cut off before the app's last event; run this again")
