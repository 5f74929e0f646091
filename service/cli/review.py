"""`grantlog review`."""

import csv
import io
import json
import re
import sys
from collections.abc import Iterable, Mapping
from typing import Any

import click

from service.cli.access_text import deadline_of, exception, limits_of
from service.cli.client import Client, Unreachable, app_path, pass_client, whole_lines
from service.cli.contexts import context_option, in_query
from service.cli.options import at_option
from service.cli.output import cell

_OF_ACCESS = ("subject", "action", "resource", "pattern", "tags", "ignore_case", "holder", "level")
_OF_GIVEN = {
    "given_by": "actor",
    "given_on_behalf_of": "on_behalf_of",
    "given_reason": "reason",
    "given_at": "time",
    "given_position": "position",
}
_COLUMNS = (
    *_OF_ACCESS,
    "via",
    "expires_at",
    "position",
    "actor",
    "reason",
    "conditional",
    "condition",
    "except",
    "suspended",
    "more_exceptions",
    "excluded",
    *_OF_GIVEN,
)

# Where a formula could start: at a cell's start, or after a semicolon, at which a spreadsheet set to split on
# semicolons starts a cell despite the quotes. Spaces and quotes before the sign may be dropped, and some
# spreadsheets take the full-width signs too.
_FORMULA = re.compile(r"""(?:^|(?<=;))(?=[\s"\ufeff\u200b]*[-=+@－＝＋＠])""")


@click.command()
@click.argument("app")
@at_option
@click.option("--bom", is_flag=True, help="Start with a byte-order mark, by which Excel knows UTF-8.")
@context_option
@pass_client
def review(client: Client, app: str, at: str | None, bom: bool, context: dict[str, Any] | None) -> None:
    """Print who can do what as CSV.

    It has a row for each subject, action and resource. With --json, one object a line.
    """
    output = sys.stdout.buffer
    with client.open(
        "GET", app_path(app, "access"), query={"at": at, "context": in_query(context)}, timeout=None
    ) as response:
        if not client.as_json:
            output.write("\ufeff".encode() * bom + _as_csv([_COLUMNS]))
        try:
            for lines in whole_lines(response):
                output.write(lines if client.as_json else _as_csv(_row(json.loads(it)) for it in lines.splitlines()))
        except (Unreachable, KeyboardInterrupt):
            output.write(b"This review was cut off here.\n")
            raise
        finally:
            output.flush()
        click.echo(f"Reviewed {app} at position {response.headers['Grantlog-Position']}", err=True)


def _row(access: Mapping[str, Any]) -> list[object]:
    rule = access.get("rule", {})
    via = " > ".join(link["group"] for link in access.get("chain", ()))
    made = deadline_of(access), rule.get("position"), rule.get("actor")
    # Also for a reader who keeps only the first columns.
    reason = "; ".join(filter(None, (access["reason"], limits_of(access))))
    excepted = "; ".join(map(exception, access.get("except", ())))
    limits = access.get("conditional"), access.get("condition"), excepted, access.get("suspended")
    others = access.get("more_exceptions"), access.get("excluded")
    given = map(access.get("given", {}).get, _OF_GIVEN.values())
    return [*(access.get(name) for name in _OF_ACCESS), via, *made, reason, *limits, *others, *given]


def _as_csv(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows([_FORMULA.sub("'", cell(value)) for value in row] for row in rows)
    return text.getvalue().encode()
