"""`grantlog decisions`."""

import time
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, TypeVar

import click

from grantlog.rules_file.problems import printable
from service.cli.check import explained
from service.cli.client import Client, Refused, Unreachable, app_path, pass_client
from service.cli.output import cell, print_json, print_table, to_second
from service.cli.times import PAST

_COLUMNS = ["id", "time", "outcome", "cause", "count", "subject", "client", "action", "resource", "via"]
_POLL_SECONDS = 1.0
_PAGE = 1_000

_Row = Mapping[str, Any]
T = TypeVar("T")


@click.command()
@click.argument("app")
@click.option("--denied", is_flag=True, help="Only denials and failed logins.")
@click.option("--allowed", is_flag=True, help="Only what was allowed.")
@click.option("--subject", help="Only this caller.")
@click.option("--resource", help="Only exactly this resource.")
@click.option("--client", "client_id", metavar="ID", help="Only this client ID.")
@click.option("--via", metavar="WAY", help="Only this way in, such as api, gateway or emqx.")
@click.option("--since", type=PAST, help="From this time on, such as 2h or yesterday.")
@click.option("--until", type=PAST, help="Up to this time.")
@click.option("--limit", type=click.IntRange(0), default=100, show_default=True, help="How many of the latest rows.")
@click.option("--follow", "-f", is_flag=True, help="Go on printing rows as they are written.")
@click.option("--explain", is_flag=True, help="Say why for each row, as things stood then.")
@click.option("--id", "row_id", type=click.IntRange(0), help="Explain only the row with this ID.")
@pass_client
def decisions(
    client: Client,
    app: str,
    denied: bool,
    allowed: bool,
    client_id: str | None,
    limit: int,
    follow: bool,
    explain: bool,
    row_id: int | None,
    **query: str | None,
) -> None:
    """Print the latest recorded decisions, oldest first. With --json, one a line.

    The times that were not fully recorded go to standard error.
    """
    if denied and allowed:
        raise click.UsageError("give --denied or --allowed, or neither")
    if follow and query["until"] is not None:
        raise click.UsageError("--follow does not go with --until")
    query |= {"client": client_id, "outcome": "denied" if denied else "allowed" if allowed else None}
    if row_id is not None:
        if follow or any(query.values()):
            raise click.UsageError("--id goes with no filter, and not with --follow")
        return _explain(client, app, row_id)
    reader = _Reader(client, app, query)
    rows = reader.latest(limit)
    if follow or explain or client.as_json:
        for row in rows:
            _print(client, app, row, explain)
    elif rows:
        print_table(_COLUMNS, map(_cells, rows))
    else:
        click.echo("No decisions match.")
    reader.tell_what_is_missing()
    if follow:
        for row in reader.following():
            _outlasting(client, partial(_print, client, app, row, explain))
    return None


class _Reader:
    def __init__(self, client: Client, app: str, query: Mapping[str, str | None]) -> None:
        self._client, self._path, self._query = client, app_path(app, "decisions"), query
        self._page: _Row = {}
        self._cut_at = ""
        """The time of the oldest row that is shown, if there are older ones."""
        self._told: set[object] = set()

    def latest(self, limit: int) -> list[_Row]:
        rows: list[_Row] = []
        while not self._page or (self._page["next"] and len(rows) < limit):
            rows += self._read(self._page.get("next"), max(1, min(limit - len(rows), _PAGE)))
        if self._page["next"] and limit:
            self._cut_at = rows[-1]["time"]
        return rows[:limit][::-1]

    def following(self) -> Iterator[_Row]:
        while True:
            yield from _outlasting(self._client, lambda: self._read(self._page["follow"], _PAGE))
            self._tell_gaps()
            if self._page["next"] is None:
                time.sleep(_POLL_SECONDS)

    def tell_what_is_missing(self) -> None:
        if self._cut_at:
            click.echo("There are older rows; raise --limit to see them.", err=True)
        self._tell_gaps()

    def _tell_gaps(self) -> None:
        """One that goes on is told again each time that its count has doubled."""
        for gap in self._page["gaps"]:
            key = gap["reason"], gap["since"], (gap["count"] or 0).bit_length()
            if gap["until"] >= self._cut_at and key not in self._told:
                self._told.add(key)
                lost = f"; {gap['count']:,} lost" if gap["count"] else ""
                click.echo(
                    f"Gap: {to_second(gap['since'])} to {to_second(gap['until'])}: {gap['detail']}{lost}", err=True
                )

    def _read(self, cursor: str | None, limit: int) -> list[_Row]:
        self._page = self._client.request("GET", self._path, query={**self._query, "cursor": cursor, "limit": limit})
        return list(self._page["decisions"])


def _outlasting(client: Client, attempt: Callable[[], T]) -> T:
    """Try again through an outage, until the server answers or refuses for good."""
    is_lost = False
    while True:
        try:
            return attempt()
        except (Refused, Unreachable) as failure:
            if isinstance(failure, Refused) and failure.status not in (429, 502, 503, 504):
                raise
        if not is_lost:
            click.echo(f"Lost {client.url}; trying again", err=True)
        is_lost = True
        time.sleep(_POLL_SECONDS)


def _print(client: Client, app: str, row: _Row, explain: bool) -> None:
    if explain:
        _explain(client, app, row["id"])
    elif client.as_json:
        print_json(row)
    else:
        click.echo("  ".join(_cells(row)))


def _explain(client: Client, app: str, row_id: int) -> None:
    reply = client.request("GET", app_path(app, f"decisions/{row_id}/explanation"))
    if client.as_json:
        return print_json(reply)
    row, reason, rules = reply["decision"], reply["reason"], reply["rules"]
    lines = [reason] if reason else []
    lines += [f"context: {cell(row['context'])}"] if row.get("context") else []
    if rules is not None:
        outcome = "allowed" if rules["allowed"] else "denied"
        lines.append(f"at position {row['position']}, the rules {'alone ' * bool(reason)}said: {outcome}")
        lines += (f"  {line}" for line in explained(rules["explanation"]))
    click.echo("\n  ".join(["  ".join(_cells(row)), *map(printable, lines)]))
    return None


def _cells(row: _Row) -> list[str]:
    """Strangers choose these names, and must not get to steer a terminal."""
    shown = {**row, "time": to_second(row["time"]), "outcome": "allowed" if row["allowed"] else "denied"}
    return [printable(cell(shown[column])) or "-" for column in _COLUMNS]
