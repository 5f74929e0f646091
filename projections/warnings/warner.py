"""Runs a command, and adds to its result whatever suggests that it did not do what was meant."""

from collections.abc import Iterator, Sequence

from grantlog.aggregates.grant import GrantRule
from grantlog.aggregates.scoped_rule import rule_key
from grantlog.aggregates.subject import SubjectDeleted
from grantlog.commands.entries import RemoveEntry
from grantlog.commands.grants import Revoke, SetGrant
from grantlog.commands.subjects import DeleteSubject
from grantlog.commands.tokens import RevokeTokens
from grantlog.domain.callers import Right
from grantlog.domain.command import Command, Result
from grantlog.domain.event import Event
from grantlog.domain.transaction import Transaction
from grantlog.doubts.commands import distinct, doubts_of
from grantlog.doubts.doubt import Doubt, quoted
from grantlog.timekeeping.clock import format_time
from projections.views.app_view import AppView
from projections.warnings import leftovers
from projections.warnings.owned_groups import OwnedGroups
from projections.warnings.search import Search

_TAKING_AWAY = ("revoke", "remove_", "delete_")


class Warner:
    """One for each request, whose commands share a bound on searching."""

    def __init__(self, app: AppView, tx: Transaction) -> None:
        self._tx = tx
        self._search = Search(app, tx.now)
        self._owned_groups = OwnedGroups(self._search)

    def execute(self, command: Command) -> Result:
        """As `command.execute`. A caller who may not read the app is told only what its own words show."""
        tx, start = self._tx, len(self._tx.events)
        before = self._held_before(command)
        result = command.execute(tx)
        events = tx.events[start:]
        found = self._found_something(command, result, events, before)
        # Taking away what was once misspelt is a repair, and has to spell it that way.
        doubts = [] if found else doubts_of(command)
        if tx.caller.right >= Right.AUDIT:
            doubts += self._from_state(command, result, found, before)
            doubts += self._owned_groups.doubts(events, giving=found is None)
        if not doubts:
            return result
        return {**result, "warnings": [{"code": doubt.code, "message": str(doubt)} for doubt in distinct(doubts)]}

    def _held_before(self, command: Command) -> object:
        if isinstance(command, SetGrant):
            tags = command.tags and list(set(command.tags))
            return self._search.grant(*rule_key(command.subject, command.resource, tags))
        return self._search.app.subjects.get(command.subject) if isinstance(command, DeleteSubject) else None

    @staticmethod
    def _found_something(command: Command, result: Result, events: Sequence[Event], before: object) -> bool | None:
        """Whether a command that takes something away did. None for any other."""
        if not str(command.__struct_config__.tag).startswith(_TAKING_AWAY):
            return None
        if "revoked" in result:
            return bool(result["revoked"])
        return before is not None or not all(isinstance(event, SubjectDeleted) for event in events)

    def _from_state(self, command: Command, result: Result, found: bool | None, before: object) -> Iterator[Doubt]:
        if isinstance(command, SetGrant):
            if isinstance(before, GrantRule):
                yield from _of_second_grant(command, before)
        elif isinstance(command, Revoke):
            yield from leftovers.after_revoke(self._search, command, result["revoked"])
        elif isinstance(command, RemoveEntry):
            yield from leftovers.after_remove_entry(self._search, command)
        elif found is False and (written := command.written_rules()):
            yield from leftovers.of_unheld_permission(self._search, getattr(command, "subject", ""), written)
        elif isinstance(command, DeleteSubject | RevokeTokens) and not found:
            yield from leftovers.of_unknown_subject(self._search, command.subject)


def _of_second_grant(command: SetGrant, before: GrantRule) -> Iterator[Doubt]:
    asked = set(command.actions)
    if not command.merge:
        if dropped := [quoted(action) for action in before.actions if action not in asked]:
            detail = f"this replaces an earlier grant and takes away {', '.join(dropped)}"
            yield Doubt("actions_dropped", "actions", f"{detail}; to add to a grant, use merge (--add)")
    elif not asked.issubset(before.actions):
        kept = []
        if before.expires_at is not None and command.ttl is None and command.expires_at is None:
            kept.append(f"ends at {format_time(before.expires_at)}")
        if before.ignore_case and not command.ignore_case:
            kept.append("ignores case")
        if kept:
            yield Doubt(
                "terms_kept", "actions", f"they join a grant that {' and '.join(kept)}, which holds for them too"
            )
