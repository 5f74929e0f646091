"""Decodes a whole file. A wrong guess would give access to another name, so doubt is an error."""

import codecs
import re
import unicodedata
from contextlib import suppress
from itertools import pairwise

from service.text_files.lines import Unreadable, lines_of, marked_encoding
from service.text_files.password_files import is_password_file

_WESTERN = "cp1252"
_OTHERS = (
    *("cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("mac_roman", "cp850", "cp437", "cp932", "gbk", "cp949", "cp950"),
)
_WORD = re.compile(r"[A-Za-z\x80-\U0010ffff]+")
_NAME = re.compile(r"[^\x00-\x20,;\"]+")
_SIGNS = "\xa0‘’“”–—…€£°"
_EAST_ASIAN = ("CJK", "HIRAGANA", "KATAKANA", "KATAKANA-HIRAGANA")


def decode(raw: bytes, encoding: str | None = None) -> tuple[str, str | None]:
    """The text, and the code page if one had to be inferred. A byte-order mark wins over `encoding`."""
    if known := marked_encoding(raw) or encoding:
        try:
            return raw.decode(known), None
        except LookupError:
            raise Unreadable(f"cannot be read as {known}: there is no such text encoding") from None
        except UnicodeDecodeError as error:
            raise Unreadable(f"is not {known} on line {_line_at(raw, error, known)}") from None
    try:
        return raw.decode(), None
    except UnicodeDecodeError as error:
        line = _line_at(raw, error, "utf-8")
    readings = {}
    for page in (_WESTERN, *_OTHERS):
        with suppress(UnicodeDecodeError):
            text = raw.decode(page)
            if all(word.isascii() or _is_word(word) for word in set(_WORD.findall(text))):
                readings[page] = text
    if _WESTERN in readings and len(set(readings.values())) == 1:
        return readings[_WESTERN], _WESTERN
    raise Unreadable(
        f"is not UTF-8 on line {line}, and its encoding is ambiguous{_examples(readings)}."
        f" Save it as UTF-8, or name its code page, such as --encoding {next(iter(readings), _WESTERN)}"
    )


def _line_at(raw: bytes, error: UnicodeDecodeError, encoding: str) -> int:
    return len(lines_of(codecs.decode(raw[: error.start], encoding, "replace") + "."))


def _is_word(word: str) -> bool:
    """Whether people might write it: one script, no capital accent in mid-word, and in Latin not only accents."""
    for part in re.split(f"[{_SIGNS}]", word):
        if part.isascii():
            continue
        scripts = {unicodedata.name(letter, "?").split()[0] for letter in part}
        if not part.isalpha() or (len(scripts) > 1 and not scripts.issubset(_EAST_ASIAN)):
            return False
        if any(a.islower() and b.isupper() and not (a + b).isascii() and a != "ß" for a, b in pairwise(part)):
            return False
        if scripts == {"LATIN"} and len(part) > 3 and not any(letter.isascii() for letter in part):
            return False
    return True


def _examples(readings: dict[str, str]) -> str:
    """The first name that the code pages read differently. Only CSV is quoted: others may hold a password."""
    if any(text.lstrip().startswith(("{", "[")) or is_password_file(lines_of(text), "") for text in readings.values()):
        return ""
    for names in zip(*(_NAME.findall(text) for text in readings.values()), strict=False):
        if len(set(names)) > 1 or (len(names) == 1 and not names[0].isascii()):
            pages: dict[str, str] = {}
            for name, page in zip(names, readings, strict=True):
                pages.setdefault(name, page)
            return ": it could say " + " or ".join(f"{name[:60]!r} ({page})" for name, page in pages.items())
    return ""
