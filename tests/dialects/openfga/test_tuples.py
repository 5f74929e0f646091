"""`write`, `read` and `changes`."""

import pytest

from grantlog.timekeeping.clock import format_time
from projections.openfga import reading
from tests.dialects.openfga.client import Store, key, keys, text_of
from tests.dialects.openfga.conftest import DRIVE

ANN, BOB = "user:ann viewer doc:1", "user:bob viewer doc:1"
FAILED = 400, "write_failed_due_to_invalid_input"


def briefly(page):
    return [("+" if it["operation"].endswith("WRITE") else "-") + text_of(it["tuple_key"]) for it in page["changes"]]


async def test_a_tuple_is_an_event_and_the_native_check_sees_it(store, start_node):
    start, other = await store.app.position(), Store(await start_node(), store.id)
    await store.write("user:ann member group:g", "group:g#member viewer folder:f", "folder:f parent doc:1")
    assert await store.app.types(start) == ["member.added", "acl.tuple_put", "acl.tuple_put"]
    assert await other.allows(ANN) and await other.app.allows("user:ann", "viewer", "doc:1")
    await store.delete("user:ann member group:g")
    assert not await other.allows(ANN, consistency="MINIMIZE_LATENCY")


async def test_a_refused_write_changes_nothing(store):
    await store.write(ANN)
    start, invalid = await store.app.position(), (400, "validation_error")
    for bad in [
        *(
            f"{user} viewer doc:1"
            for user in ("group:g", "anyone", "token:x", "user:*", "user:a:b", "robot:r", "user:")
        ),
        *(f"user:cy viewer {name}" for name in ("doc", "doc:", "doc:*", "doc:1#a", "doc:a:b", "doc:" + "x" * 253)),
        key("user:cy viewer doc:1") | {"user": "user:c y"},
        key("user:cy viewer doc:1") | {"object": "doc:\x00"},
        "user:cy editor doc:1",
        "group:g#member member group:g",
        key("user:cy owner doc:1", "open"),
        key("user:cy viewer doc:1", "shut"),
        key("user:cy viewer doc:1", "open", hour=0.5),
        key("user:cy viewer doc:1", "open", minute=1),
    ]:
        refused = await store.post("write", writes=keys([BOB, bad]))
        assert refused.refusal == invalid and refused.json["message"].startswith("writes.tuple_keys[1]."), bad
    for body, refusal in [
        ({}, (400, "invalid_write_input")),
        ({"writes": keys([BOB, ANN])}, FAILED),
        ({"deletes": keys([ANN, BOB])}, FAILED),
        ({"writes": keys([BOB, BOB])}, (400, "cannot_allow_duplicate_tuples_in_one_request")),
        ({"writes": keys([ANN]), "deletes": keys([ANN])}, (400, "cannot_allow_duplicate_tuples_in_one_request")),
        ({"writes": keys(f"user:{it} owner doc:1" for it in range(101))}, (400, "exceeded_entity_limit")),
        ({"writes": keys([BOB, key(ANN, "open")]) | {"on_duplicate": "ignore"}}, (409, "Aborted")),
        ({"writes": keys([BOB]) | {"on_duplicate": "replace"}}, invalid),
        ({"deletes": keys([key(ANN) | {"user": ""}])}, invalid),
    ]:
        assert (await store.post("write", **body)).refusal == refusal
    assert await store.app.position() == start


async def test_ignore_passes_over_only_what_is_already_so(store):
    both = [key(ANN, "open", closes=17), "user:ann member group:g"]
    await store.write(*both)
    await store.app.run("put_entry", resource="doc:2", action="viewer", subject="user:ann", ttl=60)
    start = await store.app.position()

    async def again(*tuples):
        deletes = keys([BOB]) | {"on_missing": "ignore"}
        return (await store.post("write", writes=keys(tuples) | {"on_duplicate": "ignore"}, deletes=deletes)).status

    assert await again(*both) == await again(key(ANN, "open", closes=17.0)) == 200
    for other in key(ANN, "open", closes=18), ANN, key(both[1], "open"), "user:ann viewer doc:2":
        assert await again(other) == 409
    assert await store.app.position() == start


async def test_a_tuple_that_the_model_no_longer_admits_is_read_and_deleted(store):
    stale = [ANN, "user:ann member group:g"]
    await store.write(*stale)
    await store.model("type user")
    assert await store.read() == stale
    await store.delete(*stale)
    assert await store.read() == []


