"""Times as people write them on the command line. What could mean two moments is an error that says what to write."""

import re
import time
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, tzinfo
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import click

_EXACT = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,9})?(Z|[+-]\d\d:\d\d)", re.ASCII | re.IGNORECASE)
_SECONDS = {"second": 1, "minute": 60, "hour": 3_600, "day": 86_400, "week": 604_800}
_UNITS = {
    **{word: size for name, size in _SECONDS.items() for word in (name[0], name, f"{name}s")},
    "sec": 1,
    "min": 60,
}
_AMOUNT = re.compile(r"(\d{1,10}) ?([a-z]+) ?", re.ASCII)
_DISTANCE = re.compile(rf"(?P<sign>in |[+-])?(?P<amounts>(?:{_AMOUNT.pattern})+?)(?P<ago> ago)?", re.ASCII)
_DAYS = {"yesterday": -1, "today": 0, "tomorrow": 1}
_CALENDAR = re.compile(
    rf"(?P<day>\d{{4}}-\d\d-\d\d|{'|'.join(_DAYS)})?"
    r"(?:(?(day)[T ])(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d))?)?"
    r"(?: ?(?P<offset>Z|UTC|[+-]\d\d:[0-5]\d)| (?P<zone>[a-z]+(?:/[\w+-]+){1,2}))?",
    re.ASCII | re.IGNORECASE,
)
_FORMS = "write a time such as 2026-12-15, '2026-12-15 14:02', 2026-12-15T14:02:00Z, yesterday, 2h or 30d"


def read_moment(text: str, now: float, ahead: bool = False) -> datetime:
    """The moment meant, in the zone that the text names or else in this machine's. Raises `ValueError`.

    A bare distance, such as `2h`, lies before `now` unless `ahead`, and a day of it is 24 hours. A day of the calendar
    stands for its start.
    """
    text = " ".join(text.split())
    try:
        if text.lower() == "now":
            return _in_zone(now, None)
        if (found := _CALENDAR.fullmatch(text)) and (found["day"] or found["hour"]):
            return _on_calendar(found, now)
        if found := _DISTANCE.fullmatch(text):
            return _in_zone(now + _seconds_from_now(found, ahead), None)
    except (OverflowError, OSError):
        raise ValueError("it is too far away") from None
    raise ValueError(_FORMS)


def _seconds_from_now(found: re.Match[str], ahead: bool) -> int:
    amounts = _AMOUNT.findall(found["amounts"])
    if any(unit not in _UNITS for _, unit in amounts):
        raise ValueError("the units are s, m (minutes), h, d and w; months and years differ in length, so give a date")
    if found["sign"] and found["ago"]:
        raise ValueError(_FORMS)
    if found["sign"] or found["ago"]:
        ahead = found["sign"] in ("in ", "+")
    return sum(int(number) * _UNITS[unit] for number, unit in amounts) * (1 if ahead else -1)


def _on_calendar(found: re.Match[str], now: float) -> datetime:
    zone, named = _zone_of(found), (found["day"] or "today").lower()
    day = _in_zone(now, zone).date() + timedelta(_DAYS[named]) if named in _DAYS else date.fromisoformat(named)
    hour, minute, second = (int(found[part] or 0) for part in ("hour", "minute", "second"))
    wall = datetime(day.year, day.month, day.day, hour, minute, second, tzinfo=zone)
    first, other = wall.timestamp(), wall.replace(fold=1).timestamp()
    # A day has one start, even where its midnight is skipped or repeated.
    if found["hour"] and first != other:
        either = " or ".join(_in_zone(it, zone).isoformat() for it in sorted((first, other)))
        raise ValueError(f"the clocks {'repeat' if first < other else 'skip'} that time; write {either}")
    return _in_zone(first, zone)


def _zone_of(found: re.Match[str]) -> tzinfo | None:
    if offset := found["offset"]:
        return UTC if offset.isalpha() else datetime.strptime(offset, "%z").tzinfo
    try:
        return ZoneInfo(found["zone"]) if found["zone"] else None
    except (ZoneInfoNotFoundError, OSError):
        raise ValueError(f"there is no zone {found['zone']}; write one such as Europe/Berlin") from None


def _in_zone(moment: float, zone: tzinfo | None) -> datetime:
    return datetime.fromtimestamp(moment, UTC).astimezone(zone)


@dataclass
class Time(click.ParamType[str]):
    """Gives RFC 3339 with an offset, and says on standard error what it made of anything else."""

    ahead: bool = False
    positions: bool = False
    """Whether a bare number is a position in the log, which is passed on as it is."""
    name = "time"

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return "POSITION|TIME" if self.positions else "TIME"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        text = str(value)
        if _EXACT.fullmatch(text) or (self.positions and text.isascii() and text.isdigit()):
            return text
        try:
            moment = read_moment(text, time.time(), self.ahead)
        except ValueError as error:
            self.fail(f"{text[:60]!r} names no single moment: {error}", param, ctx)
        label = param.opts[0] if isinstance(param, click.Option) else ""
        shown, zone = moment.isoformat(" ", "seconds"), getattr(moment.tzinfo, "key", moment.tzname())
        if not (ctx and ctx.resilient_parsing):  # Or else it lands in the line that a shell is completing.
            click.echo(f"{label} {text} means {shown} ({zone})".lstrip(), err=True)
        return moment.astimezone(UTC).isoformat().replace("+00:00", "Z")


class Duration(click.ParamType[int]):
    """Gives seconds. It takes a bare number of them, or a distance as `Time` does."""

    name = "duration"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        text = " ".join(str(value).split())
        if text.isascii() and text.isdigit():
            return int(text)
        found = _DISTANCE.fullmatch(text)
        if not found or found["sign"] or found["ago"] or any(unit not in _UNITS for _, unit in _AMOUNT.findall(text)):
            self.fail("write seconds, or a number with s, m, h, d or w, such as 90, 12h or 1h30m", param, ctx)
        return _seconds_from_now(found, ahead=True)


DURATION = Duration()
PAST = Time()
POINT = Time(positions=True)
FUTURE = Time(ahead=True)
