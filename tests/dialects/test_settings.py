"""An app's `dialects` and `open_registration`: setting them, and what they close."""

import json

import pytest

from tests.dialects.callers import ORG, Dotide, Easemob
from tests.dialects.kii.client import PASSWORD, Kii
from tests.dialects.urbs.client import Client as Urbs
from tests.harness.api import basic, bearer

ALL = ["yunba", "kii", "dotide", "easemob", "urbs"]


async def settings(app, **query):
    facts = (await app.get("", **query)).ok()
    return facts["dialects"], facts["open_registration"], facts["kii_for_end_users"]


async def test_dialects_at_creation_are_an_event_of_their_own(api):
    app = await api.create_app(dialects=["kii", "usergrid", "easemob"])
    created, updated = await app.events()
    assert (created["type"], updated["type"]) == ("app.created", "app.updated")
    assert updated["data"]["transaction"] == created["data"]["transaction"]
    assert await settings(app) == (["kii", "easemob"], False, True)
    assert await (await api.create_app("plain")).types() == ["app.created"]

    refused = await api.post("/v1/apps", {"id": "slip", "dialects": ["Kii"]})
    assert (refused.status, refused.json["field"]) == (400, "dialects")
    assert (await api.get("/v1/apps/slip")).status == 404


async def test_an_update_changes_only_what_it_names_and_the_past_keeps_its_settings(app):
    story = [(await app.position(), (None, False, False))]
    for change, expected in [
        ({"open_registration": True}, (None, True, True)),
        ({"dialects": []}, ([], True, False)),
        ({"dialects": ["kii"], "open_registration": False}, (["kii"], False, True)),
        ({"dialects": None}, (None, False, False)),
    ]:
        result = await app.run("update_app", **change)
        assert (result["dialects"], result["open_registration"]) == expected[:2]
        assert await settings(app) == expected
        await app.run("set_trigger", enabled=len(story) % 2 == 0)
        story.append((await app.position(), expected))
    await app.run("update_app", dialects=None, open_registration=False)
    (await app.send({"type": "update_app", "dialects": []}, dry_run=True)).ok()
    assert await app.position() == story[-1][0]

    await Kii(app, app.basic).thing("lamp")
    assert await settings(app) == await settings(app, at=await app.position()) == (None, False, True)
    assert [await settings(app, at=position) for position, _ in story] == [expected for _, expected in story]


async def test_no_key_or_token_changes_the_settings(app):
    client = await Kii(app).log_in(client_id=app.id, client_secret=app.secret)
    for auth in await app.key("manage"), client.auth:
        assert await app.refused("update_app", auth=auth, open_registration=True) == (403, "forbidden")
    for bad in {"dialects": ["mqtt"]}, {"dialects": "kii"}, {"open_registration": None}, {"org": "other"}:
        assert await app.refused("update_app", **bad) == (400, "invalid")
    (await app.send({"type": "update_app", "open_registration": True}, auth=app.basic)).ok()


async def changes(app):
    """Requests that change something, by dialect, each with the field of its error form that holds the reason."""
    await app.run("register_subject", subject="user:ann", password=PASSWORD)
    ann = Kii(app, bearer((await app.run("issue_token", subject="user:ann"))["token"]))
    client, secret = await Easemob.of(app), {"client_id": app.id, "client_secret": app.secret}
    guest, usergrid = client.using(None), await Easemob.of(app, "usergrid")
    token = await Dotide.of(app).holder({"permissions": ["write"], "global": True})
    yam = {"appkey": app.id, "seckey": app.secret}
    return {
        "yunba": [
            lambda: app.api.post("/yunba", {**yam, "method": "yam_grant", "r": 1, "w": 0, "ttl": 0}),
            lambda: app.api.post("/yunba", {**yam, "method": "yam_set", "trigger": 0}),
        ],
        "kii": [
            lambda: Kii(app, app.basic).send("PUT", "topics/news"),
            lambda: ann.send("PUT", "groups/ops", {"name": "Ops"}),
            lambda: Kii(app).send("POST", "oauth2/token", secret),
            lambda: Kii(app).send("POST", "oauth2/token", {"username": "ann", "password": PASSWORD}),
        ],
        "dotide": [
            lambda: Dotide.of(app)("POST", "/datastreams", {"id": "a"}),
            lambda: token("POST", "/datastreams", {"id": "b"}),
        ],
        "easemob": [
            lambda: client("POST", "/groups", {"path": "a"}),
            lambda: usergrid("POST", "/groups", {"path": "b"}),
            lambda: guest("POST", "/token", {"grant_type": "client_credentials", **secret}),
            lambda: guest.log_in("ann", PASSWORD),
        ],
        "urbs": [lambda: Urbs(app).send("POST", "/products", {"name": "shop", "uids": ["ann"]})],
    }


