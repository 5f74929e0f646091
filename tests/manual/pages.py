"""The manual's pages and their examples. CONTRIBUTING.md says what the words after a fence mean."""

import re
import shlex
from dataclasses import dataclass

from tests.harness.processes import ROOT

PAGES = sorted(str(it.relative_to(ROOT)) for it in [*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md")])

_BLOCK = re.compile(
    r"^(?P<indent> *)```(?P<info>[^\n]*)\n(?P<text>.*?)^ *```$|^<!-- run\s(?P<hidden>.*?)-->", re.DOTALL | re.MULTILINE
)
_MARKS = ("synopsis", "test", "file", "output", "meanwhile", "config", "commands", "until")


@dataclass
class Block:
    where: str
    language: str
    marks: dict
    text: str

    @property
    def kind(self):
        """What is done with it, or None if nothing would be."""
        if marked := [mark for mark in _MARKS if mark in self.marks]:
            return marked[0]
        if self.language == "sh" and all(line.startswith("make ") for line in self.text.splitlines()):
            return "make"
        return self.language if self.language in ("sh", "console", "python") else None

    @property
    def is_followed(self):
        return self.kind not in (None, "synopsis", "test", "config", "make")

    @property
    def steps(self):
        """Of a `console` block: each command, and what it prints. A command's line may end with a backslash."""
        steps = re.split(r"^\$ ", self.text, flags=re.MULTILINE)[1:]
        return [tuple(re.split(r"(?<!\\)\n", step, maxsplit=1)) for step in steps]


def blocks(page):
    """`page` is a path from the project's root. A comment that begins with `run` counts as a `sh` block."""
    text, found = (ROOT / page).read_text(), []
    for match in _BLOCK.finditer(text):
        where = f"{page}:{len(text[: match.start()].splitlines()) + 1}"
        if match["hidden"]:
            found.append(Block(where, "sh", {}, match["hidden"].strip() + "\n"))
        else:
            language, *words = shlex.split(match["info"]) or [""]
            marks = dict(word.partition("=")[::2] for word in words)
            found.append(Block(where, language, marks, re.sub(f"(?m)^{match['indent']}", "", match["text"])))
    return found


def example(page, holding):
    """The text of the one block of the page that holds these words."""
    [text] = [block.text for block in blocks(page) if holding in block.text]
    return text


def own_test(page):
    """The file that a page names in `<!-- Tested by FILE -->`, which then answers for all its blocks."""
    named = re.search(r"^<!-- .*Tested by (\S+\.py)", (ROOT / page).read_text(), re.MULTILINE)
    return named and named[1]
