"""Only the tests' own receivers are ever named in a URL. Other addresses are just judged, as text."""

import socket

import pytest

from hooks.webhooks.address_guard import Guard
from service.runtime.delivery import webhooks
from tests.hooks.webhooks.webhook import grant, subscribe


def resolve_as(api, answers):
    async def resolve(host):
        if host not in answers:
            raise socket.gaierror(socket.EAI_NONAME, "unknown")
        return answers[host]

    api.node.part(webhooks).guard.resolve = resolve


def test_only_public_and_allowed_addresses_are_permitted():
    closed = """127.0.0.1 127.255.0.9 0.0.0.0 0 10.1.2.3 172.16.0.1 192.168.0.1 169.254.7.7 100.64.0.1 192.0.0.100
        224.0.0.1 255.255.255.255 012.1 0xa000001 :: ::1 fe80::1 fe80::1%lo fd00::1 fec0::1 ff02::1 ::ffff:10.0.0.1
        ::ffff:7f00:1 ::10.0.0.1 64:ff9b::a00:1 64:ff9b:1::1 2002:a00:1:: 2001::1 name.test"""
    assert [text for text in closed.split() if Guard([]).permits(text)] == []
    assert all(map(Guard([]).permits, ["11.0.0.1", "172.32.0.1", "::ffff:11.0.0.1", "2600::1", "64:ff9b::b00:1"]))
    allowed = Guard(["10.1.0.0/16", "fd00::/8"])
    assert all(map(allowed.permits, ["10.1.2.3", "::ffff:10.1.2.3", "fd00::1"]))
    assert not any(map(allowed.permits, ["10.2.0.1", "127.0.0.1"]))


async def test_loopback_is_refused_in_every_spelling_and_the_refusal_names_the_flag(start_node, receiver):
    api = await start_node()
    app = await api.create_app()
    resolve_as(api, {"inside.test": ["127.0.0.1"]})
    spellings = "127.0.0.1 127.1 2130706433 0x7f000001 0177.0.0.1 127.0.0.1. [::ffff:127.0.0.1] [::ffff:7f00:1]"
    for host in [*spellings.split(), "１２７.０.０.１", "inside.test", "INSIDE.test", "outside.test@127.0.0.1"]:
        problem = (await app.post("webhooks", {"url": f"http://{host}:{receiver.port}/"})).ok(400)
        assert problem["field"] == "url" and "--allow-hook-network" in problem["detail"], host
    assert await app.types() == ["app.created"]


async def test_an_allowed_address_works_in_any_spelling(api, app, receiver):
    resolve_as(api, {"inside.test": ["127.0.0.1"]})
    for host in ("127.1", "0x7f000001", "inside.test"):
        await subscribe(app, receiver, url=f"http://{host}:{receiver.port}/")
    await grant(app)
    await receiver.got(3)


@pytest.mark.parametrize("at_first", [{"moving.test": ["127.0.0.2"]}, {}], ids=["allowed", "unknown"])
async def test_a_name_is_judged_again_when_it_is_connected_to(start_node, receiver, at_first):
    api = await start_node(allow_hook_network=["127.0.0.2/32"])
    app = await api.create_app()
    resolve_as(api, at_first)
    hook = await subscribe(app, receiver, url=f"http://moving.test:{receiver.port}/")
    assert (await hook.patch(url=receiver.url)).refusal == (400, "invalid")
    resolve_as(api, {"moving.test": ["127.0.0.1", "::ffff:127.0.0.1"]})
    await grant(app)
    assert "--allow-hook-network" in (await hook.shows(state="retrying"))["attempts"][0]["error"]
    assert not receiver.calls


async def test_a_literal_is_judged_again_by_the_node_that_delivers(api, app, start_node, receiver):
    hook = await subscribe(app, receiver)
    await api.node.stop()
    hook = hook.on(await start_node())
    await grant(hook.app)
    assert "--allow-hook-network" in (await hook.shows(state="retrying"))["attempts"][0]["error"]
    assert not receiver.calls


@pytest.mark.parametrize("url", ["http://][@", "http://[::1v1.x]/"])
async def test_a_url_with_brackets_around_no_address_is_refused(app, url):
    resolve_as(app.api, {})
    reply = await app.post("webhooks", {"url": url})
    assert (reply.status, reply.json["field"]) == (400, "url")
