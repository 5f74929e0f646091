"""Grants, denies and suspensions as CSV."""

import csv
import re
from collections.abc import Collection, Iterator, Sequence
from itertools import islice, zip_longest

from grantlog import names
from grantlog.commands.denies import SetDeny
from grantlog.commands.grants import SetGrant
from grantlog.commands.scoped_rules import SetRule
from grantlog.commands.suspensions import SuspendSubject
from grantlog.domain.command import Command
from grantlog.domain.refusals import Invalid
from grantlog.doubts.doubt import Doubt, quoted
from service.cli.importer import effects
from service.cli.importer.dates import Dates
from service.cli.importer.ending import Ending
from service.cli.importer.listed import Listed
from service.text_files.lines import Unreadable

_REQUIRED = ("subject", "actions", "resource")
_COLUMNS = {name.replace("_", ""): name for name in (*_REQUIRED, "effect", "starts_at", "expires_at", "condition")}
_IGNORABLE = ("effect", "starts_at", "condition")
"""A table may use these headings for something else."""
_IGNORED = "ignored"
_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 50
_EDGES = re.compile(r"^[\s\u200b\u200e\u200f\ufeff]+|[\s\u200b\u200e\u200f\ufeff]+$")
_BETWEEN_ACTIONS = re.compile(r"[\s,;|]+")
_BETWEEN_ITEMS = re.compile(r"[\n,;|]")
_OF_A_SENTENCE = frozenset(
    {
        *("no", "not", "never", "except", "without", "but", "and", "or", "only", "if", "unless", "until", "when"),
        *("can", "may", "must", "to", "for", "from", "on", "of", "in", "the", "own", "access", "rights", "denied"),
        *("nicht", "kein", "keine", "ohne", "nur", "und", "pas", "sans", "sauf", "et", "sin", "solo", "não", "sem"),
    }
)
_OPENS_ONE = frozenset({"allow", "deny", "block", "forbid", "revoke", "full", "all"})


def read_rules(
    lines: Sequence[str],
    dates: Dates,
    ignored: Collection[str] = (),
    *,
    merge: bool = False,
    ended: bool = True,
    name: str = "",
) -> Listed:
    """Raises `Unreadable` if there is no header.

    `ignored` names further columns that may be there. With `merge`, each row adds to the grant before it. `ended`
    says whether the file's last line has its line break, and `name` is the file's.
    """
    listed, ending = Listed(quotable=True), Ending()
    delimiter, header_line, header = _find_header(lines)
    for number, line in enumerate(lines[: header_line - 1], 1):
        cells = _cells_of(line, delimiter)
        if sum(map(bool, cells)) >= 3 and any(map(_is_subject, cells)):
            listed.errors.append((number, f"looks like a grant, but is above the header on line {header_line}"))
    passed_over = {_folded(name) for name in ignored} - {""}
    columns = [
        _IGNORED if _folded(cell) in passed_over and _column(cell) in (None, *_IGNORABLE) else _column(cell)
        for cell in header
    ]
    if errors := _header_errors(header, columns):
        listed.errors += [(header_line, error) for error in errors]
        return listed
    first_lines: dict[tuple[type, str, str], int] = {}
    number, is_usual, actions_at = header_line, tuple(columns) == _REQUIRED, columns.index("actions")
    for number, row in _rows(lines, header_line, delimiter):
        if row is None:
            listed.errors.append((number, 'a quote (") is not closed, or text follows the closing one'))
        elif any(row) and row != header:
            if is_usual and len(row) == 3 and all(row) and row[1].isalnum() and "".join(row).isascii():
                rule: SetRule = SetGrant(row[0], [row[1]], row[2], merge=merge)  # Such a table is often long.
                ending.add(number, _REQUIRED, rule)
            else:
                try:
                    command = _command(header, columns, row, dates, merge)
                except Invalid as error:
                    listed.errors.append((number, str(error)))
                    continue
                if not isinstance(command, SetRule):
                    listed.commands[number] = command
                    continue
                rule = command
                ending.add(number, columns[: len(row)], rule)
                if doubt := _of_phrases(row[actions_at], "denied" if isinstance(rule, SetDeny) else "granted"):
                    listed.doubts.append((number, doubt))
            first = first_lines.setdefault((type(rule), rule.subject, rule.resource), number)
            if merge and isinstance(rule, SetDeny) and _terms(rule) != _terms(listed.commands.get(first, rule)):
                detail = f"has another start, deadline or condition than the deny on line {first}"
                listed.errors.append((number, f"{detail}; a subject has one deny on a resource, so one would be lost"))
            elif first == number or merge:
                listed.commands[number] = rule
            elif listed.commands[first] != rule:
                noun = rule.__struct_config__.tag
                detail = f"would replace the {noun} on line {first}, which has the same subject and resource"
                listed.errors.append((number, f"{detail}; list all the actions in one row, or give --add"))
    listed.doubts += ending.doubts(columns, ended or ending.line != number)
    if listed.commands and "effect" not in columns and (doubt := effects.of_titles([name, *lines[: header_line - 1]])):
        listed.doubts.append((next(iter(listed.commands)), doubt))
    return listed


def _terms(rule: Command) -> list[object]:
    return [getattr(rule, name) for name in ("starts_at", "expires_at", "condition")]


