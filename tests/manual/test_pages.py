"""The manual's links lead somewhere, and its tables name every command and setting."""

import re

from grantlog.commands.native import COMMANDS
from service.cli.commands import cli
from service.config import Config
from tests.harness.processes import ROOT

PAGES = [*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md")]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_resolves_and_the_readme_links_every_page():
    linked = set()
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = (page.parent / path).resolve() if path else page
            assert target.exists(), (page.name, path)
            assert not anchor or anchor in anchors(target), (page.name, path, anchor)
            linked |= {target} if page.name == "README.md" else set()
    assert set(PAGES) - linked == {ROOT / "README.md"}


def test_the_references_are_complete():
    def unnamed(names, *pages):
        text = "".join((ROOT / "docs" / page).read_text() for page in pages)
        return [name for name in names if not re.search(f"`{name}[` ]", text)]

    assert unnamed(COMMANDS, "reference/api.md") == []
    assert unnamed(cli.commands, "reference/cli.md") == []
    assert (
        unnamed(set(Config.__struct_fields__) - {"apps"}, "reference/configuration.md", "integrations/kafka.md") == []
    )
