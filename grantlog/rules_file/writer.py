"""Writes a rules file so that it reads back the same, here and in any other reader of YAML."""

import re
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

import msgspec

from grantlog.rules_file.model import RULE_SECTIONS, Path, RulesFile
from grantlog.rules_file.problems import printable
from grantlog.rules_file.text import CLOSING, OPENING

_WIDTH = 120
_LONGEST_KEY = 1_000  # YAML looks only so far for a key's colon.
_is_plain = re.compile(r"(?!(?i:y|n|yes|no|on|off|true|false|null)\Z)[A-Za-z][\w./:@-]*(?<!:)", re.ASCII).fullmatch
_is_printable_block = re.compile(r"[^\s][^\t]*[^\s]\n?").fullmatch


def write(file: RulesFile, comments: Mapping[Path, str] | None = None) -> str:
    """Each comment, which may have several lines, goes above what its path leads to.

    That is `()` for the file, `("grants",)` for a section, and `("grants", 3)` or `("groups", "group:a")` for an item.
    """
    return "".join(f"{line}\n" for line in lines_of(file, comments))


def lines_of(file: RulesFile, comments: Mapping[Path, str] | None = None) -> Iterator[str]:
    """As `write`, a line at a time."""
    comments = comments or {}
    yield OPENING
    yield from _comment(comments.get(()), "")
    sections: dict[str, Any] = _opened(file)
    if sections.keys().isdisjoint(RULE_SECTIONS):
        sections["grants"] = []
    for key, value in sections.items():
        if key not in ("name", "app", "strict"):
            yield ""
        yield from _comment(comments.get((key,)), "")
        if key == "schema" and _is_printable_block(value) and value.replace("\n", "").isprintable():
            yield "schema: |" if value.endswith("\n") else "schema: |-"
            yield from (line and f"  {line}" for line in value.splitlines())
        else:
            yield from _keyed(key, value, "", (key,), comments)
    yield CLOSING


def _opened(value: Any) -> Any:
    """A struct as the fields that it has set. Going one level at a time keeps each step of a large file short."""
    if not isinstance(value, msgspec.Struct):
        return value
    return {name: it for name, default in _defaults(type(value)) if (it := getattr(value, name)) != default}


@cache
def _defaults(kind: type[msgspec.Struct]) -> list[tuple[str, object]]:
    fields = msgspec.structs.fields(kind)
    return [(it.name, it.default if it.default_factory is msgspec.NODEFAULT else it.default_factory()) for it in fields]


def _keyed(key: str, value: Any, indent: str, path: Path, comments: Mapping[Path, str]) -> Iterator[str]:
    start, value = f"{indent}{_text(key)}:", _opened(value)
    if len(start) > _LONGEST_KEY:
        yield f"{indent}? {_text(key)}"
        start = f"{indent}:"
    if not value or not isinstance(value, list | dict):
        yield f"{start} {_flow(value)}"
    elif not _is_spread(value, path) and len(line := f"{start} {_flow(value)}") <= _WIDTH:
        yield line
    else:
        yield start
        yield from _block(value, f"{indent}  ", path, comments)


def _is_spread(value: Any, path: Path) -> bool:
    """Whether it takes a line for each item, however short."""
    if len(path) == 1:
        return path != ("app",)
    return path[-1] in ("entries", "allow", "deny") or len(value) > _WIDTH or (len(path) == 2 and "entries" in value)


def _block(value: Any, indent: str, path: Path, comments: Mapping[Path, str]) -> Iterator[str]:
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        if comments:
            yield from _comment(comments.get((*path, key)), indent)
        if isinstance(key, str):
            yield from _keyed(key, item, indent, (*path, key), comments)
        elif path == ("tests",):
            first, *rest = _block(_opened(item), f"{indent}  ", (*path, key), comments)
            yield from (f"{indent}- {first.lstrip()}", *rest)
        else:
            yield f"{indent}- {_flow(item)}"


def _flow(value: Any) -> str:
    if isinstance(value, str):
        return _text(value)
    if isinstance(value := _opened(value), list):
        return f"[{', '.join(map(_flow, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(_pair(_text(key), _flow(item)) for key, item in value.items()) + "}"
    return repr(value) if isinstance(value, float) else msgspec.json.encode(value).decode()


def _pair(key: str, value: str) -> str:
    return f"{key}: {value}" if len(key) <= _LONGEST_KEY else f"? {key}: {value}"


def _text(value: str) -> str:
    if _is_plain(value):
        return value
    if value.isprintable() and ('"' in value or "\\" in value):
        return "'" + value.replace("'", "''") + "'"
    return '"' + printable(value.replace("\\", "\\\\").replace('"', '\\"')) + '"'


def _comment(text: str | None, indent: str) -> Iterator[str]:
    """Nothing in a comment can start a line of its own."""
    return (f"{indent}# {printable(line.expandtabs())}".rstrip() for line in (text or "").splitlines())
