"""A plan in words: for a terminal, and as Markdown for a pull request."""

import difflib
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import click

from grantlog.rules_file.problems import printable
from service.cli.access_text import limits_of, reach, terms
from service.cli.output import cell, counted

MARKDOWN_CHARACTERS = 60_000
"""GitHub takes a comment of 65,536."""
_LINE_CHARACTERS = 400
_SIGNS = {"add": "+", "remove": "-", "change": "!", "adopt": "=", "release": "="}
_COLOURS = {"+": "green", "-": "red", "!": "yellow"}
_MANY = {
    "anyone": "ANYONE",
    "authenticated": "ANYONE AUTHENTICATED",
    "role:default": "EVERY USER",
    "role:guest": "EVERY GUEST",
}

Item = Mapping[str, Any]


class Section(NamedTuple):
    title: str
    items: list[list[str]]
    """The lines of each."""
    unlisted: int = 0
    note: str = ""


class PlanText:
    """`where` gives the file and line of a command, by its index. `failures` are the lines of each failed test."""

    def __init__(self, app: str, plan: Item, where: Callable[[int], str], failures: Sequence[list[str]] = ()) -> None:
        self._app, self._plan, self._where, self._failures = app, plan, where, failures

    def for_terminal(self) -> str:
        lines = []
        for section in self._sections():
            lines.append(click.style(f"{section.title}:", bold=True))
            for line in (printable(line) for item in section.items for line in item):
                lines.append(click.style(f"  {line}", fg=_COLOURS.get(line[:1])))
            lines += [*(f"  {it}" for it in _footnotes(section, len(section.items))), ""]
        return "\n".join([*lines, *self._summary()])

    def as_markdown(self) -> str:
        """Whatever comes from the file or the app stands in a code block, where it cannot be markup or a mention."""
        blocks = [f"### Plan of `{self._plan['name']}` for `{self._app}`", *self._summary()]
        sections = self._sections()
        for number, section in enumerate(sections):
            room = (MARKDOWN_CHARACTERS - sum(len(it) + 2 for it in blocks)) // (len(sections) - number) - 1_500
            shown: list[str] = []
            for item in section.items:
                text = "\n".join(_clipped(printable(line)) for line in item)
                if len(text) >= room and not shown:
                    text = text[: room - 3].rpartition("\n")[0] + "\n…"
                if (room := room - len(text) - 1) < 0:
                    break
                shown.append(text)
            body = "\n".join(shown)
            fence = "`" * max(3, 1 + max(map(len, re.findall("`+", body)), default=0))
            blocks += [f"#### {section.title}", *([f"{fence}diff\n{body}\n{fence}"] if shown else [])]
            blocks += _footnotes(section, len(shown))
        return "\n\n".join(blocks)

    def _summary(self) -> Iterator[str]:
        plan, counts, access = self._plan, self._plan["counts"], self._plan["access"]
        if self._failures:
            yield f"{counted(len(self._failures), 'test')} failed, so this cannot be applied."
        if not counts:
            yield f"No changes: the app matches the file at position {plan['position']}."
            return
        changes = ", ".join(f"{counts[verb]:,} to {verb}" for verb in _SIGNS if verb in counts)
        least = "at least " * access["truncated"]
        yield f"Plan: {changes}. Access: {least}{access['gained']:,} gained, {least}{access['lost']:,} lost."
        if wide := sum(_is_wide(it) and it["change"] == "gained" for it in access["changes"]):
            yield f"Wide access: {counted(wide, 'gain')} on a whole type or pattern, or for callers who are not named."
        if later := counts.get("later"):
            yield f"Later: {counted(later, 'change')} to what starts or ends later, which the access above leaves out."
        if drift := counts.get("drift"):
            yield f"Drift: this undoes {counted(drift, 'change')} made at run time."
        if conflicts := counts.get("conflict"):
            yield f"Conflicts: {counted(conflicts, 'change')} to what is not this file's. Apply needs --take-over."
        if plan["parts"] > 1:
            yield f"It takes {plan['parts']:,} transactions."

    def _sections(self) -> list[Section]:
        plan, access = self._plan, self._plan["access"]
        total = sum(plan["counts"].get(verb, 0) for verb in _SIGNS)
        cut = "The comparison was cut short: more access changes than is counted." * access["truncated"]
        sections = [
            Section("Failed tests", list(self._failures)),
            Section("Rules", [list(self._change(it)) for it in plan["changes"]], total - len(plan["changes"])),
            Section("Access", [[_access(it)] for it in access["changes"]], access["unlisted"], cut),
            Section("Recent requests", [[it] for it in _simulated(plan.get("simulation"))]),
            Section("Warnings", [[self._warning(it)] for it in plan["warnings"]]),
        ]
        return [it for it in sections if it.items or it.note]

    def _change(self, change: Item) -> Iterator[str]:
        verb, kind, before, after = change["change"], change["kind"], change.get("before"), change.get("after")
        remark = {"adopt": ", now the file's", "release": ", no longer the file's"}.get(verb, "")
        place = f"  [{self._where(change['index'])}]" if "index" in change else ""
        yield f"{_SIGNS[verb]} {_worded(kind, change.get('after') or change['before'])}{remark}{place}"
        if kind == "schema":
            old, new = ((it or {}).get("schema", "").splitlines() for it in (before, after))
            lines = list(difflib.unified_diff(old, new, n=1, lineterm=""))[2:]
            yield from ("    …" if it.startswith("@@") else f"{it[0]}   {it[1:]}" for it in lines[1:])
        if before and after and _worded(kind, before) != _worded(kind, after):
            yield f"    was {_worded(kind, before)}"
        if change.get("conflict"):
            held = f"the file {change['held_by']} manages it" if "held_by" in change else "it was made at run time"
            yield f"    CONFLICT: {held}"
        if change.get("later"):
            yield "    LATER: it changes who has access at a later time"
        if drift := change.get("drift"):
            reason = f": {drift['reason']}" if "reason" in drift else ""
            yield f"    DRIFT: {drift['type']} at position {drift['position']}, by {drift['actor']}{reason}"

    def _warning(self, warning: Item) -> str:
        place = f"{self._where(warning['index'])}: " if "index" in warning else ""
        return f"{place}{warning['message']} ({warning['code']})"


