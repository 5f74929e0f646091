"""Stores, models and assertions, and who may use them."""

import asyncio

from grantlog.names import ulids
from grantlog.openfga.to_model import model_of_text
from tests.dialects.openfga.client import Store, key, keys, users_query
from tests.dialects.openfga.conftest import DRIVE
from tests.harness.api import ADMIN, bearer

NOWHERE = "01ARZ3NDEKTSV4RRFFQ69G5FAV"
ANN = "user:ann viewer doc:1"


async def listed(api, **query):
    return [it["id"] for it in (await api.get("/stores", params=query)).ok()["stores"]]


def test_ids_never_change():
    assert ulids.ulid(1469918176.385, 0) == "01ARYZ6S410000000000000000"
    assert ulids.rest_of(ulids.ulid(1e9, 2**80 - 3)) == 2**80 - 3
    assert [ulids.store_id(it) for it in ("demo", NOWHERE)] == ["68TBCDC701JKVA898AZ40XFH9E", NOWHERE]


async def test_every_app_is_a_store_and_every_store_an_app(api, app, cli):
    made = (await api.post("/stores", {"name": "a shop"})).ok(201)
    native, kept = await Store.of(app), await Store.of(await api.create_app(NOWHERE))
    assert (await Store(api, made["id"]).get()).ok() == made
    assert (await Store(api, made["id"]).app.get("")).ok()["dialects"] == ["openfga"]
    assert ((await native.get()).ok()["name"], kept.id) == ("demo", NOWHERE)
    assert await listed(api, name="a shop") == [made["id"]]
    first = (await api.get("/stores?page_size=2")).ok()
    rest = await listed(api, continuation_token=first["continuation_token"])
    assert [it["id"] for it in first["stores"]] + rest == sorted([made["id"], native.id, NOWHERE])
    assert native.id in (await cli("app", "list", COLUMNS="200")).stdout

    await api.create_app(native.id)
    assert (await native.get()).ok()["name"] == "demo"
    for name in "ab", "x" * 65, "a\nb", 7, None:
        assert (await api.post("/stores", {"name": name})).refusal == (400, "validation_error")
    assert len((await api.get("/v1/apps")).ok()["apps"]) == 4


async def test_what_is_not_there(api, app):
    nowhere, blank = Store(api, NOWHERE), await Store.of(app)
    assert (await nowhere.get()).refusal == (404, "store_id_not_found")
    assert (await nowhere.send("DELETE", "")).status == 204
    for store in nowhere, blank:
        assert (await store.check(ANN)).refusal == (400, "latest_authorization_model_not_found")
        assert (await store.post("write", writes=keys([ANN]))).refusal == (400, "latest_authorization_model_not_found")
    assert (await Store(api, "demo").get()).refusal == (400, "validation_error")
    assert (await blank.get("nothing")).refusal == (await blank.get("check")).refusal == (404, "undefined_endpoint")


async def test_each_route_needs_its_scope(api, store, app):
    model, objects = store.first_model, {"user": "user:ann", "relation": "viewer", "type": "doc"}
    needs = [
        ("check", "GET", "", None),
        ("check", "POST", "check", {"tuple_key": key(ANN)}),
        ("check", "POST", "batch-check", {"checks": [{"tuple_key": key(ANN), "correlation_id": "a"}]}),
        ("check", "POST", "list-objects", objects),
        ("check", "POST", "streamed-list-objects", objects),
        ("audit", "POST", "list-users", users_query("doc:1", "viewer", "user")),
        ("audit", "POST", "expand", {"tuple_key": key(ANN)}),
        ("audit", "POST", "read", {}),
        ("audit", "GET", "changes", None),
        ("audit", "GET", "authorization-models", None),
        ("audit", "GET", f"authorization-models/{model}", None),
        ("audit", "GET", f"assertions/{model}", None),
        ("manage", "PUT", f"assertions/{model}", {}),
        ("manage", "POST", "write", {"writes": keys([ANN])}),
        ("manage", "POST", "authorization-models", model_of_text(DRIVE)),
        ("secret", "DELETE", "", None),
    ]
    callers = {"login": bearer((await store.app.run("issue_token", subject="user:ann"))["token"])}
    callers |= {scope: await store.app.key(scope) for scope in ("check", "audit", "manage")}
    foreign, order = await app.key("manage"), [*callers, "secret"]
    for scope, *request in needs:
        assert (await store.using(None).send(*request)).refusal == (401, "bearer_token_missing")
        assert (await store.using(foreign).send(*request)).refusal == (401, "unauthenticated")
        assert (await store.using(callers[order[order.index(scope) - 1]]).send(*request)).refusal == (403, "forbidden")
        assert (await store.using(callers.get(scope, ADMIN)).send(*request)).status < 300
    for method in "GET", "POST":
        assert (await api.request(method, "/stores", {"name": "mine"}, foreign)).refusal == (401, "unauthenticated")
    assert [it["data"]["actor"] for it in await store.app.events() if it["type"] == "acl.entry_put"] == ["key:manage"]


async def test_a_key_may_send_a_large_body_and_a_stranger_may_not(store):
    model = model_of_text(DRIVE) | {"padding": " " * 300_000}
    await store.using(await store.app.key("manage")).model(model)
    assert (await store.using(bearer("wrong")).post("authorization-models", **model)).status == 401


