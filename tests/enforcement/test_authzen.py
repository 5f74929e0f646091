import pytest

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
    with pytest.raises(CannotStart, match=r"apps\.demo: .*subject_types"):
        await start_node(apps={"demo": {"authzen": {"subject_types": mapped}}})
