"""A URL's path and query reach the other side as they were given."""

import pytest
from aiohttp import web

from hooks.webhooks.endpoint import new_secret, origin_of, parse_url
from tests.dialects.urbs.operator import EVENTS, cookie
from tests.harness.api import basic
from tests.hooks.webhooks.test_guard import resolve_as
from tests.hooks.webhooks.webhook import grant, subscribe

SIGNED = "/a%2fb/../%7Ec?sp=%2Fx&sig=a%2Bb+c%3d"
AS_GIVEN = [
    SIGNED,
    "/hook?sp=%2Fx",
    "/%41%2F%2f%3A%40%25%2e%2E/x;v=%3b",
    "/?a=%3F%3a%40%2C%7e%20+%2b&&b&=c=d",
    "/a/./b/../../../c/.",
    "//twice//slashed",
    "/empty?",
    "/twice??",
    "/caf%c3%a9/%FF?%ff=%00",
    "/!$&'()*+,;=:@-._~?!$&'()*+,;=:@-._~/?",
    "/@a:b?next=http://c@d/",
]
CHANGED = {"": "/", "?a=%2F": "/?a=%2F", "/café?é=%2F": "/caf%C3%A9?%C3%A9=%2F", "/a?b=%2F#c?d": "/a?b=%2F", "#/a": "/"}
CHANGED["/50%?a[]=1|2&b={c}&d=%zz"] = "/50%25?a%5B%5D=1%7C2&b=%7Bc%7D&d=%25zz"
CHANGED['/"<>\\^`|%7c%2?"%2f'] = "/%22%3C%3E%5C%5E%60%7C%7c%252?%22%2f"


async def test_a_webhook_is_called_as_its_url_is_spelt(app, receiver):
    wanted = {target: target for target in AS_GIVEN} | CHANGED
    for target in wanted:
        await subscribe(app, receiver, url=f"http://127.0.0.1:{receiver.port}{target}")
    await grant(app)
    assert sorted(call.path for call in await receiver.got(len(wanted))) == sorted(wanted.values())


async def test_the_spelling_survives_a_change_credentials_and_an_odd_host(api, app, receiver):
    resolve_as(api, {"xn--bcher-kva.test": ["127.0.0.1"]})
    hook = await subscribe(app, receiver)
    for count, (given, called) in enumerate({"0x7f.1": "127.0.0.1", "BÜCHER.test": "xn--bcher-kva.test"}.items(), 1):
        (await hook.patch(url=f"HTTP://ann:a%2Fb@{given}:{receiver.port}{SIGNED}")).ok()
        await grant(app)
        call = (await receiver.got(count))[-1]
        assert (call.path, call.headers["Host"]) == (SIGNED, f"{called}:{receiver.port}")
        assert call.headers["Authorization"] == basic("ann", "a/b")
        await hook.shows(lag=0, url=f"http://{called}:{receiver.port}/a%2fb/../%7Ec?...")


@pytest.mark.parametrize(
    ("text", "origin", "target"),
    [
        ("https://a.test/b", "https://a.test", "/b"),
        ("https://a.test:8443?@b.test/", "https://a.test:8443", "/?@b.test/"),
        ("http://a.test#@b.test/", "http://a.test", "/"),
        ("http://a.test//b.test/", "http://a.test", "//b.test/"),
        ("http://b.test%2F@a.test/", "http://a.test", "/"),
        ("http://[0:0::1]/%2F", "http://[::1]", "/%2F"),
    ],
)
def test_nothing_around_the_host_changes_which_is_judged_and_called(text, origin, target):
    url = parse_url(text)
    assert (origin_of(url), url.raw_path_qs) == (origin, target)


async def test_urls_in_the_configuration_are_called_as_they_are_spelt(start_node, receiver):
    async def answer(call, request):
        return web.json_response({"result": "root"})

    receiver.answer, base = answer, f"http://127.0.0.1:{receiver.port}"
    declared = {"id": "cache", "url": f"{base}/declared{SIGNED}", "secret": new_secret(), "events": ["grant.*"]}
    thrid = {
        "hook": {"url": f"{base}/urbs{SIGNED}", "events": EVENTS},
        "user_auth": {"url": f"{base}/identity{SIGNED}", "cookie_key": "sid"},
    }
    api = await start_node(apps={"demo": {"webhooks": [declared], "superAdmins": ["root"], "thrid": thrid}})
    app = await api.create_app()
    await grant(app)
    (await app.post("webhooks/thrid/test", {})).ok()
    (await api.get(f"{app.path}/webhooks", auth=None, headers=cookie("root"))).ok()
    paths = {call.path for call in await receiver.got(3)}
    assert paths == {f"/{name}{SIGNED}" for name in ("declared", "urbs", "identity")}
