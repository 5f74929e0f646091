"""What a named file manages, and how that differs from what it asks for."""

from collections.abc import Iterator
from typing import Any, Literal, cast

from msgspec.structs import replace

from grantlog import names
from grantlog.aggregates.deny import DenyRule
from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.grant import GrantRule
from grantlog.aggregates.membership import Member
from grantlog.aggregates.resource import CreatedResource
from grantlog.aggregates.schema import SchemaVersion
from grantlog.aggregates.scoped_rule import ScopedRule
from grantlog.catalog import AGGREGATES, MANAGED_RESOURCES
from grantlog.commands.resource_owners import owns_by_scope
from grantlog.domain.aggregate import FactSource
from grantlog.domain.fact import Expiring, Fact
from grantlog.domain.refusals import Invalid
from grantlog.schema.forms import is_wildcard
from projections.pacing import Steps, Work, chunks
from projections.plans.wanted import Wanted
from projections.rules.principals import BROAD
from projections.rules.strictness import stricter
from projections.transitions.labels import denied_tags, denies_read
from projections.transitions.steps import Declared, Step, meaning
from projections.views.app_view import AppView
from projections.views.places import Place
from projections.views.snapshots import Snapshot

NOUNS: dict[type[Fact], str] = {
    SchemaVersion: "schema",
    DenyRule: "deny",
    GrantRule: "grant",
    Member: "member",
    EntryRule: "entry",
    CreatedResource: "resource",
}

Verb = Literal["add", "change", "remove", "adopt", "release"]


class Edit(Step):
    before: Any
    index: int | None = None
    """Of the command that asks for it."""
    kept: str | None = None
    """Why it is left in the app, although the file no longer has it."""
    lifts: bool = False
    """Whether it takes away a restriction that was added at run time to what the file manages."""

    @property
    def fact(self) -> Declared:
        return cast("Declared", self.target or self.before)

    @property
    def about(self) -> tuple[str | None, str | None]:
        if isinstance(fact := self.fact, Member):
            return fact.member, fact.group
        return getattr(fact, "subject", None), getattr(fact, "resource", None)

    @property
    def verb(self) -> Verb:
        if self.before is None or self.target is None:
            return "add" if self.before is None else "remove"
        return "release" if self.target.origin is None else "adopt" if self.is_neutral else "change"

    @property
    def is_neutral(self) -> bool:
        """Whether only the origin changes."""
        return self.replaces and meaning(self.before) == meaning(self.target)

    @property
    def conflicts(self) -> bool:
        """Whether it takes a fact from another file, overwrites one that no file made, or `lifts` a restriction."""
        if self.before is None or self.index is None or self.lifts:
            return self.lifts
        held = self.before.origin
        return not self.is_neutral if held is None else bool(held.file != self.target.origin.file)

    @property
    def is_wide(self) -> bool:
        """Whether it is about resources or callers that it does not name."""
        fact, subject = self.fact, self.about[0]
        if subject is None:
            return self.kind is SchemaVersion
        stands_for_many = subject in BROAD or (isinstance(fact, EntryRule) and is_wildcard(subject))
        return stands_for_many or (isinstance(fact, ScopedRule) and fact.reach != "resource")

    def acts_later(self, now: float) -> bool:
        """Whether it moves a deadline, or is about a rule that has yet to start. A diff of today shows neither."""
        ends: list[Any] = [it for it in (self.before, self.target) if isinstance(it, Expiring)]
        is_pending = any(isinstance(it, ScopedRule) and (it.starts_at or 0) > now for it in ends)
        return not self.is_neutral and (is_pending or len({it.expires_at for it in ends}) > 1)

    def to(self, target: Declared | None) -> "Edit":
        return replace(self, target=target)


def edits_of(app: AppView, wanted: Wanted, now: float) -> Steps[Edit]:
    """The view may advance meanwhile. If that touches these facts, an apply will find its plan stale."""
    for place, target in wanted.facts.items():
        before = _live(app.facts(place[0]).get(place[1]), now)
        is_so = before is not None and before.origin == target.origin and meaning(before) == meaning(target)
        if is_so or _is_not_the_files(app, target, before, wanted.indexes[place]):
            yield None
        else:
            lifts = _lifts(app, before, target)
            yield Edit(*place, target, before is not None, before, wanted.indexes[place], lifts=lifts)
    dropped, going = set[Place](), set[Place]()
    resources: list[CreatedResource] = []
    for kind in NOUNS:
        for chunk in Snapshot(app.facts(kind)).facts():
            for fact in cast("list[Declared]", chunk):
                if fact.origin is None or fact.origin.file != wanted.origin.file or (kind, fact.key) in wanted.facts:
                    continue
                if (kind, fact.key) in dropped:
                    continue
                dropped.add((kind, fact.key))
                if isinstance(fact, CreatedResource):
                    resources.append(fact)
                elif _live(fact, now):
                    kept = _why_kept(app, fact)
                    going.update(() if kept else [(kind, fact.key)])
                    yield Edit(kind, fact.key, replace(fact, origin=None) if kept else None, True, fact, None, kept)
            yield None
    named = (yield from _names_in(wanted)) if resources else set()
    for resource in resources:
        yield _dropping(app, wanted, resource, going, resource.resource in named)


