"""A file that is to be converted, however an editor has saved it."""

import re

from service.text_files.code_pages import decode
from service.text_files.lines import Unreadable, lines_of, unfenced


class BadSource(Exception):
    """Nothing can be converted. The text names the file, and the place if there is one."""


class Source:
    def __init__(self, name: str, text: str) -> None:
        """Raises `BadSource`."""
        self.name = name
        # Those systems end a line only at LF, so what follows this in a comment would become a rule here.
        if "\n" in text.rstrip() and (stray := re.search(r"\r[^\S\r\n]*\S", text)):
            line, column = text.count("\n", 0, stray.start()) + 1, stray.start() - text.rfind("\n", 0, stray.start())
            raise self.refusal(line, column, "this carriage return has no line feed, as the other lines have; add one")
        self.lines = [line.removesuffix("\n") for line in unfenced(lines_of(text))]
        """Without their line breaks. The first is line 1."""
        self.inferred: str | None = None
        """The code page, if one had to be inferred."""

    @classmethod
    def decoded(cls, name: str, raw: bytes, encoding: str | None = None) -> "Source":
        """Raises `BadSource`."""
        try:
            text, inferred = decode(raw, encoding)
        except Unreadable as error:
            raise BadSource(f"{name} {error}") from None
        source = cls(name, text)
        source.inferred = inferred
        return source

    @property
    def text(self) -> str:
        return "\n".join(self.lines)

    def refusal(self, line: int, column: int, reason: str) -> BadSource:
        """Both count from 1."""
        return BadSource(f"{self.name}:{line}:{column}: {reason}")
