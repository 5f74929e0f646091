"""The `grantlog` command. `service.cli.commands` lists its commands.

Every module is loaded on every run, so one imports the server's heavy libraries inside the command that needs them.
"""

import gc


def main() -> None:
    gc.disable()  # Loading makes no garbage.
    from service.cli.commands import cli  # Importing one module of this package need not load them all.

    gc.freeze()
    gc.enable()
    cli(prog_name="grantlog")
