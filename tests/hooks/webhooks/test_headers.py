"""A webhook's own secret headers."""

import asyncio
import json
import logging

import pytest
from click.testing import CliRunner
from standardwebhooks import Webhook

from service.cli.commands import cli
from service.runtime.startup import CannotStart
from tests.harness.api import ADMIN_KEY
from tests.harness.cluster import sql
from tests.hooks.webhooks.receiver import running_receiver
from tests.hooks.webhooks.test_configuration import ENTRY, load
from tests.hooks.webhooks.webhook import Hook, grant, subscribe
from tests.runtime.test_rotation import HOOKS, NEW_KEY, rotate

HEADERS = {"X-Api-Key": "hunter2", "Authorization": "Bearer hunter3", "Cookie": 'b="hunter 4";a=', "user-agent": "Mine"}


async def next_call(hook, receiver):
    [position] = await grant(hook.app)
    await receiver.reaches(position)
    return receiver.accepted[-1]


def own(call):
    """Which of `HEADERS` the call had, each exactly once."""
    return {name for name, value in HEADERS.items() if call.headers.getall(name, []) == [value]}


async def test_values_reach_the_receiver_and_nothing_else(api, app, receiver, database_url, caplog):
    caplog.set_level(logging.DEBUG)
    body = {"url": receiver.url, "headers": HEADERS}
    created = (await app.post("webhooks", body, headers={"Idempotency-Key": "once"})).ok(201)
    hook = Hook(app, created["id"])
    call = await next_call(hook, receiver)
    assert receiver.calls == [call] and own(call) == HEADERS.keys()
    assert Webhook(created["secret"]).verify(call.body, dict(call.headers))["type"] == "grant.set"
    receiver.answer = 401
    await grant(app)
    status = await hook.shows(state="retrying", header_names=sorted(HEADERS))
    events = await app.events()
    assert [event["type"] for event in events[1:3]] == ["webhook.created", "webhook.headers_set"]
    assert events[2]["data"]["names"] == sorted(HEADERS)
    await api.node.checkpoints.save()
    names = ("events", "cursors", "secrets", "results", "checkpoints")
    tables = [sql(database_url, f"SELECT * FROM grantlog_{name}") for name in names]
    logged = [vars(record) for record in caplog.records]
    public = json.dumps([created, status, events, tables, logged, (await api.get("/metrics")).body], default=str)
    assert "delivery failed" in public and "hunter" not in public


async def test_an_update_keeps_replaces_or_removes_them_and_leaves_no_secret_behind(app, receiver, database_url):
    def stored():
        return len(sql(database_url, "SELECT 1 FROM grantlog_secrets"))

    before, hook = stored(), await subscribe(app, receiver)
    without, position = stored(), await app.position()
    assert (await hook.patch(headers=None)).ok()["position"] == position
    for nothing in (None, {}):
        (await hook.patch(headers=HEADERS)).ok()
        (await hook.patch(url=f"{receiver.url}/moved", description="kept")).ok()
        await hook.do("rotate-secret", overlap=0)
        assert own(await next_call(hook, receiver)) == HEADERS.keys()
        (await hook.patch(headers={"X-Api-Key": "hunter2"})).ok()
        assert own(await next_call(hook, receiver)) == {"X-Api-Key"} and stored() == without + 1
        (await hook.patch(headers=nothing)).ok()
        assert not own(await next_call(hook, receiver)) and stored() == without
        await hook.shows(header_names=[], lag=0)
    (await hook.patch(headers=HEADERS)).ok()
    (await hook.delete()).ok()
    assert stored() == before


async def test_they_go_to_another_origin_only_if_they_are_given_again(app, receiver):
    hook = await subscribe(app, receiver, headers=HEADERS)
    async with running_receiver() as other:
        for url in (other.url, receiver.url.replace("http:", "https:"), receiver.url.replace("127.0.0.1", "localhost")):
            problem = (await hook.patch(url=url)).ok(400)
            assert problem["field"] == "headers" and "given again" in problem["detail"]
        assert own(await next_call(hook, receiver)) == HEADERS.keys()
        await hook.shows(lag=0)
        (await hook.patch(url=other.url, headers={"X-Api-Key": "hunter2"})).ok()
        assert own(await next_call(hook, other)) == {"X-Api-Key"}
        await hook.shows(lag=0)
    (await hook.patch(url=receiver.url, headers=None)).ok()
    assert not own(await next_call(hook, receiver))

    state, given_for = None, {}
    for record in await app.api.node.store.read(app.id, 0, 100):
        if record.type.startswith("webhook."):
            state = record.event().evolve(state)
            if state.headers_id:
                assert given_for.setdefault(state.headers_id, state.settings.origin) == state.settings.origin
    assert len(given_for) == 2


