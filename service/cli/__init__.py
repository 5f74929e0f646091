"""The `grantlog` command. Each module here adds its commands to `service.cli.root.cli`.

Every module is loaded on every run, so one imports the server's heavy libraries inside the command that needs them.
"""

from grantlog.discovery import modules_of
from service.cli.root import cli


def main() -> None:
    modules_of(__name__)
    cli(prog_name="grantlog")
