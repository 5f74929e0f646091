"""Gathers whose access, and to what, may rest on some facts."""

from collections.abc import Collection, Iterable
from itertools import chain
from typing import NamedTuple

from grantlog import names
from grantlog.aggregates.deny import DenyRule
from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.grant import GrantRule
from grantlog.aggregates.scoped_rule import ScopedRule
from grantlog.conditions import condition_of
from grantlog.schema.forms import MEMBER
from grantlog.schema.outline import Relation
from projections.graph.downward import Downward, callers_among, everyone_named, is_broad
from projections.graph.seeker import Seeker
from projections.graph.upward import Upward, claims_of
from projections.pacing import Work, chunks
from projections.questions import Question
from projections.rules.claims import TRIGGER_CLAIMS, Claim, Claims, Implied, Target
from projections.rules.matching import Rule
from projections.rules.principals import BROAD, SubjectPrincipals, own_principals
from projections.views.app_view import AppView

_MOST_LISTED = 2_000_000
"""Candidates and claims. Past that, everyone is a candidate for everything, which takes longer but no room."""


class Everything(NamedTuple):
    """All that a subject may have in one view, found only when that subject's turn comes."""

    claims: Claims
    app: AppView
    now: float
    broad: bool
    """Whether that includes what it has as one of many."""
    relations: Collection[Relation] | None = None
    """The only types and actions that matter."""

    def of(self, subject: str) -> Work[Iterable[Claim]]:
        app, names_and_principals = self.app, SubjectPrincipals.of(self.app, subject, self.now)
        seeker = None if app.schema is None else Seeker(app, Question(subject, None, "", "", "", ""), self.now)
        # Under `and` or `but not`, what it has by name can turn on what it has as one of many.
        broad = self.broad or is_broad(subject) or bool(app.schema and app.schema.gated)
        own = own_principals(app, filter(None, names_and_principals.subjects), self.now)
        principals = names_and_principals.principals if broad else own
        found = yield from claims_of(self.claims, principals, seeker, broad, True, self.relations)
        if self.relations is None:
            return found
        types = {kind for kind, _ in self.relations}
        return (claim for claim in found if claim[0].partition(":")[0] in types)


Candidate = tuple[str, Rule | list[Claim] | Everything]
"""A subject, and one rule or many claims through which it may have access."""


