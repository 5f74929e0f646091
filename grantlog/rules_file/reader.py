"""Reads a rules file, and says where in it a problem lies."""

import re
from bisect import bisect_right
from functools import cached_property
from itertools import islice

from grantlog.rules_file.model import RULE_SECTIONS, Path, RulesFile
from grantlog.rules_file.nodes import Mapping, Node, Scalar, Sequence, compose, place_of, refusal
from grantlog.rules_file.problems import BadRules, Place, Problem, printable
from grantlog.rules_file.shapes import rules_in
from grantlog.rules_file.text import decoded, false_space_in

_WITHIN = re.compile(r"line (\d+), column (\d+): ")
"""How a refusal of a condition or a schema begins."""
_VISIBLE = {
    "'": re.compile(r"(''|\S)"),
    '"': re.compile(r"\\[\snrt]|(\\(?:x..|u.{4}|U.{8}|.)|\S)"),
    None: re.compile(r"(\S)"),
}
"""By a scalar's style: group 1 is how one character of its value is written, other than white space."""
_NO_RULES = "the file has no rules; was it cut short? To mean none, write a name and `grants: []`"


class Unreadable(BadRules):
    """Its text is one line for each problem, as `FILE:LINE:COLUMN: DETAIL`."""

    def __init__(self, name: str, problems: list[Problem]) -> None:
        super().__init__(problems)
        self.detail = "\n".join(printable(f"{name}:{problem}") for problem in problems)


class Document:
    """A file that was read: its `rules`, and where each part of them stands."""

    def __init__(self, name: str, rules: RulesFile, text: str, root: Node) -> None:
        self.name = name
        self.rules = rules
        self._text = text
        self._root = root
        self._keys: dict[int, dict[str, int]] = {}

    def place(self, path: Path) -> Place:
        """Of what a path leads to, or of the last thing on the way that the file has."""
        return self._place(self._find(path).start)

    def describe(self, problem: Problem) -> str:
        """As `FILE:LINE:COLUMN: DETAIL`. A place within a condition or a schema becomes one in the file."""
        place, detail = problem.place, problem.detail
        if place is None:
            node = self._find(problem.path)
            place = self._place(node.start)
            if isinstance(node, Scalar) and (within := _WITHIN.match(detail)):
                place, detail = self._place(self._inside(node, *map(int, within.groups()))), detail[within.end() :]
            if field := next((step for step in reversed(problem.path) if isinstance(step, str)), None):
                detail = f"{field}: {detail}"
        if problem.other is not None:
            detail += f" (the other is on line {self.place(problem.other).line})"
        return printable(f"{self.name}:{place.line}:{place.column}: {detail}")

    def _find(self, path: Path) -> Node:
        """A scalar or an item, or else the key of a collection."""
        node = found = self._root
        for step in path:
            if isinstance(node, Sequence) and isinstance(step, int) and step < len(node.items):
                node = found = node.items[step]
            elif isinstance(node, Mapping) and (at := self._keys_of(node).get(str(step))) is not None:
                key, node = node.items[at : at + 2]
                found = node if isinstance(node, Scalar) else key
            else:
                break
        return found

    def _keys_of(self, node: Mapping) -> dict[str, int]:
        if id(node) not in self._keys:
            keys = enumerate(node.items[::2])
            self._keys[id(node)] = {key.text: 2 * at for at, key in keys if isinstance(key, Scalar)}
        return self._keys[id(node)]

    def _inside(self, node: Scalar, line: int, column: int) -> int:
        """Folding and indentation change only white space, so the other characters are counted."""
        *above, last = node.text.split("\n")[:line]
        passed = sum(len(word) for each in (*above, last[: column - 1]) for word in each.split())
        start = self._text.find("\n", node.start) if node.style in ("|", ">") else node.start + bool(node.style)
        written = _VISIBLE.get(node.style, _VISIBLE[None]).finditer(self._text, start, node.end)
        visible = list(islice((it for it in written if it[1]), passed + 1))
        return node.start if not visible else visible[-1].start() if len(visible) > passed else visible[-1].end()

    def _place(self, offset: int) -> Place:
        line = bisect_right(self._line_starts, offset)
        return Place(line, offset - self._line_starts[line - 1] + 1)

    @cached_property
    def _line_starts(self) -> list[int]:
        return [0, *(it.end() for it in re.finditer("\n", self._text))]


def read(content: bytes | str, name: str = "rules") -> Document:
    """Raises `Unreadable` for its syntax or shape. What the rules say is judged by `steps_of` and by the commands."""
    text = ""
    try:
        root = compose(text := decoded(content))
        if root is None or (isinstance(root, Scalar) and not root.text):
            raise refusal(text, 0, _NO_RULES)
        rules = rules_in(root, text)
        assert isinstance(root, Mapping)
        _require_whole(root, text)
        return Document(name, rules, text, root)
    except BadRules as bad:
        problems = bad.problems
        if (offset := false_space_in(text)) is not None:
            detail = f"U+{ord(text[offset]):04X} looks like a space, but is none to YAML; write a plain one"
            problems = [Problem(detail, place=place_of(text, offset)), *problems]
        raise Unreadable(name, problems) from None


def _require_whole(root: Mapping, text: str) -> None:
    """What is left of a file can take rules away, and what is left of a value can give more: `doc:42` becomes `doc`."""
    sections = [key.text for key in root.items[::2] if isinstance(key, Scalar)]
    if set(sections).isdisjoint(RULE_SECTIONS):
        raise refusal(text, root.start, _NO_RULES)
    last: Node = root
    while isinstance(last, Mapping | Sequence) and last.items:
        last = last.items[-1]
    is_open = isinstance(last, Scalar) and last.style not in ("'", '"') and not text[last.end :].strip(" \t")
    if is_open and sections[-1] != "tests" and not text.rstrip(" \t").endswith("\n"):
        raise refusal(text, len(text), "the file may be cut short in its last value; if it is whole, add a line break")
