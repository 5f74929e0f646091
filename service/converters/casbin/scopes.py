"""What the lines of a policy allow and deny, in terms of Grantlog's checks."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from service.converters.casbin.actions import Actions, takes_any
from service.converters.casbin.clauses import Clause, Reading, Shapes
from service.converters.casbin.model import Effect, Model
from service.converters.casbin.places import is_path, objection
from service.converters.casbin.policy import Line
from service.converters.casbin.roles import Role, Roles
from service.converters.conversion import Loss

NO_LINE = 0
"""The number of what the model allows by itself."""


class Scope(NamedTuple):
    """Checks that one line allows or denies."""

    line: int
    deny: bool
    role: Role | None
    subject: Shapes
    object: Shapes
    context: tuple[tuple[str, Shapes], ...]
    actions: tuple[str, ...]
    every_action: bool


class _Read(NamedTuple):
    line: int
    deny: bool
    narrow: Reading
    wide: Reading


class Scopes:
    """`found` is in the order in which Casbin tries the lines. Where its libraries differ, the strictest counts."""

    def __init__(self, model: Model, roles: Roles, lines: Sequence[Line]) -> None:
        self._model = model
        self.idle: list[int] = []
        """The lines whose `eft` makes Casbin pass them over."""
        self.losses: list[Loss] = []
        read = list(self._read(roles, lines))
        clauses = [clause for it in read for clause in (*it.narrow.clauses, *it.wide.clauses)]
        self.on_paths = any(is_path(clause.of(model.object)) for clause in clauses)
        used = [clause.of(model.action) for clause in clauses]
        self.actions = Actions(used, self.on_paths, "other") if model.action else Actions((), False, "access")
        self.found = [scope for it in read for scope in self._scopes(it)]
        if model.effect is Effect.DENY_OVERRIDE:
            self.found += self._of_clauses(NO_LINE, False, [Clause(None, ())])

    def _read(self, roles: Roles, lines: Sequence[Line]) -> Iterator[_Read]:
        model, fields = self._model, self._model.policies["p"]
        if not lines and model.effect is not Effect.DENY_OVERRIDE:
            # With no lines, Casbin tries the matcher once on empty values. That is how a superuser is let in.
            reading = Reading(model, roles, dict.fromkeys(fields, ""), False)
            yield _Read(NO_LINE, False, reading, reading)
        counted = {Effect.ALLOW_OVERRIDE: ["allow"], Effect.DENY_OVERRIDE: ["deny"]}.get(
            model.effect, ["allow", "deny"]
        )
        for line in lines:
            values = dict(zip(fields, line.values, strict=True))
            if (effect := values.get("eft", "allow")) not in counted:
                self.idle.append(line.number)
                continue
            narrow = Reading(model, roles, values, False)
            wide = Reading(model, roles, values, True) if narrow.doubts else narrow
            yield _Read(line.number, effect == "deny", narrow, wide)

    def _scopes(self, read: _Read) -> list[Scope]:
        line, deny, narrow, wide = read
        taken, other = (wide, narrow) if deny else (narrow, wide)
        found = self._of_clauses(line, deny, taken.clauses)
        reasons = [self.actions.loss(clause.of(self._model.action)) for clause in taken.clauses]
        if not deny:
            reasons += [objection(clause.of(self._model.object), self.on_paths) for clause in taken.clauses]
        if other is not taken and _spread(found) != _spread(self._of_clauses(line, deny, other.clauses)):
            reasons += self._telling(read)
        self.losses += [Loss(line, reason) for reason in dict.fromkeys(reasons) if reason and line != NO_LINE]
        return found

    def _telling(self, read: _Read) -> list[str]:
        """The doubts that made a difference. A pattern for actions often makes none to those that there are."""
        narrow, wide = (
            {it for clause in reading.clauses for it in self.actions.matching(clause.of(self._model.action), read.deny)}
            for reading in (read.narrow, read.wide)
        )
        doubts = read.narrow.doubts + read.wide.doubts
        others = [it.reason for it in doubts if it.field != self._model.action]
        return others if others and (narrow == wide or not narrow) else [it.reason for it in doubts]

    def _of_clauses(self, line: int, deny: bool, clauses: Sequence[Clause]) -> list[Scope]:
        model, found = self._model, []
        for clause in clauses:
            target, action = clause.of(model.object), clause.of(model.action)
            if (actions := self.actions.matching(action, deny)) and not objection(target, self.on_paths):
                context = tuple((field, shapes) for field in model.context if (shapes := clause.of(field)))
                subject = clause.of(model.subject)
                found.append(Scope(line, deny, clause.role, subject, target, context, actions, takes_any(action)))
        return found


def _spread(scopes: Sequence[Scope]) -> set[Scope]:
    return {scope._replace(actions=(action,), every_action=False) for scope in scopes for action in scope.actions}
