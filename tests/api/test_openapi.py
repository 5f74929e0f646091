"""The OpenAPI document says what is served, and what it says is true."""

import re
from collections import Counter

import jsonschema
import openapi_spec_validator
import pytest

from service.api.openapi import document as describe
from service.dialects import dotide, easemob, kii, openfga, urbs, yunba
from service.wiring import FEATURES

DIALECTS = dotide, easemob, kii, openfga, urbs, yunba
CONSOLE = {("GET", "/"), ("GET", "/console"), ("GET", "/console/{name}")}


@pytest.fixture(scope="module")
def document():
    return describe(FEATURES.routes)


def served(tables):
    routes = [it for table in tables for it in (*((each.method, each.path) for each in table.endpoints), *table.plain)]
    return {(method, re.sub(r"\{(\w+):[^}]*\}", r"{\1}", path)) for method, path, *_ in routes}


def operations(document):
    return {(method.upper(), path): it for path, methods in document["paths"].items() for method, it in methods.items()}


def fits(document, content, value):
    return jsonschema.Draft202012Validator({**content["schema"], "components": document["components"]}).is_valid(value)


def test_it_describes_every_route_but_those_that_it_says_it_leaves_out(document):
    described = {
        ("*" if "It takes any method" in it["description"] else method, path)
        for (method, path), it in operations(document).items()
    }
    of_dialects = [id(table) for dialect in DIALECTS for table in dialect.FEATURE.routes]
    assert described == served(it for it in FEATURES.routes if id(it) not in of_dialects) - CONSOLE
    for name in "console", *(dialect.__name__.rpartition(".")[2] for dialect in DIALECTS):
        assert name in document["info"]["description"].lower()


def test_it_is_valid_and_its_names_suit_generated_code(document):
    openapi_spec_validator.validate(document)
    assert document["openapi"] == "3.1.0"
    assert [name for name, it in operations(document).items() if not it["summary"]] == []
    names = [*document["components"]["schemas"], *(it["operationId"] for it in operations(document).values())]
    # Where two structs share a name, msgspec puts their modules in front.
    assert [name for name, count in Counter(names).items() if count > 1 or not name.isidentifier()] == []


async def test_real_requests_and_replies_fit_it(app, document):
    assert (await app.api.get("/openapi.json", auth=None)).ok() == document
    await app.run("register_subject", subject="user:ann", password="a password")
    key = (await app.run("issue_key", name="enforcer", scope="check"))["key"]
    grant = {"type": "grant", "subject": "anyone", "actions": ["get"], "resource": "path:/open", "ttl": 5}
    ann, get, page = {"type": "user", "id": "ann"}, {"name": "get"}, {"type": "path", "id": "/open"}
    asked = {"subject": ann, "action": get, "resource": page}
    login = {"username": "ann", "password": "a password"}
    gateway = {"X-Grantlog-Key": key, "X-Forwarded-Method": "GET"}
    for route, sent, status in [
        ("commands", {"commands": [grant]}, 200),
        ("check", {"action": "get", "resource": "path:/open", "context": {"a": 1}, "explain": True}, 200),
        ("check", {"action": "", "resource": ""}, 400),
        ("access", None, 200),
        ("export", None, 200),
        ("rules-file", None, 200),
        ("access/v1/evaluation", asked, 200),
        ("access/v1/evaluations", asked, 200),
        ("access/v1/evaluations", {**asked, "evaluations": [{}, {"action": {"name": "put"}}]}, 200),
        ("access/v1/search/subject", {**asked, "subject": {"type": "user"}}, 200),
        ("access/v1/search/resource", {**asked, "resource": {"type": "path"}}, 200),
        ("access/v1/search/action", {"subject": ann, "resource": page, "page": {"token": "?"}}, 400),
        ("forward-auth", {**gateway, "X-Forwarded-Uri": "/open"}, 200),
        ("forward-auth/context", {**gateway, "X-Forwarded-Uri": "/shut"}, 401),
        ("forward-auth/encoded-slashes", gateway, 403),
        ("emqx/authn", {**login, "clientid": "a"}, 200),
        ("emqx/authz", {"action": "publish", "topic": "t"}, 200),
        ("mosquitto/user", {**login, "clientid": "b"}, 200),
        ("mosquitto/acl", {"topic": "t", "acc": 2}, 403),
        ("rabbitmq/user", {**login, "client_id": "c"}, 200),
        ("rabbitmq/vhost", {"username": "ann", "vhost": "other"}, 200),
    ]:
        [(method, operation)] = document["paths"][f"/v1/apps/{{app}}/{route}"].items()
        if "requestBody" in operation:
            assert fits(document, operation["requestBody"]["content"]["application/json"], sent), route
        reply = await app.api.request(
            method, f"{app.path}/{route}", **{"json" if method == "post" else "headers": sent}
        )
        assert reply.status == status, (route, reply.body)
        response = operation["responses"].get(str(status)) or operation["responses"]["default"]
        if reply.body or "content" in response:
            kind = reply.headers["Content-Type"].partition(";")[0]
            assert fits(
                document, response["content"][kind], reply.json if re.search("[/+]json", kind) else reply.body.decode()
            ), route
        ours = {name for name in reply.headers if "Grantlog" in name}
        assert ours <= set(response.get("headers", ())), route

    commands = document["paths"]["/v1/apps/{app}/commands"]["post"]["requestBody"]["content"]["application/json"]
    assert not fits(document, commands, {"commands": [{**grant, "tll": 5}]})
