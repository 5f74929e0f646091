"""The facts that a rules file asks for. The server's own commands make them, in an app of their own."""

import hashlib
from collections.abc import Sequence
from typing import Any, cast

import msgspec
from msgspec.structs import replace

from grantlog.aggregates.resource import CreatedResource
from grantlog.aggregates.schema import SchemaVersion
from grantlog.aggregates.scoped_rule import RuleKey, ScopedRule, Terms, Wording, shared
from grantlog.aggregates.token import IssuedToken
from grantlog.commands.schemas import SetSchema
from grantlog.commands.scoped_rules import SetRule
from grantlog.domain.callers import ADMIN
from grantlog.domain.origin import Origin, shared_origin
from grantlog.domain.refusals import Invalid, Refusal
from grantlog.domain.transaction import Transaction
from grantlog.names.levels import reach_of
from grantlog.rules_file.commands import FileCommand
from grantlog.timekeeping.clock import parse_time, read_deadline
from projections.pacing import Steps, Work
from projections.transitions.steps import Declared
from projections.views.app_view import AppView
from projections.views.copies import dismantle
from projections.views.places import Place, place_of
from projections.views.sandbox import Sandbox

SCHEMA: Place = SchemaVersion, None


class Wanted:
    """Each fact has the file as its origin. An index is that of the command which asks for it."""

    def __init__(self, app: AppView, name: str, now: float) -> None:
        self.origin = shared_origin(name, False)
        self.facts: dict[Place, Declared] = {}
        self.indexes: dict[Place, int] = {}
        self.owners: dict[str, list[str]] = {}
        self.ended: list[int] = []
        """The commands that ask for nothing, because their deadlines have passed."""
        self._app, self._now, self._count, self._position = app, now, 0, 0
        self._digest = hashlib.sha256(msgspec.json.encode((app.id, name)))
        self._sandbox = Sandbox(app.id, ADMIN)
        self._scratch = self._sandbox.app
        self._scratch.tables[IssuedToken] = app.tokens
        schema = app.facts(SchemaVersion).get(None)
        if schema is not None and schema.origin != self.origin:
            self._scratch.facts(SchemaVersion).put(None, schema)  # It stays, unless the file has one.

    @property
    def digest(self) -> bytes:
        """Of the app's ID, the file's name and its commands."""
        return self._digest.digest()

    def add(self, commands: Sequence[FileCommand]) -> Work[None]:
        """Raises the first `Refusal`, which names the command."""
        tx = self._sandbox.transaction(self._now, self._position)
        for command in commands:
            self._digest.update(msgspec.json.encode(command, order="sorted"))
            try:
                self._add(tx, command)
            except Refusal as refusal:
                refusal.within("commands", self._count)
                raise
            self._count += 1
            yield None
        self._position = tx.position

    def end(self) -> Steps[None]:
        """Call after the last `add`. A view holds cycles, so its facts would otherwise wait for a full collection."""
        del self._scratch.tables[IssuedToken]
        return dismantle(self._scratch)

    def _add(self, tx: Transaction, command: FileCommand) -> None:
        for field in "ttl", "merge":
            if getattr(command, field, None):
                raise Invalid(field, "has no place in a rules file, which must mean the same each time")
        if (end := getattr(command, "expires_at", None)) is not None and parse_time(end, "expires_at") <= self._now:
            self.ended.append(self._count)
        elif isinstance(command, SetRule):
            key, wording = command.validated(tx)
            self._want((command.RULE.FACT, key), _rule(command, key, wording, self.origin))
        elif isinstance(command, SetSchema) and (self._count or command.schema is None):
            raise Invalid("schema", "must be text, and come in the first command")
        else:
            start = len(tx.events)
            if isinstance(command, SetSchema):
                replace(command, strict=bool(command.strict)).execute(tx, again=True)
            else:
                command.execute(tx)
            for event in tx.events[start:]:
                fact = cast("Declared", self._scratch.facts(event.FACT).get(event.key))
                self._want(place_of(event), replace(fact, origin=self.origin))
                if isinstance(fact, CreatedResource) and (owners := vars(event)["owners"]):
                    self.owners[fact.resource] = owners

    def _want(self, place: Place, fact: Declared) -> None:
        if (first := self.indexes.setdefault(place, self._count)) != self._count:
            raise Invalid("type", f"sets the same thing as commands[{first}]")
        self.facts[place] = fact


def _rule(command: SetRule, key: RuleKey, wording: Wording, origin: Origin) -> ScopedRule:
    """Most of a large file is rules, and an event and an index for each would triple the cost of reading it."""
    (subject, resource, tags), start = key, read_deadline(wording.starts_at)
    terms = None if start is None and wording.condition is None else Terms(start, wording.condition, False)
    made = shared(tuple(wording.actions)), reach_of(resource, tags is not None), 0, ""
    rest = read_deadline(wording.expires_at), tags, wording.ignore_case, wording.note, terms, origin
    kind: Any = command.RULE.FACT
    return cast("ScopedRule", kind(subject, resource, *made, *rest))