def _folded(heading: str) -> str:
    return re.sub(r"[\s_-]", "", heading.lower())


def _column(heading: str) -> str | None:
    return _COLUMNS.get(_folded(heading))


def _is_subject(cell: str) -> bool:
    return cell.startswith(names.NAMED_SUBJECTS) or cell in (names.ANYONE, names.AUTHENTICATED)


def _trimmed(cells: list[str]) -> list[str]:
    if "".join(cells).isascii():
        return list(map(str.strip, cells))
    return [cell.strip() if cell.isascii() else _EDGES.sub("", cell) for cell in cells]


def _cells_of(line: str, delimiter: str) -> list[str]:
    try:
        return _trimmed(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []))
    except csv.Error:
        return []


def _find_header(lines: Sequence[str]) -> tuple[str, int, list[str]]:
    """The first row that names the required columns, or else two, and the delimiter with which it does."""
    partial = []
    for number, line in islice(((n, line) for n, line in enumerate(lines, 1) if line.strip()), _HEADER_WITHIN):
        for delimiter in _DELIMITERS:
            cells = _cells_of(line, delimiter)
            named = {_column(cell) for cell in cells} - {None}
            if named.issuperset(_REQUIRED):
                return delimiter, number, cells
            if len(named) >= 2:
                partial.append((delimiter, number, cells))
    if partial:
        return partial[0]
    raise Unreadable("has no header row; it needs the columns subject, actions, resource and optionally expires_at")


def _header_errors(header: list[str], known: list[str | None]) -> list[str]:
    """An unknown column is never passed over unasked: it may be the deadline or the effect, misspelt."""
    errors = [
        f"the column {cell[:60]!r} is not one of {', '.join(_COLUMNS.values())}; correct it, or give --ignore-column"
        for cell, column in zip(header, known, strict=True)
        if cell and column is None
    ]
    errors += [f"the column {name} is given twice" for name in _COLUMNS.values() if known.count(name) > 1]
    return errors + [f"the column {name} is missing" for name in _REQUIRED if name not in known]


def _rows(lines: Sequence[str], after: int, delimiter: str) -> Iterator[tuple[int, list[str] | None]]:
    """Each row with its first line. One with bad quoting is None, and reading goes on from its second line."""
    # Strict reading would refuse spaces between a closing quote and the delimiter.
    padding = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
    while after < len(lines):
        start = after
        rest = (
            padding.sub(_unless_opening, it) if '"' in it else it
            for it in map(lines.__getitem__, range(start, len(lines)))
        )
        reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            for row in reader:
                yield after + 1, _trimmed(row)
                after = start + reader.line_num
        except csv.Error:
            after += 1
            yield after, None


def _unless_opening(padded: re.Match[str]) -> str:
    closes = padded.string.count('"', 0, padded.start()) % 2 == 1 and not padded.string.endswith('"', 0, padded.start())
    return '"' if closes else padded[0]


def _command(
    header: list[str], columns: list[str | None], row: list[str], dates: Dates, merge: bool
) -> SetRule | SuspendSubject:
    values = {}
    for index, (column, cell) in enumerate(zip_longest(columns, row), 1):
        if column is None and cell:
            raise Invalid(
                f"column {index}", "has a value but no heading; put a cell that holds the delimiter in quotes"
            )
        if column and column != _IGNORED and cell:
            if "\ufffd" in cell:
                raise Invalid(column, "holds U+FFFD, the mark of a letter lost when the file's encoding was changed")
            values[column] = cell
    effect = effects.effect_of(values.pop("effect", "")) if "effect" in columns else "grant"
    for name in ("subject",) if effect == "suspend" else _REQUIRED:
        if name not in values:
            raise Invalid(name, "is empty")
    if effect == "suspend":
        if other := next((name for name in values if name != "subject"), None):
            raise Invalid(other, "must be empty: a suspension stops everything, until it is resumed")
        return SuspendSubject(values["subject"])
    if effect == "grant" and _IGNORED in columns:
        for heading, column, cell in zip_longest(header, columns, row, fillvalue=""):
            if column == _IGNORED:
                effects.check_ignored(heading, cell)
    starts_at, expires_at = (dates.read(values[it], it) if it in values else None for it in ("starts_at", "expires_at"))
    kind = SetDeny if effect == "deny" else SetGrant
    return kind(
        values["subject"],
        _actions_in(values["actions"]),
        values["resource"],
        expires_at=expires_at,
        merge=merge,
        starts_at=starts_at,
        condition=values.get("condition"),
    )


def _actions_in(cell: str) -> list[str]:
    return [cell] if cell.isalnum() else [action for action in _BETWEEN_ACTIONS.split(cell) if action]


def _of_phrases(cell: str, done: str) -> Doubt | None:
    """Spaces may separate actions. Where commas do so too, or the words are a sentence's, they are prose."""
    if " " not in cell and cell.isascii():
        return None
    items = [item.lower().split() for item in _BETWEEN_ITEMS.split(cell) if item.strip()]
    for words in items:
        if len(words) > 1 and (len(items) > 1 or not _OF_A_SENTENCE.isdisjoint(words) or words[0] in _OPENS_ONE):
            detail = f"each word of {quoted(cell[:60])} would be {done}; list only the actions, with commas"
            return Doubt("not_an_action", "actions", detail)
    return None
