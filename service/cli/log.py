"""`grantlog log`."""

import http.client
import json
import re
import time
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

import click

from service.cli.access_text import doer, rules_file, terms
from service.cli.client import Client, Refused, Unreachable, app_path, pass_client
from service.cli.output import cell, print_json, print_table, to_second
from service.cli.times import PAST

_SHOWN = ("name", "subject", "member", "action", "actions", "resource", "group", "tags", "enabled", "id", "expires_at")
_COLUMNS = ["position", "transaction", "time", "type", "actor", "what", "reason"]
_TYPE = re.compile(r"^\s*type\s+([\w.-]+)\s*(?:#|$)", re.MULTILINE)
_TYPES_SHOWN = 8
_RECONNECT_SECONDS = 1.0
_SILENCE_SECONDS = 45
"""The server says that it is alive three times in this long."""


@click.command()
@click.argument("app")
@click.option("--subject", help="Only events about this subject.")
@click.option("--resource", help="Only events about exactly this resource.")
@click.option("--actor", help="Only what this caller did, such as admin or key:NAME.")
@click.option("--type", metavar="A,B", help="Only these types, such as 'grant.*,member.added'.")
@click.option("--since", type=PAST, help="From this time on, such as 2026-12-15, yesterday or 2h.")
@click.option("--until", type=PAST, help="Before this time.")
@click.option("--after", type=click.IntRange(0), metavar="POSITION", help="Only later events.")
@click.option("--before", type=click.IntRange(0), metavar="POSITION", help="Only earlier events.")
@click.option("--newest-first", is_flag=True, help="In reverse. With --limit, it gives the latest.")
@click.option("--limit", type=click.IntRange(1), help="Stop after this many. Default all.")
@click.option("--follow", "-f", is_flag=True, help="Go on printing events as they are committed.")
@pass_client
def log(client: Client, app: str, newest_first: bool, limit: int | None, follow: bool, **query: Any) -> None:
    """Print an app's events, oldest first. With --json, one CloudEvent a line."""
    if follow and (newest_first or query["until"] is not None or query["before"] is not None):
        raise click.UsageError("--follow does not go with --newest-first, --until or --before")
    if follow:
        events = _followed(client, app, query)
    else:
        events = _events(client, app, {**query, "limit": min(limit or 1000, 1000)}, newest_first)
    events = islice(events, limit)
    if client.as_json:
        for event in events:
            print_json(event)
    elif follow:
        for event in events:
            click.echo("  ".join(map(cell, _row(event))).rstrip())
    else:
        print_table(_COLUMNS, map(_row, events))


def summary(fields: Mapping[str, Any]) -> str:
    """What an event is about, in a few words."""
    if "schema" in fields:
        return _of_schema(fields["schema"], fields["strict"])
    about = " ".join(cell(fields[name]) for name in _SHOWN if fields.get(name) not in (None, []))
    about += terms({**fields, "expires_at": None})
    return f"{about} (expired)" if fields.get("cause") == "expired" else about


def _of_schema(stored: str, strict: bool) -> str:
    from grantlog.conditions import from_stored

    types = _TYPE.findall(from_stored(stored))
    more = f" and {len(types) - _TYPES_SHOWN} more" if len(types) > _TYPES_SHOWN else ""
    return f"types {cell(types[:_TYPES_SHOWN])}{more}{' (strict)' if strict else ''}"


def _events(client: Client, app: str, query: dict[str, Any], newest_first: bool) -> Iterator[dict[str, Any]]:
    order, bound = ("desc", "before") if newest_first else ("asc", "after")
    while (page := client.request("GET", app_path(app, "events"), query={**query, "order": order}))["events"]:
        yield from page["events"]
        query = {**query, bound: page["next"]}


def _followed(client: Client, app: str, query: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Connects again, from the last event printed, until the server refuses for good."""
    after, since = query.pop("after") or 0, query.pop("since")
    # A stream takes no times, and the position before `since` stands in for one.
    earlier = {"until": since, "order": "desc", "limit": 1}
    for event in client.request("GET", app_path(app, "events"), query=earlier)["events"]:
        after = after if since is None else max(after, event["data"]["position"])
    while True:
        try:
            path, resume = app_path(app, "events/stream"), {"Last-Event-ID": str(after)}
            with client.open("GET", path, query=query, headers=resume, timeout=_SILENCE_SECONDS) as stream:
                for line in stream:
                    if line.startswith(b"data:") and line.endswith(b"\n"):
                        yield (event := json.loads(line.removeprefix(b"data:")))
                        after = event["data"]["position"]
        except Refused as refused:
            if refused.status not in (429, 503):
                raise
        except (Unreachable, OSError, http.client.HTTPException):
            click.echo(f"Lost {client.url}; connecting again", err=True)
        time.sleep(_RECONNECT_SECONDS)


def _row(event: Mapping[str, Any]) -> list[object]:
    data = event["data"]
    return [
        data["position"],
        data["transaction"],
        to_second(event["time"]),
        event["type"],
        doer(data),
        summary(data) + (f" ({file})" if (file := rules_file(data)) else ""),
        data.get("reason"),
    ]
