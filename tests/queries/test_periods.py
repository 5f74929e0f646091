from grantlog.timekeeping.clock import format_time
from service.http.as_of import Moment, view_at, view_from
from tests.causes.test_endings import do, grant, join
from tests.queries.paging import listed

ASKED = {"action": "read", "resource": "doc:1"}


async def test_each_subject_has_its_periods_on_pages_of_any_size(app, clock):
    times = {format_time(clock() + it): it for it in range(100)}
    for commands in (
        [grant("group:g"), join("user:ann", "group:g"), grant("user:cy", starts_at=format_time(clock() + 15), ttl=10)],
        [do("suspend_subject", subject="user:ann"), grant("user:never"), grant("user:never", type="revoke")],
        [do("resume_subject", subject="user:ann"), join("user:bob", "group:g")],
        [grant("user:ann"), grant("group:g", condition="context.ok")],
    ):
        (await app.send(*commands)).ok()
        clock.advance(10)

    async def periods(**query):
        found = await listed(app, "who-can", **ASKED, **query)
        edges = ([times.get(it.get(edge, {}).get("time")) for edge in ("began", "ended")] for it in found)
        return [(it["subject"], *edge, "conditional" in it) for it, edge in zip(found, edges, strict=True)]

    for limit in 1, 2, 100:
        assert await periods(since=0, limit=limit) == [
            ("user:ann", 0, 10, False),
            ("user:ann", 20, None, False),
            ("user:bob", 20, 30, False),
            ("user:bob", 30, None, True),
            ("user:cy", 15, 25, False),
        ]
    since, until = list(times)[16], list(times)[22]
    assert await periods(since=since, until=until, prefix="user:c") == [("user:cy", None, None, False)]


async def test_everyone_except_has_a_period_for_each_set_of_exceptions(app):
    for command in grant("anyone"), grant("user:eve", type="deny"), grant("user:eve", type="remove_deny"):
        await app.send(command)
    found = await listed(app, "who-can", until=4, **ASKED)
    assert [(it["began"]["position"], [deny["subject"] for deny in it.get("except", ())]) for it in found] == [
        (2, []),
        (3, ["user:eve"]),
        (4, []),
    ]


async def test_what_does_not_go_with_a_range(app):
    for field, query in {
        "at": {"at": 1},
        "context": {"context": "{}"},
        "since": {"until": 0},
        "cursor": {"cursor": "x"},
    }.items():
        assert (await app.get("who-can", since=1, **ASKED, **query)).json["field"] == field


async def test_a_view_that_is_lent_is_not_shared(app):
    node, moment = app.api.node, Moment(1, 0)
    async with view_from(node, app.id, moment) as lent, view_at(node, app.id, moment) as shared:
        assert lent is not shared and lent.exists and shared.exists


async def test_the_table(app, cli):
    await app.send(grant("group:g"))
    await app.send(join("user:ann", "group:g"), reason="new hire", on_behalf_of="kim")
    assert "admin for kim: new hire (position 3)" in (await cli("who-can", "demo", "read", "doc:1")).stdout
    await app.send(do("remove_member", member="user:ann", group="group:g"), reason="left")
    head, row = (await cli("who-can", "demo", "read", "doc:1", "--since", "30d")).stdout.splitlines()
    assert " ".join(head.split()) == "SUBJECT FROM TO WHY GIVEN BY ENDED BY"
    assert row.endswith("admin for kim: new hire (position 3)  admin: left (position 4)")
