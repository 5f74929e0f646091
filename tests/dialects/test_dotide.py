import json
import random
import re
from datetime import datetime
from urllib.parse import quote

import pytest

from grantlog.storage.vault import digest_id
from tests.dialects.callers import Dotide
from tests.harness.api import ADMIN, basic, bearer

ALL = ["read", "write", "delete"]
NOT_FOUND = 404, {"message": "Not Found"}


def scope(permissions, ids=(), tags=(), everything=False):
    return {"permissions": permissions.split(), "global": everything, "ids": list(ids), "tags": list(tags)}


def outcome(reply):
    return reply.status, reply.json


@pytest.fixture
def client(app):
    return Dotide.of(app)


async def scopes_of(client, token):
    return (await client("GET", f"/access_tokens/{token}")).ok()["scopes"]


@pytest.mark.parametrize("version", [1, 2])
async def test_the_vendors_walk_through(app, clock, version):
    client = Dotide.of(app, version)
    assert (await app.api.get(f"/dotide/v{version}", auth=None)).ok() == {"version": str(version)}
    assert await client.ids() == []
    sent = scope("read write delete", ["51e51544fa36a48592000074"], ["a", "b"])
    reply = await client("POST", "/access_tokens", {"scopes": [sent]})
    created = reply.ok(201)
    token, at = created["access_token"], created["created_at"]
    assert created == {"access_token": token, "scopes": [sent], "created_at": at, "updated_at": at}
    assert re.fullmatch("[0-9a-f]{64}", token) and re.fullmatch(r"[-\d]{10}T[:\d]{8}\.\d{3}\+08:00", at)
    assert reply.headers["Location"] == f"{app.api.url}{client.base}/access_tokens/{token}"
    assert (await client("GET", "/access_tokens")).ok() == [created]
    assert (await client("GET", f"/access_tokens/{token}")).ok() == created

    await client.stream("51e51544fa36a48592000074")
    await client.stream("ab", "a", "b")
    await client.stream("only-a", "a")
    in_scope = ["51e51544fa36a48592000074", "ab"]
    assert await client.using(f"bearer {token}").ids() == in_scope
    for auth in (None, basic(app.id, ""), app.basic):
        assert await client.using(auth).ids(f"?access_token={token}") == in_scope

    clock.advance(60)
    sent["tags"].append("c")
    updated = (await client("PUT", f"/access_tokens/{token}", {"scopes": [sent], "access_token": token})).ok()
    assert (updated["scopes"], updated["created_at"]) == ([sent], at)
    assert datetime.fromisoformat(updated["updated_at"]).timestamp() == clock.now
    assert await client.using(bearer(token)).ids() == in_scope[:1]

    deleted = await client("DELETE", f"/access_tokens/{token}")
    assert (deleted.status, deleted.body) == (204, b"")
    assert outcome(await client.using(bearer(token))("GET", "/datastreams")) == NOT_FOUND
    assert outcome(await client("GET", f"/access_tokens/{token}")) == NOT_FOUND
    assert token not in json.dumps(await app.events())


async def test_overlapping_scopes_give_their_union_and_read_back_as_sent(app, client):
    streams = {"s0": [], "s1": ["a"], "s2": ["a", "b"], "s3": ["b", "c"]}
    for name, tags in streams.items():
        await client.stream(name, *tags)
    token, chance = await client.token(), random.Random(4)
    asked = [(name, action) for name in streams for action in ALL]
    checks = [{"token": token, "action": action, "resource": f"datastream:{name}"} for name, action in asked]

    def some(items):
        return chance.choices(list(items), k=chance.randrange(3))

    def covers(it, name):
        return it["global"] or name in it["ids"] or bool(it["tags"] and set(it["tags"]) <= set(streams[name]))

    for _ in range(40):
        sent = [scope(" ".join(some(ALL)), some(streams), some("abc"), chance.random() < 0.15) for _ in range(4)]
        assert (await client("PUT", f"/access_tokens/{token}", {"scopes": sent})).ok()["scopes"] == sent
        allowed = [each["allowed"] for each in (await app.post("checks", {"checks": checks})).ok()["results"]]
        assert allowed == [
            any(action in it["permissions"] and covers(it, name) for it in sent) for name, action in asked
        ]


async def test_scopes_follow_native_changes_and_deleted_streams(app, client):
    await client.stream("a")
    token = await client.token(scope("read write", ["a", "b"], ["t"]), scope("delete", everything=True))
    subject = f"token:{digest_id(token)}"
    await client("DELETE", "/datastreams/a")
    await client.stream("a")
    assert not await app.allows(None, "read", "datastream:a", token=token)
    await app.run("revoke", subject=subject, resource="datastream", actions=["delete"])
    await app.run("revoke", subject=subject, resource="datastream:b", actions=["write"])
    assert await scopes_of(client, token) == [scope("read write", tags=["t"]), scope("read", ["b"])]

    await app.grant(subject, "subscribe", "topic:news")
    (await client("PUT", f"/access_tokens/{token}", {"scopes": []})).ok()
    assert [rule["resource"] for rule in (await app.get("grants")).ok()["grants"]] == ["topic:news"]


