"""Carries out part of a plan by compensating events. It goes through the aggregates, so their rules hold."""

from collections.abc import Mapping
from typing import Any, Literal

from msgspec.structs import replace

from grantlog.aggregates.app import App
from grantlog.aggregates.deny import DenyRule
from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.grant import GrantRule
from grantlog.aggregates.membership import Member
from grantlog.aggregates.ownership import Owner
from grantlog.aggregates.resource import CreatedResource, ResourceNotFound
from grantlog.aggregates.schema import SchemaVersion, schema_in
from grantlog.aggregates.subject import Registration, Subject
from grantlog.aggregates.suspension import Suspended, Suspension
from grantlog.aggregates.token import IssuedToken, Token
from grantlog.aggregates.topic_link import LinkedTopic
from grantlog.commands.owners import AddOwner, link_topic
from grantlog.domain.fact import Fact
from grantlog.domain.refusals import Conflict, Refusal
from grantlog.domain.transaction import Transaction
from grantlog.timekeeping.clock import format_deadline
from projections.transitions.setting import set_fact
from projections.undo.conflicts import Later, Remark
from projections.undo.plan import Item, Plan, content
from projections.undo.returning import bring_back
from projections.undo.targets import Targets
from projections.views.places import Place

OnConflict = Literal["refuse", "skip", "overwrite"]


class UndoConflict(Conflict):
    code = "undo_conflict"


class UndoTooTangled(Conflict):
    code = "undo_too_tangled"


class Undo:
    """`skipped` is what undo never does. `conflicts` were left as they are, unless they were to be overwritten."""

    def __init__(
        self, tx: Transaction, plan: Plan, later: Later, on_conflict: OnConflict, kept: Mapping[Place, list[Fact]]
    ) -> None:
        self._targets = Targets(tx, plan, later, kept)
        self.skipped = self._targets.skipped
        self.conflicts: list[Remark] = []
        self._tx, self._plan, self._later, self._overwrite = tx, plan, later, on_conflict == "overwrite"

    def put_back(self, item: Item) -> None:
        current = self._tx.facts(item.kind).get(item.key)
        if self._targets.has_lapsed(current):
            current = None
        if item.returns or self._lacks_its_manager(item):
            self._bring_back(item, current)
            return
        target = self._targets.attainable(item, current)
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
            self._targets.skip(item, refusal.code, refusal.detail)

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
            owners = [owner for owner in self._plan.owners.get(name, ()) if not self._targets.is_dead_token(owner)]
            owners = [it for it in owners if not self._later.handover(item, [(Registration, it)])]
            owners = [it for it in owners if not self._later.departure(name, it)]
        elif target is None:
            target = self._targets.left_of(item, current)
        set_fact(tx, item.place, target, owners=owners)

    def _require_created(self, resource: str) -> None:
        if self._tx.facts(CreatedResource).get(resource) is None:
            raise ResourceNotFound
