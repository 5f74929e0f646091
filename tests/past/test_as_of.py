import asyncio
from contextlib import AsyncExitStack

import pytest

from grantlog.domain.refusals import Overloaded
from grantlog.timekeeping.clock import format_time
from projections import pacing
from projections.past import whole_views
from service.http.as_of import Moment, query_at, view_at
from tests.harness.api import bearer
from tests.queries.paging import listed

READS = {"grants": {}, "acl": {"resource": "doc:1"}, "resources": {}, "members": {}, "subjects": {}, "tokens": {}}
READS |= {"keys": {}, "": {}, "what-can": {"subject": "user:ann"}, "who-can": {"action": "read", "resource": "doc:1"}}


async def test_every_read_gives_as_of_then_what_it_gave_then(app, clock):
    await app.run("create_resource", resource="doc:1", owners=["user:ann"], tags=["x"])
    seen = []
    for command in (
        {"type": "grant", "subject": "group:g", "actions": ["read"], "resource": "doc", "tags": ["x"], "ttl": 1000},
        {"type": "add_member", "group": "group:g", "member": "user:ann"},
        {"type": "register_subject", "subject": "user:ann"},
        {"type": "issue_token", "subject": "user:ann"},
        {"type": "issue_key", "name": "k", "scope": "check"},
        {"type": "set_trigger", "enabled": False},
        {"type": "update_resource", "resource": "doc:1", "tags": []},
        {"type": "delete_subject", "subject": "user:ann"},
        {"type": "revoke_key", "name": "k"},
    ):
        clock.advance(10)
        position = (await app.send(command)).ok()["position"]
        seen.append((position, clock(), {route: (await app.get(route, **it)).ok() for route, it in READS.items()}))
    # Back and forth, so that kept views are moved both ways.
    for position, time, replies in seen[::-1] + seen[::2]:
        for route, query in READS.items():
            assert (await app.get(route, at=position, **query)).ok() == replies[route]
        assert (await app.get("grants", at=format_time(time))).ok() == replies["grants"]


async def test_the_edges_of_time(app, clock):
    await app.run("create_resource", resource="doc:1", owners=["user:ann"])
    ann = bearer((await app.run("issue_token", subject="user:ann"))["token"])
    await app.grant("user:ann", "read", "doc:1", ttl=10)
    clock.advance(60)
    assert len((await app.get("grants", at=format_time(clock() - 51))).ok()["grants"]) == 1
    assert (await app.get("grants", at=format_time(clock() - 50))).ok()["grants"] == []
    assert (await app.get("grants", at=0)).ok()["grants"] == []
    assert (await app.get("", at=0)).refusal == (404, "app_not_found")
    assert (await app.get("acl", resource="doc:1", at=2, auth=ann)).status == 403
    for route, query in READS.items():
        assert (await app.get(route, at=format_time(clock() + 1), **query)).json["field"] == "at"


async def test_grants_page_through_crowded_resources_and_mixed_levels(app):
    token = "token:" + (await app.run("issue_token"))["id"]
    wanted = [(f"doc:{n}", subject) for n in range(3) for subject in (token, "user:a", "user:b", "user:c")]
    await app.send(*({"type": "grant", "subject": s, "actions": ["r"], "resource": r} for r, s in wanted[::-1]))
    for query, expected in ({}, wanted), ({"level": "token"}, wanted[::4]), ({"prefix": "doc:1"}, wanted[4:8]):
        assert [(it["resource"], it["subject"]) for it in await listed(app, "grants", "grants", **query)] == expected


async def test_a_query_sees_one_position_though_the_app_changes_at_every_pause(app, monkeypatch):
    node, numbers = app.api.node, iter(range(1000))
    monkeypatch.setattr(pacing, "SLICE_SECONDS", -1)
    monkeypatch.setattr(pacing, "pause", lambda: app.grant("user:ann", "read", f"doc:{next(numbers)}"))

    def count_thrice(view, now):
        for _ in range(3):
            yield len(view.grants.find("subject", "user:ann"))

    counts, moment = await query_at(node, node.views.app(app.id), None, count_thrice, None)
    assert counts == [moment.position - 1] * 3
    assert node.views.position > moment.position


async def test_views_of_the_past_are_shared_and_bounded(api, app):
    apps = [await api.create_app(f"app{n}") for n in range(whole_views.KEPT)]
    now = Moment(api.node.views.position, 0)

    async def view_of(app):
        async with view_at(api.node, app.id, now) as view:
            return view

    assert len({id(view) for view in await asyncio.gather(*(view_of(apps[0]) for _ in range(5)))}) == 1
    async with AsyncExitStack() as readers:
        for each in apps:
            await readers.enter_async_context(view_at(api.node, each.id, now))
        with pytest.raises(Overloaded):
            await view_of(app)
    assert (await view_of(app)).exists
    assert (await view_of(apps[0])).exists


async def test_there_is_room_for_only_two_large_views(api, app, monkeypatch):
    monkeypatch.setattr(whole_views, "MOST_FACTS", 2)
    others, node = [await api.create_app(name) for name in ("one", "two")], api.node
    now = Moment(node.views.position, 0)
    async with view_at(node, others[0].id, now), view_at(node, others[1].id, now):
        with pytest.raises(Overloaded):
            await view_at(node, app.id, now).__aenter__()
    async with view_at(node, app.id, now) as view:
        assert view.exists


async def test_each_route_needs_the_audit_right(app):
    key = await app.key("check")
    for route in "who-can", "what-can", "access", "diff", "events", "events/counts", "events/stream":
        assert (await app.get(route, auth=key)).status == 403


async def test_a_view_that_nobody_reads_between_two_sweeps_is_freed(app):
    views = whole_views.WholeViews(app.api.node.store, app.api.node.views)
    async with views.at(app.id, 1) as view:
        await views.sweep()
        await views.sweep()
        assert view.exists
    await views.sweep()
    assert not vars(view)
    async with views.at(app.id, 1) as view:
        assert view.exists


async def test_a_view_near_one_that_is_being_read_is_a_copy_of_that(app, monkeypatch):
    (await app.send(*({"type": "add_member", "group": "group:g", "member": f"user:{n}"} for n in range(20)))).ok()
    views = whole_views.WholeViews(app.api.node.store, app.api.node.views)
    async with views.at(app.id, 15) as first:
        monkeypatch.delattr(whole_views, "view_from_later")
        async with views.at(app.id, 17) as later, views.at(app.id, 14) as earlier:
            assert [it.members.size for it in (earlier, first, later)] == [13, 14, 16]
