"""`grantlog replay`."""

import time
from typing import Any, BinaryIO

import click

from service.cli.check import report
from service.cli.contexts import context_option
from service.cli.options import json_option
from service.cli.questions import Asked, question_argument
from service.cli.root import Failure
from service.cli.times import POINT
from service.cli.verify import head_option, kept_heads
from service.text_files.lines import Unreadable, unicode_lines


@click.command()
@click.argument("file", type=click.File("rb"))
@question_argument
@click.option("--at", type=POINT, help="Judge as things stood then. Default at the last event.")
@click.option("--token", help="A token's value.")
@click.option("--explain", is_flag=True, help="Say why.")
@context_option
@head_option
@json_option
def replay(
    file: BinaryIO,
    question: Asked,
    at: str | None,
    token: str | None,
    explain: bool,
    context: dict[str, Any] | None,
    heads: tuple[str, ...],
    as_json: bool,
) -> None:
    """Answer a check from an export, with no server.

    Exit with 0 if allowed, 1 if denied and 2 on an error, such as a file that fails verification.
    """
    import msgspec

    from grantlog.domain.refusals import Invalid
    from grantlog.integrity.chain import Broken
    from grantlog.records import UnknownEvent
    from grantlog.timekeeping.clock import format_time
    from projections.past.from_export import Replay

    try:
        past = Replay(unicode_lines(file), at, kept_heads(heads))
        if past.now > max(time.time(), past.ends):
            raise Invalid("at", "is in the future")
        allowed, explanation = past.check(*question, token, context)
    except Unreadable as error:
        raise Failure(f"{file.name} {error}") from None
    except Broken as broken:
        raise Failure(f"{file.name} fails verification: {broken.fault}") from None
    except (Invalid, UnknownEvent) as error:
        raise Failure(str(error)) from None
    if past.now > past.ends:
        click.echo(f"The file's last event is at {format_time(past.ends)}. Later changes are not in it.", err=True)
    reply = {"allowed": allowed, "position": past.position}
    report(question, {**reply, "explanation": msgspec.to_builtins(explanation)} if explain else reply, as_json)