@pytest.mark.parametrize("few", [0, 100])
async def test_read_filters_and_pages(store, clock, monkeypatch, few):
    monkeypatch.setattr(reading, "_FEW", few)
    member, nested, owner = "user:ann member group:g", "group:g#member member group:h", "user:ann owner doc:2"
    await store.write(BOB, *(gone := [f"user:{it} owner doc:1" for it in range(5)]))
    await store.delete(BOB, *gone)
    clock.advance(5)
    await store.write(key(ANN, "open", closes=17), member, nested, owner, BOB)
    await store.app.run("put_entry", resource="doc:1", action="viewer", subject="user:late", ttl=1)
    written = format_time(clock.now)
    clock.advance(1)

    assert await store.read() == await store.read(2) == await store.read(1) == [ANN, member, nested, owner, BOB]
    first = (await store.post("read", page_size=1)).ok()
    assert first["tuples"] == [{"key": key(ANN, "open", closes=17), "timestamp": written}]
    assert await store.read(1, object="doc:1") == await store.read(object="doc:1", relation="viewer") == [ANN, BOB]
    assert await store.read(object="doc:", user="user:ann") == [ANN, owner]
    assert (
        await store.read(object="doc:", user="user:ann", relation="owner") == await store.read(**key(owner)) == [owner]
    )
    assert await store.read(object="group:", user="group:g#member") == await store.read(object="group:h") == [nested]
    assert await store.read(object="group:", user="group:g") == await store.read(object="do:", user="user:ann") == []
    for body, code in [
        *(
            ({"tuple_key": it}, "validation_error")
            for it in ({"user": "user:ann"}, {"object": "doc:"}, {"object": "d"})
        ),
        *(({"page_size": it}, "page_size_invalid") for it in (0, 101)),
        *(({"continuation_token": it}, "invalid_continuation_token") for it in ("é", "abc", "W10", "a" * 6000)),
    ]:
        assert (await store.post("read", **body)).refusal == (400, code)


async def test_native_rules_are_tuples_where_one_says_the_same(app):
    await app.run("create_resource", resource="doc:1", owners=["user:boss"])
    for subject in "user:ann", "group:g", "anyone", "user:*", "user:a#b":
        await app.run("put_entry", resource="doc:1", action="viewer", subject=subject)
    await app.run("put_entry", resource="doc:1", action="owner", subject="group:g")
    await app.run("add_member", group="group:g", member="user:bob")
    await app.run("add_member", group="group:g", member="role:default")
    store = await Store.of(app)
    await store.model(DRIVE)
    await store.write("group:h owner doc:1")
    shown = [ANN, "group:g#member viewer doc:1", "group:g#member owner doc:1", "user:bob member group:g"]
    shown.append("group:h owner doc:1")
    assert await store.read() == shown
    assert (await store.post("write", writes=keys([shown[1]]))).refusal == FAILED
    for unsaid in "group:g owner doc:1", "user:* viewer doc:1", "user:boss manage_acl doc:1":
        assert (await store.post("write", deletes=keys([unsaid]))).refusal == FAILED

    await store.delete(*shown)
    await app.run("delete_resource", resource="doc:1")
    assert briefly((await store.get("changes")).ok()) == [sign + it for sign in "+-" for it in shown]


async def test_changes_can_be_polled_for_ever(store, clock):
    assert (await store.get("changes")).ok() == {"changes": [], "continuation_token": ""}
    await store.write(key(ANN, "open", closes=17), "user:ann member group:g", BOB)
    clock.advance(10)
    await store.delete(ANN)

    first = (await store.get("changes", type="doc", page_size=2)).ok()
    assert briefly(first) == [f"+{ANN}", f"+{BOB}"]
    assert first["changes"][0]["tuple_key"] == key(ANN, "open", closes=17)
    second = (await store.get("changes", type="doc", continuation_token=first["continuation_token"])).ok()
    deleted = {"tuple_key": key(ANN), "operation": "TUPLE_OPERATION_DELETE", "timestamp": format_time(clock.now)}
    assert (
        second["changes"]
        == (await store.get("changes", start_time=format_time(clock.now))).ok()["changes"]
        == [deleted]
    )
    polling = {"type": "doc", "continuation_token": second["continuation_token"]}
    await store.write("user:bob member group:g")
    assert (await store.get("changes", **polling)).ok() == second | {"changes": []}
    await store.app.run("delete_subject", subject="user:bob")
    assert briefly((await store.get("changes", **polling, start_time="2000-01-01T00:00:00Z")).ok()) == [f"-{BOB}"]

    for time, count in ("9999-12-31T23:59:59Z", 0), ("0001-01-01T00:00:00Z", 7):
        assert len((await store.get("changes", start_time=time)).ok()["changes"]) == count
    for query, code in [
        (polling | {"type": "group"}, "query_string_type_continuation_token_mismatch"),
        ({"start_time": "noon"}, "invalid_start_time"),
        ({"type": "\x00"}, "validation_error"),
    ]:
        assert (await store.get("changes", **query)).refusal == (400, code)
