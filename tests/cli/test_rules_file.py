"""`grantlog test`, `dump` and `rules-schema`."""

import json
from xml.etree import ElementTree

from grantlog.rules_file.json_schema import json_schema
from tests.harness.processes import run_cli
from tests.manual.pages import example
from tests.rules_file.samples import PLANT, granting


async def test_the_manuals_failure_is_what_is_printed(folder):
    (folder / "plant.yaml").write_text(PLANT.replace("plant/a/temp", "plant/a/keys"))
    done = await run_cli("test", "plant.yaml", cwd=folder)
    assert (done.returncode, done.stderr) == (1, "")
    assert done.stdout == example("docs/modelling/rules-as-code.md", "FAILED")


async def test_every_file_is_judged_and_reported_as_junit(folder):
    files = {
        "good.yaml": PLANT,
        "fails.yaml": granting() + 'tests: [{name: "<a>\\0\\u4e2d", deny: [user:ann read doc:1]}]\n',
        "bad.yaml": granting("topic:#/a"),
        "none.yaml": granting("topic:a"),
    }
    for name, text in files.items():
        (folder / name).write_text(text)
    done = await run_cli(
        "test", *files, "missing.yaml", "--junit", "out/report.xml", cwd=folder, PYTHONIOENCODING="cp1252"
    )
    assert done.returncode == 2
    assert "good.yaml: 2 tests passed (6 checks)" in done.stdout and "has no tests" in done.stdout
    assert "Error: bad.yaml:5:15: resource: " in done.stderr and "cannot read missing.yaml" in done.stderr
    assert "Warning: none.yaml:4:5: actions: " in done.stderr
    report = ElementTree.parse(folder / "out" / "report.xml").getroot()
    assert [report.get(it) for it in ("tests", "failures", "errors", "skipped")] == ["6", "1", "2", "1"]
    assert "user:ann may read doc:1 (resource level, line 3)" in report.find(".//failure").text

    assert (await run_cli("test", "none.yaml", "--fail-on-warnings", cwd=folder)).returncode == 1
    assert (await run_cli("test", "--junit", *files, cwd=folder)).returncode == 2
    assert (folder / "good.yaml").read_text() == PLANT


async def test_a_dump_is_a_valid_file_and_its_status_tells_of_widening(run, cli, app):
    await app.grant("user:José", "subscribe", "topic:a/#")
    assert "the rules are valid" in await run("test -", input=await run("dump demo"))
    await app.run("suspend_subject", subject="user:José")
    done = await cli("dump", "demo")
    assert done.returncode == 1 and "may allow more than the app, for it leaves out suspensions (1)" in done.stderr
    assert json.loads(await run("rules-schema")) == json_schema()
