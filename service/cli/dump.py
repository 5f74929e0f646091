"""`grantlog dump` and `grantlog rules-schema`."""

import json
import sys

import click

from service.cli.client import Client, Unreachable, app_path, pass_client, whole_lines
from service.cli.options import at_option


@click.command()
@click.argument("app")
@at_option
@click.option("--name", help="The file's name for `apply`. The default is APP.")
@pass_client
def dump(client: Client, app: str, at: str | None, name: str | None) -> None:
    """Print an app's rules as a rules file.

    What a file cannot hold is named in its first lines and on standard error. The exit status is 1 if the file may
    allow more than APP for lack of it.
    """
    from grantlog.rules_file.text import CLOSING

    if client.as_json:
        raise click.UsageError("a rules file is YAML; leave out --json")
    lines = b""
    with client.open("GET", app_path(app, "rules-file"), query={"at": at, "name": name}, timeout=600) as response:
        for lines in whole_lines(response):
            sys.stdout.buffer.write(lines)
        sys.stdout.buffer.flush()
    # A proxy can end a cut reply as if it were whole.
    if not (b"\n" + lines).endswith(f"\n{CLOSING}\n".encode()):
        raise Unreachable("the reply was cut off before its end; run this again")
    click.echo(f"Dumped {app} at position {response.headers['Grantlog-Position']}", err=True)
    left_out = json.loads(response.headers["Grantlog-Left-Out"])
    for it in left_out:
        lead = "Warning: the file may allow more than the app, for it leaves out" if it["widens"] else "Left out:"
        click.echo(f"{lead} {it['what']} ({it['count']:,})", err=True)
    raise click.exceptions.Exit(1 if any(it["widens"] for it in left_out) else 0)


@click.command("rules-schema")
def rules_schema() -> None:
    """Print the JSON Schema of a rules file, for editors. It needs no server."""
    from grantlog.rules_file.json_schema import json_schema

    click.echo(json.dumps(json_schema(), indent=2))
