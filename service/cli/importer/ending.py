"""Tells when the last row of a table of grants may have been cut short, as by a broken download or copy.

What is left of such a row can give more than the whole did: `doc:42` becomes every doc, and a deadline is lost.
"""

from collections import Counter
from collections.abc import Sequence

from grantlog.commands.scoped_rules import SetRule
from grantlog.doubts.doubt import Doubt

_TERMS = {"expires_at": "deadline", "starts_at": "start", "condition": "condition"}


class Ending:
    """Give it each row in turn. It compares the last with what all the others have in common."""

    def __init__(self) -> None:
        self.line = 0
        """Where the last row starts."""
        self._last: tuple[Sequence[str | None], SetRule] | None = None
        self._others = self._whole_types = 0
        self._terms: Counter[str] = Counter()
        self._narrowest = 1 << 30

    def add(self, line: int, filled: Sequence[str | None], grant: SetRule) -> None:
        """`filled` are the columns for which the row has a cell, even an empty one."""
        if self._last:
            cells, earlier = self._last
            self._others += 1
            self._whole_types += ":" not in earlier.resource
            if not (earlier.expires_at is earlier.starts_at is earlier.condition is None):
                self._terms.update(term for term in _TERMS if getattr(earlier, term) is not None)
            if len(cells) < self._narrowest:
                self._narrowest = len(cells)
        self.line, self._last = line, (filled, grant)

    def doubts(self, columns: Sequence[str | None], ended: bool) -> list[tuple[int, Doubt]]:
        """`ended` says whether a line break follows the last row."""
        if self._last is None:
            return []
        filled, grant = self._last
        short = bool(self._others) and len(filled) < self._narrowest
        whole_type = filled[-1] == "resource" and ":" not in grant.resource
        usual = bool(self._others) and self._whole_types == self._others
        empty = (term for term in _TERMS if getattr(grant, term) is None and term in columns[len(filled) - 1 :])
        lost = next((term for term in empty if 0 < self._others == self._terms[term]), None)
        if whole_type and (short or not (ended or usual)):
            risk = "it gives every resource of its type"
        elif not ended and short:
            risk = "it has fewer cells than the others"
        elif not ended and lost:
            risk = f"it alone has no {_TERMS[lost]}"
        else:
            return []
        remedy = "give it all its cells" if ended else "end it with a line break"
        detail = f"looks cut short, and {risk}. If it is whole, {remedy}"
        if short and whole_type and not ended:
            detail += " after all its cells"
        return [(self.line, Doubt("cut_short", "the last row", detail))]
