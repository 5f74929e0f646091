"""The manual's links lead somewhere, its references are complete, and each of its examples has a test."""

import re

import pytest
from msgspec import inspect

from grantlog.commands.native import COMMANDS
from service import config, wiring
from service.cli.commands import cli
from tests.decision import test_scenarios
from tests.harness.processes import ROOT
from tests.manual.likeness import is_shown
from tests.manual.pages import PAGES, blocks, example, own_test

EVENTS = "docs/reference/events.md"
BLOCKS = [(page, block) for page in PAGES for block in blocks(page)]


def prose(page):
    return re.sub(r"(?ms)^ *```.*?^ *```|<!--.*?-->", "", (ROOT / page).read_text())


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def unnamed(names, page):
    text = prose(f"docs/reference/{page}")
    return sorted(name for name in names if not re.search(f"`{name}[` ]", text))


def keys(shape):
    """Of a structure in the YAML file, at every depth."""
    for field in getattr(shape, "fields", ()):
        yield field.encode_name
        yield from keys(field.type)
    for inner in (
        *getattr(shape, "types", ()),
        *(getattr(shape, it, None) for it in ("type", "item_type", "value_type")),
    ):
        yield from keys(inner) if inner else ()


def test_every_link_resolves_and_the_readme_links_every_page():
    linked, broken = set(), []
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
            target = ((ROOT / page).parent / path).resolve() if path else ROOT / page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append((page, path, anchor))
            linked |= {target} if page == "README.md" else set()
    assert broken == []
    assert [page for page in PAGES if ROOT / page not in linked] == ["README.md"]


def test_every_page_that_the_code_names_exists():
    folders = "grantlog", "projections", "hooks", "service", "bench", "docker", "examples"
    files = [it for folder in folders for it in (ROOT / folder).rglob("*") if it.is_file() and it.suffix != ".pyc"]
    named = {page for file in files for page in re.findall(rb"\bdocs/[\w/-]+\.md", file.read_bytes())}
    assert {page.decode() for page in named} - set(PAGES) == set()


def test_the_references_name_every_command():
    assert unnamed(COMMANDS, "api.md") == []
    assert unnamed(cli.commands, "cli.md") == []


def test_the_configuration_names_every_setting_and_variable():
    shapes = config.Config, *wiring.FEATURES.sections
    assert unnamed({key for shape in shapes for key in keys(inspect.type_info(shape))}, "configuration.md") == []
    source = "".join(file.read_text() for file in (ROOT / "service").rglob("*.py"))
    of_keys = {f"GRANTLOG_{key.upper()}" for key in config.Config.__struct_fields__}
    assert unnamed(set(re.findall(r'"(GRANTLOG_[A-Z_]+)"', source)) - of_keys, "configuration.md") == []


def test_every_example_is_run_or_marked_as_a_synopsis():
    idle = []
    for page, block in BLOCKS:
        if test := block.marks.get("test") or own_test(page):
            assert page.rpartition("/")[2] in (ROOT / test).read_text(), f"{test} does not read {page}"
        elif block.kind is None:
            idle.append(block.where)
    assert idle == []


def test_the_targets_shown_are_the_makefiles():
    shown = {line.split()[1] for _, block in BLOCKS if block.kind == "make" for line in block.text.splitlines()}
    assert shown <= set(re.search(r"\.PHONY:(.*)", (ROOT / "Makefile").read_text())[1].split())


def test_the_settings_shown_are_valid(tmp_path):
    for _, block in BLOCKS:
        if "config" in block.marks:
            (tmp_path / "grantlog.yaml").write_text(block.text)
            wiring.validate(config.load(str(tmp_path / "grantlog.yaml"), {}))


async def test_the_scenario_shown_holds(tmp_path, api, start_node, clock):
    (tmp_path / "shown.yaml").write_text(example("CONTRIBUTING.md", "steps:"))
    await test_scenarios.test_scenario(tmp_path / "shown.yaml", api, start_node, clock)


def test_no_example_gives_a_date_that_could_pass():
    """Write a length of time, a year that is over, or 2099. Times in what is printed are never compared."""
    given = {str(it): it.read_text() for it in (ROOT / "examples").glob("*/*.*") if it.is_file()}
    for _, block in BLOCKS:
        if block.language == "console":
            given[block.where] = " ".join(command for command, _ in block.steps)
        elif not block.marks.keys() & {"output", "meanwhile", "synopsis"} and block.where.partition(":")[0] != EVENTS:
            given[block.where] = block.text
    dated = [(where, year) for where, text in given.items() for year in re.findall(r"\b(\d{4})-\d\d-\d\d", text)]
    assert [(where, year) for where, year in dated if 2026 <= int(year) < 2099] == []


@pytest.mark.parametrize(
    ("shown", "printed", "alike"),
    [
        ("a  b\n", "a     b  \n", True),
        ("at 2020-01-01T00:00:00Z …\n", "at 2036-05-01T09:00:00.5Z by ann\n", True),
        ("…\nallowed\n", "one\ntwo\nallowed\n", True),
        ("allowed\n", "denied\n", False),
        ("allowed\n", "allowed\nWarning\n", False),
        ("a … d\n", "a b\nc d\n", False),
        ("(position 2)\n", "(position 3)\n", False),
        ("", "Error\n", False),
    ],
)
def test_output_may_differ_only_where_it_must(shown, printed, alike):
    assert is_shown(shown, printed) == alike
