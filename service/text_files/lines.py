"""Lines of text, however an editor, a shell or a spreadsheet has saved them."""

import codecs
import io
from collections.abc import Iterator
from typing import BinaryIO

# The UTF-32 marks come first, because one of them starts like UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    b"PK\x03\x04": "is a workbook or a ZIP archive; save it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "is an Excel workbook; save it as CSV",
    b"\x1f\x8b": "is compressed with gzip; pipe it through `gunzip` and give - as the file",
}
_PADDING = "\ufeff\x1a"
"""Byte-order marks, also those left inside by joining files, and the end-of-file mark of DOS."""


class Unreadable(Exception):
    """The file as a whole cannot be read. The text follows its name in a sentence."""


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a file's first bytes show, if they do. Raises `Unreadable` if it is not text."""
    for magic, what in _NOT_TEXT.items():
        if start.startswith(magic):
            raise Unreadable(what)
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # Every file here starts with mostly ASCII, of which UTF-16 makes every other byte zero.
    even, odd = start[:256:2].count(0), start[1:256:2].count(0)
    if max(even, odd) * 4 > len(start[:256]):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def unicode_lines(file: BinaryIO) -> Iterator[str]:
    """Streams UTF-8, UTF-16 or UTF-32. Bytes that are none of these become U+FFFD."""
    buffered = file if isinstance(file, io.BufferedReader) else io.BufferedReader(file)  # type: ignore[type-var]
    encoding = marked_encoding(buffered.peek(256)) or "utf-8"
    for line in io.TextIOWrapper(buffered, encoding, errors="replace"):
        yield line.rstrip("\n").strip(_PADDING)


def unfenced(lines: list[str]) -> list[str]:
    """With the fence of a Markdown code block blanked, if the text was copied with one around it."""
    filled = [number for number, line in enumerate(lines) if line.strip()]
    if len(filled) < 2 or not lines[filled[0]].startswith("```") or lines[filled[-1]].strip() != "```":
        return lines
    return ["\n" if number in (filled[0], filled[-1]) else line for number, line in enumerate(lines)]


def is_ended(text: str) -> bool:
    """Whether its last line has a line break, as that of a file which was cut short has not."""
    return text.rstrip(_PADDING + " \t").endswith(("\n", "\r"))


def lines_of(text: str) -> list[str]:
    """Split at LF, CRLF and CR only, so that line numbers are an editor's. Each line ends with LF."""
    return [line.rstrip("\n").strip(_PADDING) + "\n" for line in io.StringIO(text, newline=None)]
