"""The package, installed from a wheel and from a git URL."""

import sys
import zipfile
from pathlib import Path

import pytest

from tests.harness.cluster import scratch_folder
from tests.harness.processes import ROOT
from tests.harness.readme import run_readme_session
from tests.integration.installs import APART, copy_source, run, source_files

pytestmark = pytest.mark.timeout(1200)

PACKAGES = "grantlog", "projections", "hooks", "service"


@pytest.fixture(scope="module")
def repository():
    with scratch_folder() as folder:
        copy_source(folder, source_files())
        identity = "-c", "user.name=Test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"
        for command in (["init"], ["add", "."], [*identity, "commit", "--message=All of it"]):
            run("git", *command, cwd=folder)
        yield folder


@pytest.fixture(scope="module")
def wheel(repository):
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir=dist", ".", cwd=repository)
    [built] = (repository / "dist").glob("*.whl")
    return built


def test_the_wheel_holds_every_file_of_the_packages_and_no_other(wheel):
    with zipfile.ZipFile(wheel) as archive:
        held = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert held == {name for name in source_files() if Path(name).parts[0] in PACKAGES}
    assert "grantlog/storage/migrations/0001_log.sql" in held


@pytest.mark.parametrize("source", ["wheel", "git"])
async def test_the_readme_session_runs_on_an_install(source, wheel, repository, folder, start_server):
    # The git install takes the newest dependencies that pyproject.toml allows, as pipx and uv do.
    wanted = {
        "wheel": ["--constraint", ROOT / "requirements/constraints.txt", wheel],
        "git": [f"git+{repository.as_uri()}"],
    }
    programs = folder / "venv/bin"
    run(sys.executable, "-m", "venv", "venv", cwd=folder)
    run(programs / "pip", "install", *wanted[source], cwd=folder)
    imported = run(programs / "python", "-c", "import service; print(service.__file__)", cwd=folder)
    assert Path(imported.strip()).is_relative_to(folder)

    server = await start_server(command=[programs / "grantlog"], env=APART)
    await run_readme_session(folder, program=[programs / "grantlog"], **APART)
    assert await server.stop() == 0
