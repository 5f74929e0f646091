"""The published schemas describe the events that are really sent."""

from jsonschema import Draft202012Validator

from grantlog.catalog import EVENT_TYPES
from grantlog.timekeeping.clock import format_time
from tests.harness.api import eventually
from tests.harness.processes import ROOT, run_cli
from tests.hooks.webhooks.webhook import subscribe

YEAR = 365 * 86_400


async def recorded(app, type):
    async def probe():
        return type in await app.types()

    await eventually(probe)


async def test_every_type_has_a_valid_schema_and_a_description_of_its_own(api):
    schemas = (await api.get("/v1/event-types", auth=None)).ok()["types"]
    assert schemas.keys() == EVENT_TYPES.keys()
    for schema in schemas.values():
        Draft202012Validator.check_schema(schema)
    assert len({schema["description"] for schema in schemas.values()} - {""}) == len(schemas)
    assert (await api.get("/v1/event-types/grant.set", auth=None)).ok() == schemas["grant.set"]
    assert (await api.get("/v1/event-types/grant", auth=None)).status == 404


async def test_real_events_fit_their_schemas(api, app, receiver, clock):
    hook = await subscribe(app, receiver, batch=5)
    await hook.do("pause", reason="why")
    await hook.do("skip", position=(await hook.do("test"))["position"])
    await hook.do("rotate-secret")
    await hook.do("replay", after=0)
    await hook.do("resume")
    await hook.patch(batch=None)
    await hook.delete()
    await app.run("set_trigger", enabled=False)
    await app.key("check")
    await app.run("revoke_key", name="check")
    await app.run("revoke_token", id=(await app.run("issue_token", subject="user:ann"))["id"])
    await app.run("create_resource", resource="doc:1", owners=["user:ann"], attributes={"a": "b"})
    await app.grant("user:bob", "read", "doc:1")
    await app.run("delete_resource", resource="doc:1")
    await app.run("add_member", group="group:staff", member="user:ann")
    await app.run("delete_subject", subject="user:ann")
    await app.grant("user:bob", "read", "doc", tags=["red"], ttl=1)
    clock.advance(1)
    await app.grant("user:bob", "read", "doc", tags=["red"])
    await app.run("rotate_secret")

    events = await app.events()
    assert len({event["type"] for event in events}) >= 26
    await assert_fit(api, events)


async def test_restrictions_and_terms_are_delivered_and_filtered(api, app, receiver, clock):
    rule, soon = {"subject": "user:ann", "resource": "doc:1"}, format_time(clock.now + 10)
    await app.run("create_resource", resource="doc:1")
    start = await app.position()
    for type in "grant", "deny":
        await app.run(type, **rule, actions=["read", "write"], starts_at=soon, ttl=10, condition="true &&\ncontext.a")
    await app.run("revoke", **rule, actions=["write"])
    await app.run("remove_deny", **rule, actions=["write"])
    await app.run("suspend_subject", subject="user:ann")
    await app.run("resume_subject", subject="user:ann")
    clock.advance(10)
    await recorded(app, "grant.started")
    clock.advance(YEAR)
    await recorded(app, "deny.expired")
    await app.run("add_member", group="group:g", member="user:ann", ttl=60)
    await app.run("put_entry", **rule, action="read", ttl=60)
    clock.advance(2 - YEAR)
    await recorded(app, "member.rescheduled")
    await recorded(app, "acl.entry_rescheduled")

    events = [event for event in await app.events(start) if event["type"] != "clock.corrected"]
    assert {event["type"] for event in events} >= {
        *("grant.set_on_terms", "grant.started", "grant.narrowed", "subject.suspended", "subject.resumed"),
        *("deny.set", "deny.started", "deny.removed", "deny.expired"),
        *("member.added_until", "member.rescheduled", "acl.entry_put_until", "acl.entry_rescheduled"),
    }
    await assert_fit(api, events)

    async def found(**query):
        return (await app.get("events", after=start, **query)).ok()["events"]

    assert await found(subject="user:ann") == events
    assert await found(resource="doc:1") == [it for it in events if it["data"].get("resource") == "doc:1"]
    assert await found(subject="group:g") == await found(type="member.*") != []
    await subscribe(app, receiver, ["grant.*", "deny.*", "subject.*", "member.*", "acl.*"], after=start)
    assert [call.json for call in await receiver.got(len(events))] == events


async def test_a_subscriber_to_the_plain_types_hears_each_end_and_no_grant_on_terms(app, receiver, clock):
    plain = "grant.set", "grant.revoked", "member.added", "member.removed", "acl.entry_put", "acl.entry_removed"
    await app.run("create_resource", resource="doc:1")
    await subscribe(app, receiver, plain)
    await app.grant("user:ann", "read", "doc:1")
    await app.grant("user:ann", "read", "doc:1", condition="context.a")
    await app.run("add_member", group="group:g", member="user:ann")
    await app.run("add_member", group="group:g", member="user:ann", ttl=1)
    await app.run("put_entry", subject="user:ann", action="read", resource="doc:1", ttl=2)
    clock.advance(2)
    assert [call.json["type"] for call in await receiver.got(5)] == [*plain[:4], "acl.entry_removed"]


async def assert_fit(api, events):
    schemas = (await api.get("/v1/event-types")).ok()["types"]
    for event in events:
        schema = schemas[event["type"]]
        validator = Draft202012Validator(schema)
        validator.validate(event)
        assert event.keys() <= schema["properties"].keys()
        assert event["data"].keys() <= schema["properties"]["data"]["properties"].keys()
        for field in event["data"].keys() - {"reason", "rules_file", "plan"}:
            assert not validator.is_valid({**event, "data": {**event["data"], field: 0.5}})
            assert not validator.is_valid({**event, "data": {k: v for k, v in event["data"].items() if k != field}})


async def test_the_page_is_current():
    generated = await run_cli("event-types", "--markdown")
    fix = "run: grantlog event-types --markdown > docs/reference/events.md"
    assert generated.stdout == (ROOT / "docs/reference/events.md").read_text(), fix