class Candidates:
    """Of one view at one time."""

    def __init__(self, app: AppView, now: float) -> None:
        self.app, self.now, self.claims = app, now, Claims(app)
        self._found: list[Candidate] = []
        self._shared: dict[str, list[Claim]] = {}
        self._opened: dict[str, list[Claim]] = {}
        self._restricted: dict[str, dict[str, None]] = {}
        """By principal, the resources that a restriction which has come or gone is on."""
        self._on_labels: dict[str, list[ScopedRule]] | None = None
        self._listed = 0
        self._has_everyone = False

    def add(self, principal: str, through: Rule | list[Claim]) -> Work[None]:
        """Everyone who has this principal."""
        if self._has_everyone:
            return
        subjects = yield from callers_among(self.app, self.now, [principal])
        if self.app.schema is not None:
            claims: list[Claim] = through if isinstance(through, list) else [(through.resource, through)]
            through = yield from self._with_implied(principal, subjects, claims)
        yield from self._add_each(subjects, through)

    def add_everything(self, subjects: Iterable[str]) -> Work[None]:
        yield from self._add_each(subjects, Everything(self.claims, self.app, self.now, True))

    def add_everyone(self, relations: Collection[Relation] | None = None) -> Work[None]:
        if not self._has_everyone:
            self._has_everyone = relations is None
            everything = Everything(self.claims, self.app, self.now, False, relations)
            yield from self._add_each((yield from everyone_named(self.app, self.now)), everything)
            self._found.append((names.ANYONE, TRIGGER_CLAIMS))

    def add_tuple(self, entry: EntryRule) -> None:
        """It gives its own relation. If that is a link, it also passes on those of its subject."""
        if (schema := self.app.schema) is None:
            return
        self.share(entry.subject, [(entry.resource, Implied(entry.action))])
        kind, linked = entry.resource.partition(":")[0], entry.subject.partition(":")[0]
        for upper in {it.upper for it in schema.above.get((kind, entry.action), ()) if it.how == "links"}:
            for each in schema.below[upper]:
                if (each.how, each.link, each.lower[0]) == ("linked", entry.action, linked):
                    self.share(f"{entry.subject}#{each.lower[1]}", [(entry.resource, Implied(upper[1]))])

    def _add_each(self, subjects: Iterable[str], through: Rule | list[Claim] | Everything) -> Work[None]:
        for chunk in chunks(subjects):
            self._found.extend((subject, through) for subject in chunk)
            yield None

    def _with_implied(self, principal: str, subjects: dict[str, None], claims: list[Claim]) -> Work[list[Claim]]:
        """The claims, and all that rests on them. To `subjects` it adds whoever else can gain or lose there."""
        app, above = self.app, Upward(self.app, excluded=True)
        assert app.schema is not None
        yield from above.add_claims(claims)
        yield from above.finish()
        found = list(claims)
        for chunk in chunks(above.claims()):
            found += chunk
            yield None
        for group in app.denies.groups if app.derives_members else ():
            if group in above.reached.get((group.partition(":")[0], MEMBER), ()):
                for rule in app.denies.find("subject", group):
                    yield from self.restrict_by(principal, rule)
        gated = [(it, name) for kind, name in app.schema.gated for it in above.reached.get((kind, name), ())]
        reaches_many = any(map(is_broad, subjects))
        if any(Target(*it).is_pattern for it in gated):
            yield from self.add_everyone() if reaches_many else self.add_everything(subjects)
        elif gated and reaches_many:
            below = Downward(app, self.now)
            for each in gated:
                below.add(*each)
            yield from below.finish()
            subjects |= below.subjects | below.excluded
        self._listed += len(subjects) + len(found)
        if self._listed > _MOST_LISTED:
            yield from self.add_everyone()
        return found

    def add_rule(self, rule: Rule) -> Work[None]:
        if rule.subject.startswith(names.CONTAINERS) or self.app.schema is not None:
            self.share(rule.subject, [(rule.resource, rule)])
        else:
            yield from self.add(rule.subject, rule)

    def share(self, principal: str, claims: Iterable[Claim]) -> None:
        """Like `add`, but a group that many facts name is opened only once."""
        self._shared.setdefault(principal, []).extend(claims)

    def held_by(self, principals: Iterable[str]) -> Work[list[Claim]]:
        found: list[Claim] = []
        for chunk in chunks(chain.from_iterable((yield from self.claims.held_by(principals)))):
            found += chunk
            yield None
        return found

    def opened_by(self, group: str) -> Work[list[Claim]]:
        """What being in a group gives."""
        if group not in self._opened:
            self._opened[group] = yield from self.held_by(own_principals(self.app, [group], self.now))
        return self._opened[group]

    def reading_labels(self) -> Work[dict[str, list[ScopedRule]]]:
        """The grants and denies whose conditions read `resource`, by condition."""
        if self._on_labels is None:
            found = self._on_labels = {}
            for rules in self.app.grants, self.app.denies:
                read = {it for it in rules.distinct("condition") if "resource" in condition_of(it).reads}
                for chunk in chunks(list[ScopedRule](rules.values()) if read else ()):
                    for rule in (it for it in chunk if it.condition in read):
                        found.setdefault(str(rule.condition), []).append(rule)
                    yield None
        return self._on_labels

    def restrict(self, principal: str, resources: Iterable[str] = ()) -> None:
        """A restriction of this principal's can bear on anything that its holders are allowed, and on its resources."""
        self._restricted.setdefault(principal, {}).update(dict.fromkeys(resources))

    def restrict_by(self, principal: str, rule: DenyRule) -> Work[None]:
        reached = [rule.resource] if rule.tags is None else (yield from self.claims.carrying(rule.resource, rule.tags))
        self.restrict(principal, reached)

    def finish(self) -> Work[list[Candidate]]:
        for principal, through in self._shared.items():
            yield from self.add(principal, through)
        held: dict[str, list[Claim]] = {}
        for principal, resources in self._restricted.items():
            yield from self._add_restricted(principal, list(resources), held)
        return self._found

    def _add_restricted(self, principal: str, resources: list[str], held: dict[str, list[Claim]]) -> Work[None]:
        app, bound = self.app, (yield from callers_among(self.app, self.now, [principal]))
        if not bound.keys().isdisjoint(BROAD) or (app.schema is not None and any(map(is_broad, bound))):
            bound |= yield from everyone_named(app, self.now)
        if app.schema is not None:
            yield from self.add_everything(bound)
            defined = ((it, app.schema.model.types.get(it.partition(":")[0], ())) for it in resources)
            yield from self._add_each(bound, [(it, Implied(name)) for it, relations in defined for name in relations])
            if app.derives_members:
                holders = yield from self.held_by(list(app.grants.groups))
                yield from self._add_each(bound, (yield from _carved_out(holders, resources)))
        carved: dict[str, list[Claim]] = {}
        for subject in bound:
            self._found.append((subject, TRIGGER_CLAIMS))
            for each in SubjectPrincipals.of(app, subject, self.now).principals:
                if each not in held:
                    held[each] = yield from self.held_by([each])
                if each not in carved:
                    carved[each] = yield from _carved_out(held[each], resources)
                self._found += ((subject, claims) for claims in (held[each], carved[each]) if claims)
            yield None


def _carved_out(claims: list[Claim], resources: list[str]) -> Work[list[Claim]]:
    """Claims on these resources, for each action that one of `claims` has on their type."""
    by_type: dict[str, dict[object, Rule]] = {}
    for chunk in chunks(claims if resources else ()):
        for resource, rule in chunk:
            if isinstance(rule, GrantRule):
                by_type.setdefault(resource.partition(":")[0], {})[rule.actions, rule.ignore_case] = rule
        yield None
    return [(resource, rule) for resource in resources for rule in by_type.get(resource.partition(":")[0], {}).values()]