def assert_closed(dialect, reply):
    mark, reason = {
        "yunba": ({"status": 3}, "error"),
        "kii": ({"errorCode": "DIALECT_CLOSED"}, "message"),
        "dotide": ({}, "message"),
        "easemob": ({"error": "dialect_closed"}, "error_description"),
        "urbs": ({"error": "Forbidden"}, "message"),
    }[dialect]
    assert reply.status == 403 and mark.items() <= reply.json.items() and "`dialects`" in reply.json[reason], reply


async def test_a_dialect_that_is_not_listed_refuses_everyone(api):
    app = await api.create_app(org=ORG)
    calls = await changes(app)
    reads = {
        "yunba": lambda auth: api.post("/yunba", {"appkey": app.id, "seckey": "wrong", "method": "yam_audit"}),
        "kii": lambda auth: Kii(app, auth).send("GET", "topics"),
        "dotide": lambda auth: Dotide.of(app).using(auth)("GET", "/datastreams"),
        "easemob": lambda auth: api.get(f"/easemob/{ORG}/{app.id}/users", auth=auth),
        "urbs": lambda auth: api.get(f"/urbs/{app.id}/api/v1/products", auth=auth),
    }
    for dialect in ALL:
        await app.run("update_app", dialects=[other for other in ALL if other != dialect])
        start = await app.position()
        for call in calls[dialect]:
            assert_closed(dialect, await call())
        for auth in app.basic, basic(app.id, "wrong"), bearer("wrong"), None:
            assert_closed(dialect, await reads[dialect](auth))
        assert await app.position() == start
        await app.run("update_app", dialects=[dialect])
        for call in calls[dialect]:
            start = await app.position()
            assert (await call()).status < 300 and await app.position() > start


@pytest.fixture
def overtaken(monkeypatch):
    """Has `update_app` commit after the next request was admitted, and just before its own transaction."""

    def overtake(app, **changed):
        writer = app.api.node.writer
        submit = writer.submit

        async def late(*arguments):
            monkeypatch.setattr(writer, "submit", submit)
            await app.run("update_app", **changed)
            return await submit(*arguments)

        monkeypatch.setattr(writer, "submit", late)

    return overtake


async def test_no_change_follows_the_closing_of_its_dialect_in_the_log(api, overtaken):
    app = await api.create_app(org=ORG)
    for dialect, calls in (await changes(app)).items():
        for call in calls:
            await app.run("update_app", dialects=ALL)
            start = await app.position()
            overtaken(app, dialects=[])
            assert_closed(dialect, await call())
            assert await app.types(start) == ["app.updated"]


@pytest.mark.parametrize(("dialects", "status"), [(None, 403), (["kii"], 401)])
async def test_no_registration_follows_its_closing_in_the_log(api, overtaken, dialects, status):
    app = await api.create_app(open_registration=True, dialects=dialects)
    overtaken(app, open_registration=False)
    assert (await Kii(app).error("POST", "users", {"loginName": "eve", "password": PASSWORD}))[0] == status
    assert (await app.types())[-1] == "app.updated"


async def test_the_command_line_sets_and_shows_them(cli):
    async def run(*arguments):
        done = await cli("app", *arguments)
        assert done.returncode == 0, done
        return done.stdout

    await run(
        "create", "demo", "--dialects", "kii,urbs", "--origins", "https://a.example,https://b.example", "--profiles"
    )
    assert "Dialects: kii,urbs. Registration is open" in await run("update", "demo", "--open-registration")
    told = await run("update", "demo", "--dialects", "none", "--refresh-tokens")
    assert "Dialects: none. Registration is open" in told
    assert "Origins: https://a.example,https://b.example. Refresh tokens are on. Profiles are on" in told
    await run(
        "update", "demo", "--dialects", "unstated", "--no-open-registration", "--origins", "none", "--no-profiles"
    )
    now = json.loads(await run("show", "demo", "--json"))
    assert (now["dialects"], now["open_registration"]) == (None, False)
    assert (now["origins"], now["refresh_tokens"], now["profiles"]) == ([], True, False)
    assert ["dialects", "kii,urbs"] in map(str.split, (await run("show", "demo", "--at", "2")).splitlines())
