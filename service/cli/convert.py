"""`grantlog convert`."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import TYPE_CHECKING, Any, BinaryIO

import click

from grantlog import names
from grantlog.domain.refusals import Invalid
from service.cli.options import encoding_option
from service.cli.root import Failure

if TYPE_CHECKING:
    from service.converters.conversion import Conversion
    from service.converters.source import Source

Read = Callable[[BinaryIO], "Source"]


@click.group()
def convert() -> None:
    """Print another system's rules as a rules file.

    It never allows more than they do. The exit status is 0 if every line is kept exactly, 1 if some are not,
    and 2 if nothing could be converted.
    """


def _converter(function: Callable[..., "Conversion"]) -> click.Command:
    """A subcommand for `function(source, read, **options)`, where `read` is for any other file that it takes."""

    @convert.command(function.__name__)
    @click.argument("file", type=click.File("rb"))
    @click.option("--name", help="The name of the rules file. By default it is made from that of FILE.")
    @encoding_option
    @wraps(function)
    def command(file: BinaryIO, name: str | None, encoding: str | None, **options: Any) -> None:
        import msgspec

        from service.converters.source import BadSource, Source

        def read(file: BinaryIO) -> Source:
            source = Source.decoded(click.format_filename(getattr(file, "name", "<stdin>")), file.read(), encoding)
            if source.inferred:
                click.echo(f"{source.name} is not UTF-8; reading it as {source.inferred}", err=True)
            return source

        try:
            if name is not None:
                names.app_id(name, "--name")
            conversion = function(source := read(file), read, **options)
        except (BadSource, Invalid) as error:
            raise Failure(str(error)) from None
        if name is not None:
            conversion = replace(conversion, rules=msgspec.structs.replace(conversion.rules, name=name))
        _report(source, conversion)

    return command


@_converter
def mosquitto(source: "Source", read: Read) -> "Conversion":
    """Mosquitto's acl_file, or the JSON of its dynamic-security plugin."""
    from service.converters import mosquitto

    return mosquitto.convert(source)


@_converter
@click.option(
    "--no-match",
    type=click.Choice(["allow", "deny"]),
    help="EMQX's authorization.no_match, or acl_nomatch. It is needed unless a rule matches everything.",
)
@click.option("--emqx-version", type=click.Choice([4, 5]), help="By default it is told from the file.")
def emqx(source: "Source", read: Read, no_match: str | None, emqx_version: int | None) -> "Conversion":
    """EMQX's acl.conf."""
    from service.converters import emqx

    return emqx.convert(source, no_match, emqx_version)


@_converter
@click.option("--model", required=True, type=click.File("rb"), metavar="MODEL", help="The model, such as model.conf.")
def casbin(source: "Source", read: Read, model: BinaryIO) -> "Conversion":
    """Casbin's policy, as CSV. The result starts by saying how a request becomes a check."""
    from service.converters.casbin import converter

    return converter.convert(source, read(model))


def _report(source: "Source", conversion: "Conversion") -> None:
    click.echo(conversion.text().encode(), nl=False)
    for note in conversion.notes:
        click.echo(f"Note: {note}", err=True)
    for line, reason in conversion.losses_in_order:
        click.echo(f"{source.name}:{line}: {reason}", err=True)
    if count := len({loss.line for loss in conversion.losses}):
        lines = "1 line is" if count == 1 else f"{count} lines are"
        click.echo(f"{lines} not kept exactly. The result may allow less than the source, and never more.", err=True)
        raise click.exceptions.Exit(1)
