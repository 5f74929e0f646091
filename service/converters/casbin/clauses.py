"""The requests that one line of a policy matches: the matcher, with the line's values put in."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from service.converters.casbin.matcher import Matcher, Operand, Test
from service.converters.casbin.model import Model
from service.converters.casbin.patterns import EVERYTHING, Shape, Unreadable, shapes_of
from service.converters.casbin.roles import LINKS, Role, Roles

Shapes = tuple[Shape, ...]
"""The texts that have all these shapes. With none, that is every text; a single text is always just one shape."""


class Clause(NamedTuple):
    """The requests whose subject holds `role`, if there is one, and whose fields have these shapes."""

    role: Role | None
    fields: tuple[tuple[str, Shapes], ...]

    def of(self, field: str | None) -> Shapes:
        return next((shapes for name, shapes in self.fields if name == field), ())


def text_of(shapes: Shapes) -> str | None:
    return shapes[0].text if shapes else None


def holds(shapes: Shapes, value: str) -> bool:
    return all(shape.holds(value) for shape in shapes)


class Doubt(NamedTuple):
    field: str
    reason: str


class _Holding(NamedTuple):
    field: str
    role: Role
    domain_field: str | None


class _Draft(NamedTuple):
    shapes: Mapping[str, Shapes]
    holdings: tuple[_Holding, ...] = ()

    def having(self, field: str, shape: Shape) -> list["_Draft"]:
        """Narrowed to the shape. Empty if that plainly leaves nothing."""
        held = self.shapes.get(field, ())
        if (text := text_of(held)) is not None:
            return [self] if shape.holds(text) else []
        if shape == EVERYTHING or shape in held:
            return [self]
        if shape.text is not None and not holds(held, shape.text):
            return []
        return [self._replace(shapes={**self.shapes, field: (*held, shape) if shape.text is None else (shape,)})]


class Reading:
    """One line, as all of Casbin's libraries read it, or if `wide` as any of them does."""

    def __init__(self, model: Model, roles: Roles, values: Mapping[str, str], wide: bool) -> None:
        self._model, self._roles, self._values, self._wide = model, roles, values, wide
        self.doubts: list[Doubt] = []
        """Why the other reading may differ. With none, it does not."""
        drafts = self._matching(model.matcher, _Draft({}))
        self.clauses = list(dict.fromkeys(clause for draft in drafts for clause in self._resolved(draft)))

    def _value(self, operand: Operand) -> str:
        return self._values[operand.name] if operand.side == "p" else operand.name

    def _matching(self, matcher: Matcher, draft: _Draft) -> list[_Draft]:
        if isinstance(matcher, Test):
            return self._passing(matcher, draft)
        if matcher.sign == "&&":
            drafts = [draft]
            for part in matcher.parts:
                drafts = [each for it in drafts for each in self._matching(part, it)]
            return drafts
        drafts = []
        for part in matcher.parts:
            drafts += self._matching(part, draft)
            if draft in drafts:
                return [draft]
        return drafts

    def _passing(self, test: Test, draft: _Draft) -> list[_Draft]:
        field, value = test.left.name, self._value(test.right)
        if test.left.side != "r":
            return [draft] if (self._value(test.left) == value) == (test.function == "==") else []
        if test.function == "==":
            return draft.having(field, Shape.of(value))
        if test.function not in self._model.roles:
            return [each for shape in self._shapes(test, value) for each in draft.having(field, shape)]
        if test.domain is not None and test.domain.side == "r":
            holding = _Holding(field, Role(test.function, value, None), test.domain.name)
        else:
            holding = _Holding(field, Role(test.function, value, test.domain and self._value(test.domain)), None)
        return [draft._replace(holdings=(*draft.holdings, holding))]

    def _shapes(self, test: Test, pattern: str) -> Shapes:
        function, field = test.function, test.left.name
        try:
            narrow, wide = shapes_of(function, pattern, False), shapes_of(function, pattern, True)
        except Unreadable:
            reason = f"{function} reads {pattern} as a regular expression, and it is not one that can be converted"
            self.doubts.append(Doubt(field, reason))
            return (EVERYTHING,) if self._wide else ()
        if narrow != wide:
            reason = f"Casbin's libraries differ on {function} with {pattern}: {_advice(function, pattern)}"
            self.doubts.append(Doubt(field, reason))
        return wide if self._wide else narrow

    def _resolved(self, draft: _Draft) -> Iterator[Clause]:
        """Leaves only the subject's role. Any other gives way to the names that hold it."""
        if not draft.holdings:
            yield Clause(None, tuple(sorted(draft.shapes.items())))
            return
        *others, (field, role, domain_field) = sorted(draft.holdings, key=lambda it: it.field != self._model.subject)
        rest = draft._replace(holdings=tuple(others))
        if domain_field is not None and (domain := text_of(draft.shapes.get(domain_field, ()))) is not None:
            role, domain_field = role._replace(domain=domain), None
        if domain_field is not None:
            drafts = rest.having(field, Shape.of(role.name))
            for domain in self._roles.domains_of(role.definition, role.name):
                drafts += draft.having(domain_field, Shape.of(domain))
        else:
            if disputed := self._roles.disputed(role):
                reason = f"{disputed[0]} is {LINKS + 1} links from {role.name}, which Go follows and Python does not"
                self.doubts.append(Doubt(field, f"Casbin's libraries differ: {reason}"))
            names = disputed if self._wide else []
            if (
                field == self._model.subject
                and not others
                and field not in draft.shapes
                and role in self._roles.members
            ):
                yield Clause(role, tuple(sorted(draft.shapes.items())))
            else:
                names = [*self._roles.holders(role), *names]
            drafts = [each for name in names for each in rest.having(field, Shape.of(name))]
        for each in drafts:
            yield from self._resolved(each)


def _advice(function: str, pattern: str) -> str:
    if "\\d" in pattern or "\\w" in pattern:
        return "list the characters, as in [0-9]"
    return "write one parameter in a segment" if function == "keyMatch3" else "write it as ^(…)$"
