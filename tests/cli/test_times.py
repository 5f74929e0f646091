import time
from datetime import datetime

import click
import pytest

from service.cli.commands import cli as root
from service.cli.times import FUTURE, PAST, POINT, Time, read_moment

NOW = datetime.fromisoformat("2026-10-26T00:30:00+01:00").timestamp()  # The day after one of 25 hours.


@pytest.fixture(autouse=True)
def in_berlin():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "Europe/Berlin")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("2026-12-15", "2026-12-15T00:00:00+01:00"),
        ("2026-07-15 9:30", "2026-07-15T09:30:00+02:00"),
        ("2026-12-15T14:02:03", "2026-12-15T14:02:03+01:00"),
        ("2026-12-15T14:02Z", "2026-12-15T14:02:00+00:00"),
        ("2026-12-15 utc", "2026-12-15T00:00:00+00:00"),
        ("2026-10-25 02:30 +02:00", "2026-10-25T02:30:00+02:00"),
        ("Yesterday", "2026-10-25T00:00:00+02:00"),
        ("yesterday UTC", "2026-10-24T00:00:00+00:00"),
        ("tomorrow 8:00 Asia/Tokyo", "2026-10-27T08:00:00+09:00"),
        ("2026-09-06 America/Santiago", "2026-09-06T01:00:00-03:00"),
        ("0:10", "2026-10-26T00:10:00+01:00"),
        ("now", "2026-10-26T00:30:00+01:00"),
        ("1d", "2026-10-25T01:30:00+02:00"),
        ("1h30m", "2026-10-25T23:00:00+01:00"),
        ("2 hours ago", "2026-10-25T22:30:00+01:00"),
        ("in 1w", "2026-11-02T00:30:00+01:00"),
    ],
)
def test_what_a_time_means(text, meant):
    assert read_moment(text, NOW).isoformat() == meant


def test_a_deadline_lies_ahead_unless_it_says_otherwise():
    assert [read_moment(it, NOW, ahead=True).timestamp() - NOW for it in ("2h", "2h ago", "-2h")] == [
        7200,
        -7200,
        -7200,
    ]


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("2026-10-25 02:30", "repeat that time; write 2026-10-25T02:30:00+02:00 or 2026-10-25T02:30:00+01:00"),
        ("2026-03-29 02:30", "skip that time; write 2026-03-29T01:30:00+01:00 or 2026-03-29T03:30:00+02:00"),
        ("2026-02-30", "day"),
        ("25:00", "hour"),
        ("today Europe/Berln", "no zone Europe/Berln"),
        ("3 months", "give a date"),
        ("9999999999w", "no single moment"),
        *((it, "such as 2026-12-15") for it in ("", "30", "1M", "1.5h", "03/04/2026", "in 2h ago", "UTC", "9:00 CST")),
    ],
)
def test_what_names_no_single_moment_is_refused(text, advice):
    with pytest.raises(click.BadParameter) as refusal:
        PAST.convert(text, None, None)
    assert advice in refusal.value.message


def test_positions_and_exact_times_pass_in_silence(capsys):
    assert POINT.convert("20261215", None, None) == "20261215"
    assert FUTURE.convert("2031-05-01t12:00:00.123456789z", None, None) == "2031-05-01t12:00:00.123456789z"
    assert capsys.readouterr().err == ""


def test_no_command_takes_a_time_as_plain_text():
    def parameters(command):
        yield from command.params
        for each in getattr(command, "commands", {}).values():
            yield from parameters(each)

    times = [it for it in parameters(root) if it.name in ("at", "since", "until", "expires_at", "starts_at")]
    assert len(times) > 20
    assert [it for it in times if not isinstance(it.type, Time)] == []


async def test_a_command_says_what_was_meant(cli, app):
    granted = await cli("grant", "demo", "user:ann", "read", "doc:1", "--expires-at", "2060-07-01 Europe/Berlin")
    assert granted.stderr == "--expires-at 2060-07-01 Europe/Berlin means 2060-07-01 00:00:00+02:00 (Europe/Berlin)\n"
    assert "until 2060-06-30T22:00:00" in granted.stdout
