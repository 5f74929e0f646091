"""An app as a rules file that gives the same answers, as far as a file can."""

import json
from collections import defaultdict
from collections.abc import Iterator
from operator import attrgetter
from typing import Any, NamedTuple

from grantlog import limits, names
from grantlog.aggregates.deny import DenyRule
from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.grant import GrantRule
from grantlog.aggregates.jwts import RevokedJwts
from grantlog.aggregates.membership import Member
from grantlog.aggregates.resource import CreatedResource
from grantlog.aggregates.schema import SchemaVersion
from grantlog.aggregates.scoped_rule import RuleKey, ScopedRule
from grantlog.aggregates.subject import Registration
from grantlog.aggregates.suspension import Suspended
from grantlog.commands.resources import actions_of_owners
from grantlog.conditions import condition_of, from_stored
from grantlog.domain.fact import Fact
from grantlog.domain.refusals import Invalid
from grantlog.names import levels
from grantlog.rules_file import model
from grantlog.rules_file.writer import lines_of
from grantlog.schema.admission import is_plain_entry
from grantlog.schema.forms import as_member, is_membership
from grantlog.timekeeping.clock import format_time
from projections.graph.tuples import is_admitted
from projections.pacing import Work, ordered
from projections.rules_file.omissions import COPIED, Omission, Omissions
from projections.views.app_view import AppView


class Dump(NamedTuple):
    file: model.RulesFile
    omissions: list[Omission]
    """Those that widen come first."""

    def lines(self, heading: str) -> Iterator[str]:
        """The file, which begins by naming all that it leaves out."""
        said = [heading]
        for it in self.omissions:
            said.append(f"Left out{', SO THIS FILE MAY ALLOW MORE THAN THE APP' if it.widens else ''}: {it}")
            said += (f"  {item}" for item in it.items or ())
        return lines_of(self.file, {(): "\n".join(said)})


