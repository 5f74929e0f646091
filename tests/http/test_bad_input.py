"""Bad input gets a 4xx that names the field, and appends nothing."""

import asyncio
import gzip
import io
import json
import tracemalloc

import pytest

from grantlog import limits
from grantlog.commands.native import COMMANDS
from tests.harness.api import ADMIN

GRANT = {"type": "grant", "subject": "user:ann", "actions": ["read"], "resource": "doc:1"}
CHECK = {"subject": "user:ann", "action": "read", "resource": "doc:1"}
UNPRINTABLE = ["\0", "\n", "\x1b", "\x7f", "\x85", "\ud800"]

BAD_GRANTS = {
    "subject": [7, None, "", "ann", "user:", "robot:1", "Anyone", "user:" + "é" * 200],
    "actions": ["read", [], [""], ["a b"], ["a,b"], ["*"], [str(n) for n in range(65)]],
    "resource": [
        *("", ":x", "doc:", "a b:x", "doc:" + "x" * 1024, "topic:a/#/b", "topic:a+", "topic:a/b#", "topic:$share/g/a"),
        *("topic:${nobody}", "topic:" + "+/" * 70, "path:x", "path:/a/../b", "path:/a//b", "path:/a;b"),
    ],
    "ttl": [-1, 10**12, 10**30, 1.5, "60", True],
    "expires_at": ["2001-01-01T00:00:00Z", "2099-01-01T00:00:00", "2099-01-01", "2099-13-01T00:00:00Z", "soon", 5],
    "tags": [["x"], "x"],
    "ignore_case": [True],
    "tll": [60],
    "type": ["grnat", 3],
}


async def refused_field(app, route, body, status=400):
    reply = await app.post(route, data=body if isinstance(body, bytes) else json.dumps(body).encode())
    assert reply.status == status, (body, reply.body)
    assert reply.json["field"] in reply.json["detail"]
    return reply.json["field"]


async def test_a_value_that_is_no_choice_is_told_the_choices(app):
    key = {"type": "issue_key", "name": "k", "scope": "everything"}
    batch = {"options": {"evaluations_semantic": "some"}}
    told = [
        await app.post("check", {**CHECK, "consistency": "strong"}),
        await app.post("commands", {"commands": [GRANT, key]}),
        await app.get("events", order="newest"),
    ]
    assert [reply.json["detail"] for reply in told] == [
        "consistency: must be one of cached, default",
        "commands[1].scope: must be one of audit, check, manage",
        "order: must be one of asc, desc",
    ]
    unknown = (await app.post("commands", {"commands": [{"type": "grnat"}]})).json["detail"]
    assert unknown == f"commands[0].type: must be one of {', '.join(sorted(COMMANDS))}"
    assert b"deny_on_first_deny, execute_all" in (await app.post("access/v1/evaluations", batch)).body


async def test_each_field_of_a_grant(app):
    for field, values in BAD_GRANTS.items():
        for value in values:
            body = {"commands": [GRANT, {**GRANT, field: value}]}
            assert await refused_field(app, "commands", body) == f"commands[1].{field}", value
    both = {**GRANT, "ttl": 5, "expires_at": "2099-01-01T00:00:00Z"}
    assert await refused_field(app, "commands", {"commands": [both]}) == "commands[0].expires_at"
    assert await refused_field(app, "commands", {"commands": [{"type": "grant"}]}) == "commands[0].subject"
    assert await app.types() == ["app.created"]


