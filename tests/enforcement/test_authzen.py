from itertools import product

import pytest

from grantlog.timekeeping.clock import format_time
from service.runtime.startup import CannotStart
from tests.harness.api import bearer


def entity(name):
    return dict(zip(("type", "id"), name.split(":", 1), strict=True))


def asked(subject="user:ann", action="read", resource="doc:1"):
    return {"subject": entity(subject), "action": {"name": action}, "resource": entity(resource)}


@pytest.fixture
async def post(app, key):
    await app.grant("user:ann", "read,write", "doc:1")

    async def post(route, body=None, auth=bearer(key), **options):  # noqa: B008
        return await app.post(f"access/v1/{route}", body, auth=auth, **options)

    return post


async def found(post, kind, body):
    results = (await post(f"search/{kind}", body)).ok()["results"]
    return [":".join(each.values()) for each in results]


async def test_evaluation(app, post):
    extra = {"context": {"time": 1}, "unknown": 1, "action": {"name": "read", "properties": {"a": 1}, "more": 2}}
    assert (await post("evaluation", asked() | extra)).ok() == {"decision": True}
    assert (await post("evaluation", asked("user:bob"))).ok() == {"decision": False}
    await app.grant("role:guest", "read", "doc:open")
    assert (await post("evaluation", asked("anonymous:-", resource="doc:open"))).ok() == {"decision": True}
    token = await app.run("issue_token")
    await app.grant(f"token:{token['id']}", "read", "doc:2")
    showing = {"subject": entity("user:bob") | {"properties": {"token": token["token"]}}}
    assert (await post("evaluation", asked(resource="doc:2") | showing)).ok() == {"decision": True}
    assert await found(post, "action", asked(resource="doc:2") | showing) == ["read"]


async def test_a_name_that_means_nothing_here_is_denied(app, post):
    await app.grant("anyone", "read", "doc")
    for change in (
        {"subject": entity("robot:1")},
        {"subject": entity("user:")},
        {"subject": {"type": "user:a", "id": "b"}},
        {"resource": {"type": "doc:a", "id": "b"}},
        {"resource": entity("doc:")},
        {"action": {"name": "*"}},
    ):
        reply = (await post("evaluation", asked() | change)).ok()
        assert reply["decision"] is False and reply["context"]["error"]["status"] == 400


async def test_errors_are_text_and_echo_the_request_id(app, post):
    headers = {"X-Request-ID": "r 1", "Content-Type": "application/json"}
    token = bearer((await app.run("issue_token", subject="user:ann"))["token"])
    for route in ("evaluation", "evaluations", "search/subject", "search/resource", "search/action"):
        for status, options in [
            (200, {"body": asked()}),
            (401, {"body": asked(), "auth": None}),
            (403, {"body": asked(), "auth": token}),
            (400, {"data": b""}),
            (400, {"data": b"{"}),
            (400, {"body": {}}),
            (400, {"body": asked() | {"subject": "ann"}}),
            (400, {"body": asked() | {"resource": {"id": "1"}}}),
            (400, {"body": asked(), "headers": headers | {"Content-Type": "text/plain"}}),
        ]:
            reply = await post(route, **{"headers": headers} | options)
            assert (reply.status, reply.headers["X-Request-ID"]) == (status, "r 1"), (route, options)
            assert ("WWW-Authenticate" in reply.headers) == (status == 401)
            assert reply.headers["Content-Type"].startswith("text/plain") == (status != 200)
    assert "X-Request-ID" not in (await post("evaluation", {})).headers


async def test_evaluations(post):
    async def decisions(items, semantic="execute_all", **defaults):
        body = (defaults or asked()) | {"evaluations": items, "options": {"evaluations_semantic": semantic}}
        reply = (await post("evaluations", body)).ok()
        assert "decision" not in reply
        return [each["decision"] for each in reply["evaluations"]]

    yes, no, incomplete = {}, {"resource": entity("doc:2")}, {"resource": {"type": "doc"}}
    assert await decisions([yes, no, incomplete, yes]) == [True, False, False, True]
    assert await decisions([yes, no, yes], "deny_on_first_deny") == [True, False]
    assert await decisions([yes, incomplete, yes], "deny_on_first_deny") == [True, False]
    assert await decisions([no, incomplete, yes, no], "permit_on_first_permit") == [False, False, True]
    assert await decisions([asked(), yes], subject=entity("user:bob")) == [True, False]
    for empty in ({}, {"evaluations": []}):
        assert (await post("evaluations", asked() | empty)).ok() == {"decision": True}
    for wrong in ({"evaluations": [{}] * 1001}, {"evaluations": {}}, {"options": {"evaluations_semantic": "any"}}):
        assert (await post("evaluations", asked() | wrong)).status == 400


