"""Runs commands against a private copy of an app, to learn which of them would be refused or warned of."""

from collections.abc import Iterable

from grantlog.aggregates.deny import DenyEvent, DenyRule
from grantlog.aggregates.scoped_rule import RuleKey
from grantlog.commands.denies import RemoveDeny, SetDeny
from grantlog.commands.grants import Revoke, SetGrant
from grantlog.domain.callers import Caller
from grantlog.domain.command import Command
from grantlog.domain.event import Event
from grantlog.passwords.hasher import Hashed, Hasher
from grantlog.schema.forms import is_membership
from grantlog.schema.outline import Outline
from projections.plain_grants import set_if_plain
from projections.queries.diff import Side, diff_between
from projections.rules.strictness import is_as_strict
from projections.views.sandbox import Sandbox
from projections.warnings import Warner

_LONGEST_IMPORT = 86_400


def depends_on_state(command: Command) -> bool:
    """False if an empty app would refuse it exactly when any other would, that has no strict schema."""
    if isinstance(command, SetGrant):
        return command.merge or command.subject.startswith("token:")
    return not isinstance(command, Revoke) or command.subject.startswith("token:")


class _NoHasher(Hasher):
    """Nothing that a trial makes is kept, so it spends no time on passwords."""

    async def hash_password(self, password: str) -> Hashed:
        return Hashed("trial")


class ImportTrial:
    """It uses the server's own commands, so it has no rules of its own to keep in step."""

    def __init__(self, app: str, history: Iterable[Event] | None, caller: Caller, now: float) -> None:
        """`history` is None if no command `depends_on_state`."""
        self._stateless = history is None
        self._sandbox = Sandbox(app, caller)
        self._app, self._now = self._sandbox.app, now
        for event in history or ():
            self._app.apply(event)
        self._position = self._app.position
        self._denies = {rule.key: rule for rule in self._app.denies.values()}
        """As they were at the start."""
        self._changed: dict[RuleKey, int] = {}
        self._hasher = _NoHasher()
        self._reading = self._sandbox.transaction(self._now, self._position)

    async def run(self, command: Command, line: int = 0) -> list[dict[str, str]]:
        """Later commands see its changes. Raises a `Refusal`, and then it has made none.

        Returns its warnings, which are the server's only if there is a history.
        """
        self._sandbox.caller.require(command.NEEDS)
        if self._stateless and isinstance(command, SetGrant):
            command.validated(self._reading)
            return []
        command, tx = await command.prepared(self._hasher), self._sandbox.transaction(self._now, self._position)
        self._sandbox.views.begin_trial()
        try:
            result = set_if_plain(tx, self._app, command) or Warner(self._app, tx).execute(command)
        except Exception:
            self._sandbox.views.undo_to(0)
            raise
        self._position = tx.position
        if isinstance(command, SetDeny | RemoveDeny):
            self._changed.update((event.key, line) for event in tx.events if isinstance(event, DenyEvent))
        return list(result.get("warnings", ()))

    def would_give(self, schema: Outline | None) -> bool:
        """Whether anyone would gain by it, with the rules as they are. That a member is a `member` is no gain."""
        now = self._now
        changes = diff_between(Side(self._app, now), Side(self._app.supposing(schema), now), ())
        return any(it and it.change == "gained" and not is_membership(it.resource, it.action) for it in changes)

    def loosened(self) -> list[int]:
        """The lines since the last call that have left one of the app's denies refusing less than at the start."""
        changed, self._changed = self._changed, {}
        now = self._now
        return [
            line
            for key, line in changed.items()
            if key in self._denies and _is_looser(self._app.denies.get(key), self._denies[key], now)
        ]


def _is_looser(new: DenyRule | None, old: DenyRule, now: float) -> bool:
    if new is None or old.has_ended(now):
        return not old.has_ended(now)
    return not is_as_strict(new, old, now, now + _LONGEST_IMPORT)
