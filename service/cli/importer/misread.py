"""The lines of an import that are valid, but probably do not mean what they say."""

from collections import Counter
from collections.abc import Collection, Container, Iterator, Sequence

from grantlog.domain.command import Command
from grantlog.doubts.commands import distinct, doubts_of
from grantlog.doubts.doubt import MISREAD, Doubt, quoted
from grantlog.doubts.resources import BUILT_IN_TYPES
from grantlog.schema.outline import Outline
from service.cli.importer.listed import Listed


def misread_lines(
    listed: Listed, valid: Sequence[int], unusual: Collection[int], schema: Outline | None
) -> list[tuple[int, str]]:
    """A message for each doubt about the valid lines that stops an import. Only the `unusual` commands raise any."""
    if not (unusual or listed.doubts):
        return []
    found: dict[int, list[Doubt]] = {}
    judged = set(valid)
    in_commands = (
        (line, doubt) for line in valid if line in unusual for doubt in doubts_of(listed.commands[line], schema)
    )
    for line, doubt in (*listed.doubts, *in_commands, *_in_another_case(listed, valid, schema or ())):
        if line in judged and doubt.code in MISREAD:
            found.setdefault(line, []).append(doubt)
    return [(line, _message(doubt, listed.quotable)) for line, doubts in found.items() for doubt in distinct(doubts)]


def _message(doubt: Doubt, quotable: bool) -> str:
    meant = f". Did you mean {quoted(doubt.meant)}?" if quotable and doubt.meant and "?" not in doubt.detail else ""
    return f"{doubt}{meant} ({doubt.code})"


def _resource_of(command: Command) -> str:
    return getattr(command, "resource", "")


def _type_of(command: Command) -> str:
    return _resource_of(command).partition(":")[0]


def _in_another_case(listed: Listed, valid: Sequence[int], defined: Container[str]) -> Iterator[tuple[int, Doubt]]:
    """A type may have capitals, but hardly in some lines and not in others. The commonest spelling is believed."""
    counts = Counter(_type_of(listed.commands[line]) for line in valid)
    usual = {kind.lower(): kind for kind in sorted(counts, key=lambda kind: (counts[kind], kind))}
    if len(usual) == len(counts):
        return
    first = {_type_of(listed.commands[line]): line for line in reversed(valid)}
    for line in valid:
        kind = _type_of(listed.commands[line])
        if kind != (meant := usual[kind.lower()]) and kind not in BUILT_IN_TYPES and kind not in defined:
            detail = f"types are case-sensitive, and line {first[meant]} writes this one in another case"
            yield line, Doubt("type_case", "resource", detail, meant + _resource_of(listed.commands[line])[len(kind) :])
