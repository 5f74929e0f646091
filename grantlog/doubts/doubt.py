"""One reason to think that a command will not do what was meant. docs/reference/warnings.md lists the codes."""

import re
from typing import NamedTuple

MISREAD = frozenset(
    {
        *("space_in_name", "several_names", "doubled_type", "type_case", "stray_punctuation"),
        *("garbled_text", "hidden_character", "spreadsheet_value", "several_actions", "not_an_action", "cut_short"),
        "may_be_a_deny",
    }
)
"""The codes that show a file to be damaged, or written for people. Import refuses these, and reports the others."""

_RANDOM_LOOKING = re.compile(r"[\w+=-]{20,}", re.ASCII)


class Doubt(NamedTuple):
    code: str
    """Part of the public API."""
    field: str
    detail: str
    """Repeats nothing that the caller sent, because a secret may have been pasted where a name belongs."""
    meant: str | None = None
    """The value corrected. It is made from what was sent, so no reply holds it."""

    def __str__(self) -> str:
        return f"{self.field}: {self.detail}"


def quoted(name: str) -> str:
    """A name for a message, without the body of anything that is long enough to be a token or a key."""
    return repr(_RANDOM_LOOKING.sub(lambda run: f"{run[0][:4]}…", name))
