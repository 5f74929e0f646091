"""How far undo may put a fact back. It revives no dead credential, and lifts nothing that holds back what stays."""

from collections.abc import Mapping
from typing import Any

from msgspec.structs import replace

from grantlog.aggregates.app import AppSettings
from grantlog.aggregates.clock_correction import Correction
from grantlog.aggregates.deny import DenyRule
from grantlog.aggregates.entry import EntryProtected, EntryRule
from grantlog.aggregates.grant import GrantRule
from grantlog.aggregates.membership import Member
from grantlog.aggregates.ownership import Owner
from grantlog.aggregates.resource import CreatedResource
from grantlog.aggregates.schema import SchemaVersion
from grantlog.aggregates.scoped_rule import ScopedRule
from grantlog.aggregates.subject import Registration
from grantlog.aggregates.suspension import Suspended
from grantlog.aggregates.token import IssuedToken, TokenExpired
from grantlog.aggregates.topic_link import LinkedTopic
from grantlog.catalog import MANAGED_RESOURCES
from grantlog.commands.apps import UpdateApp
from grantlog.commands.resource_owners import owns_by_scope
from grantlog.domain.fact import Expiring, Fact
from grantlog.domain.refusals import Forbidden
from grantlog.domain.transaction import Transaction
from grantlog.names import OWNER_ACTION
from grantlog.timekeeping.timeline import Timeline
from projections.transitions.labels import denied_tags, denies_read
from projections.transitions.steps import meaning
from projections.undo.conflicts import Later, Remark
from projections.undo.leftovers import only_lifts
from projections.undo.plan import Item, Plan, content, secrets_of
from projections.views.places import Place

_PUT_BACK_AND_REMOVED = (GrantRule, DenyRule, Suspended, EntryRule, Member, CreatedResource, SchemaVersion)
# To end one of these would end credentials or owners' entries with it.
_ONLY_PUT_BACK = (Registration, AppSettings, Owner, LinkedTopic)


