"""What the decision log noted while the clock was ahead, once it is right again."""

import pytest

from grantlog.timekeeping.clock import format_time
from projections.decision_log.table import DAY
from tests.decision_log.rows import gaps, listed
from tests.simulation import test_unused
from tests.timekeeping.test_clocks import recorded


async def set_right(app, clock, error):
    """The clock is put back, and ten seconds pass."""
    await app.get("decisions")
    await app.api.node.scribe.tidy()
    clock.advance(10 - error)
    if app.api.node.timekeeper.log_ahead:
        await recorded(app, "clock.corrected")
    await app.get("decisions")
    await app.api.node.scribe.tidy()
    clock.advance(10)


async def test_later_losses_show_and_a_later_time_counts_as_kept(api, clock):
    app = await api.create_app(decisions="all")
    clock.advance(365 * DAY)
    await set_right(app, clock, 365 * DAY)
    since = format_time(clock.now)
    assert await gaps(app, since=since) == []
    api.node.decisions.limit = 0
    await app.allows("user:ann", "read", "doc:1")
    assert await gaps(app, since=since) == [("overflow", 1)]


async def test_what_was_lost_meanwhile_is_a_gap(api, clock):
    app, since = await api.create_app(decisions="all"), clock.now
    clock.advance(DAY)
    await app.get("decisions")
    api.node.decisions.limit = 0
    await app.allows("user:ann", "read", "doc:1")
    await set_right(app, clock, DAY)
    assert await gaps(app, since=format_time(since)) == [("overflow", 1)]
    assert await gaps(app, since=format_time(clock.now)) == []


async def test_rows_from_that_time_count_as_use_and_can_be_erased(api, clock):
    app, since = await api.create_app(decisions="all"), clock.now
    await app.grant("user:ann", "read", "doc:1")
    clock.advance(DAY)
    assert await app.allows("user:ann", "read", "doc:1")
    (await app.post("decisions/erase", {"subject": "user:bob"})).ok()
    await set_right(app, clock, DAY)
    assert await test_unused.listed(app, since) == []
    assert (await app.post("decisions/erase", {"subject": "user:ann"})).ok()["rows"] == 1
    await app.allows("user:bob", "read", "doc:1")
    assert await listed(app, "subject") == ["user:bob"]


@pytest.mark.parametrize("created_then", [False, True])
async def test_a_setting_counts_from_when_it_was_really_made(api, clock, created_then):
    app, since = await api.create_app(decisions="all"), clock.now
    clock.advance(3_600 + 100)
    if created_then:
        app = await api.create_app("late", decisions="all")
    await app.run("update_app", decisions="off")
    await set_right(app, clock, 3_600)
    await app.run("update_app", decisions="all")
    assert await gaps(app, since=format_time(since)) == [("off", None)]
