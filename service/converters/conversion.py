"""What a converter gives: rules, and the lines that it could not keep exactly."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from textwrap import fill
from typing import NamedTuple

from grantlog.rules_file.model import Path, RulesFile
from grantlog.rules_file.writer import write

_LINES_NAMED = 8
_WIDTH = 116


class Loss(NamedTuple):
    """A line for which the result may allow less than the source does."""

    line: int
    reason: str


@dataclass(frozen=True)
class Conversion:
    rules: RulesFile
    comments: Mapping[Path, str] = field(default_factory=dict)
    """As the writer takes them. That of `()` heads the file."""
    losses: Sequence[Loss] = ()
    notes: Sequence[str] = ()
    """What the reader should know even if no line is lost."""

    @property
    def losses_in_order(self) -> list[Loss]:
        return sorted(set(self.losses))

    def text(self) -> str:
        """The rules file, which starts with the notes and the losses."""
        said = [f"Note: {note}." for note in self.notes]
        said += [f"Not exact, line {line}: {reason}." for line, reason in self.losses_in_order]
        wrapped = (fill(it, _WIDTH, subsequent_indent="  ", break_on_hyphens=False) for it in said)
        head = "\n".join(filter(None, [self.comments.get(()), *wrapped]))
        return write(self.rules, {**self.comments, (): head})


def name_for(file: str, otherwise: str) -> str:
    """A name for the rules file that is made from the file of this name."""
    stem = re.split(r"[/\\]", file)[-1].rsplit(".", 1)[0]
    return stem if re.fullmatch(r"\w[\w.-]{0,63}", stem) else otherwise


def lines_named(numbers: Iterable[int]) -> str:
    """Such as `line 3` or `lines 3, 7`."""
    listed = sorted(set(numbers))
    more = f" and {len(listed) - _LINES_NAMED} more" if len(listed) > _LINES_NAMED else ""
    return f"line{'s' * (len(listed) > 1)} {', '.join(map(str, listed[:_LINES_NAMED]))}{more}"
