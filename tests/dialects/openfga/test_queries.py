"""Checks, listings and `expand`, above all where Grantlog has more to heed than OpenFGA."""

from tests.dialects.openfga.client import Store, key, keys, streamed, users_query

ANN = "user:ann viewer doc:1"
INVALID = 400, "validation_error"


async def test_a_contextual_tuple_counts_once_and_hides_its_stored_twin(store):
    member = "user:ann member group:g"
    await store.write("group:g#member viewer doc:1", "user:bob viewer doc:1")
    assert await store.allows(ANN, member) and not await store.allows(ANN)
    await store.write(member)
    late = {"context": {"hour": 20, "closes": 17}}
    assert not await store.allows(ANN, key(member, "open"), **late)
    assert not await store.allows("user:bob viewer doc:1", key("user:bob viewer doc:1", "open"), **late)
    assert await store.objects("user:ann", "viewer", "doc", contextual_tuples=keys([key(member, "open")]), **late) == []
    assert await store.allows(ANN) and await store.allows(ANN, member)
    assert (await store.check(ANN, "group:g viewer doc:1")).refusal == (400, "invalid_tuple")
    assert (await store.check(ANN, *[member] * 101)).refusal == INVALID


async def test_a_batch_answers_each_check_on_its_own(store):
    await store.write(key(ANN, "open", closes=17))
    checks = [
        {"correlation_id": "early", "tuple_key": key(ANN), "context": {"hour": 9}},
        {"correlation_id": "late", "tuple_key": key(ANN), "context": {"hour": 20}},
        {"correlation_id": "never", "tuple_key": key(ANN)},
    ]
    error = {"input_error": "validation_error", "message": "context: the condition open lacks context.hour"}
    assert (await store.post("batch-check", checks=checks)).ok()["result"] == {
        "early": {"allowed": True},
        "late": {"allowed": False},
        "never": {"error": error},
    }
    many = [checks[0] | {"correlation_id": str(it)} for it in range(51)]
    for bad in [], checks * 2, many, [checks[0] | {"correlation_id": "a b"}]:
        assert (await store.post("batch-check", checks=bad)).refusal == INVALID


async def test_denies_and_suspensions_bind_and_are_exceptions_to_a_wildcard(store):
    await store.write(
        "user:* viewer folder:f", "folder:f parent doc:1", "user:ann banned doc:1", "user:bob owner doc:1"
    )
    await store.write("user:cy member group:g", key("user:dee viewer doc:2", "open"))
    await store.app.run("deny", subject="group:g", actions=["viewer"], resource="doc:1")
    assert (await store.check("user:dee viewer doc:2")).refusal == INVALID
    await store.app.run("suspend_subject", subject="user:dee")
    assert await store.users("doc:1", "viewer") == ["user:*", "user:bob", "-user:ann", "-user:cy", "-user:dee"]
    for user in "user:ann", "user:cy", "user:dee":
        assert not await store.allows(f"{user} viewer doc:1") and await store.objects(user, "viewer", "doc") == []


async def test_grants_count_and_one_on_a_type_lists_the_objects_that_are_known(store):
    await store.write("folder:f parent doc:1", "user:ann banned doc:2")
    await store.app.run("create_resource", resource="doc:3", tags=["red"])
    await store.app.grant("user:ann", "viewer", "doc")
    await store.app.grant("user:bob", "owner", "doc", tags=["red"])
    await store.app.grant("authenticated", "viewer", "doc:4")
    assert await store.objects("user:ann", "viewer", "doc") == ["doc:1", "doc:3", "doc:4"]
    assert await store.objects("user:bob", "viewer", "doc") == ["doc:3", "doc:4"]
    assert await store.users("doc:3", "viewer") == ["user:ann", "user:bob"]
    assert await store.users("doc:4", "viewer") == ["user:*", "user:ann"]


async def test_names_that_grantlog_knows_get_no_allow_for_that(api):
    store = await Store.create(api)
    actions = ("unsubscribe", "subscribe", "publish", "set_alias")
    relations = "\n  relations\n" + "".join(f"    define {it}: [user, role#member, token]\n" for it in actions)
    roles = "type user\ntype token\ntype role\n  relations\n    define member: [user, role#member]\n"
    await store.model(roles + "".join(f"type {it}{relations}" for it in ("topic", "alias", "path")))
    await store.app.run("set_trigger", enabled=False)
    for asked in (f"{action} {kind}:a" for action in actions for kind in ("topic", "alias")):
        await store.write(
            *(f"{it} {asked}" for it in ("user:ann", "token:t", "role:default#member", "role:guest#member"))
        )
        answers = [
            await store.allows(f"{it} {asked}") for it in ("user:ann", "token:t", "user:bob", "token:u", "user:*")
        ]
        assert answers == [True, True, False, False, False]
    assert await store.objects("user:bob", "publish", "topic") == []

    await store.app.grant("user:bob", "publish", "path:/open/**")
    await store.app.grant("user:bob", "publish", "topic:open/#")
    asked = ["path:/open/a", "topic:open/a", "path:/open/../shut", "path:/open/%2e%2e/shut", "topic:open/+", "path:a"]
    assert [it for it in asked if await store.allows(f"user:bob publish {it}")] == asked[:2]
    assert (await store.post("write", writes=keys(["user:ann publish topic:a/+"]))).refusal == INVALID


