"""`grantlog replay`."""

import time
from typing import Any, BinaryIO

import click

from service.cli.check import report
from service.cli.contexts import context_option
from service.cli.importer.text import Unreadable, unicode_lines
from service.cli.root import Failure
from service.cli.times import POINT
from service.cli.verify import head_option, kept_heads


@click.command()
@click.argument("file", type=click.File("rb"))
@click.argument("question", nargs=-1, required=True, metavar="[SUBJECT] ACTION RESOURCE")
@click.option("--at", type=POINT, help="Judge as things stood then. Default at the last event.")
@click.option("--token", help="A token's value.")
@click.option("--explain", is_flag=True, help="Say why.")
@context_option
@head_option
@click.option("--json", "as_json", is_flag=True, help="Print JSON for scripts.")
def replay(
    file: BinaryIO,
    question: tuple[str, ...],
    at: str | None,
    token: str | None,
    explain: bool,
    context: dict[str, Any] | None,
    heads: tuple[str, ...],
    as_json: bool,
) -> None:
    """Answer a check from the export FILE, with no server.

    Exit with 0 if allowed, 1 if denied and 2 on an error, such as a file that fails verification.
    """
    import msgspec

    from grantlog.domain.refusals import Invalid
    from grantlog.integrity.chain import Broken
    from grantlog.records import UnknownEvent
    from grantlog.timekeeping.clock import format_time
    from projections.past.from_export import Replay

    if len(question) not in (2, 3):
        raise click.UsageError("give SUBJECT, ACTION and RESOURCE, or only the last two")
    try:
        past = Replay(unicode_lines(file), at, kept_heads(heads))
        if past.now > max(time.time(), past.ends):
            raise Invalid("at", "is in the future")
        subject = question[0] if len(question) == 3 else None
        allowed, explanation = past.check(subject, question[-2], question[-1], token, context)
    except Unreadable as error:
        raise Failure(f"{file.name} {error}") from None
    except Broken as broken:
        raise Failure(f"{file.name} fails verification: {broken.fault}") from None
    except (Invalid, UnknownEvent) as error:
        raise Failure(str(error)) from None
    if past.now > past.ends:
        click.echo(f"The file's last event is at {format_time(past.ends)}. Later changes are not in it.", err=True)
    reply = {"allowed": allowed, "position": past.position}
    report({**reply, "explanation": msgspec.to_builtins(explanation)} if explain else reply, as_json)
