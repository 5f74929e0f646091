"""From a file's bytes to text that YAML reads as a person sees it."""

import re

from grantlog.rules_file.nodes import refusal

CLOSING = "# End of rules."
OPENING = f'# Grantlog rules. A copy without the line "{CLOSING}" is refused as cut short.'

# YAML's own table: a byte-order mark, or else the zeros around a first character that is ASCII.
_ENCODINGS = {
    "utf-32-be": rb"\x00\x00(?:\xfe\xff|\x00)",
    "utf-32-le": rb"(?:\xff\xfe|[^\x00]\x00)\x00\x00",
    "utf-16-be": rb"\xfe\xff|\x00",
    "utf-16-le": rb"\xff\xfe|[^\x00]\x00",
}
_PACKED = (b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0")
# The parser ends a line, and so a comment, at U+0085, U+2028 and U+2029. Editors and diffs do not.
_FORBIDDEN = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufeff\ufffe\uffff]")
# Pasted from a page, these look like indentation, or like the space after a colon, but are part of a word.
_FALSE_SPACE = re.compile(r"(?m)^[ -]*(?:\w+:)?[\xa0\u2000-\u200b\u202f\u3000]")


def decoded(content: bytes | str) -> str:
    """With a line feed for every line's end. Raises `BadRules`."""
    text = (content if isinstance(content, str) else _decoded(content)).lstrip("\ufeff").removesuffix("\x1a")
    text = text.replace("\r\n", "\n") if "\n" in text else text.replace("\r", "\n")
    if found := _FORBIDDEN.search(text):
        detail = f"holds the character U+{ord(found[0]):04X}; take it out, or write it as an escape in double quotes"
        raise refusal(text, found.start(), detail)
    if text.lstrip().startswith("```"):
        raise refusal(text, text.index("```"), "this is the fence of a Markdown code block; take both out")
    if OPENING in text and not re.search(rf"(?m)^[ \t]*{re.escape(CLOSING)}", text):
        raise refusal(text, len(text.rstrip()), f'the file was cut short: it lacks its line "{CLOSING}"')
    return text


def false_space_in(text: str) -> int | None:
    """Where an unusual space stands for a plain one, which would explain why a file cannot be read."""
    return found.end() - 1 if (found := _FALSE_SPACE.search(text)) else None


def _decoded(content: bytes) -> str:
    if content.startswith(_PACKED):
        raise refusal("", 0, "this is an archive or a workbook, and a rules file is YAML")
    encoding = next((name for name, start in _ENCODINGS.items() if re.match(start, content)), "utf-8")
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        before = content[: error.start].decode(encoding).lstrip("\ufeff")
        detail = f"is not {encoding[:6].rstrip('-').upper()} from here on; save the file as UTF-8"
        raise refusal(before, len(before), detail) from None
