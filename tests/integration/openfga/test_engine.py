"""Seeded random stores get the same answers here as from the OpenFGA server that is built into `fga`.

Set OPENFGA_SEEDS to try more of them.
"""

import json
import os

import pytest

from tests.dialects.openfga.client import Store, key, text_of
from tests.harness.fga import fga, json_model
from tests.integration.openfga.random_stores import USERS, USERSETS, objects_of, random_store

SEEDS = range(int(os.environ.get("OPENFGA_SEEDS", 15)))
CONTEXT = {"x": 2}
ASKING = {"user": [*USERS, "user:nobody", "user:*"], "group#member": [f"{it}#member" for it in objects_of("group")]}
TARGETS = [(relation, resource) for kind, relation in USERSETS for resource in objects_of(kind)]


def every_question():
    """As the tests of a store file. What they expect does not matter."""
    full = {"name": "with a context", "check": [], "list_objects": [], "list_users": []}
    others = {"name": "where every condition holds, and where none does", "check": []}
    for relation, resource in TARGETS:
        asked = {"object": resource, "context": CONTEXT}
        for x in 0, 5:
            others["check"].append({**asked, "context": {"x": x}, "users": USERS, "assertions": {relation: True}})
        for wanted, users in ASKING.items():
            user_filter = [dict(zip(("type", "relation"), wanted.split("#"), strict=False))]
            full["check"].append({**asked, "users": users, "assertions": {relation: True}})
            full["list_users"].append({**asked, "user_filter": user_filter, "assertions": {relation: {"users": []}}})
    for kind, relation in USERSETS:
        for user in USERS:
            full["list_objects"].append({"user": user, "type": kind, "context": CONTEXT, "assertions": {relation: []}})
    return [full, others]


async def engines_results(made, folder):
    (folder / "random.fga.yaml").write_text(json.dumps({**made._asdict(), "tests": every_question()}))
    options = "--tests", "random.fga.yaml", "--verbose", "--suppress-summary"
    done = await fga("model", "test", *options, folder=folder, succeeds=False)
    if "no entrypoints" in done.stderr or "potential loop" in done.stderr:
        pytest.skip("OpenFGA refuses this recursive model")
    assert done.stdout, done.stderr
    return json.loads(done.stdout)


async def batch_of(store, checks, context):
    """Each check's answer, or None for an error."""
    items = [{"tuple_key": key(it), "context": context, "correlation_id": str(n)} for n, it in enumerate(checks)]
    results = {}
    for start in range(0, len(items), 50):
        results |= (await store.post("batch-check", checks=items[start : start + 50])).ok()["result"]
    return {it: results[str(n)].get("allowed") for n, it in enumerate(checks)}


def covered_by(listed, users):
    return {it for it in users if it in listed or ("user:*" in listed and f"-{it}" not in listed)}


@pytest.mark.parametrize("cyclic", [False, True], ids=["acyclic", "cyclic"])
@pytest.mark.parametrize("seed", SEEDS)
async def test_the_answers_agree(api, folder, seed, cyclic):
    made = random_store(seed, cyclic)
    full, others = await engines_results(made, folder)
    store = await Store.create(api)
    await store.model(await json_model(made.model, folder))
    await store.write(*made.tuples)

    checks = {text_of(it["request"]): it["got"] for it in full["check_results"]}
    assert await batch_of(store, checks, CONTEXT) == checks and set(checks.values()) == {True, False}

    # Without the value OpenFGA fails more often. An answer here must be the one that it gives for every value.
    lacking = await batch_of(store, {text_of(it["request"]): None for it in others["check_results"]}, None)
    for each in others["check_results"]:
        asked = text_of(each["request"])
        assert lacking[asked] is None or lacking[asked] == each["got"] == checks[asked], asked

    for each in full["list_objects_results"]:
        asked = [each["request"][it] for it in ("user", "relation", "type")]
        assert await store.objects(*asked, context=CONTEXT) == sorted(each["got"] or ()), asked

    for each in full["list_users_results"]:
        request, theirs = each["request"], sorted(each["got"]["users"] or ())
        resource, relation = "{type}:{id}".format(**request["object"]), request["relation"]
        wanted = "#".join(filter(None, map(request["user_filters"][0].get, ("type", "relation"))))
        ours, users = await store.users(resource, relation, wanted, context=CONTEXT), ASKING[wanted]
        allowed = {it for it in users if checks[f"{it} {relation} {resource}"]}
        assert covered_by(ours, users) == allowed, request
        # OpenFGA's list leaves out a wildcard's exceptions, and now and then contradicts its own checks.
        if covered_by(theirs, users) == allowed:
            assert set(theirs) <= set(ours) if "user:*" in theirs else theirs == ours, request