def naming(app: FactSource, resource: str) -> Iterator[Fact]:
    """What would end with a resource."""
    for kind, aggregate in AGGREGATES.items():
        for field in aggregate.RESOURCE_FIELDS:
            yield from app.facts(kind).find(field, resource)


def _lifts(app: AppView, before: Declared | None, target: Any) -> bool:
    if before is None or before.origin is None or not before.origin.drifted or meaning(before) == meaning(target):
        return False
    match before:
        case DenyRule():
            return meaning(stricter(before, target)) != meaning(target)
        case SchemaVersion():
            return bool(before.outline.gated) and before.stored != target.stored
        case CreatedResource():
            lost = [name for name, it in before.attributes.items() if target.attributes.get(name) != it]
            tags = denied_tags(app, before, lambda _: True)
            return not set(tags) <= set(target.tags) or denies_read(app, before.resource, lost, lambda _: True)
    return False


def _live(fact: Any, now: float) -> Declared | None:
    return None if isinstance(fact, Expiring) and fact.has_ended(now) else cast("Declared | None", fact)


def _is_not_the_files(app: AppView, target: Declared, before: Declared | None, index: int) -> bool:
    """Whether the file only needs it to be there, and it is."""
    is_owners = isinstance(target, EntryRule) and target.protected
    if (is_owners or isinstance(target, CreatedResource)) and _is_of_a_dialect(target, before, index):
        return True
    if before is None or (before.origin and target.origin and before.origin.file == target.origin.file):
        return False
    if isinstance(target, CreatedResource):
        return not (target.tags or target.attributes)
    if isinstance(before, EntryRule) and before.protected:
        return not is_owners or owns_by_scope(app, before.resource, before.subject)
    return False


def _is_of_a_dialect(target: Any, before: Declared | None, index: int) -> bool:
    if not target.resource.startswith(MANAGED_RESOURCES):
        return False
    if before is None or meaning(target) not in (meaning(before), ((), {})):
        refusal = Invalid("resource", "is made and owned through its dialect; a rules file can only give it entries")
        refusal.within("commands", index)
        raise refusal
    return True


def _why_kept(app: AppView, fact: Declared) -> str | None:
    if fact.origin is not None and fact.origin.drifted and isinstance(fact, DenyRule | SchemaVersion):
        return "it was changed at run time, and removing it could give access"
    if isinstance(fact, EntryRule) and fact.protected and owns_by_scope(app, fact.resource, fact.subject):
        return "its subject owns the topic's scope"
    return None


def _names_in(wanted: Wanted) -> Work[set[str | None]]:
    found: set[str | None] = set()
    for chunk in chunks(wanted.facts.values()):
        found.update(getattr(it, field, None) for it in chunk for field in ("resource", "named"))
        yield None
    return found


def _dropping(app: AppView, wanted: Wanted, resource: CreatedResource, going: set[Place], is_named: bool) -> Edit:
    """Its deletion would end all that names it, and take it from under the denies on its tags."""

    def is_others(fact: Fact) -> bool:
        return (place := (type(fact), fact.key)) not in going and place not in wanted.facts

    edit = Edit(CreatedResource, resource.key, None, True, resource)
    if tags := denied_tags(app, resource, is_others):
        edit.kept = f"a deny that is not the file's reads its tags, of which it keeps {', '.join(tags)}"
    elif denies_read(app, resource.resource, resource.attributes, is_others):
        edit.kept = "a deny that is not the file's reads its attributes; it loses its tags"
    elif any(map(is_others, naming(app, resource.resource))):
        edit.kept = "owners or rules that are not the file's name it; it loses its tags"
    elif not is_named:
        return edit
    # The condition of a deny that stays may read its attributes.
    edit.target = replace(resource, tags=tags, attributes=resource.attributes if edit.kept else {}, origin=None)
    return edit


def is_identity(subject: str | None) -> bool:
    """Whether it is one user or thing."""
    return subject is not None and subject.startswith(names.IDENTITIES) and not ("#" in subject or is_wildcard(subject))
