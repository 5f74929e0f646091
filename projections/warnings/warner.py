"""Runs a command, and adds to its result whatever suggests that it did not do what was meant."""

from collections.abc import Iterator, Sequence
from functools import cache

from grantlog import names
from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.jwts import JwtsRevoked
from grantlog.aggregates.scoped_rule import RuleKey, ScopedRule, rule_key
from grantlog.aggregates.subject import SubjectDeleted
from grantlog.commands.denies import RemoveDeny
from grantlog.commands.entries import PutEntry, RemoveEntry
from grantlog.commands.grants import Revoke, SetGrant
from grantlog.commands.memberships import AddMember
from grantlog.commands.schemas import SetSchema
from grantlog.commands.scoped_rules import SetRule
from grantlog.commands.subjects import DeleteSubject, RegisterSubject
from grantlog.commands.suspensions import ResumeSubject, SuspendSubject
from grantlog.commands.tokens import RevokeTokens
from grantlog.domain.callers import Right
from grantlog.domain.command import Command, Result
from grantlog.domain.event import Event
from grantlog.domain.origin import FromFile
from grantlog.domain.transaction import Transaction
from grantlog.doubts.commands import distinct, doubts_of
from grantlog.doubts.doubt import Doubt, quoted
from grantlog.schema.outline import Outline
from grantlog.timekeeping.clock import format_deadline
from projections.views.app_view import AppView
from projections.warnings import leftovers, restrictions, schemas, spellings
from projections.warnings.owned_groups import OwnedGroups
from projections.warnings.search import Search

_TAKING_AWAY = ("revoke", "remove_", "delete_", "resume_")


class Warner:
    """One for each request, whose commands share a bound on searching."""

    def __init__(self, app: AppView, tx: Transaction) -> None:
        self._tx = tx
        self._may_read = tx.caller.right >= Right.AUDIT
        self._search = Search(app, tx.now)
        self._owned_groups = OwnedGroups(self._search)

    def execute(self, command: Command) -> Result:
        """As `command.execute`. A caller who may not read the app is told only what its own words show."""
        tx, start, app = self._tx, len(self._tx.events), self._search.app
        before, schema = self._held_before(command), app.schema
        result = command.execute(tx)
        events = tx.events[start:]
        found = self._found_something(command, result, events, before) if _takes_away(type(command)) else None
        # Taking away what was once misspelt is a repair, and has to spell it that way.
        doubts = [] if found else doubts_of(command, schema)
        if self._may_read:
            if before is not None or app.denies.size or type(command) is not SetGrant:
                doubts += self._from_state(command, result, found, before)
            if type(command) is SetSchema:
                doubts += schemas.after_set_schema(self._search, schema)
            elif schema is not None:
                doubts += self._under_schema(schema, command, result, found, before, {it.code for it in doubts})
            if self._owned_groups.matter:
                doubts += self._owned_groups.doubts(events, giving=found is None)
            for event in events:
                if isinstance(event, FromFile) and event.drift:
                    doubts.append(_of_drift(command, event))
                    break
                tx.pause()
        if not doubts:
            return result
        return {**result, "warnings": [{"code": doubt.code, "message": str(doubt)} for doubt in distinct(doubts)]}

    def about(self, command: Command, earlier: Outline | None) -> list[Doubt]:
        """For a command whose change is in the app already. `earlier` is the schema that the app had before."""
        schema, found = self._search.app.schema, True if isinstance(command, Revoke) else None
        result = {"revoked": command.actions} if isinstance(command, Revoke) else {}
        doubts = [] if found else doubts_of(command, schema)
        doubts += self._from_state(command, result, found, None)
        if isinstance(command, SetSchema):
            doubts += schemas.after_set_schema(self._search, earlier)
        elif schema is not None:
            doubts += self._under_schema(schema, command, result, found, None, {it.code for it in doubts})
        return list(distinct(doubts))

    def _held_before(self, command: Command) -> object:
        if isinstance(command, SetRule):
            rule = self._tx.facts(command.RULE.FACT).get(_key(command))
            return rule if isinstance(rule, ScopedRule) and not rule.has_ended(self._tx.now) else None
        if isinstance(command, RemoveEntry):
            return self._search.app.entries.get((command.resource, command.action, command.subject))
        return self._search.app.subjects.get(command.subject) if isinstance(command, DeleteSubject) else None

    @staticmethod
    def _found_something(command: Command, result: Result, events: Sequence[Event], before: object) -> bool:
        """Whether a command that takes something away did."""
        if "revoked" in result:
            return bool(result["revoked"])
        return before is not None or not all(isinstance(event, SubjectDeleted | JwtsRevoked) for event in events)

    def _from_state(self, command: Command, result: Result, found: bool | None, before: object) -> Iterator[Doubt]:
        if isinstance(command, SetRule):
            if isinstance(before, ScopedRule):
                yield from _of_second_rule(command, before, self._tx.now)
            judge = restrictions.of_overridden_grant if isinstance(command, SetGrant) else restrictions.after_deny
            yield from judge(self._search, _key(command))
        elif isinstance(command, RemoveDeny):
            if not found:
                yield from restrictions.of_missed_deny(self._search, _key(command), command.actions or ())
        elif isinstance(command, SuspendSubject):
            yield from restrictions.after_suspension(self._search, command.subject)
        elif isinstance(command, ResumeSubject):
            if not found:
                yield from restrictions.of_missed_suspension(self._search, command.subject)
        elif isinstance(command, RegisterSubject) and result.get("password_kept"):
            yield Doubt("password_kept", "subject", "has a password already, which stays; set_password replaces it")
        elif isinstance(command, Revoke):
            yield from leftovers.after_revoke(self._search, command, result["revoked"])
        elif isinstance(command, RemoveEntry):
            yield from leftovers.after_remove_entry(self._search, command)
        elif found is False and (written := command.written_rules()):
            yield from leftovers.of_unheld_permission(self._search, getattr(command, "subject", ""), written)
        elif isinstance(command, DeleteSubject | RevokeTokens) and not found:
            yield from spellings.of_unknown_subject(self._search, command.subject)

    def _under_schema(
        self, schema: Outline, command: Command, result: Result, found: bool | None, before: object, said: set[str]
    ) -> Iterator[Doubt]:
        """`said` are the codes that the command has drawn already."""
        search = self._search
        if isinstance(command, PutEntry):
            yield from schemas.of_actions(search, schema, command.resource, [command.action], "action")
        elif isinstance(command, SetRule | Revoke | RemoveDeny) and not found:
            yield from schemas.of_actions(search, schema, command.resource, command.actions or (), "actions")
        if isinstance(command, AddMember):
            yield from schemas.of_membership(search, schema, command.group, command.member)
        elif isinstance(command, SetGrant):
            yield from schemas.of_grant(schema, command.resource, command.actions)
        elif isinstance(command, Revoke) and "still_allowed" not in said:
            actions = command.actions or result["revoked"]
            yield from schemas.of_kept_access(search, schema, command.subject, command.resource, actions)
        elif isinstance(command, RemoveEntry) and "still_allowed" not in said:
            was_tuple = not isinstance(before, EntryRule) or before.terms is not None
            yield from schemas.of_kept_access(
                search, schema, command.subject, command.resource, [command.action], was_tuple
            )


