"""The client's page, and its package as installed from a wheel and from a git URL."""

import asyncio
import sys
import tomllib
import zipfile

import pytest
from aiohttp.test_utils import TestClient, TestServer
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from grantlog_client import AsyncClient
from tests.harness.processes import ROOT
from tests.integration.installs import copy_source, run, source_files
from tests.manual.pages import blocks, example

PAGE = "docs/reference/python-client.md"
FOLDER = "clients/python"


@pytest.fixture
async def key(app):
    return (await app.run("issue_key", name="web", scope="manage"))["key"]


async def test_the_page(app, key):
    async with AsyncClient(app.api.url, app="demo", key=key) as async_client:
        names = {"key": key, "async_client": async_client}
        for block in blocks(PAGE):
            if block.language == "python":
                await asyncio.to_thread(exec, block.text.replace("http://127.0.0.1:8080", app.api.url), names)
        names["client"].close()
        async with TestClient(TestServer(names["site"], host="127.0.0.1")) as site:
            assert [(await site.get(path)).status for path in ("/health", "/books")] == [404, 401]


@pytest.mark.timeout(600)
@pytest.mark.parametrize("source", ["wheel", "git"])
async def test_it_installs_without_the_server(source, app, key, folder):
    files = [name for name in source_files() if name.startswith(FOLDER) or "/" not in name]
    repository, python = copy_source(folder / "repository", files), folder / "venv/bin/python"

    def install():
        run(sys.executable, "-m", "venv", "venv", cwd=folder)
        if source == "git":
            identity = "-c", "user.name=Test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"
            for command in (["init"], ["add", "."], [*identity, "commit", "--message=All of it"]):
                run("git", *command, cwd=repository)
            wanted = (
                example(PAGE, "git+URL").splitlines()[-1].split("'")[1].replace("URL", f"file://localhost{repository}")
            )
        else:
            run(python, "-m", "pip", "wheel", "--no-deps", "--wheel-dir=dist", repository / FOLDER, cwd=folder)
            [wanted] = (folder / "dist").glob("*.whl")
            with zipfile.ZipFile(wanted) as archive:
                held = {f"{FOLDER}/{name}" for name in archive.namelist() if ".dist-info/" not in name}
            assert held == {name for name in files if name.startswith(f"{FOLDER}/grantlog_client/")}
        run(python, "-m", "pip", "install", wanted, cwd=folder)
        return {canonicalize_name(it.split()[0]) for it in run(python, "-m", "pip", "list", cwd=folder).splitlines()}

    installed = await asyncio.to_thread(install)
    of_server = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert installed.isdisjoint(canonicalize_name(Requirement(it).name) for it in of_server)
    assert ("fastapi" in installed) == (source == "git")

    program = f"key = {key!r}\n" + example(PAGE, "import Check, Client").replace("http://127.0.0.1:8080", app.api.url)
    (folder / "program.py").write_text(program + "import grantlog_client.fastapi\n" * (source == "git"))
    await asyncio.to_thread(run, python, "program.py", cwd=folder)
    assert await app.allows("user:ann", "read", "doc:1")

    if source == "wheel":
        mistakes = 'client.run({"type": "grant", "subjects": "user:ann"})\nclient.check("user:ann", "read")\n'
        (folder / "mistakes.py").write_text(program + mistakes)
        with pytest.raises(AssertionError) as found:
            mypy = sys.executable, "-m", "mypy", "--strict", "--python-executable", python, "mistakes.py"
            await asyncio.to_thread(run, *mypy, cwd=folder)
        lines = {
            int(it.split("mistakes.py:")[1].split(":")[0]) for it in str(found.value).splitlines() if ": error:" in it
        }
        assert lines == {program.count("\n") + 1, program.count("\n") + 2}
