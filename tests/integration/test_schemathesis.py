"""Schemathesis against the OpenAPI document of a live server: nothing that it sends gets a 500."""

import asyncio
import json
import subprocess
import sys
from collections import Counter

import pytest

from tests.harness.api import ADMIN_KEY
from tests.harness.processes import environment
from tests.hooks.webhooks.receiver import running_receiver
from tests.hooks.webhooks.webhook import subscribe

# These two take a URL, and no generated host may be resolved or called. The third never ends.
LEFT_OUT = {
    "POST /v1/apps/{app}/webhooks",
    "PATCH /v1/apps/{app}/webhooks/{webhook}",
    "GET /v1/apps/{app}/events/stream",
}

CONFIG = """
[parameters]
"path.app" = "demo"
"path.webhook" = "{webhook}"

# Trying other methods on a path would reach what is left out.
[phases.coverage]
unexpected-methods = []
"""


def takes_a_url(schema, document, seen=()):
    if isinstance(schema, list):
        return any(takes_a_url(each, document, seen) for each in schema)
    if not isinstance(schema, dict):
        return False
    if isinstance(reference := schema.get("$ref"), str) and reference not in seen:
        named = document["components"]["schemas"][reference.rpartition("/")[2]]
        return takes_a_url(named, document, (*seen, reference))
    names = [*schema.get("properties", ()), str(schema.get("name", ""))]
    return any("url" in name.lower() for name in names) or takes_a_url(list(schema.values()), document, seen)


@pytest.mark.timeout(900)
async def test_no_generated_request_gets_a_500(start_server, database_url, folder, capsys):
    server = await start_server("--database-url", database_url, "--allow-hook-network", "127.0.0.1/32")
    app = await server.api.create_app()
    await app.run("create_resource", resource="topic:news", owners=["user:ann"])
    await app.run("add_member", group="group:staff", member="user:ann")
    await app.grant("group:staff", "publish", "topic:site/+/temp")

    document = (await server.api.get("/openapi.json")).ok()
    paths = document["paths"]
    operations = {f"{method.upper()} {path}": each for path in paths for method, each in paths[path].items()}
    for name, operation in operations.items():
        sent = [operation.get("requestBody"), operation.get("parameters")]
        assert name in LEFT_OUT or not takes_a_url(sent, document), f"{name} takes a URL: leave it out"
    assert takes_a_url(operations["POST /v1/apps/{app}/webhooks"]["requestBody"], document)

    async with running_receiver() as receiver:
        (folder / "schemathesis.toml").write_text(CONFIG.format(webhook=(await subscribe(app, receiver)).id))
        # Cut from the document, not filtered by an option, so that Schemathesis cannot know of them.
        for method, path in map(str.split, LEFT_OUT):
            del paths[path][method.lower()]
        (folder / "openapi.json").write_text(json.dumps(document))
        command = [sys.executable, "-m", "schemathesis.cli", "run", "openapi.json", "--url", server.url]
        command += ["--header", f"Authorization: Bearer {ADMIN_KEY}", "--checks", "not_a_server_error"]
        command += ["--seed", "1", "--max-examples", "30", "--generation-database", "none", "--max-redirects", "0"]
        command += ["--phases", "coverage,fuzzing"]
        command += ["--continue-on-failure", "--suppress-health-check", "all", "--request-timeout", "60"]
        command += ["--report", "har", "--report-har-path", "sent.har"]
        options = {"cwd": folder, "env": environment(no_proxy="127.0.0.1"), "capture_output": True, "text": True}
        done = await asyncio.to_thread(subprocess.run, command, timeout=800, **options)

    assert done.returncode == 0, done.stdout[-8000:] + done.stderr + server.output[-4000:]
    assert f"Tested: {len(operations) - len(LEFT_OUT)}\n" in done.stdout, done.stdout
    assert '"level": "error"' not in server.output
    entries = json.loads((folder / "sent.har").read_text())["log"]["entries"]
    statuses = Counter(entry["response"]["status"] for entry in entries)
    with capsys.disabled():
        print(f"\n{len(operations) - len(LEFT_OUT)} operations, {len(entries)} requests:", sorted(statuses.items()))
    # The requests got past authentication and into the app.
    assert statuses[200] > 200 and statuses[400] > 200 and max(statuses) < 500
    assert (await server.api.get("/v1/verify")).ok()["ok"]
