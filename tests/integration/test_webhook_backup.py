"""A webhook's secrets in a backup, with real servers."""

from service.runtime.data_folder import read_line
from tests.harness.api import App, bearer
from tests.harness.processes import run_cli
from tests.hooks.webhooks.receiver import running_receiver

HOOKS = "--allow-hook-network", "127.0.0.1/32"


async def test_a_restored_webhook_has_its_url_and_headers(start_server, folder):
    first = await start_server(*HOOKS, env={})
    admin = bearer(read_line(folder / ".grantlog/admin.key"))
    app = App(first.api, "demo", (await first.api.post("/v1/apps", {"id": "demo"}, auth=admin)).ok(201)["secret"])
    async with running_receiver() as receiver:
        body = {"url": f"{receiver.url}?sp=%2Fx", "headers": {"X-Key": "hunter2"}}
        hook = (await app.post("webhooks", body, auth=admin)).ok(201)["id"]
        assert (await run_cli("backup", "create", "saved", cwd=folder)).returncode == 0
        await first.stop()
        assert (await run_cli("backup", "restore", "saved", "--data-dir", "new", cwd=folder)).returncode == 0
        second = await start_server(*HOOKS, "--data-dir", "new", env={})
        (await app.on(second.api).post(f"webhooks/{hook}/test", {}, auth=admin)).ok()
        [call] = await receiver.got(1)
    assert (call.path, call.headers["X-Key"]) == ("/hook?sp=%2Fx", "hunter2")
