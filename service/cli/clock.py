"""`grantlog accept-clock`."""

import click

from service.cli.client import Client, pass_client
from service.cli.output import print_json


@click.command("accept-clock")
@pass_client
def accept_clock(client: Client) -> None:
    """Declare the database's clock right.

    Use it where /readyz says that the log is ahead of that clock. It cannot be undone.
    """
    reply = client.request("POST", "/v1/clock/accept")
    if client.as_json:
        print_json(reply)
    elif reply["seconds"]:
        click.echo(
            f"Set the log's time back by {reply['seconds']} s, to {reply['time']} (position {reply['position']})"
        )
    else:
        click.echo("The log is not ahead of the clock.")
