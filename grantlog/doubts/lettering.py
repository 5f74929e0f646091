"""Doubts that any name can raise: what typing, pasting, a spreadsheet or a wrong encoding has done to it."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress

from grantlog.doubts.doubt import Doubt
from grantlog.doubts.likeness import visible

_CODE_PAGES = ("cp1252", "latin-1", "cp1250", "cp1251", "mac_roman", "cp850", "cp437")
_TWO_BYTES = re.compile("[^ -~]{2}")
_LATIN = "A-Za-zÀ-ɏḀ-ỿ"
_GREEK_OR_CYRILLIC = "Ά-ώЁ-ӹ"
# What a repair may give, if it is to be believed: common scripts, typographic signs and emoji.
_UNCOMMON = re.compile(
    f"[^ -~\xa0-\xbf{_LATIN}{_GREEK_OR_CYRILLIC}\u05d0-\u05ea\u0600-\u06ff\u0900-\u0e7f"
    "\u2010-\u2122\u3000-\ud7a3\uff00-\uffef\U0001f300-\U0001faff]"
)
_ODD_NEIGHBOURS = re.compile(f"[{_LATIN}][\u0370-\u0e7f]|[\u0370-\u0e7f][{_LATIN}]")
_TWINS = "аеорсухіАВЕКМНОРСТХοΑΒΕΖΗΙΚΜΝΟΡΤΥΧ"
_TO_LATIN = str.maketrans(_TWINS, "aeopcyxiABEKMHOPCTXoABEZHIKMNOPTYX")
_UNCORRECTED = str.maketrans("’‐‑–—−", "'-----")
_FULL_WIDTH = re.compile("[\uff01-\uff5e]")
_WORD = re.compile(r"[^\W\d_]+")
# The last byte of a garbled `à` reads as a no-break space, which is often trimmed away.
_LOST_LETTER = re.compile("\ufffd|[a-z]Ã(?: |$)")
# Persian, Indic scripts and emoji need the two joiners between their own characters.
_JOINER = re.compile("(?<=[^ -~])[\u200c\u200d](?=[^ -~])")
_FROM_A_CELL = re.compile(
    r"#(?:N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!)|\d(?:[.,]\d+)?E\+\d+|NaN|null|NULL|None|undefined|.*_x000D_"
)
_QUOTES = {'"': '"', "'": "'", "`": "`", "“": "”", "‘": "’", "„": "“", "«": "»"}


def of_name(value: str, field: str, kind: str = "") -> Iterator[Doubt]:
    """`kind` is the type that the value starts with, before its colon, if it has one."""
    prefix = f"{kind}:" if kind else ""
    name = value[len(prefix) :]
    if not name.isascii():
        if (repaired := _repaired(name)) or _LOST_LETTER.search(name):
            detail = "looks like text that was read in the wrong encoding; save it again from its source, as UTF-8"
            yield Doubt("garbled_text", field, detail, repaired and prefix + repaired)
            return
        yield from _of_hidden(name, field, prefix)
    if name.startswith(" "):
        yield Doubt("space_in_name", field, "has a space before the name, which counts", prefix + name.strip())
    elif name.endswith(" "):
        yield Doubt("space_at_end", field, "ends with a space, which counts as part of it", value.rstrip())
    if _FROM_A_CELL.fullmatch(name):
        yield Doubt("spreadsheet_value", field, "is what a spreadsheet or a script leaves in place of a lost value")
    elif name[1:] and _QUOTES.get(name[0]) == name[-1]:
        yield Doubt("stray_punctuation", field, "is in quotes, which count as part of it", prefix + name[1:-1])
    elif name.endswith((",", ";")):
        yield Doubt("stray_punctuation", field, "ends with a separator, which counts as part of it", value[:-1])
    if kind and name.startswith(prefix):
        yield Doubt("doubled_type", field, "gives its type twice", name)


def _of_hidden(name: str, field: str, prefix: str) -> Iterator[Doubt]:
    unjoined, meant = _JOINER.sub("", name).replace("\u3000", " "), None
    if not unicodedata.is_normalized("NFC", name):
        detail = "holds a letter and its accent as two characters, where keyboards type one; convert it to Unicode NFC"
    elif visible(unjoined) != unjoined:
        detail, meant = "holds an invisible character or an unusual space, which counts; type it again", visible(name)
    elif _ODD_NEIGHBOURS.search(name) and (meant := _WORD.sub(_in_latin, name)) != name:
        detail = "holds a Cyrillic or Greek letter that only looks like the Latin one"
    elif " " not in name and (meant := name.translate(_UNCORRECTED)) != name:
        detail = "holds a curly apostrophe or a long dash, as autocorrect puts for the plain one"
    elif _FULL_WIDTH.search(name) and (meant := unicodedata.normalize("NFKC", name)).isascii():
        detail = "holds full-width letters or digits, which are not the ordinary ones"
    else:
        return
    yield Doubt("hidden_character", field, detail, meant and prefix + meant.strip())


def _in_latin(word: re.Match[str]) -> str:
    latin = word[0].translate(_TO_LATIN)
    return latin if latin.isascii() and any(map(str.isascii, word[0])) else word[0]


def _repaired(name: str) -> str | None:
    """The text whose UTF-8 reads as `name` in a common code page, if there is a believable one."""
    if not _TWO_BYTES.search(name):
        return None
    for page in _CODE_PAGES:
        with suppress(UnicodeError):
            text = name.encode(page).decode()
            if _UNCOMMON.search(text) or _ODD_NEIGHBOURS.search(text):
                continue
            # Two Cyrillic letters can be the UTF-8 of another by chance, but hardly several pairs in a row.
            if page == "cp1251" and len(name) - len(text) == 1 and not re.search("[A-Za-z]", name):
                continue
            return _repaired(text) or text
    return None
