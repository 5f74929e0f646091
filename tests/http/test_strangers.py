"""What a node does for a caller that it does not know is bounded. Work is counted, never timed."""

import asyncio
import gzip
import json
import re
import zlib
from urllib.parse import urlencode

import aiohttp
import pytest
from aiohttp.compression_utils import HAS_BROTLI

from grantlog import limits
from service import wiring
from service.http import decoding
from tests.dialects.callers import ORG, Easemob
from tests.dialects.urbs.operator import cookie, running_operator
from tests.harness.api import ADMIN, basic, bearer, eventually

STRANGER_BYTES = 128 * 1024
CHECK = {"subject": "user:ann", "action": "read", "resource": "doc:1"}
GZIP = {"Content-Encoding": "gzip"}


def raw_deflate(body):
    return zlib.compress(body)[2:-4]


def two_members(body):
    return gzip.compress(body[:10]) + gzip.compress(body[10:])


CODINGS = [("gzip", gzip.compress), ("GZip", two_members), ("deflate", zlib.compress), ("deflate", raw_deflate)]


def padded(value, size=2 * STRANGER_BYTES):
    return json.dumps(value).encode().ljust(size)


@pytest.fixture
def inflated():
    """The size of everything that zlib has given aiohttp, whoever asked for it."""
    sizes = []

    class Counting:
        def __init__(self, real):
            self._real = real

        def __getattr__(self, name):
            return getattr(self._real, name)

        def decompressobj(self, *arguments, **options):
            return Counting(zlib.decompressobj(*arguments, **options))

        def decompress(self, *arguments):
            plain = self._real.decompress(*arguments)
            sizes.append(len(plain))
            return plain

    aiohttp.set_zlib_backend(Counting(zlib))
    yield sizes
    aiohttp.set_zlib_backend(zlib)


async def begin(api, method, path, headers):
    reader, writer = await asyncio.open_connection(*api.url.removeprefix("http://").split(":"))
    lines = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
    writer.write(f"{method} {path} HTTP/1.1\r\nHost: x\r\n{lines}\r\n".encode())
    return reader, writer


async def drained(api, method, path, body, headers, chunked=False):
    """The reply's status, once the node has gone through all of the body to answer the request behind it."""
    framing = {"Transfer-Encoding": "chunked"} if chunked else {"Content-Length": len(body)}
    reader, writer = await begin(api, method, path, headers | framing)
    writer.write(b"%x\r\n%b\r\n0\r\n\r\n" % (len(body), body) if chunked else body)
    writer.write(b"GET /healthz HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n")
    replies = await reader.read()
    writer.close()
    assert replies.endswith(b'{"status":"ok"}'), path
    return int(replies.split(maxsplit=2)[1])


def every_route():
    known = {"app": "demo", "db": "demo", "org": ORG, "version": "1", "slash": "", "s": "s"}
    for routes in wiring.FEATURES.routes:
        for method, path in [(it.method, it.path) for it in routes.endpoints] + [it[:2] for it in routes.plain]:
            yield method.replace("*", "POST"), re.sub(r"\{(\w+)[^}]*\}", lambda part: known.get(part[1], "x"), path)


async def test_no_route_inflates_more_than_a_strangers_limit(api, inflated):
    await api.create_app(org=ORG, open_registration=True)
    bomb, reading = gzip.compress(b" " * 2 * limits.BODY_BYTES), set()
    for method, path in [*every_route(), ("POST", "/nothing"), ("PUT", "/v1/apps/demo/check")]:
        inflated.clear()
        assert await drained(api, method, path, bomb, GZIP) < 500, path
        assert sum(inflated) <= STRANGER_BYTES + 1, path
        reading |= {path} if inflated else set()
    assert {"/yunba", "/v1/apps/demo/login", "/v1/apps/demo/emqx/authz"} <= reading and "/nothing" not in reading


@pytest.mark.parametrize("chunked", [False, True])
async def test_inflating_stops_at_the_limit_of_whoever_sent_it(app, inflated, chunked):
    for coding, compress in CODINGS:
        bomb = compress(b" " * 3 * limits.BODY_BYTES)
        for route, auth, status, most in [
            ("check", {}, 401, 0),
            ("check", {"Authorization": bearer("wrong")}, 401, 0),
            ("access/v1/evaluation", {}, 401, 0),
            ("login", {}, 413, 0),
            ("check", {"Authorization": ADMIN}, 413, limits.BODY_BYTES),
        ]:
            inflated.clear()
            headers = {"Content-Encoding": coding, **auth}
            assert await drained(app.api, "POST", f"{app.path}/{route}", bomb, headers, chunked) == status
            assert most + STRANGER_BYTES < sum(inflated) <= most + STRANGER_BYTES + 2


@pytest.mark.parametrize(("path", "status"), [("/v1/apps/demo/checks", 401), ("/kii/api/oauth2/token", 413)])
async def test_a_strangers_large_body_is_refused_before_it_has_arrived(app, path, status):
    for framing, start in [
        ({"Content-Length": limits.BODY_BYTES}, b"["),
        ({"Transfer-Encoding": "chunked"}, b"%x\r\n%b" % (limits.BODY_BYTES, b" " * (STRANGER_BYTES + 1))),
    ]:
        reader, writer = await begin(app.api, "POST", path, framing)
        writer.write(start)
        assert int((await asyncio.wait_for(reader.readline(), 20)).split()[1]) == status
        writer.close()


