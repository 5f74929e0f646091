"""Whether what was printed is what a page shows."""

import json
import re

# What differs from run to run: a time, and a hash, an ID or a secret.
_VARYING = (r"\d{4}-\d\d-\d\d[T ][\d:.]+(?:Z|[+-]\d\d:\d\d)", r"[0-9a-f]{12,}")


def is_shown(shown, printed):
    """`...` and `…` are any text in a line, or on a line of their own any lines. Columns may have other widths."""
    pattern = ""
    for line in _plain(shown).splitlines():
        pieces = (re.escape(piece) for piece in re.split(r"\.\.\.|…", line))
        pattern += r"(?:.*\n)*" if line in ("...", "…") else ".*".join(pieces) + r"\n"
    return bool(re.fullmatch(pattern, _plain(printed)))


def is_json_shown(shown, printed):
    return is_shown(*(json.dumps(json.loads(it), sort_keys=True, ensure_ascii=False) for it in (shown, printed)))


def _plain(text):
    for number, form in enumerate(_VARYING):
        text = re.sub(form, f"<{number}>", text)
    return "".join(re.sub(r"(?<=\S) +", " ", line.rstrip()) + "\n" for line in text.rstrip().splitlines())
