"""What is wrong with a rules file, and where."""

from collections.abc import Sequence
from typing import NamedTuple

from grantlog.domain.refusals import Refusal
from grantlog.rules_file.model import Path

MOST = 50
"""Looking stops once this many are found."""


class Place(NamedTuple):
    """Both count from 1, and a column counts characters."""

    line: int
    column: int


class Problem(NamedTuple):
    """An error or a warning. One that was found in the model has a `path`, which `Document.describe` can place.

    Its `detail` then does not name the field.
    """

    detail: str
    path: Path = ()
    code: str = "invalid"
    place: Place | None = None
    other: Path | None = None
    """What it clashes with."""

    def __str__(self) -> str:
        where = f"{self.place.line}:{self.place.column}" if self.place else dotted(self.path)
        text = f"{where}: {self.detail}" if where else self.detail
        return text if self.other is None else f"{text} (see {dotted(self.other)})"


class BadRules(Refusal):
    """A rules file cannot be used. As a refusal it tells of the first of its `problems`."""

    code = "invalid"

    def __init__(self, problems: Sequence[Problem]) -> None:
        first = problems[0]
        super().__init__(str(first._replace(path=())), field=None if first.place else dotted(first.path) or None)
        self.problems = list(problems)


def printable(text: str) -> str:
    """With escapes for whatever would not show, or would move a terminal's cursor."""
    if text.isprintable():
        return text
    return "".join(it if it.isprintable() else it.encode("unicode_escape").decode() for it in text)


def dotted(path: Path) -> str:
    """As the API names a field: `grants[3].resource`."""
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in path).removeprefix(".")