async def test_no_text_field_takes_a_control_character_or_a_lone_surrogate(app):
    token = await app.run("issue_token")
    await app.run("create_resource", resource="doc:1")
    entry = {"resource": "doc:1", "action": "read", "subject": "user:ann"}
    commands = [
        {**GRANT, "note": "n"},
        {**GRANT, "resource": "doc", "tags": ["t"]},
        {**GRANT, "type": "revoke"},
        {"type": "create_resource", "resource": "doc:2", "owners": ["user:ann"], "tags": ["t"]},
        {"type": "update_resource", "resource": "doc:1", "attributes": {"a": "b"}},
        {"type": "put_entry", **entry},
        {"type": "remove_entry", **entry},
        {"type": "delete_resource", "resource": "doc:1"},
        {"type": "add_member", "group": "group:g", "member": "user:ann"},
        {"type": "remove_member", "group": "group:g", "member": "user:ann"},
        {"type": "issue_token", "subject": "user:ann"},
        {"type": "revoke_token", "id": token["id"]},
        {"type": "issue_key", "name": "k", "scope": "check"},
        {"type": "revoke_key", "name": "k"},
        {"type": "register_subject", "subject": "user:ann"},
        {"type": "set_password", "subject": "user:ann", "password": "p"},
        {"type": "delete_subject", "subject": "user:ann"},
        {"type": "rotate_secret", "secret": "s"},
    ]
    (await app.send(*commands, dry_run=True)).ok()
    before = await app.position()
    for bad in UNPRINTABLE:
        for command in commands:
            for field, value in command.items():
                spoilt = (
                    [value[0] + bad]
                    if isinstance(value, list)
                    else {"a": bad}
                    if field == "attributes"
                    else value + bad
                )
                if bad == "\0" or "password" not in command or field == "password":
                    named = await refused_field(app, "commands", {"commands": [{**command, field: spoilt}]})
                    assert named.startswith(f"commands[0].{field}"), (command, bad)
        for field in ("reason", "on_behalf_of"):
            assert await refused_field(app, "commands", {"commands": [GRANT], field: f"x{bad}"}) == field
        for field, value in {**CHECK, "token": "t"}.items():
            assert await refused_field(app, "check", {**CHECK, field: value + bad}) == field
    assert await app.position() == before


async def test_bodies_that_are_not_one_json_object(app):
    bodies = [b"{", b"[]", b"null", b'{"commands": []} x', b"\xff", b"\0", b"[" * 100_000, "{}".encode("utf-16")]
    for body in bodies:
        assert await refused_field(app, "commands", body) in ("body", "commands"), body[:20]
    assert await refused_field(app, "commands", b"") == "commands"
    assert await refused_field(app, "check", b'{"action": "\xe9", "resource": "doc:1"}') == "action"
    assert await refused_field(app, "commands", b'{"commands": [{"x": ' + b"[" * 100_000 + b"}]}")
    broken = await app.post("check", data=b"not gzip", headers={"Content-Encoding": "gzip"})
    assert broken.status == 400


async def test_bad_checks(app):
    for field, value in [
        ("subject", "ann"),
        ("subject", ""),
        ("resource", "topic:a/#/b"),
        ("resource", "topic:,yamonlytoken"),
        ("resource", "path:/" + "a" * limits.CHECKED_RESOURCE_BYTES),
        ("consistency", "eventual"),
        ("at", 99),
        ("at", -1),
        ("at", "2999-01-01T00:00:00Z"),
        ("at", "yesterday"),
        ("subjcet", "user:ann"),
    ]:
        assert await refused_field(app, "check", {**CHECK, field: value}) == field
    assert await refused_field(app, "checks", {"checks": [CHECK, {**CHECK, "action": ""}]}) == "checks[1].action"


async def test_bad_queries(app):
    for route, query in [
        ("events", {"limit": 0}),
        ("events", {"limit": limits.PAGE + 1}),
        ("events", {"after": "x"}),
        ("events", {"after": str(10**30)}),
        ("grants", {"level": "galaxy"}),
        ("grants", {"cursor": "!"}),
        ("grants", {"cursor": "é"}),
        ("grants", {"subjcet": "user:ann"}),
        ("members", {"group": "user:ann"}),
        ("acl", {"resource": "topic"}),
    ]:
        reply = await app.get(route, **query)
        assert (reply.status, reply.json["field"]) == (400, *query)


async def test_limits_on_size(app):
    assert len((await app.post("checks", {"checks": [CHECK] * limits.BATCH})).ok()["results"]) == limits.BATCH
    assert await refused_field(app, "checks", {"checks": [CHECK] * (limits.BATCH + 1)}) == "checks"
    assert await refused_field(app, "commands", {"commands": [GRANT] * (limits.BATCH + 1)}) == "commands"
    bomb = gzip.compress(b" " * (2 * limits.BODY_BYTES))
    assert (await app.post("check", data=bomb, headers={"Content-Encoding": "gzip"})).refusal == (413, "too_large")