class Targets:
    """In one transaction. `kept` is what each restriction holds back. `skipped` gathers where it falls short."""

    def __init__(self, tx: Transaction, plan: Plan, later: Later, kept: Mapping[Place, list[Fact]]) -> None:
        self.skipped: list[Remark] = []
        self._tx, self._plan, self._later, self._kept = tx, plan, later, kept
        self._timeline = Timeline(tx.facts(Correction).values())

    def attainable(self, item: Item, current: Any) -> Any:
        """The item's target, or what must stand in its place."""
        target = self._with_true_deadline(item.target)
        if self._expired_early(item, target):
            if target.retrievable and current is None:
                self.skip(item, "credential_dead", "the token works again, but the stored copy of its value is gone")
            return current or target
        if not self._is_undoable(item):
            if target != current and item.kind is not Correction:
                self.skip(item, "not_undone", "undo leaves this kind of change as it is")
            return current
        if item.setting in (None, "secret_id") and secrets_of(target) not in ((), secrets_of(current)):
            self.skip(item, "credential_dead", "a password or secret that was replaced or deleted stays dead")
        if item.setting == "secret_id":
            return current
        if item.setting not in (None, "trigger") and self._tx.caller.right < UpdateApp.NEEDS:
            if content(target, item.setting) != content(current, item.setting):
                self.skip(item, Forbidden.code, f"only the app's secret or the admin key may put back {item.setting}")
            return current
        if any(kind is Registration and self.is_dead_token(str(name)) for kind, name in item.names()):
            self.skip(item, "token_dead", "a token that was revoked or has expired gets nothing back")
            return current
        if isinstance(target, Suspended) and target.cause and current is not None and not current.cause:
            self.skip(item, "not_undone", "a manager's suspension does not become an end user's again")
            return current
        lifts = only_lifts(None if self.has_lapsed(target) else target, current)
        if lifts and content(target) != content(current) and self._is_needed(item.place):
            self.skip(item, "still_needed", "it holds back a token, a password or an owner that undo leaves in place")
            return current
        if self.has_lapsed(target):
            self.skip(item, "expired", "its earlier deadline has passed")
            target = None
        if isinstance(current, EntryRule) and current.protected and content(target) != content(current):
            if self._was_handed_back(current) or (current.origin and not self._owns_by_scope(current, target)):
                return target
            self.skip(item, EntryProtected.code, "an owner's entry goes only once an owner that it replaced is back")
            return current
        return target

    def left_of(self, item: Item, current: CreatedResource) -> CreatedResource | None:
        """Of a resource that is to be deleted, what must stay."""
        tx, rules = self._tx, _rules_naming(self._tx, current.resource)
        if not rules and current.origin is None:
            return None
        # An apply often creates what older rules name. Its tags then held back nothing but what they did before.
        is_as_before = current.origin is not None and not any(map(self._is_new, rules))
        tags = denied_tags(tx, current, self._is_new if is_as_before else self._stays)
        is_read = bool(tags) or denies_read(tx, current.resource, current.attributes, self._is_new)
        if not (rules or is_read):
            return None
        why = "end owners or rules that stay" if rules else "take it from under a later deny"
        loses = "keeps only the tags that a deny reads" if tags else "loses its tags"
        self.skip(item, "resource_in_use", f"deleting it would {why}; it {loses}")
        attributes = {} if is_as_before and not is_read else current.attributes
        return replace(current, tags=tags, attributes=attributes, origin=None)

    def has_lapsed(self, fact: object) -> bool:
        return isinstance(fact, Expiring) and not isinstance(fact, IssuedToken) and fact.has_ended(self._tx.now)

    def is_dead_token(self, subject: str) -> bool:
        if not subject.startswith("token:"):
            return False
        token = self._tx.facts(IssuedToken).get(subject.removeprefix("token:"))
        return token is None or not token.is_live(self._tx.now)

    def skip(self, item: Item, code: str, detail: str) -> None:
        self.skipped.append(Remark(item.undoes, code, detail))

    def _is_needed(self, restriction: Place) -> bool:
        return any(self._tx.facts(type(it)).get(it.key) for it in self._kept.get(restriction, ()))

    def _owns_by_scope(self, entry: EntryRule, target: EntryRule | None) -> bool:
        return meaning(target) != meaning(entry) and owns_by_scope(self._tx, entry.resource, entry.subject)

    def _was_handed_back(self, entry: EntryRule) -> bool:
        resource, entries = entry.resource, self._tx.facts(EntryRule)
        if resource not in self._plan.handed_over or owns_by_scope(self._tx, resource, entry.subject):
            return False
        return any(entries.get((resource, OWNER_ACTION, owner)) for owner in self._plan.owners.get(resource, ()))

    def _with_true_deadline(self, target: Any) -> Any:
        """A correction of the clock shortens no deny."""
        if getattr(target, "expires_at", None) is None or target.RESTRICTS:
            return target
        return replace(target, expires_at=self._timeline.deadline(target.expires_at, target.position, self._plan.since))

    def _expired_early(self, item: Item, target: Any) -> bool:
        """A token that only a clock that was ahead has ended.

        A login is not brought back: its holder may since have been logged out everywhere, which left no event.
        """
        expired = isinstance(target, IssuedToken) and item.undoes.type == TokenExpired.TOPIC
        return expired and target.holder is None and target.is_live(self._tx.now) and not self._later.was_revoked(item)

    def _is_undoable(self, item: Item) -> bool:
        resource = item.undoes.resource or ""
        if item.kind in (CreatedResource, EntryRule) and resource.startswith(MANAGED_RESOURCES):
            # Such a resource comes and goes with its aggregate, and would be in the way of a new one without it.
            exists = self._tx.facts(CreatedResource).get(resource) is not None
            return exists and (item.kind is EntryRule or item.target is not None)
        return item.kind in _PUT_BACK_AND_REMOVED or (item.kind in _ONLY_PUT_BACK and item.target is not None)

    def _is_new(self, rule: EntryRule | ScopedRule) -> bool:
        """Whether it came after the start of the range, and is not one that this undo deals with."""
        return rule.position > self._plan.since and (type(rule), rule.key) not in self._plan.places

    def _stays(self, deny: DenyRule) -> bool:
        place = DenyRule, deny.key
        return place not in self._plan.lifted or self._is_needed(place)


def _rules_naming(tx: Transaction, resource: str) -> list[EntryRule | ScopedRule]:
    entries = tx.facts(EntryRule)
    scoped = *tx.facts(GrantRule).find("resource", resource), *tx.facts(DenyRule).find("resource", resource)
    return [*entries.find("named", resource), *entries.find("resource", resource), *scoped]
