"""The app's client token may use every path of an app with an `org`, however that is asked."""

import json

import pytest

from grantlog.aggregates.client_token import ClientToken
from grantlog.storage.vault import digest_id
from grantlog.timekeeping.clock import format_time
from service.auth.app_clients import AppClients
from tests.decision.test_scenarios import ask_every_way
from tests.dialects.callers import ORG, Easemob, deny
from tests.harness.api import bearer


@pytest.fixture
async def app(api):
    return await api.create_app(org=ORG)


async def token_of(app):
    value = (await Easemob.of(app)).auth.removeprefix("Bearer ")
    return value, f"token:{digest_id(value)}"


async def may(app, token, method, path):
    """The answer, on which checks now and in the past, the gateway and who-can must agree."""
    asked = {"token": token, "action": method, "resource": f"path:{path}"}
    allowed = await ask_every_way(app, asked)
    assert await ask_every_way(app, asked, at=format_time(app.api.node.now())) == allowed
    headers = {"X-Grantlog-Key": app.secret, "X-Forwarded-Method": method.upper(), "X-Forwarded-Uri": path}
    passed = await app.api.get(f"{app.path}/forward-auth", auth=bearer(token), headers=headers)
    subject = f"token:{digest_id(token)}"
    assert passed.headers.get("X-Grantlog-Subject") == (subject if allowed else None)
    listed = (await app.get("who-can", action=method, resource=f"path:{path}")).ok()["access"]
    assert (subject in [it["subject"] for it in listed]) == allowed
    return allowed


async def test_it_has_every_path_of_its_app_and_nothing_else(api, app):
    token, subject = await token_of(app)
    for method, path in ("get", "/"), ("delete", "/ann-cats/1"), ("patch", "/users/me"), ("head", "/a"):
        assert await may(app, token, method, path)
    assert not await may(app, token, "get", "/a/../b")
    assert not await may(await api.create_app("other", org=ORG), token, "get", "/a")
    kii = await api.node.part(AppClients).log_in("kii", app.id, app.id, app.secret, 60)
    assert not await may(app, kii, "get", "/a")
    for action, resource in ("manage_acl", "path:/a"), ("get", "doc:1"), ("publish", "topic:a"):
        assert not await app.allows(None, action, resource, token=token)
    explained = (await app.check(subject, "put", "path:/a", explain=True)).ok()["explanation"]
    assert (explained["level"], explained["rule"]["actor"]) == ("token", "app:demo")
    assert "the app's client" in explained["reason"]


async def test_denies_suspension_and_its_end_bind_it(app, clock):
    token, subject = await token_of(app)
    await deny(app, "anyone", "*", "path:/keys/**")
    await deny(app, subject, "delete", "path")
    await deny(app, "authenticated", "*", "path")
    await deny(app, "role:guest", "*", "path")
    assert await may(app, token, "get", "/a")
    assert not await may(app, token, "get", "/KEYS/a")
    assert not await may(app, token, "delete", "/a")
    await app.run("suspend_subject", subject=subject)
    assert not await may(app, token, "get", "/a")
    await app.run("resume_subject", subject=subject)
    before = await app.position()
    await app.run("rotate_secret", secret=app.secret)
    assert not await may(app, token, "get", "/a")
    assert await app.allows(None, "get", "path:/a", token=token, at=before)
    assert not app.api.node.views.app(app.id).facts(ClientToken).size
    token, _ = await token_of(app)
    clock.advance(7 * 24 * 3600)
    assert not await may(app, token, "get", "/a")


async def test_listings_and_diffs_show_it(app):
    before = await app.position()
    _, subject = await token_of(app)
    await deny(app, "anyone", "get", "path:/keys/**")
    held = (await app.get("what-can", subject=subject)).ok()["access"]
    expected = [("path", it) for it in ("delete", "get", "head", "options", "patch", "post", "put")]
    assert [(it["resource"], it["action"]) for it in held] == expected
    assert [it["action"] for it in held if it.get("except")] == ["get", "head"]
    everything = map(json.loads, (await app.get("access")).body.splitlines())
    its_own = [it for it in everything if it["subject"] == subject]
    assert {it.pop("given")["type"] for it in its_own} == {"token.issued"} and its_own == held
    changes = (await app.get("diff", **{"from": before})).ok()["changes"]
    gained = [(it["resource"], it["action"]) for it in changes if (it["subject"], it["change"]) == (subject, "gained")]
    assert [it for it in gained if it[0] == "path"] == expected


async def test_a_view_that_is_moved_back_over_its_revocation_has_it_again(app):
    _, subject = await token_of(app)
    await app.send(*({"type": "add_member", "group": "group:g", "member": f"user:{n}"} for n in range(30)))
    before = await app.position()
    await app.run("revoke_token", id=subject.removeprefix("token:"))
    asked = {"action": "get", "resource": "path:/a", "prefix": "token:"}
    for since in 0, before:
        [period] = (await app.get("who-can", since=since, **asked)).ok()["access"]
        assert (period["subject"], period["ended"]["position"]) == (subject, before + 1)
    assert (await app.check(subject, "get", "path:/a", explain=True)).ok()["explanation"]["ended"][
        "type"
    ] == "token.revoked"
