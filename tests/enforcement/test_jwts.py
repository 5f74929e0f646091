"""JWTs at gateways, at brokers and in AuthZEN."""

from urllib.parse import unquote

import msgspec
import pytest

from hooks.brokers.client_store import ClientStore
from service.auth.jwts import Jwts
from service.enforcement.mqtt import jwt_logins
from service.enforcement.mqtt.settings import Brokers
from tests.enforcement import test_emqx_closing as closing
from tests.enforcement.brokers import Emqx
from tests.harness.api import bearer, eventually
from tests.harness.issuer import down, new_key, running_issuer
from tests.hooks.webhooks.receiver import running_receiver

PLACES = {"token_cookie": "session", "token_parameter": "access_token", "token_subprotocol": "bearer."}


@pytest.fixture
async def issuer(clock):
    async with running_issuer(clock) as running:
        yield running


@pytest.fixture
def settings(issuer, monkeypatch):
    monkeypatch.setattr(jwt_logins, "REVIEW_SECONDS", 0.02)
    return {"jwt": [issuer.settings()]}


@pytest.fixture
async def api(start_node, settings):
    return await start_node(apps={"demo": settings})


@pytest.fixture
async def app(app):
    await app.grant("group:staff", "get,put", "path:/users/${user}")
    await app.grant("anyone", "get", "path:/open")
    await app.grant("role:guest", "get", "path:/welcome")
    await app.grant("group:staff", "publish,subscribe", "topic:news")
    await app.grant("authenticated", "publish", "topic:gold", condition="context.claims.plan == 'gold'")
    await app.run("deny", subject="group:temps", actions=["*"], resource="topic:news")
    return app


@pytest.fixture
def forward(app, key):
    async def forward(uri, token=None, method="GET", api=app.api, **headers):
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        headers |= {"X-Forwarded-Method": method, "X-Forwarded-Uri": uri, "X-Grantlog-Key": key}
        reply = await api.get(f"{app.path}/forward-auth/context", auth=token and bearer(token), headers=headers)
        forward.reason = unquote(reply.headers.get("X-Grantlog-Reason", ""))
        return reply.headers.get("X-Grantlog-Subject", reply.status)

    return forward


async def test_a_gateway_takes_a_jwt_for_its_subject_and_a_bad_one_for_anyone(app, issuer, forward, clock):
    ann, forged = issuer.sign(groups=["staff"]), issuer.sign(groups=["staff"], key=new_key())
    assert [await forward(uri, ann) for uri in ("/users/ann", "/users/bob")] == ["user:ann", 403]
    assert [await forward(uri, forged) for uri in ("/open", "/welcome", "/users/ann")] == ["anyone", 401, 401]
    assert "no key of its issuer" in forward.reason

    await app.grant("anyone", "get", "path:/gold", condition="context.claims.plan == 'gold'")
    assert await forward("/gold", issuer.sign(plan="gold")) == "user:ann"
    assert await forward("/gold?claims.plan=gold", issuer.sign(plan="gold", key=new_key())) == 401

    await app.run("suspend_subject", subject="user:ann")
    assert await forward("/open", ann) == 403
    await app.run("resume_subject", subject="user:ann")
    await app.run("revoke_tokens", subject="user:ann")
    assert await forward("/users/ann", ann) == 401 and "revoked" in forward.reason