async def test_native_commands_make_and_describe_such_tokens(app, client):
    issued, hidden = await app.run("issue_token", retrievable=True), await app.run("issue_token")
    await app.grant(f"token:{issued['id']}", "read", "datastream")
    await app.run("update_token", id=issued["id"], attributes={"scopes": json.dumps([scope("write", ["a"])])})
    [listed] = (await client("GET", "/access_tokens")).ok()
    assert listed["access_token"] == issued["token"]
    assert listed["scopes"] == [scope("write"), scope("read", everything=True)]
    assert outcome(await client("DELETE", f"/access_tokens/{hidden['token']}")) == NOT_FOUND
    assert await app.refused("issue_token", subject="user:ann", retrievable=True) == (400, "invalid")
    assert await app.refused("update_token", id="nothing", attributes={}) == (404, "token_not_found")


async def test_another_node_reads_the_same_tokens_from_the_log(app, client, start_node):
    await client.token(scope("read", ["b", "a"]), scope("write read", ["a"], ["温度"]))
    rebuilt = Dotide.of(app.on(await start_node()))
    assert (await rebuilt("GET", "/access_tokens")).ok() == (await client("GET", "/access_tokens")).ok()


async def test_an_id_that_looks_like_a_pattern_names_only_itself(app, client):
    odd = ["*", "**", "#", "+", "${user}", ",yamabc_plain", ",yta/x", "a/b", ":", "a?b", "100%", "温度"]
    for name in ["plain", *odd]:
        await client.stream(name)
    for name in odd:
        holder = await client.holder(scope("read", [name]))
        assert await holder.ids() == [name]
        assert (await holder("GET", f"/datastreams/{quote(name, safe='')}")).ok()["id"] == name


async def test_streams_are_guarded_by_each_permission(client):
    await client("POST", "/datastreams", {"id": "s", "name": "Hall", "properties": {"limit": 1.5}, "tags": ["a"]})
    reader, writer, deleter = [await client.holder(scope(permission, tags=["a"])) for permission in ALL]
    for method, others in [("GET", (writer, deleter)), ("PUT", (reader, deleter)), ("DELETE", (reader, writer))]:
        for holder in others:
            assert outcome(await holder(method, "/datastreams/s", {})) == NOT_FOUND
    assert outcome(await reader("GET", "/datastreams/absent")) == NOT_FOUND
    assert (await writer("PUT", "/datastreams/s", {"name": "Attic"})).ok() == {"id": "s", "name": "Attic"}
    stream = (await reader("GET", "/datastreams/s")).ok()
    expected = {"id": "s", "name": "Attic", "type": "number", "tags": ["a"], "properties": {"limit": 1.5}}
    assert stream.items() >= {**expected, "current_t": None, "current_v": None}.items()
    assert (await deleter("DELETE", "/datastreams/s")).status == 204
    assert await client.ids() == []


async def test_retagging_changes_access_at_once(client):
    await client.stream("s")
    holder = await client.holder(scope("read", tags=["a", "b"]))
    for tags, seen in [(["b", "a", "c"], ["s"]), (["a"], [])]:
        (await client("PUT", "/datastreams/s", {"tags": tags})).ok()
        assert await holder.ids() == seen


async def test_a_token_cannot_move_a_stream_into_or_out_of_its_scopes(app, client):
    await client.stream("s", "mine")
    await client.stream("theirs")
    token = await client.token(scope("write", ["new"], ["mine"]), scope("read delete", tags=["more"]))
    await app.run("add_member", group="role:staff", member=f"token:{digest_id(token)}")
    await app.grant("role:staff", "export", "datastream", tags=["native"])
    holder, before = client.using(bearer(token)), await app.position()
    for method, path, body in [
        ("POST", "", {"id": "other", "tags": ["mine"]}),
        ("POST", "", {"tags": ["mine"]}),
        ("POST", "", {"id": "theirs", "tags": ["mine"]}),
        ("POST", "", {"id": "new", "tags": ["more"]}),
        ("PUT", "/theirs", {"tags": ["mine"]}),
        ("PUT", "/s", {"tags": ["mine", "more"]}),
        ("PUT", "/s", {"tags": ["mine", "native"]}),
        ("PUT", "/s", {"tags": []}),
    ]:
        assert outcome(await holder(method, f"/datastreams{path}", body)) == NOT_FOUND, body
    assert await app.position() == before
    (await holder("PUT", "/datastreams/s", {"tags": ["mine", "neutral"]})).ok()
    (await holder("POST", "/datastreams", {"id": "new", "tags": ["neutral"]})).ok(201)
    everywhere = await client.holder(scope("write", everything=True))
    assert (await everywhere("POST", "/datastreams", {"tags": ["x"]})).ok(201)["id"] in await client.ids()


