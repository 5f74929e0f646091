"""What each way in leaves in the decision log."""

from projections.decision import decide
from projections.decision_log import search
from service.decision_log import recorder
from tests.decision_log.rows import gaps, listed
from tests.enforcement.brokers import Emqx, Mosquitto, RabbitMq
from tests.harness.api import basic, bearer
from tests.harness.cluster import sql
from tests.harness.issuer import running_issuer

MODEL = """model
  schema 1.1
type user
type doc
  relations
    define viewer: [user]
"""


def asked(subject, resource="doc:1", action="read", **more):
    return {"subject": subject, "action": action, "resource": resource, **more}


async def position_of(app, command, **fields):
    await app.run(command, **fields)
    return await app.position()


async def test_the_setting_chooses_what_is_kept_and_repeats_are_counted(app):
    await app.grant("user:ann", "read", "doc:1")
    batch = {"checks": [asked("user:ann"), asked("user:bob")] * 3}
    for setting in "off", "denied", "all":
        await app.run("update_app", decisions=setting)
        (await app.post("checks", batch)).ok()
        await app.get("decisions")
    assert not await app.allows("user:cy", "read", "doc:1", at=await app.position())
    assert await listed(app, "subject", "allowed", "count") == [
        ("user:bob", False, 3),
        ("user:ann", True, 3),
        ("user:bob", False, 3),
    ]
    assert b'grantlog_checks_total{result="deny"} 9.0' in (await app.api.get("/metrics")).body


async def test_each_cause_is_that_of_its_moment_and_each_question_can_be_put_again(api):
    app = await api.create_app(decisions="all")
    rule = {"actions": ["read"], "resource": "doc:1"}
    await app.run("register_subject", subject="user:ann")
    token = await app.run("issue_token", subject="user:ann")
    expected = []

    async def expect(subject, cause, position, question):
        reply = (await app.post("check", question)).ok()
        expected.append((subject, cause, position, reply["position"]))
        return reply["allowed"]

    await expect("user:ann", "no_rule", None, asked("user:ann"))
    denied = await position_of(app, "deny", subject="user:ann", **rule)
    await expect("user:ann", "deny", denied, asked("user:ann"))
    suspended = await position_of(app, "suspend_subject", subject="user:ann")
    await expect("user:ann", "suspended", suspended, asked("user:ann"))
    await app.run("resume_subject", subject="user:ann")
    await app.run("remove_deny", subject="user:ann", resource="doc:1")
    granted = await position_of(app, "grant", subject="user:ann", condition="context.level > 2", **rule)
    answers = [
        await expect("user:ann", "condition", granted, asked("user:ann", context={"level": 1})),
        await expect("user:ann", "grant", granted, asked("user:ann", context={"level": 3})),
        await expect("user:ann", "grant", granted, asked(None, token=token["token"], context={"level": 3})),
        await expect("user:bob", "bad_token", None, asked("user:bob", token=token["token"])),
        await expect("user:ann", "bad_name", None, asked("user:ann", "topic:a/#", "publish")),
        await expect(None, "unsubscribe", None, asked(None, "topic:a", "unsubscribe")),
    ]
    assert await listed(app, "subject", "cause", "rule", "position") == expected
    rows = (await search.newest(api.node.database, search.Filter("demo"), len(answers)))[::-1]
    view = api.node.views.app("demo")
    assert [decide(view, it.question(), it.time) is not None for it in rows] == answers == [it.allowed for it in rows]


async def test_gateways_authzen_and_the_dialects(api):
    app = await api.create_app(decisions="all", org="acme")
    key = (await app.run("issue_key", name="gate", scope="check"))["key"]
    forwarded = {"X-Grantlog-Key": key, "X-Forwarded-Method": "GET", "X-Forwarded-Uri": "/a?b=c"}
    assert (await api.get(f"{app.path}/forward-auth", auth=bearer("stale"), headers=forwarded)).status == 401
    evaluation = {"subject": {"type": "user", "id": "ann"}, "action": {"name": "read"}}
    evaluation |= {"resource": {"type": "page", "id": "1"}, "context": {"client_id": "web"}}
    (await app.post("access/v1/evaluation", evaluation)).ok()
    assert (await api.get("/easemob/acme/demo/users", auth=None)).status == 401
    token = await app.run("issue_token")
    assert (await api.get("/dotide/v2/demo/datastreams/s", auth=bearer(token["token"]))).status >= 400

    await app.run("set_schema", schema=MODEL)
    entry = await position_of(app, "put_entry", subject="user:ann", action="viewer", resource="doc:1")
    store = f"/stores/{(await app.get('')).ok()['store_id']}"
    ann, bob = ({"user": f"user:{name}", "relation": "viewer", "object": "doc:1"} for name in ("ann", "bob"))
    (await api.post(f"{store}/check", {"tuple_key": ann})).ok()
    supposing = {"correlation_id": "2", "tuple_key": bob, "contextual_tuples": {"tuple_keys": [bob]}}
    (await api.post(f"{store}/batch-check", {"checks": [{"correlation_id": "1", "tuple_key": bob}, supposing]})).ok()
    (await api.post(f"{store}/list-objects", {"type": "doc", "relation": "viewer", "user": "user:ann"})).ok()

    assert await listed(app, "via", "subject", "resource", "allowed", "cause", "client", "rule") == [
        ("gateway", "anyone", "path:/a", False, "bad_token", None, None),
        ("authzen", "user:ann", "page:1", False, "no_rule", "web", None),
        ("easemob", None, "path:/users", False, "no_rule", None, None),
        ("dotide", f"token:{token['id']}", "datastream:s", False, "no_rule", None, None),
        ("openfga", "user:ann", "doc:1", True, "schema", None, entry),
        ("openfga", "user:bob", "doc:1", False, "schema", None, None),
        ("openfga", "user:bob", "doc:1", True, "schema", None, None),
    ]
    last = await search.newest(api.node.database, search.Filter("demo"), 2)
    assert last[0].question() is None and last[1].question().literal