async def test_searches(app, post):
    await app.run("add_member", group="group:staff", member="user:bob")
    await app.grant("group:staff", "read", "doc")
    await app.grant("thing:lamp", "read", "doc:2")
    await app.run("create_resource", resource="doc:3")
    await app.run("register_subject", subject="user:cy")
    await app.grant("authenticated", "read", "doc:open")
    await app.grant("user:ann", "print", "docs:1")

    assert await found(post, "subject", asked("user:ignored")) == ["user:ann", "user:bob"]
    assert await found(post, "subject", asked() | {"subject": {"type": "group"}}) == ["group:staff"]
    assert await found(post, "subject", asked(resource="doc:open")) == ["user:bob", "user:cy"]
    assert await found(post, "resource", asked() | {"resource": {"type": "doc"}}) == ["doc:1", "doc:open"]
    assert await found(post, "resource", asked("user:bob")) == ["doc:1", "doc:2", "doc:3", "doc:open"]
    assert await found(post, "action", asked()) == ["read", "write"]
    assert await found(post, "action", asked("user:bob", resource="doc:new")) == ["read"]
    for kind in ("subject", "resource", "action"):
        for unknown in (asked("robot:1"), asked(resource="no thing:1"), asked(resource="ship:1")):
            assert await found(post, kind, unknown) == []
    assert (await post("search/subject", asked() | {"resource": {"type": "doc"}})).status == 400
    assert (await post("search/resource", asked() | {"subject": {"type": "user"}})).status == 400


async def test_a_search_for_subjects_says_when_it_cannot_name_them_all(app, post):
    async def open_to(resource, **context):
        kinds = set()
        for kind in "user", "thing":
            body = asked(f"{kind}:stranger", resource=resource) | {"context": context}
            reply = (await post("search/subject", body)).ok()
            assert "context" in reply or not (await post("evaluation", body)).ok()["decision"]
            kinds |= {kind} if reply.get("context") == {"allows": "conditional"} else set()
        return kinds

    await app.grant("authenticated", "read", "doc:all")
    await app.grant("anyone", "read", "doc:open", condition="has(context.open)")
    await app.grant("authenticated", "read", "doc:some", condition='subject.id.endsWith("stranger")')
    await app.grant("role:guest", "read", "doc:1")
    await app.grant("group:users", "read", "doc:users")
    await app.run("add_member", group="group:users", member="role:default")
    assert await open_to("doc:1") == await open_to("doc:open") == set()
    assert await open_to("doc:all") == await open_to("doc:some") == {"user", "thing"}
    assert await open_to("doc:open", open=True) == {"user", "thing"}
    assert await open_to("doc:users") == {"user"}
    await app.run("set_schema", schema="type user\ntype thing\ntype page\n  relations\n    define read: [thing:*]")
    await app.run("put_entry", resource="page:1", action="read", subject="thing:*")
    assert (await open_to("page:1"), await open_to("page:2")) == ({"thing"}, set())


@pytest.mark.parametrize("kind", ["subject", "resource", "action"])
async def test_pages(app, post, kind):
    for name in "bcde":
        await app.grant(f"user:{name}", "read", "doc:1")
        await app.grant("user:ann", "read", f"doc:{name}")
    await app.grant("user:ann", "read,b,c,d,e", "doc:1")
    pages = [(await post(f"search/{kind}", asked() | {"page": {"limit": 2}})).ok()]
    while token := pages[-1]["page"]["next_token"]:
        pages.append((await post(f"search/{kind}", asked() | {"page": {"token": token}})).ok())
    assert [page["page"]["count"] for page in pages] == [2, 2, 1]
    assert [each for page in pages for each in page["results"]] == (await post(f"search/{kind}", asked())).ok()[
        "results"
    ]
    none = (await post(f"search/{kind}", asked() | {"page": {"limit": 0}})).ok()
    assert none["results"] == [] and none["page"]["next_token"]
    changed = asked("user:b", "write") | {"page": {"token": pages[0]["page"]["next_token"]}}
    for wrong in (changed, asked() | {"page": {"token": "é"}}, asked() | {"page": {"limit": -1}}):
        assert (await post(f"search/{kind}", wrong)).status == 400