async def test_a_gateway_reads_other_places_only_if_the_app_names_them(app, issuer, forward, start_node, settings):
    opted = await start_node(apps={"demo": settings | {"gateway": PLACES}})
    ann, bob = issuer.sign(groups=["staff"]), issuer.sign("bob", groups=["staff"])
    await app.run("add_member", group="group:staff", member="user:ann")
    for token in (ann, (await app.run("issue_token", subject="user:ann"))["token"]):
        for query, headers in [
            (f"?a=b&access_token={token}", {}),
            ("", {"Cookie": f"a=b; my-session=x; session={token}"}),
            ("", {"Sec_WebSocket_Protocol": f"chat, bearer.{token}"}),
        ]:
            assert await forward(f"/users/ann{query}", api=opted, **headers) == "user:ann"
            assert await forward(f"/users/ann{query}", **headers) == 401
            assert await forward(f"/open{query}", bob, api=opted, **headers) == "user:bob"

    assert await forward(f"/open?access_token={ann}&access%5Ftoken={bob}", api=opted) == 403
    assert await forward("/open", api=opted, Cookie=f"session={ann}; session={bob}") == 403
    assert await forward("/welcome", api=opted, Cookie="other=1; session=") == "anyone"
    assert await forward("/welcome", api=opted, Cookie="session=dead") == 401
    for method, site, outcome in [
        ("PUT", "cross-site", 403),
        ("PUT", "same-site", "user:ann"),
        ("GET", "cross-site", "user:ann"),
    ]:
        assert await forward("/users/ann", None, method, opted, Cookie=f"session={ann}", Sec_Fetch_Site=site) == outcome


async def test_authzen_takes_a_jwt_and_no_claims_beside_it(app, issuer):
    def ann(token):
        return {"type": "user", "id": "ann", "properties": {"token": token}}

    staff, news = ann(issuer.sign(groups=["staff"], plan="gold")), {"type": "topic", "id": "news"}
    asked = {"subject": staff, "action": {"name": "publish"}, "resource": news, "context": {"claims": {"plan": "gold"}}}
    assert (await app.post("access/v1/evaluation", asked)).ok() == {"decision": True}
    gold = {"resource": {"type": "topic", "id": "gold"}}
    others = [ann(issuer.sign()), ann(issuer.sign("bob", groups=["staff"], plan="gold")), ann("a.b.c"), ann(1)]
    items = [{}, gold, *({"subject": each} | more for each in others for more in ({}, gold))]
    decisions = (await app.post("access/v1/evaluations", asked | {"evaluations": items})).ok()["evaluations"]
    assert [each["decision"] for each in decisions] == [True, True] + [False] * 8

    await app.run("create_resource", resource="topic:staffroom")
    await app.run("put_entry", subject="group:staff", action="publish", resource="topic:staffroom")
    found = (await app.post("access/v1/search/resource", asked | {"resource": {"type": "topic"}})).ok()["results"]
    assert [each["id"] for each in found] == ["gold", "news", "staffroom"]
    found = (await app.post("access/v1/search/action", {"subject": staff, "resource": news})).ok()["results"]
    assert {"publish", "subscribe"} <= {each["name"] for each in found}


async def test_a_jwt_is_a_password_that_brings_its_groups_and_claims(api, app, broker, issuer, clock):
    token = issuer.sign(groups=["staff"], plan="gold", padding="x" * 3_000, exp=clock() + 60)
    for username, password, client in [("bob", token, "c1"), ("ann", issuer.sign(key=new_key()), "c1")]:
        assert not await broker.log_in(username, password, client) and broker.why == "jwt_refused"
    assert not await broker.log_in("ann", token, "") and broker.why == "invalid"
    assert await broker.log_in("ann", token) and await broker.log_in("user:ann", issuer.sign(), "c2")
    assert await broker.log_in("ann", issuer.sign(groups=["staff", "temps"]), "c3")
    for topic in ("news", "gold"):
        assert await broker.publish("ann", topic) and not await broker.publish("user:ann", topic, "c2")
    assert await broker.subscribe("ann", "news") and not await broker.subscribe("ann", "news", "c3")

    carried = await app.run("issue_token")
    await app.grant(f"token:{carried['id']}", "publish", "topic:extra")
    assert await broker.publish("ann", f",yam{carried['token']}_extra")
    stored = await api.node.part(Brokers).client_store(api.node.views.app("demo"), broker.name).get(("c1", "ann"))
    assert stored.login.jwt.groups == ("group:staff",) and token.split(".")[2].encode() not in msgspec.json.encode(
        stored
    )

    await app.run("suspend_subject", subject="user:ann")
    assert not await broker.publish("ann", "news") and broker.why == "suspended"
    assert not await broker.log_in("ann", token, "c4") and broker.why == "suspended"
    await app.run("resume_subject", subject="user:ann")
    assert await broker.publish("ann", "news")
    clock.advance(60)
    assert not await broker.publish("ann", "news") and broker.why == "login_ended"
    assert not await broker.log_in("ann", token)


