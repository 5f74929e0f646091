"""Reads a rules file, and says where in it a problem lies."""

from grantlog.rules_file.model import Path, RulesFile
from grantlog.rules_file.nodes import Mapping, Node, Scalar, Sequence, compose, place_of, refusal
from grantlog.rules_file.problems import BadRules, Place, Problem
from grantlog.rules_file.shapes import rules_in


class Unreadable(BadRules):
    """Its text is one line for each problem, as `FILE:LINE:COLUMN: DETAIL`."""

    def __init__(self, name: str, problems: list[Problem]) -> None:
        super().__init__(problems)
        self.detail = "\n".join(f"{name}:{problem}" for problem in problems)


class Document:
    """A file that was read: its `rules`, and where each part of them stands."""

    def __init__(self, name: str, rules: RulesFile, text: str, root: Node) -> None:
        self.name = name
        self.rules = rules
        self._text = text
        self._root = root

    def place(self, path: Path) -> Place:
        """Of the value that a path leads to, or of the last on the way that the file has."""
        node = self._root
        for step in path:
            if isinstance(node, Sequence) and isinstance(step, int):
                node = node.items[step]
            elif isinstance(node, Mapping):
                keys = {it.text: at for at, it in enumerate(node.items[::2]) if isinstance(it, Scalar)}
                if isinstance(step, str) and step in keys:
                    node = node.items[2 * keys[step] + 1]
        return place_of(self._text, node.start)

    def describe(self, problem: Problem) -> str:
        """As `FILE:LINE:COLUMN: DETAIL`."""
        line, column = problem.place or self.place(problem.path)
        return f"{self.name}:{line}:{column}: {problem.detail}"


def read(content: bytes | str, name: str = "rules") -> Document:
    """Raises `Unreadable` for its syntax or shape. What the rules say is judged by `steps_of` and by the commands."""
    try:
        text = content if isinstance(content, str) else content.decode("utf-8-sig")
        if (root := compose(text)) is None:
            raise refusal(text, 0, "the file is empty")
        return Document(name, rules_in(root, text), text, root)
    except BadRules as bad:
        raise Unreadable(name, bad.problems) from None
