"""The `grantlog` command. `service.cli.commands` lists its commands.

Every module is loaded on every run, so one imports the server's heavy libraries inside the command that needs them.
"""


def main() -> None:
    from service.cli.commands import cli  # Importing one module of this package need not load them all.

    cli(prog_name="grantlog")