class Dumper:
    """Making one copies what it needs of the view, which may then advance."""

    def __init__(self, app: AppView) -> None:
        self._settings = app.settings
        self._version = app.facts(SchemaVersion).get(None)
        self._schema = app.schema
        self._facts: dict[type[Fact], list[Any]] = {kind: list(app.facts(kind).values()) for kind in COPIED}
        self._omissions = Omissions(app)
        self._is_strict = self._version is not None and self._version.strict
        self._reads_attributes = False

    def dump(self, name: str, now: float) -> Work[Dump]:
        """Sorted, so that two dumps differ only where the rules do. What has ended by `now` is not a rule."""
        members, groups = {}, defaultdict(list)
        for member in (yield from self._live(Member, now)):
            if self._can_hold(member, member.member):
                members[member.key], until = member, _time(member.expires_at)
                groups[member.group].append(model.Member(member.member, until) if until else member.member)
            yield None
        held, denies = {}, []
        for kind in GrantRule, DenyRule:
            for rule in (yield from self._live(kind, now)):
                if self._can_hold(rule, rule.subject) and self._is_accepted(rule):
                    if kind is GrantRule:
                        held[rule.key] = self._rule(rule)
                    else:
                        denies.append(self._rule(rule))
                yield None
        resources = yield from self._resources(members, held, now)
        grants = []
        for key in (yield from ordered(held, _by_place)):
            grants.append(held[key])
            yield None
        yield from self._name_restrictions()
        it, schema = self._settings, from_stored(self._version.stored) if self._version else None
        # The stock permissions that remain are among the grants.
        settings = model.Settings(it.presence_suffix, it.org, it.trigger, stock_roles=it.org is None)
        app = None if settings == model.Settings() else settings
        file = model.RulesFile(name, app, schema, self._is_strict, dict(groups), grants, denies, resources)
        return Dump(file, self._omissions.listed())

    def _live(self, kind: type[Fact], now: float) -> Work[Iterator[Any]]:
        facts = yield from ordered(self._facts[kind], _place_of if issubclass(kind, ScopedRule) else attrgetter("key"))
        return (it for it in facts if not it.has_ended(now))

    def _rule(self, rule: ScopedRule) -> model.Rule:
        self._note_names(rule.resource, *rule.actions)
        if rule.condition and condition_of(rule.condition).subject_attributes != frozenset():
            self._reads_attributes = True
        return model.Rule(
            rule.subject,
            list(rule.actions),
            rule.resource,
            None if rule.tags is None else list(rule.tags),
            rule.condition and from_stored(rule.condition),
            _time(rule.starts_at),
            _time(rule.expires_at),
            rule.ignore_case,
            rule.note,
        )

    def _resources(
        self, members: dict[Any, Member], grants: dict[RuleKey, model.Rule], now: float
    ) -> Work[dict[str, model.Resource]]:
        acls: dict[str, list[EntryRule]] = defaultdict(list)
        created: dict[str, CreatedResource] = {}
        for entry in (yield from self._live(EntryRule, now)):
            acls[entry.resource].append(entry)
            yield None
        for each in self._facts[CreatedResource]:
            created[each.resource] = each
            yield None
        resources = {}
        for name in (yield from ordered(created.keys() | acls.keys())):
            owners, entries = _owners_in(name, acls[name]), []
            for entry in acls[name]:
                is_owners = entry.protected and entry.subject in owners and entry.action in actions_of_owners(name)
                if not is_owners and (written := self._entry(entry, members, grants)):
                    entries.append(written)
                yield None
            it = created.get(name)
            if (it or entries) and self._is_accepted(it or acls[name][0]):
                self._note_names(name, *(str(each.action) for each in entries))
                # Without any of the three, the file would not create it.
                is_bare = it and entries and self._schema is not None and not (it.tags or it.attributes or owners)
                tags = list(it.tags) if it and (it.tags or is_bare) else None
                resources[name] = model.Resource(tags, (it and it.attributes) or None, owners or None, entries)
            yield None
        return resources

    def _entry(
        self, entry: EntryRule, members: dict[Any, Member], grants: dict[RuleKey, model.Rule]
    ) -> model.Entry | None:
        """An entry from before its relation was defined counts as a grant does, and goes into `grants` as one."""
        schema, relation = self._schema, (entry.resource.partition(":")[0], entry.action)
        written = model.Entry(entry.subject, entry.action, expires_at=_time(entry.expires_at))
        if entry.terms is not None:
            return self._tuple(entry, members)
        if not self._can_hold(entry, entry.subject):
            return None
        if entry.action == names.OWNER_ACTION:
            self._omissions.add_fact("owners that a file cannot list", entry)
            return None
        if schema is None or relation not in schema.relations:
            return written
        if is_plain_entry(schema, *entry.key) and not is_membership(entry.resource, entry.action):
            return written
        new = model.Rule(entry.subject, [], entry.resource, expires_at=written.expires_at)
        rule = grants.setdefault((entry.subject, entry.resource, None), new)
        terms = rule.condition, rule.starts_at, rule.expires_at, rule.ignore_case
        if terms != (None, None, written.expires_at, False) or len(rule.actions) >= limits.ACTIONS:
            self._omissions.add_fact("entries from before the schema, whose place a grant on other terms has", entry)
        elif entry.action not in rule.actions:
            rule.actions.append(entry.action)
        return None

    def _tuple(self, entry: EntryRule, members: dict[Any, Member]) -> model.Entry | None:
        name = entry.condition
        if not is_admitted(self._schema, entry):
            self._omissions.add_fact(
                "tuples that the schema does not admit, which count for nothing", entry, counts=False
            )
            return None
        if is_membership(entry.resource, entry.action) and (entry.resource, as_member(entry.subject)) in members:
            self._omissions.add_fact("tuples for a member that the group also has directly", entry)
            return None
        condition = model.EntryCondition(name, json.loads(entry.values)) if name and entry.values else name
        return model.Entry(entry.subject, entry.action, condition, _time(entry.expires_at))

    def _can_hold(self, fact: Fact, subject: str) -> bool:
        if subject.startswith("token:"):
            self._omissions.add_fact("rules and memberships of tokens", fact)
        return not subject.startswith("token:")

    def _is_accepted(self, fact: ScopedRule | CreatedResource | EntryRule) -> bool:
        try:
            (levels.rule_resource if isinstance(fact, ScopedRule) else levels.single_resource)(fact.resource)
        except Invalid:
            self._omissions.add_fact("what an earlier release took under a name that is now refused", fact)
            return False
        return True

    def _note_names(self, resource: str, *actions: str) -> None:
        """Rules from before a schema became strict stay, but a strict file would refuse them."""
        if self._is_strict and self._schema is not None:
            known = self._schema.model.types.get(resource.partition(":")[0])
            if known is None or not set(actions) <= {*known, names.EVERY_ACTION, names.OWNER_ACTION}:
                self._is_strict = False
                self._omissions.add(
                    "`strict`, which would refuse older rules", f"such as one on {resource}", widens=False
                )

    def _name_restrictions(self) -> Work[None]:
        for kind, what in (Suspended, "suspensions"), (RevokedJwts, "revocations of JWTs"):
            for fact in (yield from ordered(self._facts[kind], attrgetter("subject"))):
                self._omissions.add(what, fact.subject, widens=True)
                yield None
        if self._reads_attributes:
            for fact in (yield from ordered(self._facts[Registration], attrgetter("subject"))):
                if fact.attributes:
                    self._omissions.add("attributes of subjects, which conditions read", fact.subject, widens=True)
                yield None


def _owners_in(resource: str, acl: list[EntryRule]) -> list[str]:
    """Oldest first. Inside a transaction, one may have only some of an owner's entries, and is none."""
    protected = {(it.subject, it.action): it.position for it in acl if it.protected}
    owners = [
        subject
        for subject, action in sorted(protected, key=protected.__getitem__)
        if action == names.OWNER_ACTION
        and not subject.startswith("token:")
        and all((subject, each) in protected for each in actions_of_owners(resource))
    ]
    return owners[: limits.OWNERS]


def _by_place(key: RuleKey) -> tuple[object, ...]:
    return key[0], key[1], key[2] is not None, key[2]


def _place_of(rule: ScopedRule) -> tuple[object, ...]:
    return _by_place(rule.key)


def _time(moment: float | None) -> str | None:
    return None if moment is None else format_time(moment).replace(".000000", "")