async def test_brokers_name_the_client_and_their_own_causes(api):
    app = await api.create_app(decisions="all")
    key = (await app.run("issue_key", name="broker", scope="check"))["key"]
    await app.run("register_subject", subject="user:ann", password="secret")
    await app.grant("user:ann", "publish", "topic:news")
    for kind in RabbitMq, Emqx, Mosquitto:
        broker, token = kind(app, key, login="required"), await app.run("issue_token", subject="user:ann")
        assert not await broker.log_in("ann", "wrong", "c0")
        assert await broker.log_in("ann", token["token"])
        assert await broker.publish("ann", "news") and not await broker.publish("ann", "other")
        await app.run("revoke_token", id=token["id"])
        assert not await broker.publish("ann", "news")
        assert sorted(await listed(app, "cause", "subject", "action", "resource", "client", via=kind.name)) == [
            ("bad_password", "user:ann", "login", None, "c0"),
            ("grant", "user:ann", "publish", "topic:news", "c1"),
            ("login_ended", "user:ann", "publish", "topic:news", "c1"),
            ("no_rule", "user:ann", "publish", "topic:other", "c1"),
        ]
    assert not await RabbitMq(app, key).resource("ann", "queue", "theirs", "read", "c9")
    assert await Mosquitto(app, key).subscribe("bob", "a/#", "c9")
    assert await listed(app, "cause", "resource", client="c9") == [
        ("broker_rule", "queue:theirs"),
        ("each_delivery", "topic:a/#"),
    ]


async def test_failed_logins_hold_only_names_that_the_app_knows(api, clock, database_url):
    app = await api.create_app(org="acme")
    await app.run("register_subject", subject="user:ann", password="secret")
    expired = await app.run("issue_token", subject="user:ann", ttl=5)
    await app.run("suspend_subject", subject="user:ann")
    for subject, password in ("user:ann", "wrong"), ("user:ann", "secret"), ("user:hunter2", "ann"):
        assert (await app.post("login", {"subject": subject, "password": password}, auth=None)).status == 401
    assert (await api.post("/v1/apps/none/login", {"subject": "user:ann", "password": "x"}, auth=None)).status == 401
    await api.get("/v1/apps/none/grants", auth=bearer("glk_wrong"))
    await app.get("grants", auth=basic("demo", "wrong"))
    await app.get("grants", auth=bearer("glk_wrong"))
    await app.get("grants", auth=None)
    await api.get("/easemob/acme/demo/users", auth=bearer(expired["token"]))
    await api.get("/kii/api/apps/demo/users/me", auth=bearer("0" * 32))
    await api.post("/yunba", {"method": "yam_set", "appkey": "demo", "seckey": "wrong", "trigger": True}, auth=None)
    assert await listed(app, "via", "subject", "cause") == [
        ("api", "user:ann", "bad_password"),
        ("api", "user:ann", "suspended"),
        ("api", None, "unknown_subject"),
        ("api", None, "bad_secret"),
        ("api", None, "bad_token"),
        ("easemob", "user:ann", "suspended"),
        ("kii", None, "bad_token"),
        ("yunba", None, "bad_secret"),
    ]
    assert sql(database_url, "SELECT DISTINCT app, action, resource FROM grantlog_decisions") == [
        ("demo", "login", None)
    ]