async def test_no_list_is_cut_short(store):
    docs, users = (sorted(f"{kind}:{it}" for it in range(2_100)) for kind in ("doc", "user"))
    tuples = [f"folder:f parent {it}" for it in docs] + [f"{it} viewer folder:f" for it in users]
    for start in range(0, len(tuples), 100):
        await store.write(*tuples[start : start + 100])
    assert await store.objects("user:7", "viewer", "doc") == docs
    assert streamed(await store.post("streamed-list-objects", user="user:7", relation="viewer", type="doc")) == docs
    assert await store.users("doc:7", "viewer") == users


async def test_what_cannot_be_judged_fails_a_list_rather_than_shorten_it(api):
    store = await Store.create(api)
    await store.model("type user\ntype doc\n  relations\n    define up: [doc]\n    define can: [user] or can from up")
    await store.write("user:ann can doc:0", *(f"doc:{it} up doc:{it + 1}" for it in range(26)))
    too_deep = 400, "authorization_model_resolution_too_complex"
    assert await store.allows("user:ann can doc:25") and (await store.check("user:ann can doc:26")).refusal == too_deep
    for route in "list-objects", "streamed-list-objects":
        assert (await store.post(route, user="user:ann", relation="can", type="doc")).refusal == too_deep


async def test_expand_opens_one_relation(store):
    await store.write(
        "group:g#member viewer doc:1", key(ANN, "open"), "folder:f parent doc:1", "user:bob member group:g"
    )

    async def root(resource, relation, *supposed):
        target = {"object": resource, "relation": relation}
        return (await store.post("expand", tuple_key=target, contextual_tuples=keys(supposed))).ok()["tree"]["root"]

    def leaf(**body):
        return {"name": "doc:1#viewer", "leaf": body}

    parents = [{"userset": "folder:e#viewer"}, {"userset": "folder:f#viewer"}]
    nodes = [
        leaf(users={"users": ["group:g#member", "user:ann"]}),
        leaf(computed={"userset": "doc:1#owner"}),
        leaf(tupleToUserset={"tupleset": "doc:1#parent", "computed": parents}),
    ]
    base, subtract = {"name": "doc:1#viewer", "union": {"nodes": nodes}}, leaf(computed={"userset": "doc:1#banned"})
    expected = {"name": "doc:1#viewer", "difference": {"base": base, "subtract": subtract}}
    assert await root("doc:1", "viewer", "folder:e parent doc:1") == expected
    assert await root("group:g", "member") == {"name": "group:g#member", "leaf": {"users": {"users": ["user:bob"]}}}
    assert (await store.post("expand", tuple_key={"object": "doc:1", "relation": "editor"})).refusal == INVALID


async def test_no_wrong_value_in_any_field_is_a_failure_of_the_server(store):
    await store.write(key(ANN, "open"))
    supposed, context = keys([key("user:bob viewer doc:1", "open", closes=1)]), {"hour": 1, "closes": 2}
    shared = {"contextual_tuples": supposed, "context": context, "authorization_model_id": store.first_model}
    users = {"object": {"type": "doc", "id": "1"}, "user_filters": [{"type": "group", "relation": "member"}]}
    bodies = {
        "check": {"tuple_key": key(ANN), **shared},
        "list-objects": {"user": "user:ann", "relation": "viewer", "type": "doc", "context": context},
        "list-users": {**users, "relation": "viewer", "context": context},
        "expand": {"tuple_key": key(ANN)},
        "read": {"tuple_key": key(ANN), "page_size": 1, "continuation_token": ""},
        "write": {"writes": supposed, "deletes": keys([ANN]) | {"on_missing": "ignore"}},
    }

    def spoilt(value):
        yield from (None, "", ":", "#", "doc:*#viewer", "\x00", "\ud800", "x" * 2_000, 2**70, [], {})
        for name, part in value.items() if isinstance(value, dict) else ():
            yield from (value | {name: it} for it in spoilt(part))
        if isinstance(value, list):
            yield from ([it] for it in spoilt(value[0]))

    for route, good in bodies.items():
        (await store.send("POST", route, good)).ok()
        for body in spoilt(good):
            reply = await store.send("POST", route, body)
            assert reply.status == 200 or (reply.status, [*reply.json]) == (400, ["code", "message"]), (route, body)


async def test_list_users_fails_on_a_link_that_a_check_does_not_need(store):
    await store.write(ANN, key("folder:f parent doc:1", "open", closes=17))
    assert await store.allows(ANN) and await store.users("doc:1", "viewer", context={"hour": 9}) == ["user:ann"]
    assert (await store.post("list-users", **users_query("doc:1", "viewer", "user"))).refusal == INVALID
