"""The published schemas describe the events that are really sent."""

from jsonschema import Draft202012Validator

from grantlog.catalog import EVENT_TYPES
from tests.harness.processes import ROOT, run_cli
from tests.hooks.webhooks.webhook import subscribe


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

    schemas, events = (await api.get("/v1/event-types")).ok()["types"], await app.events()
    assert len({event["type"] for event in events}) >= 26
    for event in events:
        schema = schemas[event["type"]]
        validator = Draft202012Validator(schema)
        validator.validate(event)
        assert event.keys() <= schema["properties"].keys()
        assert event["data"].keys() <= schema["properties"]["data"]["properties"].keys()
        for field in event["data"].keys() - {"reason"}:
            assert not validator.is_valid({**event, "data": {**event["data"], field: 0.5}})
            assert not validator.is_valid({**event, "data": {k: v for k, v in event["data"].items() if k != field}})


async def test_the_page_is_current():
    generated = await run_cli("event-types", "--markdown")
    fix = "run: grantlog event-types --markdown > docs/events.md"
    assert generated.stdout == (ROOT / "docs/events.md").read_text(), fix
