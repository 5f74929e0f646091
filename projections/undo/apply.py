"""Carries out part of a plan by compensating events. It goes through the aggregates, so their rules hold."""

from collections.abc import Mapping
from typing import Any, Literal

from msgspec.structs import replace

from grantlog.aggregates.app import App, AppSettings
from grantlog.aggregates.clock_correction import Correction
from grantlog.aggregates.deny import DenyRule
from grantlog.aggregates.entry import EntryProtected, EntryRule
from grantlog.aggregates.grant import GrantRule
from grantlog.aggregates.membership import Member
from grantlog.aggregates.ownership import Owner
from grantlog.aggregates.resource import CreatedResource, ResourceNotFound
from grantlog.aggregates.schema import SchemaVersion, schema_in
from grantlog.aggregates.scoped_rule import ScopedRule
from grantlog.aggregates.subject import Registration, Subject
from grantlog.aggregates.suspension import Suspended, Suspension
from grantlog.aggregates.token import IssuedToken, Token, TokenExpired
from grantlog.aggregates.topic_link import LinkedTopic
from grantlog.catalog import MANAGED_RESOURCES
from grantlog.commands.apps import UpdateApp
from grantlog.commands.owners import AddOwner, link_topic
from grantlog.commands.resource_owners import owns_by_scope
from grantlog.domain.fact import Expiring, Fact
from grantlog.domain.refusals import Conflict, Forbidden, Refusal
from grantlog.domain.transaction import Transaction
from grantlog.names import OWNER_ACTION
from grantlog.timekeeping.clock import format_deadline
from grantlog.timekeeping.timeline import Timeline
from projections.past.log_ranges import Place
from projections.transitions.setting import denied_tags, denies_read, set_fact
from projections.transitions.steps import meaning
from projections.undo.conflicts import Later, Remark
from projections.undo.leftovers import only_lifts
from projections.undo.plan import Item, Plan, content, secrets_of
from projections.undo.returning import bring_back

OnConflict = Literal["refuse", "skip", "overwrite"]

_PUT_BACK_AND_REMOVED = (GrantRule, DenyRule, Suspended, EntryRule, Member, CreatedResource, SchemaVersion)
# To end one of these would end credentials or owners' entries with it.
_ONLY_PUT_BACK = (Registration, AppSettings, Owner, LinkedTopic)


class UndoConflict(Conflict):
    code = "undo_conflict"


class UndoTooTangled(Conflict):
    code = "undo_too_tangled"


