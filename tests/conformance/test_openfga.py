"""OpenFGA's conformance cases, over HTTP against a real server.

A case's stages share one store. As in OpenFGA's own runner, a case of one stage is asked again with its tuples as
contextual ones, objects are also streamed, and all that is listed must pass a check. Checks are also asked in a batch.
"""

import asyncio

import pytest

from tests.dialects.openfga.client import Store, streamed, user_of, users_query
from tests.harness.api import connected
from tests.harness.cluster import scratch_folder
from tests.harness.fga import json_model
from tests.harness.processes import Server

CODES = {
    2000: "validation_error",
    2002: "authorization_model_resolution_too_complex",
    2021: "type_not_found",
    2022: "relation_not_found",
    2027: "invalid_tuple",
}
AT_ONCE = 100


@pytest.fixture(scope="module")
def url(cluster):
    with scratch_folder() as folder, cluster.database() as database_url:
        server = Server(folder, "--database-url", database_url)
        try:
            yield asyncio.run(server.ready()).url
        finally:
            asyncio.run(server.close())


def outcome(reply, read):
    return read(reply) if reply.status == 200 else reply.json["code"] if reply.status == 400 else reply


async def checked(store, key, supposed, fields):
    reply = await store.post("check", tuple_key=key, contextual_tuples={"tuple_keys": supposed}, **fields)
    return outcome(reply, lambda it: it.json["allowed"])


async def check(store, assertion, supposed, fields):
    yield await checked(store, assertion["tuple"], supposed, fields)
    item = {"tuple_key": assertion["tuple"], "contextual_tuples": {"tuple_keys": supposed}, "correlation_id": "it"}
    batch = await store.post("batch-check", checks=[item | {"context": fields["context"]}], **fields)
    result = batch.ok()["result"]["it"]
    yield result["error"]["input_error"] if "error" in result else result["allowed"]


async def list_objects(store, assertion, supposed, fields):
    asked = assertion["request"]
    body = {**asked, "contextual_tuples": {"tuple_keys": supposed}, **fields}
    yield (found := outcome(await store.post("list-objects", **body), lambda it: sorted(it.json["objects"])))
    yield outcome(await store.post("streamed-list-objects", **body), lambda it: sorted(streamed(it)))
    for each in found if isinstance(found, list) else ():
        key = {"user": asked["user"], "relation": asked["relation"], "object": each}
        if await checked(store, key, supposed, fields) is not True:
            yield f"{each} fails a check"


async def list_users(store, assertion, supposed, fields):
    asked = assertion["request"]
    query = users_query(asked["object"], asked["relation"], *asked["filters"])
    reply = await store.post("list-users", **query, contextual_tuples=supposed, **fields)
    yield (found := outcome(reply, lambda it: sorted(map(user_of, it.json["users"]))))
    for each in found if isinstance(found, list) else ():
        key = {"user": each, "relation": asked["relation"], "object": asked["object"]}
        if await checked(store, key, supposed, fields) is not True:
            yield f"{each} fails a check"


KINDS = {"checkAssertions": check, "listObjectsAssertions": list_objects, "listUsersAssertions": list_users}


def expectation(kind, assertion):
    if "errorCode" in assertion:
        return CODES[assertion["errorCode"]]
    return assertion["expectation"] if kind == "checkAssertions" else sorted(assertion.get("expectation") or ())


async def failures_of(store, stage, model, contextual):
    """Yields each assertion's place in the stage, and what was wrong with it."""
    model_id, tuples = await store.model(model), stage.get("tuples") or []
    for start in () if contextual else range(0, len(tuples), AT_ONCE):
        await store.write(*tuples[start : start + AT_ONCE], authorization_model_id=model_id)
    for kind, ask in KINDS.items():
        for index, assertion in enumerate(stage.get(kind) or ()):
            supposed = [*(assertion.get("contextualTuples") or ()), *(tuples if contextual else ())]
            fields = {"authorization_model_id": model_id, "context": assertion.get("context")}
            wrong = [it async for it in ask(store, assertion, supposed, fields) if it != expectation(kind, assertion)]
            yield (kind, index), [f"{assertion} gave {it}{' when contextual' * contextual}" for it in wrong[:1]]


async def test_case(case, url, folder, tally, request):
    stages, failures = case["stages"], []
    models = [await json_model(stage["model"], folder) for stage in stages]
    can_suppose = len(stages) == 1 and len(stages[0].get("tuples") or ()) <= AT_ONCE
    async with connected(url) as api:
        for contextual in (False, True) if can_suppose else (False,):
            store = await Store.create(api)
            for number, stage in enumerate(stages):
                async for place, wrong in failures_of(store, stage, models[number], contextual):
                    name = request.node.name, number, place
                    tally[name] = tally.get(name, True) and not wrong
                    failures += wrong
    assert not failures, "\n".join(failures)