async def test_discovery(api, app, key, post):
    path = f"/.well-known/authzen-configuration{app.path}"
    metadata = (await api.get(path, auth=None)).ok()
    assert metadata.pop("policy_decision_point") == api.url + app.path
    searches = {f"search_{kind}_endpoint" for kind in ("subject", "resource", "action")}
    assert metadata.keys() == {"access_evaluation_endpoint", "access_evaluations_endpoint", *searches}
    for url in metadata.values():
        (await api.post(url.removeprefix(api.url), asked(), auth=bearer(key))).ok()
    proxied = await api.get(path, auth=None, headers={"Host": "pdp.example.com", "X-Forwarded-Proto": "https"})
    assert proxied.ok()["policy_decision_point"] == "https://pdp.example.com/v1/apps/demo"


async def test_an_app_maps_subject_types(app, start_node):
    mapped = {"identity": "user", "device": "thing", "team": "group", "visitor": "anonymous"}
    api = await start_node(apps={"demo": {"authzen": {"subject_types": mapped}}})
    other = await api.create_app("other")
    route = "route:/todos/{todoId}"
    await other.grant("user:ann", "PUT", route)
    await app.grant("group:editors", "PUT", route)
    await app.run("add_member", group="group:editors", member="user:ann")
    await app.grant("role:guest", "GET", route)

    async def post(path, body, app=app):
        return await app.on(api).post(f"access/v1/{path}", body)

    question = asked("identity:ann", "PUT", route)
    assert (await post("evaluation", question)).ok() == {"decision": True}
    assert "subject.type" in (await post("evaluation", question, other)).ok()["context"]["error"]["message"]
    assert (await post("evaluation", asked("visitor:ann", "GET", route))).ok() == {"decision": True}
    expected = {
        "identity:ann": True,
        "user:ann": True,
        "identity:bob": False,
        "device:ann": False,
        "visitor:ann": False,
    }
    batch = (await post("evaluations", question | {"evaluations": [{"subject": entity(it)} for it in expected]})).ok()
    assert batch["evaluations"] == [{"decision": each} for each in expected.values()]
    assert await found(post, "resource", question) == [route]
    assert await found(post, "action", question) == ["PUT"]
    for kind, results in {
        "identity": ["ann"],
        "user": ["ann"],
        "team": ["editors"],
        "device": [],
        "visitor": [],
    }.items():
        assert await found(post, "subject", question | {"subject": {"type": kind}}) == [
            f"{kind}:{it}" for it in results
        ]


@pytest.mark.parametrize("mapped", [{"identity": "usr"}, {"identity": "user:"}, {"anonymous": "user"}, ["identity"]])
async def test_a_wrong_map_of_subject_types_stops_the_start(start_node, mapped):
    with pytest.raises(CannotStart, match=r"apps\.demo[:.].*subject_types"):
        await start_node(apps={"demo": {"authzen": {"subject_types": mapped}}})


async def deny(app, subject, resource, **fields):
    await app.run("deny", subject=subject, actions=["read"], resource=resource, **fields)


async def decision(post, body):
    return (await post("evaluation", body)).ok()["decision"]


def with_properties(body, **properties):
    return body | {name: body[name] | {"properties": each} for name, each in properties.items()}


async def test_conditions_see_the_context_and_the_properties(app, post):
    condition = "context.n == 1 && context.subject.n == 2 && context.action.n == 3 && context.resource.n == 4"
    await app.grant("user:ann", "read", "doc:2", condition=f"{condition} && !has(context.subject.token)")
    body = asked(resource="doc:2") | {"context": {"n": 1, "subject": {"n": 0}}}
    properties = {"subject": {"n": 2, "token": "secret"}, "action": {"n": 3}, "resource": {"n": 4}}
    whole = with_properties(body, **properties)
    assert await decision(post, whole)
    assert await found(post, "subject", whole) == ["user:ann"]
    assert await found(post, "resource", whole) == ["doc:1", "doc:2"]
    items = [{}, {"context": None}, {"context": {}}, *({name: body[name]} for name in properties)]
    replies = (await post("evaluations", whole | {"evaluations": items})).ok()["evaluations"]
    assert [each["decision"] for each in replies] == [True, True, False, False, False, False]