async def test_an_app_can_close_the_dialect(api, app):
    store = await Store.of(app)
    await store.model(DRIVE)
    await app.run("update_app", dialects=["kii"])
    refused = await store.check(ANN)
    assert refused.refusal == (403, "forbidden") and "`dialects`" in refused.json["message"]
    assert await listed(api) == []
    await app.run("update_app", dialects=["openfga"])
    assert not await store.allows(ANN)


async def test_a_deleted_store_allows_nothing_until_that_is_undone(api, store):
    await store.write("user:ann member group:g", "group:g#member viewer doc:1", "user:ann owner doc:2")
    questions = [("user:ann", "viewer", "doc:1"), ("user:ann", "owner", "doc:2"), ("user:ann", "member", "group:g")]
    deletion = await store.app.position() + 1
    assert (await store.send("DELETE", "")).status == (await store.send("DELETE", "")).status == 204
    assert (await store.get()).refusal == (await store.post("read")).refusal == (404, "store_id_not_found")
    assert (await store.check(ANN, authorization_model_id=store.first_model)).status == 400
    assert await listed(api) == [] and not any([await store.app.allows(*it) for it in questions])

    assert (await store.app.post("revert", {"transaction": deletion})).ok()["skipped"] == []
    assert await listed(api) == [store.id] and all([await store.app.allows(*it) for it in questions])
    assert await store.allows(ANN, authorization_model_id=store.first_model)


async def test_deleting_never_lifts_an_exclusion_or_closes_a_native_app(store, app):
    await store.app.grant("user:ann", "viewer", "doc")
    await store.write("user:ann banned doc:1")
    for each in store, await Store.of(app):
        assert (await each.send("DELETE", "")).refusal == (409, "failed_precondition")
        (await each.get()).ok()
    assert not await store.app.allows("user:ann", "viewer", "doc:1")


async def test_an_old_model_judges_todays_tuples_on_any_node(store, start_node, app, clock):
    await store.write("user:ann owner doc:1")
    clock.advance(1)
    narrow = "type user\ntype doc\n  relations\n    define owner: [user]\n    define viewer: [user]"
    await store.app.run("set_schema", schema=narrow)
    newest, foreign = await store.model(narrow), await (await Store.of(app)).model(DRIVE)
    other = Store(await start_node(), store.id)
    now, then = await other.check(ANN), await other.check(ANN, authorization_model_id=store.first_model)
    assert [(it.json["allowed"], it.headers["Openfga-Authorization-Model-Id"]) for it in (now, then)] == [
        (False, newest),
        (True, store.first_model),
    ]
    await other.write("folder:f parent doc:1", authorization_model_id=store.first_model)

    page = (await other.get("authorization-models", page_size=2)).ok()
    last = (await other.get("authorization-models", continuation_token=page["continuation_token"])).ok()
    ids = [it["id"] for it in page["authorization_models"] + last["authorization_models"]]
    assert (ids[0], ids[2:], last["continuation_token"]) == (newest, [store.first_model], "")
    assert ids == sorted(set(ids), reverse=True)
    read = (await other.get(f"authorization-models/{store.first_model}")).ok()["authorization_model"]
    assert read["type_definitions"][1:] == model_of_text(DRIVE)["type_definitions"][1:]
    for wrong in foreign, NOWHERE, "7" + "Z" * 25, "0" * 26, "00" + store.first_model[2:]:
        assert (await other.check(ANN, authorization_model_id=wrong)).refusal == (400, "authorization_model_not_found")
    assert (await other.check(ANN, authorization_model_id="x")).refusal == (400, "validation_error")


async def test_a_refused_model_says_where(store):
    model = model_of_text(DRIVE)
    model["type_definitions"][2]["relations"]["editor"] = {"computedUserset": {"relation": "nothing"}}
    refused = await store.post("authorization-models", **model)
    assert refused.refusal == (400, "invalid_authorization_model")
    assert refused.json["message"].startswith("type_definitions[2].relations.editor")


async def test_assertions_are_kept_for_each_model(store):
    route, other = f"assertions/{store.first_model}", f"assertions/{await store.model(DRIVE)}"
    supposed = [key(ANN, "open", closes=17)]
    kept = [{"tuple_key": key(ANN), "expectation": True, "contextual_tuples": supposed, "context": {"é\n\x7f": 0.5}}]
    for _ in range(2):
        assert (await store.send("PUT", route, {"assertions": kept})).status == 204
    for bad, code in [
        ([{"tuple_key": key("user:ann editor doc:1")}], "validation_error"),
        ([kept[0] | {"contextual_tuples": supposed * 21}], "validation_error"),
        (kept * 101, "validation_error"),
        ([kept[0] | {"context": {"a": "x" * 40_000}}] * 2, "exceeded_entity_limit"),
    ]:
        assert (await store.send("PUT", route, {"assertions": bad})).refusal == (400, code)
    assert [it.ok()["assertions"] for it in await asyncio.gather(store.get(route), store.get(other))] == [kept, []]
    assert (await store.app.types()).count("openfga.assertions_set") == 1
    await store.send("PUT", route, {"assertions": []})
    assert (await store.get(route)).ok() == {"authorization_model_id": store.first_model, "assertions": []}
