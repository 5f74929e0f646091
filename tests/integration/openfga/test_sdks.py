"""OpenFGA's Python and JavaScript SDKs against a live server."""

import asyncio
import json
from pathlib import Path

import pytest
from openfga_sdk import ClientConfiguration, OpenFgaClient, exceptions, models
from openfga_sdk.client import models as requests
from openfga_sdk.client.models.list_users_request import ClientListUsersRequest
from openfga_sdk.credentials import CredentialConfiguration, Credentials

from tests.dialects.openfga.client import Store
from tests.dialects.openfga.conftest import DRIVE
from tests.harness.api import ADMIN_KEY
from tests.harness.fga import json_model
from tests.integration.packages import npm_package, run

ANN = {"user": "user:ann", "relation": "viewer", "object": "doc:1"}
BOB = ANN | {"user": "user:bob", "object": "doc:2"}


def client_of(server, key, store_id=None):
    credentials = Credentials("api_token", CredentialConfiguration(api_token=key))
    return OpenFgaClient(ClientConfiguration(api_url=server.url, store_id=store_id, credentials=credentials))


@pytest.fixture
async def client(server, folder):
    async with client_of(server, ADMIN_KEY) as client:
        client.set_store_id((await client.create_store(models.CreateStoreRequest("a drive"))).id)
        written = await client.write_authorization_model(await json_model(DRIVE, folder))
        client.set_authorization_model_id(written.authorization_model_id)
        await client.write_tuples(
            [
                requests.ClientTuple("user:ann", "member", "group:g"),
                requests.ClientTuple("group:g#member", "viewer", "folder:f"),
                requests.ClientTuple("folder:f", "parent", "doc:1"),
                requests.ClientTuple(**BOB, condition=models.RelationshipCondition("open", {"closes": 17})),
            ]
        )
        yield client


async def test_python_asks(client, server):
    assert await Store(server.api, client.get_store_id()).app.allows(*ANN.values())
    assert (await client.check(requests.ClientCheckRequest(**ANN))).allowed
    banned = [requests.ClientTuple("group:g#member", "banned", "doc:1")]
    assert not (await client.check(requests.ClientCheckRequest(**ANN, contextual_tuples=banned))).allowed

    contexts = {"early": {"hour": 9}, "late": {"hour": 20}, "never": None}
    items = [requests.ClientBatchCheckItem(**BOB, correlation_id=name, context=it) for name, it in contexts.items()]
    items += [requests.ClientBatchCheckItem(**ANN) for _ in range(60)]
    results = {
        it.correlation_id: it for it in (await client.batch_check(requests.ClientBatchCheckRequest(items))).result
    }
    assert [bool(results[it].allowed) for it in contexts] == [True, False, False]
    assert results["never"].error.input_error == "validation_error"
    assert sum(bool(it.allowed) for it in results.values()) == 61

    objects = requests.ClientListObjectsRequest("user:ann", "viewer", "doc")
    assert (await client.list_objects(objects)).objects == ["doc:1"]
    assert [it.object async for it in client.streamed_list_objects(objects)] == ["doc:1"]
    relations = requests.ClientListRelationsRequest("user:ann", ["owner", "viewer"], "doc:1")
    assert await client.list_relations(relations) == ["viewer"]

    everyone = [requests.ClientTuple("user:*", "viewer", "folder:f"), *banned]
    users = ClientListUsersRequest(models.FgaObject("doc", "1"), "viewer", [models.UserTypeFilter("user")], everyone)
    assert [it.wildcard.type for it in (await client.list_users(users)).users] == ["user"]
    root = (await client.expand(requests.ClientExpandRequest("viewer", "doc:1"))).tree.root
    assert root.difference.base.union.nodes[2].leaf.tuple_to_userset.computed[0].userset == "folder:f#viewer"


async def test_python_manages(client):
    store = await client.get_store()
    assert store.name == "a drive" and (await client.list_stores()).stores[0].created_at == store.created_at
    model = (await client.read_latest_authorization_model()).authorization_model
    assert model == (await client.read_authorization_model()).authorization_model
    assert model.conditions["open"].parameters["hour"].type_name == "TYPE_NAME_INT"
    assert (await client.write_authorization_model(model)).authorization_model_id > model.id

    first = await client.read(models.ReadRequestTupleKey(), {"page_size": 3})
    rest = await client.read(models.ReadRequestTupleKey(), {"continuation_token": first.continuation_token})
    assert [it.key.condition.context for it in rest.tuples] == [{"closes": 17}]
    await client.delete_tuples([requests.ClientTuple(**BOB)])
    ignoring = requests.ConflictOptions(on_missing_deletes=requests.ClientWriteRequestOnMissingDeletes.IGNORE)
    await client.delete_tuples([requests.ClientTuple(**BOB)], {"conflict": ignoring})
    changes = (await client.read_changes(requests.ClientReadChangesRequest("doc"))).changes
    assert [it.operation.rpartition("_")[2] for it in changes] == ["WRITE", "WRITE", "DELETE"]

    await client.write_assertions([requests.ClientAssertion(**ANN, expectation=False)])
    assert [(it.tuple_key.user, it.expectation) for it in (await client.read_assertions()).assertions] == [
        ("user:ann", False)
    ]
    await client.delete_store()
    with pytest.raises(exceptions.NotFoundException):
        await client.get_store()


async def test_python_raises_its_own_errors(client, server):
    with pytest.raises(exceptions.ValidationException) as raised:
        await client.delete_tuples([requests.ClientTuple(**ANN)])
    assert raised.value.parsed_exception.code == "write_failed_due_to_invalid_input"
    key = await Store(server.api, client.get_store_id()).app.run("issue_key", name="web", scope="check")
    async with client_of(server, key["key"], client.get_store_id()) as limited:
        assert (await limited.check(requests.ClientCheckRequest(**ANN))).allowed
        with pytest.raises(exceptions.ForbiddenException):
            await limited.write_tuples([requests.ClientTuple(**ANN)])
    async with client_of(server, "wrong", client.get_store_id()) as stranger:
        with pytest.raises(exceptions.UnauthorizedException):
            await stranger.check(requests.ClientCheckRequest(**ANN))


async def test_javascript(server, folder):
    sdk, model = npm_package("@openfga/sdk", "0.9.7"), json.dumps(await json_model(DRIVE, folder))
    calls = Path(__file__).with_name("calls.js")
    store_id = (await asyncio.to_thread(run, "node", calls, sdk, server.url, ADMIN_KEY, model)).strip()
    assert await Store(server.api, store_id).app.allows(*ANN.values())
