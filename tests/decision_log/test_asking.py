from grantlog.timekeeping.clock import format_time
from projections.decision_log import table
from projections.decision_log.coverage import Gap, coverage
from projections.decision_log.table import DAY, Loss
from tests.decision_log.rows import OtherNode, gaps, listed, row


async def test_filters_pages_and_rights(api, app, clock):
    now = clock.now
    await OtherNode(api).write(
        row(now - DAY, "user:old"),
        row(now - 3, "user:bob", True, resource="doc:2"),
        row(now - 2, "thing:t", client="c1", via="emqx", count=5),
        *(row(now - 1, f"user:{n}", n % 2 == 0) for n in range(5)),
        row(now, "user:bob", app="other"),
    )
    for query in {"subject": "user:bob"}, {"resource": "doc:2"}, {"outcome": "allowed", "until": format_time(now - 2)}:
        assert await listed(app, "subject", "allowed", **query) == [("user:bob", True)]
    for query in {"client": "c1"}, {"via": "emqx"}, {"since": format_time(now - 2), "until": format_time(now - 2)}:
        assert await listed(app, "subject", "count", **query) == [("thing:t", 5)]

    paged, cursor = [], ""
    while cursor is not None:
        page = (await app.get("decisions", limit=3, cursor=cursor)).ok()
        paged, cursor = paged + [it["subject"] for it in page["decisions"]], page["next"]
    assert paged == ["user:4", "user:3", "user:2", "user:1", "user:0", "thing:t", "user:bob", "user:old"]

    summary = (await app.get("decisions/summary", since=format_time(now - 3), bucket=1, top=2)).ok()
    assert [(it["allowed"], it["denied"]) for it in summary["buckets"]] == [(1, 0), (0, 5), (3, 2), (0, 0)]
    assert (summary["allowed"], summary["denied"]) == (4, 7)
    assert summary["clients"] == [{"name": "c1", "denied": 5, "last": format_time(now - 2)}]
    assert [it["name"] for it in summary["subjects"]] == ["thing:t", "user:1"]

    checker, auditor = await app.key("check"), await app.key("audit")
    for route in "decisions", "decisions/summary":
        assert [(await app.get(route, auth=key)).status for key in (checker, auditor)] == [403, 200]
        for bad in {"subject": "\0"}, {"since": "today"}, {"via": "post"}, {"cursor": "e30"}, {"bucket": 1}:
            assert (await app.get(route, **bad)).status == 400


async def test_a_follower_gets_each_row_once_however_late_it_is_written(api, app, clock):
    one, two = OtherNode(api), OtherNode(api)
    await one.write(row(clock.now, "user:first"))
    cursor = (await app.get("decisions")).ok()["follow"]
    await two.write(row(clock.now - DAY, "user:late"), row(clock.now, app="other"))
    for again in False, True:
        await one.write(row(clock.now - 1, "user:a"), row(clock.now - 2, "user:b"), again=again)
    seen = []
    for _ in range(3):
        page = (await app.get("decisions", cursor=cursor, limit=2)).ok()
        seen.append(([it["subject"] for it in page["decisions"]], page["next"] is not None))
        cursor = page["follow"]
    assert seen == [(["user:late", "user:a"], True), (["user:b"], False), ([], False)]


async def test_coverage_names_each_kind_of_gap(api, app, clock):
    start, other, node = clock.now, OtherNode(api), api.node
    await other.write()
    for setting in "off", "all":
        clock.advance(100)
        await app.run("update_app", decisions=setting)
    clock.advance(100)
    await other.write(losses=[Loss("demo", "overflow", True, start + n, start + n + 1, 4) for n in (250, 252)])
    clock.advance(100)
    async with node.database.connection() as connection:
        await table.note_silent_writers(connection, clock.now)
    clock.advance(100)
    await app.get("decisions")

    async def found(since=None, until=None, allowed=None):
        return (await coverage(node.store, node.views.app("demo"), since, until, clock.now, allowed)).gaps

    off, killed = Gap(start + 100, start + 200, "off"), Gap(start + 300, start + 400, "unwritten")
    overflow = Gap(start + 250, start + 253, "overflow", 8)
    assert await found() == [Gap(start, start + 100, "only_denied"), off, overflow, killed]
    assert await found(allowed=False) == [off, killed]
    assert await found(start + 200, start + 249) == await found(start + 400) == []
    assert await gaps(app, since=format_time(start + 200)) == [("overflow", 8), ("unwritten", None)]


async def test_the_setting_is_an_event_of_its_own_that_undo_puts_back(api):
    app = await api.create_app(decisions="all")
    assert await app.types() == ["app.created", "decisions.changed"]
    assert await app.refused("update_app", await app.key("manage"), decisions="off") == (403, "forbidden")
    assert (await app.refused("update_app", decisions="some"))[0] == 400
    before = await app.position()
    assert (await app.run("update_app", decisions="off"))["decisions"] == "off"
    assert (await app.get("", at=before)).ok()["decisions"] == "all"
    (await app.post("restore", {"at": before})).ok()
    assert (await app.get("")).ok()["decisions"] == "all"


async def test_the_command_line_sets_it(app, cli):
    assert "Decisions recorded: all" in (await cli("app", "update", "demo", "--decisions", "all")).stdout
    assert (await app.types())[1:] == ["decisions.changed"]
