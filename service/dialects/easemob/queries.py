"""The part of Usergrid's query language that picks and orders users, groups and roles.

[select * | FIELD, ...] [where] [TEST {and | or TEST}] [order by FIELD [asc | desc]]
"""

import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import total_ordering
from typing import Any, NamedTuple, NoReturn

from grantlog import limits, names
from grantlog.domain.refusals import Invalid
from service.dialects.easemob.entities import NAMED_BY, PROPERTIES

Entity = Mapping[str, Any]

_MOST_TESTS = 20
_WORD = re.compile(r"'(?:[^'\\]|\\.)*'|[<>]=?|[\w-]+|\S")
_NUMBER = re.compile(r"[0-9]{1,15}")
_NUMERIC = ("created", "modified", "inactivity")
_ALWAYS_SELECTED = ("uuid", "type", "metadata")
_ORDERINGS: dict[str, Callable[[Any, Any], bool]] = {
    **dict.fromkeys(("<", "lt"), operator.lt),
    **dict.fromkeys(("<=", "lte"), operator.le),
    **dict.fromkeys((">", "gt"), operator.gt),
    **dict.fromkeys((">=", "gte"), operator.ge),
}


class _Test(NamedTuple):
    field: str
    operator: str
    value: str | int

    def passes(self, entity: Entity) -> bool:
        if self.field not in entity:
            return False
        held = _comparable(entity, self.field)
        if self.operator in _ORDERINGS:
            return _ORDERINGS[self.operator](held, self.value)
        if isinstance(held, int) or isinstance(self.value, int):
            return held == self.value
        candidates = [held, *re.findall(r"\w+", held)] if self.operator == "contains" else [held]
        stem = self.value.removesuffix("*")
        return any(each.startswith(stem) for each in candidates) if stem != self.value else stem in candidates


@total_ordering
@dataclass(frozen=True)
class Place:
    """Where an entity comes in a query's order. A cursor holds one."""

    value: str
    subject: str
    descending: bool

    def __lt__(self, other: "Place") -> bool:
        first, second = (other, self) if self.descending else (self, other)
        return (first.value, first.subject) < (second.value, second.subject)


class Query(NamedTuple):
    fields: tuple[str, ...] = ()
    """Empty for all."""
    alternatives: tuple[tuple[_Test, ...], ...] = ()
    """An entity must pass every test of one of these, if there are any."""
    order: str | None = None
    """None is by name."""
    descending: bool = False

    def wants(self, entity: Entity) -> bool:
        return not self.alternatives or any(all(it.passes(entity) for it in tests) for tests in self.alternatives)

    def place_of(self, subject: str, entity: Entity) -> Place:
        value = _comparable(entity, self.order) if self.order and self.order in entity else ""
        return Place(f"{value:020}" if isinstance(value, int) else value, subject, self.descending)

    def selected(self, entity: Entity) -> Entity:
        kept = (*self.fields, *_ALWAYS_SELECTED)
        return {key: entity[key] for key in kept if key in entity} if self.fields else entity


def _comparable(entity: Entity, field: str) -> str | int:
    return int(entity[field]) if field in _NUMERIC else str(entity[field]).casefold()


def parse(text: str, kind: str) -> Query:
    """Raises `Invalid` for all else, since an unfiltered answer would pass for a filtered one."""
    spaced = " ".join(text.splitlines()).replace("\t", " ").strip()
    return _Parser(names.text(spaced, "ql", limits.TEXT_BYTES), kind).query() if spaced else Query()


class _Parser:
    def __init__(self, text: str, kind: str) -> None:
        self._words: list[str] = _WORD.findall(text)[::-1]
        self._known = tuple(dict.fromkeys((NAMED_BY[kind], *PROPERTIES[kind], "uuid", "created", "modified")))

    def query(self) -> Query:
        fields = self._fields() if self._takes("select") else ()
        filtered = self._takes("where") or (self._words and self._words[-1].lower() != "order")
        query = Query(fields, self._alternatives() if filtered else ())
        if self._takes("order"):
            if not self._takes("by"):
                self._refuse("`by` must follow `order`")
            query = query._replace(order=self._field(), descending=self._takes("asc", "desc") == "desc")
        elif filtered:
            query = query._replace(order="created", descending=True)
        if self._words:
            self._refuse("only tests joined by `and` or `or`, and one `order by`, are supported")
        return query

    def _fields(self) -> tuple[str, ...]:
        fields = [] if self._takes("*") else [self._field()]
        while fields and self._takes(","):
            fields.append(self._field())
        return tuple(fields)

    def _alternatives(self) -> tuple[tuple[_Test, ...], ...]:
        found = [[self._test()]]
        while joint := self._takes("and", "or"):
            if joint == "or":
                found.append([])
            found[-1].append(self._test())
        if sum(map(len, found)) > _MOST_TESTS:
            self._refuse(f"may hold at most {_MOST_TESTS} tests")
        return tuple(map(tuple, found))

    def _test(self) -> _Test:
        field = self._field()
        compared = self._takes("=", "eq", "contains", *_ORDERINGS) or self._refuse("a test needs =, <, > or contains")
        value = self._words.pop() if self._words else ""
        if field in _NUMERIC:
            return _Test(field, compared, int(value) if _NUMBER.fullmatch(value) else self._refuse("needs a number"))
        if len(value) > 1 and value[0] == "'":
            value = re.sub(r"\\(.)", r"\1", value[1:-1])
        elif field != "uuid" or not value:
            self._refuse("text is written in single quotes")
        if "*" in value[:-1]:
            self._refuse("a * may only end a text")
        return _Test(field, compared, value.casefold())

    def _field(self) -> str:
        return self._takes(*self._known) or self._refuse(f"the properties here are {', '.join(self._known)}")

    def _takes(self, *words: str) -> str | None:
        return self._words.pop().lower() if self._words and self._words[-1].lower() in words else None

    @staticmethod
    def _refuse(why: str) -> NoReturn:
        raise Invalid("ql", why)
