"""`grantlog serve`."""

import click

from service.cli.options import FILE_NAME, server_options
from service.cli.root import Failure
from service.runtime.startup import CannotStart, StoppedServing


@click.command()
@click.option("--listen", metavar="HOST:PORT", help="Default 127.0.0.1:8080.")
@server_options
@click.option("--workers", type=int, metavar="N", help="Processes that share the port. Default 1.")
@click.option("--tls-cert", type=FILE_NAME, metavar="FILE", help="Serve HTTPS with this PEM certificate chain.")
@click.option("--tls-key", type=FILE_NAME, metavar="FILE", help="The certificate's PEM key.")
@click.option(
    "--allow-hook-network", metavar="CIDR", multiple=True, help="Let webhooks reach this private network. Repeatable."
)
@click.option("--kafka", metavar="HOST:PORT", help="Relay every event to these Kafka brokers, separated by commas.")
@click.option("--kafka-topic", metavar="NAME", help="Default grantlog.events.")
@click.option("--kafka-after", type=int, metavar="POSITION", help="Relay from here, once. Default: from the start.")
def serve(file: str | None, **flags: object) -> None:
    """Run the server. Each flag is also GRANTLOG_<FLAG> and a key in the YAML file."""
    from service import config
    from service.runtime import server

    try:
        server.serve(config.load(file, flags))
    except CannotStart as error:
        raise Failure(str(error)) from None
    except StoppedServing as error:
        raise Failure(f"stopped serving: {error}") from None