@cache
def _takes_away(kind: type[Command]) -> bool:
    return str(kind.__struct_config__.tag).startswith(_TAKING_AWAY)


def _key(command: SetRule | RemoveDeny) -> RuleKey:
    if command.tags is None:
        return command.subject, command.resource, None
    return rule_key(command.subject, command.resource, list(set(command.tags)))


def _of_drift(command: Command, event: FromFile) -> Doubt:
    field = next((it for it in ("resource", "group", "subject", "schema") if hasattr(command, it)), "type")
    detail = f"this changes what the rules file {event.rules_file} manages, and its next apply will undo that"
    return Doubt("managed_by_file", field, f"{detail}; change the file too")


def _of_second_rule(command: SetRule, before: ScopedRule, now: float) -> Iterator[Doubt]:
    asked, noun = set(command.actions), "deny" if before.RESTRICTS else "grant"
    if not command.merge:
        dropped = [quoted(action) for action in before.actions if action not in asked]
        if dropped and names.EVERY_ACTION not in asked:
            does = "lifts" if before.RESTRICTS else "takes away"
            detail = f"this replaces an earlier {noun} and {does} {', '.join(dropped)}"
            yield Doubt("actions_dropped", "actions", f"{detail}; to add to a {noun}, use merge (--add)")
        if not before.RESTRICTS:
            if before.condition and command.condition is None:
                yield Doubt(
                    "terms_dropped", "condition", "this replaces a conditional grant with one that always allows"
                )
            if not before.is_live(now) and command.starts_at is None:
                yield Doubt(
                    "terms_dropped", "starts_at", "this replaces a grant that had not started, and allows at once"
                )
    elif not asked.issubset(before.actions):
        kept = []
        if not before.is_live(now) and command.starts_at is None:
            kept.append(f"starts at {format_deadline(before.starts_at)}")
        if before.expires_at is not None and command.ttl is None and command.expires_at is None:
            kept.append(f"ends at {format_deadline(before.expires_at)}")
        if before.ignore_case and not command.ignore_case:
            kept.append("ignores case")
        if before.condition and command.condition is None:
            kept.append("has a condition")
        if kept:
            detail = f"they join a {noun} that {' and '.join(kept)}, which holds for them too"
            yield Doubt("terms_kept", "actions", detail)
