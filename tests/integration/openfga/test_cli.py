"""OpenFGA's `fga` against a live server."""

import json

import pytest
import yaml

from tests.dialects.openfga.client import Store, key, text_of

FILES = {
    "fga.mod": "schema: '1.2'\ncontents:\n  - core.fga\n  - wiki.fga\n",
    "core.fga": """module core
type user
type org
  relations
    define member: [user, user with until]
condition until(now: timestamp, end: timestamp) {
  now < end
}
""",
    "wiki.fga": """module wiki
extend type org
  relations
    define writer: [user] and member
type page
  relations
    define org: [org]
    define reader: [user:*, org#member] or writer from org
""",
}
TUPLES = [
    *map(key, ("user:ann member org:o", "user:ann writer org:o", "user:cy writer org:o", "org:o org page:1")),
    key("user:bob member org:o", "until", end="2030-01-01T00:00:00Z"),
    *(key(f"org:o#member reader page:p{it}") for it in range(120)),
]
EARLY = {"now": "2029-01-01T00:00:00Z"}
TESTS = [
    {
        "name": "readers",
        "check": [
            {"user": "user:ann", "object": "page:1", "assertions": {"reader": True}},
            {"user": "user:cy", "object": "page:1", "assertions": {"reader": False}},
        ],
        "list_objects": [{"user": "user:ann", "type": "org", "assertions": {"writer": ["org:o"]}}],
        "list_users": [
            {
                "object": "page:p7",
                "user_filter": [{"type": "user"}],
                "context": EARLY,
                "assertions": {"reader": {"users": ["user:ann", "user:bob"]}},
            }
        ],
    }
]


@pytest.fixture
async def store(server, fga, folder):
    stored = {"name": "a wiki", "model_file": "fga.mod", "tuples": TUPLES, "tests": TESTS}
    for name, text in (FILES | {"wiki.fga.yaml": yaml.safe_dump(stored)}).items():
        (folder / name).write_text(text)
    await fga("store", "import", "--file", "wiki.fga.yaml")
    [listed] = json.loads((await fga("store", "list")).stdout)["stores"]
    return Store(server.api, listed["id"])


async def test_a_store_with_modules_goes_in_and_comes_out_the_same(store, fga, folder):
    assert await store.app.allows("user:ann", "reader", "page:1")
    local = await fga("model", "transform", "--file", "fga.mod", "--output-format", "fga")
    served = await fga("model", "get", "--store-id", store.id, "--format", "fga")
    assert served.stdout.strip() == local.stdout.strip() and "extended by: module: wiki" in served.stdout

    await fga("store", "export", "--store-id", store.id, "--max-tuples", 1_000, "--output-file", "out.fga.yaml")
    exported = yaml.safe_load((folder / "out.fga.yaml").read_text())
    assert sorted(exported["tuples"], key=text_of) == sorted(TUPLES, key=text_of)
    assert sum(len(it.get("users") or [it["user"]]) for it in exported["tests"][0]["check"]) == 2


async def test_model_test_asks_the_server_when_its_file_has_no_model(store, fga, folder):
    (folder / "remote.fga.yaml").write_text(yaml.safe_dump({"tests": TESTS}))
    await fga("model", "test", "--store-id", store.id, "--tests", "remote.fga.yaml")

    await store.delete("user:ann member org:o")
    failed = await fga("model", "test", "--store-id", store.id, "--tests", "remote.fga.yaml", succeeds=False)
    for count in "Checks 1/2 passing", "ListObjects 0/1 passing", "ListUsers 0/1 passing":
        assert count in failed.stdout + failed.stderr
    # The trap: with a model in the file, the program tests its own engine and passes whatever the server holds.
    await fga("model", "test", "--store-id", store.id, "--tests", "wiki.fga.yaml")


async def test_the_other_commands(store, fga):
    async def said(line, *more):
        return json.loads((await fga(*line.split(), *more, "--store-id", store.id)).stdout)

    assert (await said("store get"))["name"] == "a wiki"
    newest = (await said("model write --file fga.mod"))["authorization_model_id"]
    listed = [it["id"] for it in (await said("model list"))["authorization_models"]]
    assert len(listed) == 2 and listed[0] == newest

    await said("tuple write user:* reader page:open")
    assert [it["key"]["user"] for it in (await said("tuple read --object page:open"))["tuples"]] == ["user:*"]
    assert len((await said("tuple read --max-pages 0"))["tuples"]) == len(TUPLES) + 1
    assert (await said("query check user:bob reader page:p1 --context", json.dumps(EARLY)))["allowed"]
    assert (await said("query check user:cy reader page:1 --contextual-tuple", "user:cy member org:o"))["allowed"]
    assert (await said("query list-objects user:cy reader page"))["objects"] == ["page:open"]
    assert (await said("query list-relations user:cy org:o"))["relations"] == []
    users = await said("query list-users --object page:open --relation reader --user-filter user")
    assert users["users"] == [{"wildcard": {"type": "user"}}]
    assert "intersection" in (await said("query expand writer org:o"))["tree"]["root"]
    await said("tuple delete user:* reader page:open")
    changes = (await said("tuple changes --type page"))["changes"]
    assert (len(changes), changes[-1]["operation"]) == (123, "TUPLE_OPERATION_DELETE")

    refused = await fga("tuple", "write", "org:o", "reader", "page:1", "--store-id", store.id, succeeds=False)
    assert "reader of page takes org#member, user:*, and not org" in refused.stderr
    await said("store delete --force")
    assert json.loads((await fga("store", "list")).stdout)["stores"] == []


async def test_moving_over_as_the_manual_says_keeps_the_store_id(store, server, fga):
    await fga("store", "export", "--store-id", store.id, "--max-tuples", 10_000_000, "--output-file", "shop.fga.yaml")
    moved = await Store.of(await server.api.create_app("01ARZ3NDEKTSV4RRFFQ69G5FAV", dialects=["openfga"]))
    await fga("store", "import", "--store-id", moved.id, "--file", "shop.fga.yaml", "--max-tuples-per-write", 100)
    assert moved.id == moved.app.id and sorted(await moved.read()) == sorted(map(text_of, TUPLES))
    assert await moved.using(await moved.app.key("check")).allows("user:ann reader page:1")
