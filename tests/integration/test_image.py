"""The Dockerfile's own steps, without a container engine: each of its folders is one in a scratch folder."""

import asyncio
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.harness.api import eventually
from tests.harness.certificates import self_signed
from tests.harness.cluster import scratch_folder, tamper
from tests.harness.processes import KEYS, ROOT, environment
from tests.harness.readme import run_readme_session
from tests.integration.installs import APART, copy_source, run, source_files

pytestmark = pytest.mark.timeout(1200)


def lines(path):
    return [line for line in path.read_text().replace("\\\n", "").splitlines() if line and not line.startswith("#")]


def stages():
    """For each stage, the arguments of each kind of instruction."""
    found = []
    for line in lines(ROOT / "docker/Dockerfile"):
        instruction, _, arguments = line.partition(" ")
        if instruction == "FROM":
            found.append({})
        found[-1].setdefault(instruction, []).append(arguments)
    return found


def build_context():
    everything, *rules = lines(ROOT / ".dockerignore")
    assert everything == "*"
    admitted = [rule[1:] for rule in rules if rule.startswith("!")]
    return [name for name in source_files() if any(Path(name).is_relative_to(each) for each in admitted)]


class Image:
    def __init__(self, root):
        self._root = root
        build, self.final = stages()
        assert build["COPY"] == [". ."] and self.final["COPY"] == ["--from=build /opt/grantlog /opt/grantlog"]
        source = copy_source(root / "src", build_context())
        for step in build["RUN"]:
            run("sh", "-c", self._moved(step), cwd=source, PATH=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
        source.rename(root / "not in the final stage")
        self.entrypoint = json.loads(self.final["ENTRYPOINT"][0])

    def env(self, data):
        settings = self._moved(" ".join(self.final["ENV"])).replace("$PATH", os.environ["PATH"])
        env = dict(setting.split("=", 1) for setting in re.split(r" (?=[A-Z_]+=)", settings))
        assert [env["GRANTLOG_DATA_DIR"]] == self.final["VOLUME"]
        assert env["GRANTLOG_LISTEN"] == f"0.0.0.0:{self.final['EXPOSE'][0]}"
        return {**env, **APART, "GRANTLOG_DATA_DIR": str(data), "GRANTLOG_LISTEN": "127.0.0.1:0"}

    async def health(self, data):
        command = json.loads(self._moved(self.final["HEALTHCHECK"][0].partition(" CMD ")[2]))
        options = {"env": environment(**self.env(data)), "cwd": data, "capture_output": True, "timeout": 60}
        done = await asyncio.to_thread(subprocess.run, command, **options)
        assert b"Traceback" not in done.stderr
        return done.returncode

    def _moved(self, text):
        return text.replace("/opt/", f"{self._root}/opt/")


@pytest.fixture(scope="module")
def image():
    with scratch_folder() as root:
        yield Image(root)


def test_it_serves_as_the_user_that_it_creates():
    final = stages()[-1]
    uid = re.search(r"useradd --uid (\d+)", final["RUN"][0])[1]
    assert uid != "0" and final["USER"] == [f"{uid}:{uid}"]
    assert json.loads(final["CMD"][0]) == ["serve"]


async def test_it_runs_the_readme_session_and_is_healthy_only_once_it_serves(image, folder, start_server):
    assert await image.health(folder) == 1
    await start_server(command=image.entrypoint, env=image.env(folder))
    assert await image.health(folder) == 0
    await run_readme_session(folder, program=image.entrypoint, **image.env(folder))


async def test_the_health_check_works_over_tls(image, folder, start_server, database_url):
    certificate, key = self_signed(folder)
    flags = "--database-url", database_url, "--tls-cert", certificate, "--tls-key", key
    await start_server(*flags, command=image.entrypoint, env=image.env(folder))
    assert await image.health(folder) == 0


async def test_a_node_that_has_stopped_serving_is_unhealthy(image, folder, start_server, database_url):
    server = await start_server("--database-url", database_url, command=image.entrypoint, env=image.env(folder) | KEYS)
    await server.api.create_app()
    tamper(database_url, "DELETE FROM grantlog_events")
    await eventually(lambda: "stopped serving" in server.output)
    assert await image.health(folder) == 1