async def test_listings_filter_and_page(client):
    for name, tags in [("d", "ab"), ("a", "a"), ("c", "ab"), ("b", "")]:
        await client.stream(name, *tags)
    assert await client.ids("?limit=2&offset=1") == ["b", "c"]
    assert await client.ids("?ids=a,c,b,x&tags=a,b") == ["c"]
    assert await (await client.holder(scope("read", tags=["a"]))).ids("?offset=1&limit=5000") == ["c", "d"]
    tokens = [await client.token() for _ in range(3)]
    assert [each["access_token"] for each in (await client("GET", "/access_tokens?offset=2&limit=1")).ok()] == [
        tokens[1]
    ]


async def test_only_the_databases_own_basic_credentials_manage_tokens(api, app, client):
    token = await client.token(scope("read write delete", everything=True))
    other = await api.create_app("other")
    for auth in (None, bearer(token), ADMIN, other.basic, basic("other", app.secret), "Basic !"):
        for method, path in [("GET", ""), ("POST", ""), *((verb, f"/{token}") for verb in ("GET", "PUT", "DELETE"))]:
            reply = await client.using(auth)(method, f"/access_tokens{path}?access_token={token}", {"scopes": []})
            assert outcome(reply) == NOT_FOUND
    assert outcome(await Dotide.of(other).using(bearer(token))("GET", "/datastreams")) == NOT_FOUND
    assert outcome(await Dotide(api, "/dotide/v1/absent", bearer(token))("GET", "/datastreams")) == NOT_FOUND
    assert outcome(await client("GET", "/datastreams?access_token=")) == NOT_FOUND
    assert outcome(await client.using(bearer(token))("GET", "/datastreams?access_token=another")) == NOT_FOUND


async def test_wrong_secrets_are_limited_but_never_lock_out_the_right_one(app, client):
    replies = [await client.using(basic(app.id, "wrong"))("GET", "/datastreams") for _ in range(11)]
    assert [reply.status for reply in replies] == [404] * 10 + [429]
    assert replies[-1].headers["Retry-After"] == "30"
    assert await client.ids() == []


async def test_times_and_loose_spellings(client, clock):
    await client.stream("s")
    for query, headers, ending in [("", {"Time-Zone": "UTC"}, "Z"), ("?tz=Asia/Tokyo", {}, "+09:00")]:
        at = (await client("GET", f"/datastreams/s{query}", headers=headers)).ok()["created_at"]
        assert at.endswith(ending) and datetime.fromisoformat(at).timestamp() == clock.now
    assert (await client("GET", "/datastreams/s?tf=unix")).ok()["created_at"] == clock.now * 1000
    sent = [{"permissions": ["read"], "global": value, "ids": None, "extra": 1} for value in ("false", "1", None)]
    reply = await client("POST", "/access_tokens/", data=json.dumps({"scopes": sent}))
    assert reply.ok(201)["scopes"] == [scope("read"), scope("read", everything=True), scope("read")]


async def test_bad_input_names_its_field_and_changes_nothing(app, client):
    await client.stream("taken")
    before = await app.position()
    for path, body, status, field in [
        ("/access_tokens", {}, 422, "scopes"),
        ("/access_tokens", {"scopes": [{}]}, 422, "scopes[0].permissions"),
        ("/access_tokens", {"scopes": [scope("manage_acl")]}, 422, "scopes[0].permissions[0]"),
        ("/access_tokens", {"scopes": [scope("read", [""])]}, 422, "scopes[0].ids"),
        ("/access_tokens", {"scopes": [scope("read", tags=[""])]}, 422, "scopes[0].tags"),
        ("/access_tokens", {"scopes": [scope("read", everything="maybe")]}, 422, "scopes[0].global"),
        ("/access_tokens", {"scopes": [scope("read", map(str, range(1001)))]}, 422, "scopes"),
        ("/access_tokens", [], 400, "body"),
        ("/access_tokens?tz=../x", {"scopes": []}, 422, "tz"),
        ("/access_tokens?tz=Asia", {"scopes": []}, 422, "tz"),
        ("/datastreams", {"id": ""}, 422, "id"),
        ("/datastreams", {"name": "a\0"}, 422, "name"),
        ("/datastreams", {"name": "\ud800"}, 422, "name"),
        ("/datastreams", {"tags": "a"}, 422, "tags"),
        ("/datastreams", {"properties": {"a": "x" * 20_000}}, 422, "properties"),
        ("/datastreams", {"id": "taken"}, 409, "id"),
    ]:
        assert (await client("POST", path, body)).ok(status)["message"].startswith(f"{field}: "), body
    assert (await client("GET", "/datastreams?limit=x")).ok(422)["message"].startswith("limit: ")
    assert "datapoints" in (await client("GET", "/datastreams/taken/datapoints")).ok(404)["message"]
    assert await app.position() == before
