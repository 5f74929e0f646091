"""`grantlog erase-decisions`."""

import click

from service.cli.client import Client, app_path, pass_client
from service.cli.output import counted, print_json


@click.command("erase-decisions")
@click.argument("app")
@click.argument("subject", required=False)
@click.option("--everything", is_flag=True, help="Erase the rows of every subject.")
@click.option("--yes", "-y", is_flag=True, help="Do not ask first.")
@pass_client
def erase_decisions(client: Client, app: str, subject: str | None, everything: bool, yes: bool) -> None:
    """Erase a subject's rows from the decision log. It needs the admin key, and cannot be undone."""
    if (subject is None) != everything:
        raise click.UsageError("give SUBJECT or --everything, and not both")
    if not yes:
        click.confirm(f"Erase the recorded decisions of {subject or 'everyone'} in {app}?", abort=True, err=True)
    reply = client.request("POST", app_path(app, "decisions/erase"), {"subject": subject, "everything": everything})
    if client.as_json:
        print_json(reply)
    else:
        click.echo(f"Erased {counted(reply['rows'], 'row')}")
