"""Carries a plan out on a private copy of its app, to learn what is refused, what is doubtful, and who gains what."""

from collections.abc import Callable, Iterator, Sequence

import msgspec

from grantlog import limits
from grantlog.aggregates.grant import GrantRule
from grantlog.commands.grants import Revoke
from grantlog.domain.callers import Caller, Right
from grantlog.domain.fact import Fact
from grantlog.domain.transaction import Transaction
from grantlog.rules_file.commands import FileCommand
from projections.pacing import Work, chunks
from projections.plans.access import AccessSummary, access_between
from projections.plans.edits import NOUNS, Edit
from projections.plans.schedule import Schedule
from projections.plans.wanted import Wanted
from projections.queries.diff import Side
from projections.transitions.setting import Applying
from projections.views.app_view import AppView
from projections.views.copies import copy_of
from projections.views.places import Place
from projections.views.sandbox import Sandbox
from projections.warnings import Warner

MOST_WARNINGS = 200


class PlanWarning(msgspec.Struct, omit_defaults=True):
    """`index` is that of the command that it is about."""

    code: str
    message: str
    index: int | None = None


class DryRun:
    """Take each of `carry_out`, `warnings` and `access` once, in this order. `copies` are to be dismantled."""

    def __init__(self, app: AppView, edits: Sequence[Edit], actor: str, now: float) -> None:
        self.copies: list[AppView] = []
        self.change: dict[Place, Fact | None] = {}
        """What the edits that bear on access leave in their places."""
        self._app, self._edits, self._caller, self._now = app, edits, Caller(actor, Right.MANAGE), now
        self._position = 0

    def carry_out(self, schedule: Schedule, applying: Applying) -> Work[None]:
        """Raises what the apply would."""
        self._position = self._app.position
        new = yield from copy_of(self._app)
        self._sandbox = Sandbox(new, self._caller)
        self.copies.append(new)
        if len(self._edits) > limits.BATCH:  # Too many for a diff to put in and take out at every turn.
            self.copies.append((yield from copy_of(new)))
        for part in schedule.cut(limits.BATCH):
            yield from schedule.carry_out(tx := self._transaction(), part, applying)
            self._position = tx.position
        for chunk in chunks(self._edits, 500):
            self.change.update((it.place, new.facts(it.kind).get(it.key)) for it in chunk if not it.is_neutral)
            yield None

    def warnings(self, command_at: Callable[[int], FileCommand]) -> Work[list[PlanWarning]]:
        warner, found, said = Warner(self.copies[0], self._transaction()), list[PlanWarning](), set[int]()
        for edit in self._edits:
            if len(found) >= MOST_WARNINGS:
                break
            if edit.index is not None and edit.index not in said and not edit.is_neutral:
                said.add(edit.index)
                doubts = warner.about(command_at(edit.index), self._app.schema)
                found += (PlanWarning(it.code, str(it), edit.index) for it in doubts)
            elif edit.target is None and isinstance(rule := edit.before, GrantRule) and rule.tags is None:
                doubts = warner.about(Revoke(rule.subject, rule.resource, list(rule.actions)), self._app.schema)
                found += (PlanWarning(it.code, f"{_named(edit)}: {it}") for it in doubts if it.code == "still_allowed")
            yield None
        return found

    def access(self, limit: int) -> Work[AccessSummary]:
        new = self.copies[0]
        if len(self.copies) > 1:
            sides = Side(self.copies[1], self._now), Side(new, self._now)
        else:
            after = {it.place: new.facts(it.kind).get(it.key) for it in self._edits}
            sides = Side(new, self._now, {it.place: it.before for it in self._edits}), Side(new, self._now, after)
        return (yield from access_between(*sides, self._edits, limit))

    def _transaction(self) -> Transaction:
        return self._sandbox.transaction(self._now, self._position)


def left_alone(wanted: Wanted, edits: Sequence[Edit]) -> Iterator[PlanWarning]:
    """Where the app will differ from the file."""
    for edit in edits:
        if edit.kept:
            yield PlanWarning("kept", f"{_named(edit)} stays, and is no longer the file's: {edit.kept}")
    for index in wanted.ended:
        yield PlanWarning("ended", "expires_at: has passed, so this is left out; it can go from the file", index)


def _named(edit: Edit) -> str:
    subject, resource = edit.about
    noun = f"the {NOUNS[edit.kind]}"
    return f"{noun} of {subject} on {resource}" if subject else resource or noun
