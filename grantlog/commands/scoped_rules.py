"""What the commands on grants and on denies share."""

from functools import lru_cache
from typing import ClassVar

from grantlog import limits, names
from grantlog.aggregates.scoped_rule import RuleKey, ScopedRule, ScopedRuleAggregate, Wording, rule_key
from grantlog.conditions import compile_condition, to_stored
from grantlog.domain.command import Command, Result
from grantlog.domain.refusals import Conflict, Invalid
from grantlog.domain.transaction import Transaction
from grantlog.names import levels
from grantlog.schema.admission import require_known
from grantlog.timekeeping.clock import window


class GrantInTheWay(Conflict):
    code = "grant_in_the_way"


def _key(subject: str, resource: str, tags: list[str] | None) -> RuleKey:
    levels.rule_resource(resource)
    if tags is None:
        return subject, resource, None
    if ":" in resource:
        raise Invalid("tags", "go with a bare type as the resource, such as datastream")
    return rule_key(subject, resource, names.tags(tags))


@lru_cache(maxsize=256)  # An app has few lists of actions.
def _valid_actions(denied: bool, *actions: str) -> list[str]:
    return names.denied_actions(actions) if denied else names.actions(actions)


class _RuleCommand(Command, frozen=True):
    RULE: ClassVar[type[ScopedRuleAggregate]]

    def _actions(self, actions: list[str]) -> list[str]:
        return list(_valid_actions(self.RULE.FACT.RESTRICTS, *actions[: limits.ACTIONS + 1]))


class SetRule(_RuleCommand, frozen=True):
    subject: str
    actions: list[str]
    resource: str
    ttl: int | None = None
    expires_at: str | None = None
    tags: list[str] | None = None
    ignore_case: bool = False
    note: str | None = None
    merge: bool = False
    starts_at: str | None = None
    condition: str | None = None

    def validated(self, tx: Transaction) -> tuple[RuleKey, Wording]:
        """Nothing else can refuse it, unless it is to `merge`."""
        key = _key(tx.subject(self.subject), self.resource, self.tags)
        starts_at = expires_at = None
        if self.starts_at is not None or self.ttl is not None or self.expires_at is not None:
            starts_at, expires_at = window(tx.now, self.starts_at, self.ttl, self.expires_at)
        if self.ignore_case and levels.reach_of(self.resource) != "path":
            raise Invalid("ignore_case", "applies only to path: resources")
        actions = self._actions(self.actions)
        require_known(tx, self.resource, actions)
        if self.note is not None:
            names.text(self.note, "note")
        condition = None if self.condition is None else to_stored(compile_condition(self.condition).text)
        return key, Wording(actions, expires_at, self.ignore_case, self.note, starts_at, condition)

    def execute(self, tx: Transaction) -> Result:
        key, wording = self.validated(tx)
        with tx.change(self.RULE, key) as rule:
            if self.merge and rule.state is not None:
                if self.ttl and self.starts_at is None:
                    _, expires_at = window(tx.now, rule.state.wording.starts_at, self.ttl, None)
                    wording = wording._replace(expires_at=expires_at)
                wording = self._merged(rule.state.wording, wording)
            rule.set(wording)
        result: Result = {"expires_at": wording.expires_at}
        if wording.starts_at is not None:
            result["starts_at"] = wording.starts_at
        if self.merge:
            result["actions"] = wording.actions
        return result

    def _merged(self, held: Wording, given: Wording) -> Wording:
        """A rule's terms hold for all its actions, so changing any takes naming every action that it has."""
        merged = Wording(
            self._actions(list(dict.fromkeys((*held.actions, *given.actions)))),
            held.expires_at if self.ttl is None and self.expires_at is None else given.expires_at,
            given.ignore_case or held.ignore_case,
            given.note or held.note,
            given.starts_at or held.starts_at,
            given.condition or held.condition,
        )
        if merged.starts_at and merged.expires_at and merged.expires_at <= merged.starts_at:
            raise Invalid("starts_at" if given.starts_at else "expires_at", "would leave the rule no time to count")
        if not set(held.actions) <= set(given.actions):
            for field, what, changed in (
                (
                    "expires_at" if self.ttl is None else "ttl",
                    "has another deadline",
                    merged.expires_at != held.expires_at,
                ),
                ("ignore_case", "minds case", merged.ignore_case != held.ignore_case),
                # A note may be all that says how to remove an action.
                ("note", "has another note", held.note not in (None, merged.note)),
                ("starts_at", "has another start", merged.starts_at != held.starts_at),
                ("condition", "has another condition", merged.condition != held.condition),
            ):
                if changed:
                    remedy = "leave this out, or list the actions that it holds too"
                    raise GrantInTheWay(f"the {self.RULE.__name__.lower()} that is there {what}; {remedy}", field=field)
        return merged


class RemoveRule(_RuleCommand, frozen=True):
    subject: str
    resource: str
    actions: list[str] | None = None
    tags: list[str] | None = None

    def _remove(self, tx: Transaction) -> list[str]:
        keys = [_key(names.subject(self.subject), self.resource, self.tags)]
        actions = None if self.actions is None else self._actions(self.actions)
        if self.tags is None and ":" not in self.resource:
            held = (it for it in tx.facts(self.RULE.FACT).find("subject", self.subject) if isinstance(it, ScopedRule))
            keys += sorted(rule.key for rule in held if rule.resource == self.resource and rule.tags is not None)
        removed: list[str] = []
        for key in keys:
            with tx.change(self.RULE, key) as rule:
                removed += rule.remove(None if actions == [names.EVERY_ACTION] else actions)
        if not removed:
            require_known(tx, self.resource, actions or ())
        return list(dict.fromkeys(removed))
