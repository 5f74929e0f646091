import json
import re

from service.cli.plan_text import MARKDOWN_CHARACTERS, PlanText
from tests.manual.pages import example
from tests.plans.files import applied, entry, grant, planned, schema

FIRST = """\
name: docs
groups:
  group:staff: [user:ann, user:bob]
tests:
  - {name: strangers stay out, deny: [user:eve read doc:1]}
grants:
  - {subject: user:dan, actions: [read], resource: doc:1}
  - {subject: user:cy, actions: [read], resource: doc:2}
"""
SECOND = FIRST.replace("user:dan, actions: [read], resource: doc:1", "group:staff, actions: [read], resource: doc")


async def test_a_file_is_planned_saved_and_applied(run, app, folder):
    file = folder / "docs.yaml"
    file.write_text(FIRST)
    assert "add --yes" in await run("apply demo docs.yaml", 2)
    assert "Applied 4 changes" in await run("apply demo docs.yaml --yes")
    (await app.send({**grant("user:cy", "doc:2"), "actions": ["read", "write"]}, reason="incident 12")).ok()
    file.write_text(SECOND)
    shown = await run("plan demo docs.yaml --check --out plan.json", 1, GRANTLOG_KEY=(await app.key("audit"))[7:])
    manual = example("docs/modelling/rules-as-code.md", "DRIFT")
    assert re.sub(r"position \d+, by admin", "position 9, by key:oncall", shown) == manual
    done = json.loads(await run("apply demo docs.yaml --plan plan.json --yes --json --reason merged"))
    assert [it["data"]["reason"] for it in await app.events(done["since"])] == ["merged"] * 3
    assert "No changes" in await run("plan demo docs.yaml --check")
    assert re.search(r"user:cy read,write doc:2 \(drift from file docs\)", await run("log demo"))


async def test_a_failed_test_or_a_refused_rule_is_named_by_its_line_and_nothing_is_written(run, app, folder):
    position, file = await app.position(), folder / "docs.yaml"
    file.write_text(FIRST.replace("user:dan", "anyone"))
    assert "docs.yaml:5:" in (said := await run("apply demo docs.yaml --yes", 2)) and "1 test failed" in said
    file.write_text("name: docs\ngrants:\n  - {subject: user:a, actions: [read], resource: 'topic:#/a'}\n")
    assert "docs.yaml:3:50: resource: " in await run("plan demo docs.yaml", 2)
    assert await app.position() == position


async def test_markdown_is_bounded_and_keeps_names_inside_code_blocks(app):
    rules = [grant(f"user:{n}", f"doc:{n}{'x' * 600}") for n in range(300)]
    plan = await planned(app, grant("anyone", "doc", note="```` @team <b>", condition="true &&\n'```' != ''"), *rules)
    text = PlanText("demo", plan, lambda index: "<i>.yaml", [["FAILED ```\n@team"] * 9_000]).as_markdown()
    outside = re.sub(r"^(`{3,})diff\n.*?\n\1$", "", text, flags=re.DOTALL | re.MULTILINE)
    assert len(text) <= MARKDOWN_CHARACTERS
    assert not re.search("@team|<|doc:|```", outside)
    assert "+ ANYONE gains read on EVERY doc; conditional" in text
    assert len(re.findall(r"And [\d,]+ more\.", outside)) >= 2


async def test_a_changed_schema_is_shown_by_its_lines_with_what_it_opens(app):
    text = "type user\ntype doc\n  relations\n    define write: [user]\n    define read: [user]\n"
    await applied(app, schema(text), entry("user:ann", "doc:1", "write"))
    plan = await planned(
        app, schema(text.replace("read: [user]", "read: [user] or write")), entry("user:ann", "doc:1", "write")
    )
    shown = PlanText("demo", plan, str).for_terminal()
    assert re.findall(r"([-+]) +define (.*?)\x1b", shown) == [("-", "read: [user]"), ("+", "read: [user] or write")]
    assert "+ user:ann gains read on doc:1" in shown


async def test_a_plan_says_if_the_tests_assume_other_settings_than_the_app_has(run, app, folder):
    (folder / "docs.yaml").write_text(FIRST)
    await app.run("set_trigger", enabled=False)
    shown = await run("plan demo docs.yaml")
    assert re.findall(r"assume (\w+).*\(other_settings\)", shown) == ["trigger"]
    assert "(trigger_off)" in shown
