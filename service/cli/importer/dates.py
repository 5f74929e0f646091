"""Deadlines as spreadsheets write them. What could mean two moments is an error that says what to give."""

import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo

from grantlog.domain.refusals import Invalid

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NAMES = {name[:size]: n for n, name in enumerate(_MONTHS.split(), 1) for size in (3, 4, 9)}
_TIME = re.compile(
    r"(?:t|,? )(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,9}))?)?"
    r" ?(?P<half>[ap]m)? ?(?P<zone>z|utc|gmt|[+-]\d\d(?::?[0-5]\d)?)?$",
    re.ASCII,
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
_EXAMPLE = "such as 2031-05-01T12:00:00Z"


@dataclass(frozen=True)
class Dates:
    """What the user has said of the file's dates."""

    order: str | None = None
    """`dmy`, `mdy` or `ymd`."""
    zone: tzinfo | None = None

    def read(self, cell: str, field: str = "expires_at") -> str:
        """RFC 3339 in UTC. A date alone means the start of that day. Raises `Invalid`."""
        text = _WEEKDAY.sub("", " ".join(cell.lower().split()))
        if re.fullmatch(r"[\d.,]+", text) and text.count(".") < 2:
            raise Invalid(field, f"{cell!r} is a number, not a date; format the column as a date, {_EXAMPLE}")
        clock = _TIME.search(text)
        try:
            days = self._days(text[: clock.start()] if clock else text)
            time_of_day = _time_of_day(clock) if clock else time()
            zone = time_of_day.tzinfo or self.zone
            doubts = []
            if len(days) > 1:
                doubts.append(f"could be {' or '.join(map(str, days))}: give --date-order")
            if zone is None:
                doubts.append("has no time zone: give --timezone, such as UTC or Europe/Berlin")
            if doubts:
                raise Invalid(field, f"{cell!r} is ambiguous. It {'. It '.join(doubts)}")
            moment = datetime.combine(days[0], time_of_day, zone)
            if moment.utcoffset() != moment.replace(fold=1).utcoffset():
                raise Invalid(field, f"{cell!r} is skipped or repeated when clocks change in {zone}; add its offset")
            return moment.astimezone(UTC).isoformat().replace("+00:00", "Z")
        except (ValueError, OverflowError):
            order = f" in the order {self.order}" if self.order else ""
            raise Invalid(field, f"{cell[:60]!r} is not a date{order}; write one {_EXAMPLE}, or nothing") from None

    def _days(self, text: str) -> list[date]:
        """Every day that it could name. Raises `ValueError` if there is none."""
        parts = re.split(r"[-/., ]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text).rstrip("."))
        if len(parts) != 3 or not text.isascii():
            raise ValueError
        if len(parts[0]) == 4 and parts[0].isdigit():
            orders = ["ymd"]
        elif not (parts[0].isdigit() and parts[1].isdigit()):
            orders = [self.order] if self.order == "ymd" else ["dmy", "mdy", "ymd"][: 2 if self.order else 3]
        else:
            orders = [self.order] if self.order else ["dmy", "mdy", "ymd"]
        days = set()
        for order in orders:
            year, month, day = (parts[order.index(letter)] for letter in "ymd")
            try:
                if len(year) in (2, 4) and len(day) <= 2:
                    days.add(
                        date(int(year.rjust(3, "0").rjust(4, "2")), _MONTH_NAMES.get(month) or int(month), int(day))
                    )
            except ValueError:
                continue
        if not days:
            raise ValueError
        return sorted(days)


def _time_of_day(clock: re.Match[str]) -> time:
    hour, zone = int(clock["hour"]), None
    if clock["half"]:
        if not 1 <= hour <= 12:
            raise ValueError
        hour = hour % 12 + 12 * (clock["half"] == "pm")
    if (offset := clock["zone"]) and offset.isalpha():
        zone = UTC
    elif offset:
        size = timedelta(hours=int(offset[1:3]), minutes=int(offset[3:].lstrip(":") or 0))
        zone = timezone(-size if offset[0] == "-" else size)
    microsecond = int((clock["fraction"] or "").ljust(6, "0")[:6])
    return time(hour, int(clock["minute"]), int(clock["second"] or 0), microsecond, zone)
