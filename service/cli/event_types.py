"""`grantlog event-types`."""

import click

from service.cli.output import print_json, print_table


@click.command("event-types")
@click.option("--json", "as_json", is_flag=True, help="Print each type's JSON Schema.")
@click.option("--markdown", is_flag=True, help="Print the reference page.")
def event_types(as_json: bool, markdown: bool) -> None:
    """List the event types of this release. It needs no server."""
    from service.api import event_catalog

    if markdown:
        click.echo(event_catalog.markdown())
    elif as_json:
        print_json(event_catalog.schemas())
    else:
        print_table(["type", "meaning"], ([name, it["description"]] for name, it in event_catalog.schemas().items()))
