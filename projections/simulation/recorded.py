"""Reads the decision log as distinct requests, one bounded window of time after another."""

import math
from collections.abc import AsyncGenerator
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from msgspec.structs import replace

from grantlog.storage.database import Database
from projections.decision_log.row import Decision
from projections.questions import Question
from projections.simulation.bearing import Bearing
from projections.views.app_view import AppView

WINDOW_ROWS = 4_000
"""Rows of each outcome that one query passes over, unless more than that share one time."""

_FEW_NAMES = 200
_TICK = timedelta(microseconds=1)
_TIMES = "time >= $2 AND time <= $3"


class Window(NamedTuple):
    rows: list[Decision]
    """Like rows are one, with the sum of their counts and the rest from the latest. They are in the order of time."""
    reached: float
    """The far end of the time that has been read."""
    is_last: bool


async def windows(
    database: Database,
    app: str,
    since: float,
    until: float,
    *,
    newest_first: bool = False,
    only_allowed: bool = False,
    apart: tuple[str, ...] = (),
    bearing: Bearing | None = None,
) -> AsyncGenerator[Window, None]:
    """Rows are alike if they hold the same question and outcome, and agree in the columns `apart`."""
    outcomes = ("allowed",) if only_allowed else ("allowed", "NOT allowed")
    order = "DESC" if newest_first else "ASC"
    bearing = bearing or Bearing(None, types=None)
    nth = f"SELECT time FROM grantlog_decisions WHERE {{}} ORDER BY time {order} OFFSET {{}} LIMIT 1"
    narrowing, values = _narrowing(bearing)
    edge_of: str | list[str] = app
    if indexed := _few_names(bearing):
        # Their own indexes pass over everybody else's rows, so a small change reaches far back in a busy app.
        column, edge_of = indexed
        hashed = f"{column} IS NOT NULL AND hashtext({column})"
        each = nth.format(f"{hashed} = hashtext(name) AND {_TIMES}", WINDOW_ROWS // len(edge_of))
        edge_query = (
            f"SELECT {'max' if newest_first else 'min'}(time) FROM unnest($1::text[]) name, LATERAL ({each}) it"
        )
        values.append(edge_of)
        narrowing += f" AND {hashed} = ANY(ARRAY(SELECT hashtext(unnest(${3 + len(values)}::text[]))))"
    else:
        edges = (f"({nth.format(f'app = $1 AND {_TIMES} AND {it}', WINDOW_ROWS)})" for it in outcomes)
        edge_query = f"SELECT {'greatest' if newest_first else 'least'}({', '.join(edges)})"
    query = f"""
        SELECT $1, date_part('epoch', max(time)), subject, action, resource, allowed, cause, '', NULL, sum(count),
            max(position), max(rule), asked, max(id)
        FROM grantlog_decisions
        WHERE app = $1 AND {_TIMES} AND allowed IN (true, {only_allowed}) AND resource IS NOT NULL {narrowing}
        GROUP BY {", ".join(("subject", "action", "resource", "allowed", "cause", "asked", *apart))} ORDER BY 2 {order}
    """
    start, end = datetime.fromtimestamp(since, UTC), datetime.fromtimestamp(until, UTC)
    while start <= end:
        edge = (await database.fetch(edge_query, edge_of, start, end))[0][0] or (start if newest_first else end)
        if newest_first:
            period, end = (edge, end), edge - _TICK
        else:
            period, start = (start, edge), edge + _TICK
        rows = await database.fetch(query, app, *period, *values)
        yield Window([Decision(*row) for row in rows], edge.timestamp(), start > end)


def _few_names(bearing: Bearing) -> tuple[str, list[str]] | None:
    """A column, and the few names of which every row that is wanted has one."""
    if bearing.subjects and not bearing.by_credentials and len(bearing.subjects) <= _FEW_NAMES:
        return "subject", list(bearing.subjects)
    if bearing.types == set() and 0 < len(bearing.resources) <= _FEW_NAMES:
        return "resource", list(bearing.resources)
    return None


def _narrowing(bearing: Bearing) -> tuple[str, list[Any]]:
    terms, values = "", []

    def any_of(names: set[str]) -> str:
        values.append(list(names))
        return f"ANY(${3 + len(values)}::text[])"

    if bearing.subjects is not None:
        shown = """ OR asked LIKE '%"token_id"%' OR asked LIKE '%"subject"%'""" if bearing.by_credentials else ""
        terms += f" AND (subject = {any_of(bearing.subjects)}{shown})"
    if bearing.types is not None:
        types, resources = any_of(bearing.types), any_of(bearing.resources)
        terms += f" AND (split_part(resource, ':', 1) = {types} OR resource = {resources})"
    return terms, values


def asked_today(app: AppView, row: Decision) -> Question | None:
    """The row's question, from a caller that has renewed its credential if that has run out since.

    Otherwise whoever works with short-lived tokens would seem to need none of its rules.
    """
    question = row.question()
    if question is None or row.cause == "bad_token":
        return question
    if (jwt := question.jwt) is not None:
        if jwt.starts_at <= row.time < jwt.expires_at:
            question.jwt = replace(jwt, expires_at=math.inf)
        return question
    named = question.subject or ""
    if named.startswith("token:") and app.tokens.get(named.removeprefix("token:")) is None:
        question.subject = row.subject if _is_identity(row.subject) else named
    if question.token_id is not None and app.tokens.get(question.token_id) is None and _is_identity(row.subject):
        question.subject, question.token_id = question.subject or row.subject, None
    return question


def _is_identity(subject: str | None) -> bool:
    return subject is not None and subject.startswith(("user:", "thing:"))