async def test_no_secret_and_no_huge_name_reaches_the_table(start_node, clock, database_url):
    async with running_issuer(clock) as issuer:
        api = await start_node(apps={"demo": {"jwt": [issuer.settings()]}})
        app = await api.create_app(decisions="all")
        key = (await app.run("issue_key", name="broker", scope="check"))["key"]
        token, jwt = (await app.run("issue_token"))["token"], issuer.sign(groups=["staff"], api_key="hunter2")
        await app.grant("group:staff", "read", "doc:1")
        context = {"ip": "10.0.0.1", "password": "hunter2", "deep": [{"a": jwt, key: token}], "url": "/a?b=hunter2"}
        for question in (
            asked(None, token=jwt),
            asked("user:ann", context=context),
            asked("user:ann", context={"long": "x" * 60_000}),
            asked(f"token:{token}", f"doc:{app.secret}", context={"client_id": jwt}),
            asked(None, f"topic:,yam{token}_news", "publish"),
            asked("user:ann", "path:/a?password=hunter2"),
            asked("user:ann", "url:https://ann:hunter2@example.org/a?password=hunter2"),
            asked("user:ann", "doc:" + "é" * 4_000),
            asked("user:odd", odd := 'doc:{a,"b"}\\n NULL é\u2028', context={"line": 'a\n"b"\\'}),
        ):
            (await app.post("check", question)).ok()
        assert (await app.check("user:ann", "publish", f"topic:,yam{token}")).status == 400
        broker = Emqx(app, key)
        assert not await broker.log_in("hunter2", "ann", "c1")
        assert not await broker.log_in("ann", "hunter2", "ann-hunter2")
        assert not await broker.log_in("ann", issuer.sign(exp=int(clock.now) - 600), "late")
        assert not await broker.log_in(token, "", token)
        assert not await broker.publish("ann", f"$share/g/,yam{token}/+_x\0", "c" * 100_000)
        assert not await broker.publish("ann", f",yam{token}", key)
        assert not await broker.send("authz", json={"topic": token})
    assert len(await listed(app, "id")) == 16 and await gaps(app) == []
    assert await listed(app, "subject", "cause", client="late") == [("user:ann", "bad_jwt")]
    assert await listed(app, "resource", "subject", resource=odd) == [(odd, "user:odd")]
    assert await listed(app, "context", resource=odd) == [{"line": 'a\n"b"\\'}]
    stored = [it for (it,) in sql(database_url, "SELECT it::text FROM grantlog_decisions AS it")]
    assert [
        (it, row) for it in ("hunter2", token, key, app.secret, *jwt.split(".")) for row in stored if it in row
    ] == []
    assert max(len(row.encode()) for row in stored) < 1_500

    by_jwt, with_context, with_too_much, masked = (await search.newest(api.node.database, search.Filter("demo"), 20))[
        :-5:-1
    ]
    assert (by_jwt.subject, by_jwt.allowed, by_jwt.asked.context_lost) == ("user:ann", True, True)
    assert decide(api.node.views.app("demo"), by_jwt.question(), by_jwt.time) is not None
    assert with_context.asked.context == {"ip": "10.0.0.1", "deep": [{"a": "***"}], "url": "/a?***"}
    assert with_context.asked.context_lost and with_too_much.asked.context_lost and with_too_much.question()
    assert (masked.subject, masked.question()) == ("token:***", None)


async def test_a_secret_is_masked_beside_other_text_and_a_name_that_is_none_stays(app, database_url):
    token = (await app.run("issue_token"))["token"]
    for text in f"device{token}", f"{token}-1", f"Bearer%20{token}", f"{token}abc", "https://hunter2@example.org":
        await app.allows("user:ann", "read", f"doc:{text}")
    for url in "https://example.org/a?hunter2", "/a?hunter2":
        await app.allows("user:ann", "read", "doc:1", context={"url": url})
    await app.allows("user:ann", "read", "doc:keyJournal-eyJhbGciOiJIUzI1NiJ9.hunter2.hunter2")
    await app.allows("user:AudreyJohansson", "read", "doc:surveyJanuary2026/why?")
    assert await listed(app, "resource", subject="user:AudreyJohansson") == ["doc:surveyJanuary2026/why?"]
    stored = [it for (it,) in sql(database_url, "SELECT it::text FROM grantlog_decisions AS it")]
    assert len(stored) == 9 and [it for it in stored if token in it or "hunter2" in it] == []


async def test_a_fault_in_recording_changes_no_answer_and_leaves_a_gap(api, monkeypatch):
    app = await api.create_app(decisions="all")
    await app.grant("user:ann", "read", "doc:1")
    monkeypatch.setattr(recorder, "grounds_of", lambda *_: 1 / 0)
    assert await app.allows("user:ann", "read", "doc:1") and not await app.allows("user:bob", "read", "doc:1")
    assert await gaps(app, outcome="allowed") == [("rejected", 1)] == await gaps(app, outcome="denied")