async def test_the_longest_names_fit_the_indexes(api):
    def incompressible(length):
        return "".join(chr(0x4E00 + number * 7919 % 20_000) for number in range(length // 3))

    app = await api.create_app(incompressible(3 * limits.APP_ID_CHARS))
    subject, resource = f"user:{incompressible(250)}", f"doc:{incompressible(limits.RESOURCE_BYTES - 4)}"
    await app.grant(subject, "read", resource)
    assert await app.allows(subject, "read", resource, auth=app.basic)


async def test_a_byte_order_mark_and_any_content_type_are_fine(app):
    body = b"\xef\xbb\xbf" + json.dumps({"commands": [{**GRANT, "subject": "user:Åsa"}]}, ensure_ascii=False).encode()
    (await app.post("commands", data=body, headers={"Content-Type": "application/x-www-form-urlencoded"})).ok()
    assert await app.allows("user:Åsa", "read", "doc:1")


async def test_patterns_built_to_backtrack_are_answered(app):
    await app.grant("anyone", "get", "path:" + "/**/a" * 30 + "/b")
    await app.grant("anyone", "get", "path:/" + "*a" * 300 + "b")
    assert not await app.allows(None, "get", "path:" + "/a" * 2000)
    assert not await app.allows(None, "get", "path:/" + "a" * 8000)
    assert await app.allows(None, "get", "path:" + "/a" * 2000 + "/b")


async def test_unknown_routes_and_methods_are_problem_documents(app):
    assert (await app.api.get("/v1/nothing")).refusal == (404, "not_found")
    assert (await app.api.get("/v1/apps/%00%ff/events")).refusal == (404, "app_not_found")
    reply = await app.get("check")
    assert (*reply.refusal, reply.headers["Allow"]) == (405, "method_not_allowed", "POST")


async def test_an_error_never_repeats_a_token(app):
    token = (await app.run("issue_token"))["token"]
    replies = [
        await app.send({**GRANT, "subject": f"token:{token}"}),
        await app.send({**GRANT, "resource": f"topic:,yam{token}_news"}),
        await app.send({"type": "revoke_token", "id": token}),
        await app.check(None, "subscribe", f"topic:,yam{token}_a/#/b"),
        await app.check(None, "subscribe", f"topic:,yam{token}_news", explain=True),
        await app.check(None, "get", f"path:/a/../b?access_token={token}", explain=True),
    ]
    assert [reply.status for reply in replies] == [404, 400, 404, 400, 200, 200]
    assert not any(token.encode() in reply.body for reply in replies)


async def test_a_route_that_takes_no_query_refuses_one(app):
    await app.grant("user:ann", "read", "doc:1")
    for route, body, name in [
        ("commands", {"commands": [GRANT]}, "dry_run"),
        ("restore", {"at": 1}, "dry_run"),
        ("check", CHECK, "at"),
    ]:
        assert await refused_field(app, f"{route}?{name}=1", body) == name
    assert (await app.get("export", after=1)).json["field"] == "after"
    assert await app.types() == ["app.created", "grant.set"]


async def test_no_body_follows_the_reply_to_a_head_request(app):
    """A proxy that reuses the connection would take it for the next caller's reply."""
    port = int(app.api.url.rpartition(":")[2])
    for path in ("/healthz", "/v1/apps", f"{app.path}/export", f"{app.path}/access"):
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.write(f"HEAD {path} HTTP/1.1\r\nHost: x\r\nAuthorization: {ADMIN}\r\n\r\n".encode())
        writer.write(b"GET /healthz HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n")
        assert (await reader.read()).partition(b"\r\n\r\n")[2].startswith(b"HTTP/1.1 200 OK"), path
        writer.close()


@pytest.mark.parametrize(("key", "items"), [(10_000, 20_000), (1, 1_000_000)])
async def test_finding_the_fault_in_a_strangers_body_takes_little_memory(app, key, items):
    body = b'{"action": NaN, "%b": [%b0]}' % (b"x" * key, b"0," * items)
    tracemalloc.start()
    try:
        refused = 400 if len(body) <= limits.STRANGER_BODY_BYTES else 413
        assert (await app.post("login", data=io.BytesIO(body), auth=None)).status == refused
        assert (await app.post("check", data=io.BytesIO(body), auth=None)).status == 401
        assert tracemalloc.get_traced_memory()[1] < 5 * limits.BODY_BYTES
    finally:
        tracemalloc.stop()