async def test_headers_that_would_break_or_forge_a_call_are_refused_without_their_values(app, receiver):
    hook = await subscribe(app, receiver)
    names = """Host content-length Content-Type Content-Encoding Transfer-Encoding Connection Upgrade Expect TE
        Proxy-Authorization webhook-id Webhook_Signature webhook.timestamp Grantlog-Position GRANTLOG_SUBJECT ce-type
        Forwarded X-Forwarded-For X_Real_IP X-HTTP-Method-Override X-Original-URL é"""
    cases = [{name: "hunter2"} for name in (*names.split(), "", "Bearer hunter2", "A:hunter2", "A\n", "a" * 129)]
    values = "", " hunter2", "hunter2 ", "hunter2\n", "hunter2\r\nHost: a", "hunter2\0", "hunter2é", "hunter2" * 1200
    cases += [{"X-Key": value} for value in (*values, 2, None, ["hunter2"])]
    cases += [{"X-Key": "hunter2", "x_key": "b"}, {f"X-{n}": "hunter2" for n in range(21)}, ["X-Key: hunter2"]]
    for headers in cases:
        created = await app.post("webhooks", {"url": receiver.url, "headers": headers})
        for reply in (created, await hook.patch(headers=headers)):
            assert reply.ok(400)["field"].startswith("headers") and b"hunter2" not in reply.body, headers
            assert "known field" not in reply.json["detail"]
    assert await app.types() == ["app.created", "webhook.created"]


async def test_authorization_comes_from_the_url_or_a_header_but_not_both(app, receiver):
    url, headers = receiver.url.replace("//", "//ann:secret@"), {"authorization": "Bearer hunter2"}
    with_url, with_header = await subscribe(app, receiver, url=url), await subscribe(app, receiver, headers=headers)
    created = await app.post("webhooks", {"url": url, "headers": headers})
    for reply in (created, await with_url.patch(headers=headers), await with_header.patch(url=url)):
        assert "while the URL holds a user name" in reply.ok(400)["detail"]
    (await with_url.patch(headers={"X-Key": "a"})).ok()
    (await with_url.patch(url=receiver.url, headers=headers)).ok()
    (await with_header.patch(url=url, headers=None)).ok()


async def test_they_outlive_a_change_of_the_encryption_key(api, app, receiver, start_node, database_url):
    hook = await subscribe(app, receiver, headers=HEADERS)
    await api.node.stop()
    assert await rotate(database_url)
    hook = hook.on(await start_node(encryption_key=NEW_KEY, **HOOKS))
    assert own(await next_call(hook, receiver)) == HEADERS.keys()


async def test_a_declared_webhook_has_them_too(start_node, receiver):
    api = await start_node(apps={"demo": {"webhooks": [{**ENTRY, "url": receiver.url, "headers": HEADERS}]}})
    hook = Hook(await api.create_app(), "cache")
    assert own(await next_call(hook, receiver)) == HEADERS.keys()
    assert "hunter" not in json.dumps(await hook.shows(header_names=sorted(HEADERS)))
    assert (await hook.patch(headers={"X-Key": "a"})).refusal == (409, "webhook_declared")


@pytest.mark.parametrize(
    ("fields", "complaint"),
    [
        ({"headers": {"Host": "hunter2"}}, "Host cannot be set"),
        ({"headers": {"X-Key": "hunter2\n"}}, "the value of X-Key"),
        ({"headers": "X-Key: hunter2"}, "Expected `object`"),
        ({"headers": {"Authorization": "hunter2"}, "url": "http://a:b@127.0.0.1/"}, "holds a user name"),
    ],
)
def test_a_bad_declared_header_stops_the_start(folder, fields, complaint):
    with pytest.raises(CannotStart, match=complaint) as error:
        load(folder, {"apps": {"demo": {"webhooks": [{**ENTRY, **fields}]}}})
    assert "hunter2" not in str(error.value)


async def test_the_command_line_takes_them_from_arguments_a_file_or_its_input(api, app, receiver, folder):
    async def run(*arguments, status=0, input=None):
        env = {"GRANTLOG_URL": api.url, "GRANTLOG_KEY": ADMIN_KEY}
        result = await asyncio.to_thread(CliRunner().invoke, cli, ["webhook", *arguments], env=env, input=input)
        assert result.exit_code == status and "hunter" not in result.output, result.output
        return result.output

    (file := folder / "headers").write_bytes(b"\xef\xbb\xbfAuthorization: Bearer hunter3\r\n\r\nuser-agent:Mine\r\n")
    given = "--header", "X-Api-Key: hunter2", "--header", f"@{file}", "--header", "@-"
    created = await run("create", "demo", receiver.url, *given, "--json", input=f"Cookie: {HEADERS['Cookie']}\n")
    hook = Hook(app, json.loads(created)["id"])
    update = "update", "demo", hook.id
    await run(*update, "--description", "kept")
    assert own(await next_call(hook, receiver)) == HEADERS.keys()
    assert ",".join(sorted(HEADERS)) in await run("show", "demo", hook.id)
    for complaint, arguments in {
        "NAME: VALUE": ["--header", "hunter2"],
        "same name": ["--header", "A: hunter2", "--header", "A: hunter3"],
        "cannot read": ["--header", f"@{folder}/missing"],
        "holds no header": ["--header", "@-"],
        "not both": ["--header", "A: hunter2", "--no-headers"],
    }.items():
        assert complaint in await run(*update, *arguments, status=2)
    await run(*update, "--header", "X-Api-Key: hunter2")
    assert own(await next_call(hook, receiver)) == {"X-Api-Key"}
    await run(*update, "--no-headers")
    await hook.shows(header_names=[])