async def test_the_fault_in_a_body_is_sought_only_for_a_caller_who_will_be_told(app, monkeypatch):
    searches, search = [], decoding._surrogate_in
    monkeypatch.setattr(decoding, "_surrogate_in", lambda value: searches.append(1) or search(value))
    assert (await app.post("check", data=b'{"action": "\\ud800"}', auth=None)).status == 401
    assert (await app.post("login", data=b"[%bNaN]" % (b"0," * 60_000), auth=None)).status == 400
    assert not searches
    assert (await app.post("check", data=b'{"action": "\\ud800"}')).json["field"] == "action"


async def test_strangers_cannot_take_the_room_of_known_callers(start_node, monkeypatch):
    monkeypatch.setattr(limits, "WAITING_BODY_BYTES", STRANGER_BYTES)
    monkeypatch.setattr(limits, "WAITING_STRANGER_BYTES", STRANGER_BYTES, raising=False)
    app = await (await start_node()).create_app()
    body = padded(CHECK, STRANGER_BYTES)

    async def stranger_gets(status):
        return (await app.post("login", data=body, auth=None)).status == status

    _, slow = await begin(app.api, "POST", f"{app.path}/login", {"Content-Length": len(body)})
    await app.api.get("/readyz")
    await eventually(lambda: stranger_gets(429))
    for _ in range(2):
        (await app.post("check", data=body)).ok()
    assert (await app.post("check", data=gzip.compress(body + b" "), headers=GZIP)).status == 429
    slow.close()
    await eventually(lambda: stranger_gets(400))


@pytest.mark.parametrize("size", [0, STRANGER_BYTES, STRANGER_BYTES + 1, limits.BODY_BYTES])
async def test_a_known_callers_body_is_read_however_it_is_sent(app, size):
    await app.grant("user:ann", "read", "doc:1")
    for coding, compress in [*CODINGS, ("identity", bytes), ("utf-8", bytes)]:
        body = compress(padded(CHECK, size))
        headers = {"Content-Encoding": coding, "Authorization": ADMIN}
        for chunked in (False, True):
            assert await drained(app.api, "POST", f"{app.path}/check", body, headers, chunked) == 200


async def test_every_kind_of_credential_admits_a_large_body(start_node):
    async with running_operator() as operator:
        api = await start_node(apps={"demo": operator.config()["demo"] | {"client_id": "client"}})
        app = await api.create_app(org=ORG)
        key = (await app.run("issue_key", name="broker", scope="check"))["key"]
        token = (await Easemob.of(app)).auth.removeprefix("Bearer ")
        await app.grant("anyone", "publish", "topic:a")
        publishing = {"topic": "a", "acc": 2, "clientid": "c"}
        evaluation = {
            "subject": {"type": "user", "id": "a"},
            "action": {"name": "a"},
            "resource": {"type": "a", "id": "a"},
        }
        for path, headers, value in [
            ("/v1/apps", {"Authorization": ADMIN}, {"id": "other"}),
            (f"{app.path}/check", {"Authorization": app.basic}, CHECK),
            (f"{app.path}/access/v1/evaluation", {"Authorization": bearer(key)}, evaluation),
            (f"{app.path}/mosquitto/acl?key={key}", {}, publishing),
            (f"{app.path}/mosquitto/acl?{urlencode({'key': app.secret})}", {}, publishing),
            (f"/easemob/{ORG}/demo/users?access_token={token}", {}, {"username": "ann"}),
            ("/kii/api/apps/demo/users", {"Authorization": bearer(token)}, {"loginName": "bob", "password": "secret"}),
            ("/dotide/v1/demo/datastreams", {"Authorization": basic("client", app.secret)}, {"id": "a"}),
            ("/urbs/demo/api/v1/products", cookie("root"), {"name": "shop", "uids": ["ann"]}),
        ]:
            headers |= GZIP | {"Content-Type": "application/json"}
            reply = await api.post(path, data=gzip.compress(padded(value)), auth=None, headers=headers)
            assert reply.status in (200, 201), (path, reply.body)


async def test_a_key_from_another_node_admits_a_large_body_at_once(app, start_node):
    behind = app.on(await start_node(notify=False, poll_interval=3600))
    (await behind.post("check", data=padded(CHECK), auth=await app.key("check"))).ok()


async def test_a_large_cached_check_needs_no_database(app, start_node, proxy, database_url):
    key = await app.key("check")
    cut_off = app.on(await start_node(proxy.url(database_url), staleness=3600))
    proxy.refusing = True
    proxy.cut()
    (await cut_off.post("check", data=padded(CHECK | {"consistency": "cached"}), auth=key)).ok()


async def test_a_login_may_be_compressed(app):
    await app.run("register_subject", subject="user:ann", password="secret")
    body = gzip.compress(padded({"subject": "user:ann", "password": "secret"}, STRANGER_BYTES))
    assert (await app.post("login", data=body, auth=None, headers=GZIP)).ok()["token"]


async def test_a_body_that_cannot_be_inflated_is_a_problem_document(app):
    body = padded(CHECK, 0)
    for coding, sent, field in [
        ("gzip", body, "body"),
        ("deflate", zlib.compress(body)[:-4], "body"),
        ("br", body, "body" if HAS_BROTLI else "Content-Encoding"),
    ]:
        reply = await app.post("check", data=sent, headers={"Content-Encoding": coding})
        assert (*reply.refusal, reply.json["field"]) == (400, "invalid", field)
