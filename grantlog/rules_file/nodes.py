"""YAML as a tree of text that knows where it stands. No scalar is given a type here, so none is given a wrong one."""

import re
from typing import Any

import msgspec
import yaml

from grantlog.rules_file.problems import BadRules, Place, Problem

_DEEPEST = 40
_Parser: Any = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_QUOTE_IT = "put the value in quotes"
_TAG = f"YAML takes ! for a tag, and drops it from the value; {_QUOTE_IT}"


class Node(msgspec.Struct, gc=False):
    start: int
    """An offset in the text."""


class Scalar(Node, gc=False):
    end: int
    text: str
    style: str | None
    """The quote, `|` or `>`. It is false for a plain scalar."""


class Sequence(Node, gc=False):
    items: list[Node]
    flow: bool


class Mapping(Node, gc=False):
    items: list[Node]
    """Keys and values in turn."""
    flow: bool


def place_of(text: str, offset: int) -> Place:
    return Place(text.count("\n", 0, offset) + 1, offset - text.rfind("\n", 0, offset))


def compose(text: str) -> Node | None:
    """The one document, or None if there is none. Raises `BadRules` for bad syntax, anchors, aliases and tags."""
    parser = _Parser(text)
    try:
        return _tree(parser, text)
    except yaml.MarkedYAMLError as error:
        raise _of_syntax(error, text) from None
    finally:
        parser.dispose()


def _tree(parser: Any, text: str) -> Node | None:
    documents: list[Node] = []
    items, above = documents, list[list[Node]]()
    for event in iter(parser.get_event, None):
        kind = type(event)
        if kind is yaml.ScalarEvent:
            if event.anchor or event.tag:
                raise _of_property(event, text)
            items.append(Scalar(event.start_mark.index, event.end_mark.index, event.value, event.style))
        elif kind is yaml.MappingEndEvent or kind is yaml.SequenceEndEvent:
            items = above.pop()
        elif kind is yaml.MappingStartEvent or kind is yaml.SequenceStartEvent:
            if event.anchor or event.tag:
                raise _of_property(event, text)
            if len(above) >= _DEEPEST:
                raise refusal(text, event.start_mark.index, f"is nested more than {_DEEPEST} deep")
            above.append(items)
            node = Mapping if kind is yaml.MappingStartEvent else Sequence
            above[-1].append(node(event.start_mark.index, items := [], bool(event.flow_style)))
        elif kind is yaml.AliasEvent:
            raise _of_property(event, text)
        elif kind is yaml.DocumentStartEvent and documents:
            raise refusal(text, event.start_mark.index, "a second document starts here; a rules file is one")
    return documents[0] if documents else None


def refusal(text: str, offset: int, detail: str) -> BadRules:
    return BadRules([Problem(detail, place=place_of(text, offset))])


def _of_property(event: Any, text: str) -> BadRules:
    sign = text[event.start_mark.index]
    if sign == "!":
        return refusal(text, event.start_mark.index, _TAG)
    what = "an alias" if sign == "*" else "an anchor"
    remedy = f"{_QUOTE_IT}, or to share a rule, list several subjects or resources in it"
    return refusal(text, event.start_mark.index, f"YAML takes {sign} for {what}, which a rules file has not; {remedy}")


def _of_syntax(error: yaml.MarkedYAMLError, text: str) -> BadRules:
    offset = min(error.problem_mark.index if error.problem_mark else 0, len(text))
    begun = min(error.context_mark.index, offset) if error.context_mark else offset
    problem, context = error.problem or "", error.context or ""
    line_start = text.rfind("\n", 0, offset) + 1
    before, rest = text[line_start:offset], text[offset:].partition("\n")[0]
    if "\t" in re.split(r"[^\s-]", before + rest, maxsplit=1)[0]:
        return refusal(text, text.index("\t", line_start), "YAML does not indent with tabs; use spaces")
    if before.endswith("$") and rest.startswith("{"):
        return refusal(text, offset - 1, f"inside [ ] or {{ }}, a placeholder's braces end the value; {_QUOTE_IT}")
    if negated := re.match(r"[ -]*\w+: +!", before):
        return refusal(text, line_start + negated.end() - 1, _TAG)
    if "alias" in context or "anchor" in context or "tag" in context:
        return refusal(text, begun, f"a value cannot start with {text[begun : begun + 1]} in YAML; {_QUOTE_IT}")
    if "mapping values are not allowed" in problem:
        remedy = f"write TYPE:NAME with no space, {_QUOTE_IT}, or mend the indentation"
        return refusal(text, offset, f"YAML takes a colon before a space or a line's end for a key's; {remedy}")
    if "simple key" in context:
        return refusal(text, begun, "this needs a colon and a space after its key, or a dash and a space before it")
    if "quoted scalar" in context and "escape" in problem:
        return refusal(text, offset, "between double quotes a backslash starts an escape; use single quotes")
    if "quoted scalar" in context:
        return refusal(text, begun, "this quote is never closed")
    if "cannot start any token" in problem:
        return refusal(text, offset, f"a value cannot start with {rest[:1]!r} in YAML; {_QUOTE_IT}")
    if "flow" in context:
        if cut := re.search(r"\s#(?=[^\n]*[\]}])", text[begun:offset]):
            detail = f"YAML takes # after a space for a comment, which hides the closing bracket; {_QUOTE_IT}"
            return refusal(text, begun + cut.start() + 1, detail)
        if not text[offset:].strip():
            return refusal(text, min(begun, len(text.rstrip())), "the file ends inside brackets; was it cut short?")
        opened = f"the brackets that open on line {place_of(text, begun).line}" if begun < offset else "brackets"
        return refusal(
            text, offset, f"expected a comma or the end of {opened}; if this is part of a value, {_QUOTE_IT}"
        )
    if "block" in context and not before.strip():
        return refusal(text, offset, f"this is not indented as what starts on line {place_of(text, begun).line} is")
    if before.rstrip().endswith(("'", '"', "]", "}")):
        return refusal(text, offset, "the value has ended before this; if it is all one, put all of it in quotes")
    return refusal(text, offset, f"is not YAML: {problem} {context}".rstrip())
