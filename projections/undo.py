"""Carries out part of a plan by compensating events. It goes through the aggregates, so their rules hold."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal

import msgspec
from msgspec.structs import replace

from grantlog import urbs_names
from grantlog.aggregates.app import App, AppSettings
from grantlog.aggregates.entry import AclEntry, EntryProtected, EntryRule
from grantlog.aggregates.grant import Grant, GrantExpired, GrantRule
from grantlog.aggregates.membership import Member, Membership
from grantlog.aggregates.ownership import Owner, OwnerRemoved
from grantlog.aggregates.resource import CreatedResource, Resource, ResourceNotFound
from grantlog.aggregates.subject import Registration, Subject
from grantlog.aggregates.token import IssuedToken
from grantlog.aggregates.topic_link import LinkedTopic
from grantlog.clock import format_deadline
from grantlog.commands.owners import AddOwner, link_topic
from grantlog.events import Event
from grantlog.refusals import Conflict, Refusal
from grantlog.transaction import Transaction
from projections.changes import Place, place_of
from projections.undo_plan import CREATIONS, DELETIONS, Item, Mention, Plan, content, secrets_of

OnConflict = Literal["refuse", "skip", "overwrite"]

_PUT_BACK_AND_REMOVED = (GrantRule, EntryRule, Member, CreatedResource)
# To end one of these would end credentials or owners' entries with it.
_ONLY_PUT_BACK = (Registration, AppSettings, Owner, LinkedTopic)


class UndoConflict(Conflict):
    code = "undo_conflict"


class Remark(msgspec.Struct, omit_defaults=True):
    """Why `event` is not simply undone. `later` is the change that stands in the way."""

    event: Mention
    code: str
    detail: str
    later: Mention | None = None


class Later:
    """What has happened since the stretch that is being undone, as far as it bears on some of its items."""

    def __init__(self, plan: Plan, items: Sequence[Item]) -> None:
        self.places = {place for item in items for place in (item.place, item.ownership, *item.names()) if place}
        self._deleted = plan.deleted
        self._changes: dict[Place, Mention] = {}
        self._names = {place: reuse for place in self.places if (reuse := plan.deleted.get(place))}

    def note(self, events: Iterable[Event]) -> None:
        for event in events:
            place = place_of(event)
            # Expiry is nobody's decision, and a new secret leaves the trigger as it is.
            if place not in self.places or isinstance(event, GrantExpired) or event.TOPIC == "app.secret_rotated":
                continue
            self._changes[place] = Mention.of(event)
            if isinstance(event, DELETIONS) or (isinstance(event, CREATIONS) and place in self._deleted):
                self._names[place] = self._changes[place]

    def against(self, item: Item) -> Remark | None:
        for name in item.names():
            if later := self._names.get(name):
                return Remark(item.undoes, "name_changed_hands", f"{name[1]} was deleted or created anew since", later)
        if item.ownership and (later := self._changes.get(item.ownership)) and later.type == OwnerRemoved.TOPIC:
            return Remark(item.undoes, "changed_later", "the ownership that it rested on has ended since", later)
        if later := self._changes.get(item.place):
            return Remark(item.undoes, "changed_later", "it was changed again since", later)
        return None


class Undo:
    """`skipped` is what undo never does. `conflicts` were left as they are, unless they were to be overwritten."""

    def __init__(self, tx: Transaction, plan: Plan, later: Later, on_conflict: OnConflict) -> None:
        self.skipped: list[Remark] = []
        self.conflicts: list[Remark] = []
        self._tx, self._plan, self._later, self._overwrite = tx, plan, later, on_conflict == "overwrite"

    def put_back(self, item: Item) -> None:
        current = self._tx.facts(item.kind).get(item.key)
        if self._has_lapsed(current):
            current = None
        target = self._attainable(item, current)
        if content(target) == content(current):
            return
        if conflict := self._later.against(item):
            self.conflicts.append(conflict)
            if not self._overwrite:
                self._link_without_creator(item)
                return
        savepoint = self._tx.savepoint()
        try:
            self._set(item, target, current)
        except Refusal as refusal:
            # Such as a membership that would now close a cycle, which no caller can have overwritten.
            self._tx.roll_back(savepoint)
            remarks = self.skipped if self._overwrite else self.conflicts
            remarks.append(Remark(item.undoes, refusal.code, refusal.detail))

    def _link_without_creator(self, item: Item) -> None:
        """A topic that came back without its link would stay with its thing's owners after they are removed."""
        if isinstance(item.target, LinkedTopic):
            orphaned = replace(item, target=replace(item.target, creator=None))
            if self._later.against(orphaned) is None:
                self.put_back(orphaned)

    def _attainable(self, item: Item, current: Any) -> Any:
        """The item's target, or what must stand in its place."""
        target = item.target
        if not self._is_undoable(item):
            if target != current:
                self._skip(item, "not_undone", "undo leaves this kind of change as it is")
            return current
        if secrets_of(target) not in ((), secrets_of(current)):
            self._skip(item, "credential_dead", "a password or secret that was replaced or deleted stays dead")
        if any(kind is Registration and self._is_dead_token(str(name)) for kind, name in item.names()):
            self._skip(item, "token_dead", "a token that was revoked or has expired gets nothing back")
            return current
        if self._has_lapsed(target):
            self._skip(item, "expired", "the earlier grant's deadline has passed")
            return None
        if isinstance(current, EntryRule) and current.protected and content(target) != content(current):
            self._skip(item, EntryProtected.code, "an owner's entry cannot be removed")
            return current
        return target

    def _is_undoable(self, item: Item) -> bool:
        resource = item.undoes.resource or ""
        if item.kind in (CreatedResource, EntryRule) and resource.startswith(urbs_names.RESOURCE_TYPES):
            # Such a resource comes and goes with its Urbs object, and would be in the way of a new one without it.
            exists = self._tx.facts(CreatedResource).get(resource) is not None
            return exists and (item.kind is EntryRule or item.target is not None)
        return item.kind in _PUT_BACK_AND_REMOVED or (item.kind in _ONLY_PUT_BACK and item.target is not None)

    def _set(self, item: Item, target: Any, current: Any) -> None:
        tx = self._tx
        if item.kind is GrantRule:
            with tx.change(Grant, item.key) as grant:
                if target is None:
                    grant.revoke()
                else:
                    grant.set(list(target.actions), format_deadline(target.expires_at), target.ignore_case, target.note)
        elif item.kind is EntryRule:
            self._set_entry(item, target)
        elif item.kind is Member:
            with tx.change(Membership, item.key) as membership:
                if target is not None:
                    membership.add(tx.facts(Member))
                elif membership.state is not None:
                    membership.remove()
        elif item.kind is CreatedResource:
            self._set_resource(item, target)
        elif item.kind is Registration:
            with tx.change(Subject, item.key) as subject:
                if current is None:
                    subject.register(None, target.attributes, tx.facts(Registration))
                else:
                    subject.update(target.attributes)
        elif item.kind is Owner:
            AddOwner(target.subject, target.owner).execute(tx)
        elif item.kind is LinkedTopic:
            self._require_created(target.resource)
            link_topic(tx, target.resource, target.scope, target.creator)
        else:
            with tx.change(App, None) as app:
                app.set_trigger(target.trigger)

    def _set_entry(self, item: Item, target: EntryRule | None) -> None:
        with self._tx.change(AclEntry, item.key) as entry:
            if entry.state is not None:
                entry.remove()
        if target is not None:
            self._require_created(target.resource)
            with self._tx.change(AclEntry, item.key) as entry:
                entry.put(protected=target.protected)

    def _set_resource(self, item: Item, target: CreatedResource | None) -> None:
        tx, name = self._tx, str(item.key)
        with tx.change(Resource, name) as resource:
            if target is not None and resource.state is None:
                owners = [owner for owner in self._plan.owners.get(name, ()) if not self._is_dead_token(owner)]
                resource.create(owners, list(target.tags), target.attributes)
            elif target is not None:
                resource.update(list(target.tags), target.attributes)
            elif tx.facts(EntryRule).find("resource", name) or tx.facts(GrantRule).find("resource", name):
                self._skip(
                    item, "resource_in_use", "deleting it would end owners or rules that stay; it loses its tags"
                )
                resource.update([], None)
            else:
                resource.delete()

    def _require_created(self, resource: str) -> None:
        if self._tx.facts(CreatedResource).get(resource) is None:
            raise ResourceNotFound

    def _has_lapsed(self, fact: object) -> bool:
        return isinstance(fact, GrantRule) and fact.expires_at is not None and fact.expires_at <= self._tx.now

    def _is_dead_token(self, subject: str) -> bool:
        if not subject.startswith("token:"):
            return False
        token = self._tx.facts(IssuedToken).get(subject.removeprefix("token:"))
        return token is None or not token.is_live(self._tx.now)

    def _skip(self, item: Item, code: str, detail: str) -> None:
        self.skipped.append(Remark(item.undoes, code, detail))
