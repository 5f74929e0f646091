"""What a row of a table does, and the signs that one which would be read as a grant was meant to forbid."""

import re
from collections.abc import Iterable
from typing import Literal

from grantlog.domain.refusals import Invalid
from grantlog.doubts.doubt import Doubt

Effect = Literal["grant", "deny", "suspend"]

_DENYING = ("deny", "denied", "forbid", "forbidden", "block", "blocked", "disallow", "disallowed")
_EFFECTS: dict[str, Effect] = {
    **dict.fromkeys(("allow", "allowed", "grant", "granted", "permit", "permitted"), "grant"),
    **dict.fromkeys(_DENYING, "deny"),
    **dict.fromkeys(("suspend", "suspended"), "suspend"),
}
_NO = ("no", "n", "false", "0", "-")
_OF_DENIES = re.compile(
    r"(?<![a-z])(?:den(?:y|ies|ied|ials?)|forbidden|blocked|(?:deny|block|black) ?list)(?![a-z])", re.I
)
_REMEDY = "give the table a column effect, with allow or deny in each row"


def effect_of(cell: str) -> Effect:
    if (effect := _EFFECTS.get(cell.lower())) is None:
        raise Invalid("effect", "must be allow, deny or suspend")
    return effect


def check_ignored(heading: str, cell: str) -> None:
    """For a cell of a grant's row in a column that is passed over. Raises `Invalid` if it says not to grant."""
    said, asked = cell.lower(), _EFFECTS.get(heading.lower().removeprefix("is").strip(" _?"))
    answered = said in ("", *_NO) if asked == "grant" else asked is not None and said not in ("", *_NO)
    if answered or _EFFECTS.get(said, "grant") != "grant":
        raise Invalid(f"the column {heading[:60]!r}", f"is passed over, but says that this is no grant; {_REMEDY}")


def of_titles(titles: Iterable[str]) -> Doubt | None:
    """For a table with no `effect`: its file's name, and the lines above its header."""
    if any(map(_OF_DENIES.search, titles)):
        return Doubt(
            "may_be_a_deny", "effect", f"the name or title speaks of denies, but each row would grant; {_REMEDY}"
        )
    return None