def _footnotes(section: Section, shown: int) -> list[str]:
    left = section.unlisted + len(section.items) - shown
    return list(filter(None, ((left and f"And {left:,} more.") or "", section.note)))


def _clipped(line: str) -> str:
    return line if len(line) <= _LINE_CHARACTERS else f"{line[: _LINE_CHARACTERS - 1]}…"


def _worded(kind: str, it: Item) -> str:
    if kind == "schema":
        return "schema (strict)" if it["strict"] else "schema"
    if kind == "member":
        return f"member {it['member']} of {it['group']}{terms(it)}"
    tags = f" tagged {cell(list(it['tags']))}" if it.get("tags") else ""
    if kind == "resource":
        return f"resource {it['resource']}{tags}" + (f" with {cell(it['attributes'])}" if it["attributes"] else "")
    whole = " (ALL of this type)" * (":" not in it["resource"] and "tags" not in it)
    marks = " in any case" * it.get("ignore_case", False) + " (as an owner)" * it.get("protected", False)
    note = f" (note: {it['note']})" if "note" in it else ""
    return f"{kind} {it['subject']} {cell(it['actions'])} {it['resource']}{tags}{whole}{marks}{terms(it)}{note}"


def _is_wide(access: Item) -> bool:
    return bool(access.get("pattern")) or access["subject"] in _MANY or access["subject"].endswith(":*")


def _access(access: Item) -> str:
    is_gain, others = access["change"] == "gained", access.get("others", 0)
    who = str(_MANY.get(access["subject"], access["subject"])) + (f" and {counted(others, 'other')}" if others else "")
    verb = ("gain" if is_gain else "lose") + "s" * (not others) + " in part" * access.get("partial", False)
    is_type = access.get("pattern") and ":" not in access["resource"] and "tags" not in access
    what = f"EVERY {access['resource']}" if is_type else reach(access)
    rule = access.get("rule")
    way = ""
    if rule and (rule["subject"], rule["resource"]) != (access["subject"], access["resource"]):
        way = f", as {rule['subject']} has {cell(rule['actions'])} on {rule['resource']}"
    limits = f"; {limits}" if (limits := limits_of(access)) else ""
    return f"{'+' if is_gain else '-'} {who} {verb} {access['action']} on {what}{way}{limits}"


def _simulated(simulation: Item | None) -> Iterator[str]:
    if simulation is not None:
        yield simulation["summary"]
        for sign, name in ("-", "refused"), ("+", "allowed"):
            for it in simulation[name]["samples"]:
                asked = " ".join(filter(None, (it["subject"], it["action"], it["resource"])))
                yield f"{sign} {name}: {asked} ({counted(it['count'], 'request')})"
        yield from simulation["notes"]