async def test_a_password_with_dots_is_still_a_password_and_brings_no_claims(app, key):
    emqx = Emqx(app, key)
    await app.run("register_subject", subject="user:ann", password="one.two.three")
    assert await emqx.log_in("ann", "one.two.three", claims={"plan": "gold"})
    assert not await emqx.act("publish", "ann", "gold", claims={"plan": "gold"})


@pytest.fixture
async def management():
    async with running_receiver() as receiver:
        management = closing.Api()
        receiver.answer = management.answer
        account = {"url": receiver.url, "username": "EMQX_API_KEY", "password": "EMQX_API_SECRET"}
        management.settings = {"emqx": {"management": account}}
        yield management


async def test_a_connection_is_closed_when_its_jwt_ends(app, key, issuer, settings, management, start_node, clock):
    api = await start_node(apps={"demo": settings | management.settings})
    emqx, sessions = Emqx(app, key).on(api).as_shipped(), management.sessions

    async def connect(name, **claims):
        assert await emqx.log_in(name, issuer.sign(name, **{"groups": ["staff"]} | claims), name)
        sessions[name] = True
        assert await emqx.subscribe(name, "news", name)

    async def closes(name):
        others = sessions.keys() - {name}
        await eventually(lambda: name not in sessions)
        assert sessions.keys() == others

    await connect("old-key")
    issuer.rotate()
    assert await emqx.log_in("ann", issuer.sign(exp=clock() + 60.5)) and emqx.reply["expire_at"] == clock() + 60
    await connect("brief", exp=clock() + 60.5)
    await connect("denied", groups=["staff", "interns"])
    for name in ("revoked", "deleted", "last"):
        await connect(name)

    await app.run("revoke_tokens", subject="user:revoked")
    await closes("revoked")
    await app.run("delete_subject", subject="user:deleted")
    await closes("deleted")
    await app.run("add_member", group="group:temps", member="group:interns")
    await closes("denied")
    clock.advance(61)
    await closes("brief")
    del issuer.keys["key-1"]
    await api.node.part(Jwts).key_sets("demo")[0].refresh()
    await closes("old-key")
    assert await emqx.publish("last", "news", "last")


async def test_a_login_ends_with_its_issuer_but_not_while_that_is_down(app, key, issuer, settings, start_node):
    emqx = Emqx(app, key)
    assert await emqx.log_in("ann", issuer.sign(groups=["staff"]))
    issuer.instead = down
    blind = await start_node(apps={"demo": settings})
    await jwt_logins.JwtLogins(blind.node, "demo").review()
    assert await emqx.on(blind).publish("ann", "news")

    await jwt_logins.JwtLogins((await start_node()).node, "demo").review()
    assert not await emqx.publish("ann", "news") and emqx.why == "login_ended"


async def test_a_key_that_is_withdrawn_during_a_login_lets_nobody_in(api, app, key, issuer, monkeypatch):
    token, record = issuer.sign(), ClientStore.change

    async def withdraw_and_record(*arguments):
        issuer.keys.clear()
        await api.node.part(Jwts).key_sets("demo")[0].refresh()
        return await record(*arguments)

    monkeypatch.setattr(ClientStore, "change", withdraw_and_record)
    emqx = Emqx(app, key)
    assert not await emqx.log_in("ann", token) and emqx.why == "login_failed"