class Undo:
    """`skipped` is what undo never does. `conflicts` were left as they are, unless they were to be overwritten."""

    def __init__(
        self, tx: Transaction, plan: Plan, later: Later, on_conflict: OnConflict, kept: Mapping[Place, list[Fact]]
    ) -> None:
        self._kept = kept
        self.skipped: list[Remark] = []
        self.conflicts: list[Remark] = []
        self._tx, self._plan, self._later, self._overwrite = tx, plan, later, on_conflict == "overwrite"
        self._timeline = Timeline(tx.facts(Correction).values())

    def put_back(self, item: Item) -> None:
        current = self._tx.facts(item.kind).get(item.key)
        if self._has_lapsed(current):
            current = None
        if item.returns or self._lacks_its_manager(item):
            self._bring_back(item, current)
            return
        target = self._attainable(item, current)
        if content(target, item.setting) == content(current, item.setting):
            return
        conflict = self._later.against(item)
        if conflict and self._overwrite and (ended := self._makes_a_lost_owner(item)):
            detail = f"an owner is not forced back: {ended.detail}"
            self.skipped.append(replace(ended, code="owner_gone", detail=detail))
            self._link_without_creator(item)
            return
        if conflict:
            self.conflicts.append(conflict)
            if not self._overwrite:
                self._link_without_creator(item)
                return
        if item.ownership is not None:
            return  # The entry comes with whichever is put back last, the ownership or its topic's link.
        savepoint = self._tx.savepoint()
        try:
            self._set(item, target, current)
        except Refusal as refusal:
            # Such as a membership that would now close a cycle, which no caller can have overwritten.
            self._tx.roll_back(savepoint)
            remarks = self.skipped if self._overwrite else self.conflicts
            remarks.append(Remark(item.undoes, refusal.code, refusal.detail))

    def _lacks_its_manager(self, item: Item) -> bool:
        if item.manager is None:
            return False
        present = self._tx.facts(type(item.manager)).get(item.manager.key)
        return present is None or present.position != item.manager.position

    def _bring_back(self, item: Item, current: Fact | None) -> None:
        """Never into a name that has changed hands: it would become part of someone else's object."""
        if item.returns and item.target == current:
            return
        if self._overwrite and (handover := self._later.handover(item)):
            self.skipped.append(handover)
            return
        if conflict := self._later.against(item):
            self.conflicts.append(conflict)
            if not self._overwrite:
                return
        savepoint = self._tx.savepoint()
        try:
            bring_back(self._tx, item.manager or item.target)
            if item.manager is not None:
                self._set_resource(item, item.target)
        except Refusal as refusal:
            self._tx.roll_back(savepoint)
            self._skip(item, refusal.code, refusal.detail)

    def _makes_a_lost_owner(self, item: Item) -> Remark | None:
        """An ownership counts too, and so does a link, which lets its creator keep an ownership's entries."""
        if isinstance(item.target, EntryRule) and item.target.protected:
            return self._later.handover(item) or self._later.ended_ownership(item)
        brings_entries = isinstance(item.target, Owner) or (
            isinstance(item.target, LinkedTopic) and item.target.creator
        )
        return self._later.handover(item) if brings_entries else None

    def _link_without_creator(self, item: Item) -> None:
        """A topic that came back without its link would stay with its thing's owners after they are removed."""
        if (
            isinstance(item.target, LinkedTopic)
            and item.target.creator
            and not self._tx.facts(LinkedTopic).get(item.key)
        ):
            orphaned = replace(item, target=replace(item.target, creator=None))
            if self._overwrite or self._later.against(orphaned) is None:
                self.put_back(orphaned)

    def _attainable(self, item: Item, current: Any) -> Any:
        """The item's target, or what must stand in its place."""
        target = self._with_true_deadline(item.target)
        if self._expired_early(item, target):
            if target.retrievable and current is None:
                self._skip(item, "credential_dead", "the token works again, but the stored copy of its value is gone")
            return current or target
        if not self._is_undoable(item):
            if target != current and item.kind is not Correction:
                self._skip(item, "not_undone", "undo leaves this kind of change as it is")
            return current
        if item.setting in (None, "secret_id") and secrets_of(target) not in ((), secrets_of(current)):
            self._skip(item, "credential_dead", "a password or secret that was replaced or deleted stays dead")
        if item.setting == "secret_id":
            return current
        if item.setting not in (None, "trigger") and self._tx.caller.right < UpdateApp.NEEDS:
            if content(target, item.setting) != content(current, item.setting):
                self._skip(item, Forbidden.code, f"only the app's secret or the admin key may put back {item.setting}")
            return current
        if any(kind is Registration and self._is_dead_token(str(name)) for kind, name in item.names()):
            self._skip(item, "token_dead", "a token that was revoked or has expired gets nothing back")
            return current
        if isinstance(target, Suspended) and target.cause and current is not None and not current.cause:
            self._skip(item, "not_undone", "a manager's suspension does not become an end user's again")
            return current
        lifts = only_lifts(None if self._has_lapsed(target) else target, current)
        if lifts and content(target) != content(current) and self._is_needed(item.place):
            self._skip(item, "still_needed", "it holds back a token, a password or an owner that undo leaves in place")
            return current
        if self._has_lapsed(target):
            self._skip(item, "expired", "its earlier deadline has passed")
            target = None
        if isinstance(current, EntryRule) and current.protected and content(target) != content(current):
            if self._was_handed_back(current) or (current.origin and not self._owns_by_scope(current, target)):
                return target
            self._skip(item, EntryProtected.code, "an owner's entry goes only once an owner that it replaced is back")
            return current
        return target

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

    def _set(self, item: Item, target: Any, current: Any) -> None:
        tx = self._tx
        if item.kind in (GrantRule, DenyRule, SchemaVersion, Member):
            set_fact(tx, item.place, target)
        elif item.kind is Suspended:
            with tx.change(Suspension, item.key) as suspension:
                if target is None:
                    suspension.end(None)
                else:
                    suspension.suspend()
        elif item.kind is EntryRule:
            self._set_entry(item, target)
        elif item.kind is CreatedResource:
            self._set_resource(item, target)
        elif item.kind is Registration:
            with tx.change(Subject, item.key) as subject:
                if current is None:
                    subject.register(None, target.attributes, tx.facts(Registration))
                else:
                    subject.update(target.attributes)
        elif item.kind is IssuedToken:
            with tx.change(Token, item.key) as token:
                token.issue(None, format_deadline(target.expires_at), target.retrievable)
                token.update(target.attributes or {})
        elif item.kind is Owner:
            AddOwner(target.subject, target.owner).execute(tx)
        elif item.kind is LinkedTopic:
            self._require_created(target.resource)
            link_topic(tx, target.resource, target.scope, target.creator)
        else:
            with tx.change(App, None) as app:
                if item.setting == "trigger":
                    app.set_trigger(target.trigger)
                elif item.setting == "decisions":
                    app.set_decisions(target.decisions)
                else:
                    app.update(**{str(item.setting): getattr(target, str(item.setting))})

    def _set_entry(self, item: Item, target: EntryRule | None) -> None:
        # A tuple comes back whether or not the schema admits it: it may have been dormant then, too.
        if (
            target is not None
            and target.terms is None
            and (target.protected or target.resource.partition(":")[0] not in (schema_in(self._tx) or ()))
        ):
            self._require_created(target.resource)
        set_fact(self._tx, item.place, target)

    def _set_resource(self, item: Item, target: CreatedResource | None) -> None:
        tx, name = self._tx, str(item.key)
        current, owners = tx.facts(CreatedResource).get(name), []
        if current is None:
            owners = [owner for owner in self._plan.owners.get(name, ()) if not self._is_dead_token(owner)]
            owners = [it for it in owners if not self._later.handover(item, [(Registration, it)])]
            owners = [it for it in owners if not self._later.departure(name, it)]
        elif target is None:
            target = self._left_of(item, current)
        set_fact(tx, item.place, target, owners=owners)

    def _left_of(self, item: Item, current: CreatedResource) -> CreatedResource | None:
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
        self._skip(item, "resource_in_use", f"deleting it would {why}; it {loses}")
        attributes = {} if is_as_before and not is_read else current.attributes
        return replace(current, tags=tags, attributes=attributes, origin=None)

    def _is_new(self, rule: EntryRule | ScopedRule) -> bool:
        """Whether it came after the start of the range, and is not one that this undo deals with."""
        return rule.position > self._plan.since and (type(rule), rule.key) not in self._plan.places

    def _stays(self, deny: DenyRule) -> bool:
        place = DenyRule, deny.key
        return place not in self._plan.lifted or self._is_needed(place)

    def _require_created(self, resource: str) -> None:
        if self._tx.facts(CreatedResource).get(resource) is None:
            raise ResourceNotFound

    def _has_lapsed(self, fact: object) -> bool:
        return isinstance(fact, Expiring) and not isinstance(fact, IssuedToken) and fact.has_ended(self._tx.now)

    def _is_dead_token(self, subject: str) -> bool:
        if not subject.startswith("token:"):
            return False
        token = self._tx.facts(IssuedToken).get(subject.removeprefix("token:"))
        return token is None or not token.is_live(self._tx.now)

    def _skip(self, item: Item, code: str, detail: str) -> None:
        self.skipped.append(Remark(item.undoes, code, detail))


def _rules_naming(tx: Transaction, resource: str) -> list[EntryRule | ScopedRule]:
    entries = tx.facts(EntryRule)
    scoped = *tx.facts(GrantRule).find("resource", resource), *tx.facts(DenyRule).find("resource", resource)
    return [*entries.find("named", resource), *entries.find("resource", resource), *scoped]
