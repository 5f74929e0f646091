"""A TypeScript client, generated from a live server's OpenAPI document with default options."""

import asyncio
import shutil
from pathlib import Path

from tests.harness.api import ADMIN_KEY
from tests.integration.packages import npm_package, run


def build(folder):
    compiler = npm_package("typescript", "5.9.3") / "bin/tsc"
    generator = npm_package("openapi-typescript", "7.13.0") / "bin/cli.js"
    (folder / "node_modules").symlink_to(npm_package("openapi-fetch", "0.17.0").parent)
    calls = Path(shutil.copy(Path(__file__).with_name("calls.mts"), folder))
    run("node", generator, folder / "openapi.json", "-o", folder / "grantlog.ts")
    run("node", compiler, "--strict", "--module", "nodenext", "--target", "es2022", calls)
    return calls.with_suffix(".mjs")


async def test_it_compiles_and_gets_the_right_answers(api, folder):
    (folder / "openapi.json").write_bytes((await api.get("/openapi.json", auth=None)).body)
    program = await asyncio.to_thread(build, folder)
    await asyncio.to_thread(run, "node", program, api.url, ADMIN_KEY)
    assert (await api.get("/v1/apps/shop/members")).ok()["members"][0]["member"] == "user:ann"