async def test_properties_are_not_attributes(app, post):
    await app.grant(
        "user:ann", "read", "doc:2", condition='subject.attributes.a == "b" || resource.attributes.a == "b"'
    )
    claimed = {"a": "b", "attributes": {"a": "b"}}
    assert not await decision(post, with_properties(asked(resource="doc:2"), subject=claimed, resource=claimed))
    await app.run("register_subject", subject="user:ann", attributes={"a": "b"})
    assert await decision(post, with_properties(asked(resource="doc:2"), subject={"a": "c", "attributes": {"a": "c"}}))


async def test_a_context_beyond_the_limits_is_accepted_and_hides_nothing(app, post):
    await app.grant("user:ann", "read", "doc:2", condition="context.odd != 0")
    await app.grant("user:ann", "read", "doc:3")
    await deny(app, "user:ann", "doc:3", condition="has(context.risky) && context.risky")
    deep = 1
    for _ in range(20):
        deep = [deep]
    for odd in ("a" * 300_000, list(range(5_000)), deep, "a\0", 2**63):
        for risky, expected in ((True, ["doc:1"]), (False, ["doc:1", "doc:3"])):
            body = asked() | {"context": {"odd": odd, "risky": risky}}
            items = [{"resource": entity(f"doc:{number}")} for number in (1, 2, 3)]
            replies = (await post("evaluations", body | {"evaluations": items})).ok()["evaluations"]
            assert replies == [{"decision": True}, {"decision": False}, {"decision": not risky}]
            assert await found(post, "resource", body) == expected
    assert await found(post, "subject", with_properties(asked(), subject="not an object")) == ["user:ann"]


async def test_a_client_id_beyond_the_limits_fills_nothing(app, post):
    await app.grant("user:ann", "read", "topic:#")
    await deny(app, "user:ann", "topic:${client}/keys")
    for client, expected in (("a", False), ("b", True), ("b" * 70_000, False)):
        assert await decision(post, asked(resource="topic:a/keys") | {"context": {"client_id": client}}) == expected


@pytest.mark.parametrize("kind", ["doc:", "path:/", "topic:"])
async def test_searches_return_what_evaluations_allow(app, post, kind, clock):
    users, resources = [f"user:{it}" for it in ("ann", "bob", "cy", "di")], [f"{kind}{it}" for it in "12345"]
    for user in users:
        await app.run("register_subject", subject=user, attributes={"team": user[-1]})
    # The last is known only by its deny, which on a path is a pattern.
    for resource in resources if kind == "path:/" else resources[:4]:
        await app.run("create_resource", resource=resource, tags=["t"] if resource[-1] == "4" else [])
    whole, actions = kind.partition(":")[0], ["read", "write"]
    await app.run("add_member", group="group:staff", member="user:bob")
    await app.grant("authenticated", "read", whole, condition="context.level >= 1")
    await app.grant("group:staff", "read,write", whole)
    await app.grant("user:cy", "write", resources[1], condition='context.level == 2 && subject.attributes.team == "y"')
    await app.grant("user:ann", "write", resources[2], starts_at=format_time(clock() + 60))
    if whole != "doc":
        await app.grant("user:ann", "write", kind + "${client}")
    await deny(app, "group:staff", resources[0])
    await deny(app, "anyone", resources[4], condition="context.level < 2")
    await deny(app, "user:cy", whole, tags=["t"])
    await app.run("suspend_subject", subject="user:di")
    triples, outcomes = list(product(users, actions, resources)), set()
    for context in (None, {"level": 0}, {"level": 1, "client_id": "2"}, {"level": 2}):
        shared = {"context": context}
        replies = (await post("evaluations", shared | {"evaluations": [asked(*it) for it in triples]})).ok()
        allowed = [it for it, reply in zip(triples, replies["evaluations"], strict=True) if reply["decision"]]
        outcomes.add(tuple(allowed))
        assert not any(it[0] == "user:di" or it == ("user:bob", "read", resources[0]) for it in allowed)
        for place, sought in enumerate(("subject", "action", "resource")):
            for rest, example in {it[:place] + it[place + 1 :]: it for it in triples}.items():
                expected = [it[place] for it in allowed if it[:place] + it[place + 1 :] == rest]
                assert await found(post, sought, asked(*example) | shared) == expected, (context, sought, rest)
    assert len(outcomes) == 3
