"""`grantlog export`."""

import http.client
import json
import sys
from collections.abc import Iterator

import click

from service.cli.client import Client, Unreachable, app_path, pass_client
from service.cli.root import cli

_CUT_OFF = b"\nThis export was cut off here.\n"


@cli.command()
@click.argument("app")
@pass_client
def export(client: Client, app: str) -> None:
    """Write APP's whole log to standard output, one CloudEvent a line.

    Its head goes to standard error. Keep that elsewhere, for `grantlog verify --head`.
    """
    output = sys.stdout.buffer
    with client.open("GET", app_path(app, "export")) as response:
        head = response.headers.get("Grantlog-Head", "")
        try:
            for lines in _whole_lines(response, head.partition(":")[2]):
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
        for lines in _whole_lines(response, response.headers.get("Grantlog-Head", "").partition(":")[2]):
            yield from lines.decode().split("\n")


def _whole_lines(response: http.client.HTTPResponse, head: str) -> Iterator[bytes]:
    """A proxy can end a cut reply as if it were whole, so the last line must also be the promised one."""
    rest = last = b""
    try:
        while chunk := response.read1(65_536):
            lines, newline, rest = (rest + chunk).rpartition(b"\n")
            if newline:
                last = lines.rpartition(b"\n")[2]
                yield lines + newline
        whole = not rest and json.loads(last)["hash"] == head
    except (OSError, http.client.HTTPException, ValueError, KeyError, TypeError):
        whole = False
    if not whole:
        raise Unreachable("the export was cut off before its end; run it again")
