"""Explanations, paged reads and the operational routes."""

from tests.harness.api import eventually


async def every_page(app, route, name, **query):
    found, cursor = [], {}
    while True:
        page = (await app.get(route, limit=3, **query, **cursor)).ok()
        assert len(page[name]) <= 3
        found += page[name]
        if page["next"] is None:
            return found
        cursor = {"cursor": page["next"]}


async def why(app, *question, **fields):
    return (await app.check(*question, explain=True, **fields)).ok()["explanation"]


async def test_an_allow_names_its_rule_and_its_chain(app):
    await app.run("add_member", group="group:night", member="user:ann")
    (await app.send({"type": "add_member", "group": "role:ops", "member": "group:night"}, auth=app.basic)).ok()
    grant = {"type": "grant", "subject": "role:ops", "actions": ["publish"], "resource": "topic:site/+"}
    (await app.send(grant, auth=await app.key("manage", "deploy"))).ok()

    explanation = await why(app, "user:ann", "publish", "topic:site/7")
    assert explanation["level"] == "filter"
    made = {"position": 5, "actor": "key:deploy"}
    assert explanation["rule"] == {"level": "filter", **{k: v for k, v in grant.items() if k != "type"}, **made}
    assert explanation["chain"] == [
        {"member": "user:ann", "group": "group:night", "position": 2, "actor": "admin"},
        {"member": "group:night", "group": "role:ops", "position": 3, "actor": "app:demo"},
    ]


async def test_the_most_specific_level_explains(app):
    token = await app.run("issue_token")
    await app.run("create_resource", resource="topic:a", tags=["x"])
    levels = []
    for subject, resource, fields in [
        ("authenticated", "topic", {}),
        ("user:ann", "topic", {"tags": ["x"]}),
        ("user:ann", "topic:+", {}),
        (f"token:{token['id']}", "topic:a", {}),
        ("user:ann", "topic:a", {}),
    ]:
        await app.grant(subject, "publish", resource, **fields)
        levels.append((await why(app, "user:ann", "publish", "topic:a", token=token["token"]))["level"])
    await app.run("put_entry", resource="topic:a", action="publish", subject="user:ann")
    levels.append((await why(app, "user:ann", "publish", "topic:a"))["level"])
    assert (await why(app, "user:bob", "publish", "topic:a"))["chain"] == [
        {"member": "user:bob", "group": "authenticated"}
    ]
    await app.run("set_trigger", enabled=False)
    levels.append((await why(app, None, "publish", "topic:a"))["level"])
    assert levels == ["app", "tag", "filter", "token", "resource", "acl", "trigger"]


async def test_a_denial_names_the_levels_tried_and_the_expired_rule(app, clock):
    await app.run("add_member", group="group:ops", member="user:ann")
    expires_at = (await app.grant("group:ops", "publish", "topic:site/#", ttl=60))["expires_at"]
    await app.grant("group:ops", "publish", "topic:elsewhere", ttl=60)
    await app.grant("user:ann", "subscribe", "topic:site/7", ttl=60)
    clock.advance(60)
    await eventually(lambda: app.api.node.views.position == 8)

    explanation = await why(app, "user:ann", "publish", "topic:site/7")
    assert explanation["tried"] == ["acl", "resource", "filter", "tag", "app"]
    assert [(rule["resource"], rule["position"], rule["expires_at"]) for rule in explanation["expired"]] == [
        ("topic:site/#", 3, expires_at)
    ]
    assert (await why(app, "user:bob", "publish", "topic:site/7"))["expired"] == []
    assert "token is unknown" in (await why(app, None, "publish", "topic:a", token="wrong"))["reason"]
    assert "more than one way" in (await why(app, None, "get", "path:/a/../b"))["reason"]


async def test_grants_are_paged_by_level(app):
    token = f"token:{(await app.run('issue_token'))['id']}"
    users = [f"user:{number}" for number in range(4)]
    wanted = {
        "app": [(user, "topic", None) for user in users],
        "resource": [(user, f"doc:{number}", None) for number in range(3) for user in users],
        "filter": [(user, "topic:a/#", None) for user in users],
        "tag": [("user:0", "topic", tags) for tags in ([], ["a"], ["a", "b"], ["b"])],
        "path": [(user, "path:/a", None) for user in users],
        "token": [(token, resource, None) for resource in ("doc:1", "path:/a", "topic", "topic:a/#")],
    }
    everything = [each for level in wanted.values() for each in level]
    commands = [{"type": "grant", "subject": s, "actions": ["x"], "resource": r, "tags": t} for s, r, t in everything]
    (await app.send(*reversed(commands))).ok()

    async def listed(**query):
        grants = await every_page(app, "grants", "grants", **query)
        return [(each["subject"], each["resource"], each.get("tags")) for each in grants]

    for level, grants in wanted.items():
        assert await listed(level=level) == grants
    assert sorted(await listed(), key=repr) == sorted(everything, key=repr)
    assert await listed(subject=token) == wanted["token"]
    assert await listed(prefix="doc:1") == [(token, "doc:1", None), *((user, "doc:1", None) for user in users)]
    assert await listed(resource="topic", level="tag") == wanted["tag"]


async def test_acls_members_tokens_and_events_are_paged(app, api):
    other, users = await api.create_app("other"), [f"user:{number}" for number in range(7)]
    await app.run("create_resource", resource="doc:1", owners=["user:owner"])
    tokens = []
    for user in users:
        await app.run("put_entry", resource="doc:1", action="read", subject=user)
        await app.run("add_member", group="group:g", member=user)
        await other.run("add_member", group="group:g", member="user:stranger" + user)
        tokens.append((await app.run("issue_token"))["id"])

    entries = await every_page(app, "acl", "entries", resource="doc:1")
    assert [(each["subject"], each["protected"]) for each in entries] == [
        *((u, False) for u in users),
        ("user:owner", True),
    ]
    assert [each["member"] for each in await every_page(app, "members", "members", group="group:g")] == users
    assert [each["group"] for each in await every_page(app, "members", "members", member="user:3")] == ["group:g"]
    assert [each["id"] for each in await every_page(app, "tokens", "tokens")] == sorted(tokens)
    assert (await app.get("acl", resource="doc:2")).refusal == (404, "resource_not_found")

    first = (await app.get("events", limit=4)).ok()
    rest = await app.events(after=first["next"])
    assert first["events"] + rest == await app.events()
    assert (len(first["events"]), len(rest), {event["data"]["app"] for event in rest}) == (4, 20, {"demo"})


async def test_metrics_count_decisions_and_refusals(app):
    await app.grant("user:ann", "read", "doc:1")
    checks = [{"subject": user, "action": "read", "resource": "doc:1"} for user in ("user:ann", "user:bob")]
    await app.post("checks", {"checks": checks})
    await app.post("check", checks[0])
    await app.post("check", {})
    lines = (await app.api.get("/metrics", auth=None)).body.decode().splitlines()
    assert {
        'grantlog_checks_total{result="allow"} 2.0',
        'grantlog_checks_total{result="deny"} 1.0',
        'grantlog_refusals_total{code="invalid"} 1.0',
        'grantlog_request_seconds_count{route="POST /v1/apps/{app}/check",status="200"} 1.0',
        "grantlog_position 2.0",
    } <= set(lines)
