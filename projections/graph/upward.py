"""What a subject's rules may lead to. This only proposes: a claim is good once the decision function has judged it."""

import heapq
from collections.abc import Collection, Iterable
from itertools import chain, repeat
from operator import itemgetter

from grantlog import names
from grantlog.names.levels import reach_of
from grantlog.schema.forms import GROUP_TYPES, MEMBER
from grantlog.schema.outline import Dependency, Relation
from projections.graph.seeker import Seeker
from projections.pacing import Work, chunks, ordered
from projections.rules.claims import Claim, Claims, Implied, Target, targets_of
from projections.views.app_view import AppView

_AT_ONCE = 200
_MANY = 5_000
_RESOURCE = itemgetter(0)


class Upward:
    """Follows the graph from rules to all that rests on them, by the indexes from subject to resource.

    With `excluded`, it also follows the right side of `but not`. With `wanted`, it goes only towards those relations.
    """

    def __init__(self, app: AppView, excluded: bool = False, wanted: Collection[Relation] | None = None) -> None:
        assert app.schema is not None
        self._app, self._schema, self._excluded = app, app.schema, excluded
        self._claims = Claims(app)
        # `role:default` counts as a member whatever a list admits.
        memberships = [(kind, MEMBER) for kind in GROUP_TYPES if app.derives_members or kind == "role"]
        self._wanted = self._schema.relations if wanted is None else wanted
        self._useful = None if wanted is None else app.schema.under([*wanted, *memberships])
        self.reached: dict[Relation, set[str]] = {}
        """The resources, types and patterns on which each relation may hold."""
        self.by_groups: list[Claim] = []
        """The claims of the groups and roles among them, where memberships alone do not give those."""
        self._waiting: dict[Relation, list[str]] = {}

    def start_from(self, seeker: Seeker, broad: bool = True) -> Work[None]:
        """Add the tuples and memberships that name a caller; with `broad`, also as one of many."""
        app = self._app
        own = [*seeker.names, *([seeker.wildcard] if broad and seeker.wildcard else ())]
        for relation in self._schema.admitted if self._useful is None else self._useful:
            yield from self._add_named(relation, own)
        if seeker.userset is not None:
            self.add(*seeker.userset)
        for group in seeker.claimed:
            self.add(group, MEMBER)
        for name in seeker.as_member():
            for held in app.members.find("member", name) if broad or name in seeker.subjects else ():
                self.add(held.group, MEMBER)

    def add_claims(self, claims: Iterable[Claim]) -> Work[None]:
        for chunk in chunks(claims, _AT_ONCE):
            for resource, grounds in chunk:
                for target in targets_of(resource, grounds):
                    if not target.tags:
                        self.add(resource, target.action)
            yield None

    def add(self, resource: str, action: str) -> None:
        self._add((resource.partition(":")[0], action), [resource])

    def finish(self) -> Work[None]:
        while self._waiting:
            relation = next(iter(self._waiting))
            resources = self._waiting.pop(relation)
            above = [it for it in self._schema.above.get(relation, ()) if self._follows(it)]
            if any(it.how in ("userset", "linked") for it in above):
                named = yield from self._one_by_one(relation[0], resources)
            for each in above:
                if each.how == "same":
                    yield from self._add_many(each.upper, resources)
                elif each.how == "userset":
                    yield from self._add_named(each.upper, (f"{it}#{relation[1]}" for it in named))
                elif each.how == "linked":
                    yield from self._add_named(each.upper, named, each.link)
            if relation[1] == MEMBER and relation[0] in GROUP_TYPES:
                yield from self._add_groups(relation[0], resources)
            yield None

    def claims(self) -> Iterable[Claim]:
        """After `finish`."""
        return chain(self.by_groups, *(zip(resources, repeat(implied)) for implied, resources in self.implied()))

    def implied(self) -> list[tuple[Implied, set[str]]]:
        """Those of the claims that are for wanted relations."""
        wanted = (it for it in self.reached if it in self._wanted and it in self._schema.relations)
        return [(Implied(relation[1]), self.reached[relation]) for relation in wanted]

    def gated_patterns(self) -> set[Relation]:
        """The relations with an `and` or a `but not` that were reached on a whole type or a pattern."""
        reached = ((it, self.reached.get(it, ())) for it in self._schema.gated)
        return {relation for relation, resources in reached if _has_pattern(relation[0], resources)}

    def _follows(self, dependency: Dependency) -> bool:
        is_useful = self._useful is None or dependency.upper in self._useful
        return is_useful and (self._excluded or not dependency.excluded)

    def _add(self, relation: Relation, resources: Iterable[str]) -> None:
        if relation in self._schema.expressions and (self._useful is None or relation in self._useful):
            reached = self.reached.setdefault(relation, set())
            if new := set(resources) - reached:
                reached |= new
                self._waiting.setdefault(relation, []).extend(new)

    def _add_many(self, relation: Relation, resources: list[str]) -> Work[None]:
        for start in range(0, len(resources), _MANY):
            self._add(relation, resources[start : start + _MANY])
            yield None

    def _add_named(self, relation: Relation, subjects: Iterable[str], link: str | None = None) -> Work[None]:
        """The resources on which these have a tuple: for the relation itself, or for one of its links."""
        by = relation[0], link or relation[1]
        for chunk in chunks(subjects, _AT_ONCE):
            yield from self._add_many(relation, self._app.tuples.resources_of(by, chunk))
            yield None

    def _add_groups(self, kind: str, resources: list[str]) -> Work[None]:
        app = self._app
        for group in (yield from self._one_by_one(kind, resources)):
            for held in app.members.find("member", group):
                self.add(held.group, MEMBER)
            for run in (yield from self._claims.held_by([group] if app.derives_members else [])):
                for chunk in chunks(run):
                    self.by_groups += chunk
                    yield from self.add_claims(chunk)

    def _one_by_one(self, kind: str, resources: list[str]) -> Work[list[str]]:
        """For a type or a pattern, every resource of the type that something names."""
        if not _has_pattern(kind, resources):
            return resources
        app, found, prefix = self._app, set(resources), f"{kind}:"
        named = app.tuples.subjects()
        if prefix in names.CONTAINERS:
            named += [*app.grants.groups, *app.entries.distinct("subject"), *app.members.distinct("member")]
        for chunk in chunks(named):
            found.update(it.partition("#")[0] for it in chunk if it.startswith(prefix))
            yield None
        return list(found)


def _has_pattern(kind: str, resources: Collection[str]) -> bool:
    if kind in ("topic", "path"):
        return any(Target(it, "").is_pattern or reach_of(it) == "path" for it in resources)
    return kind in resources


def claims_of(
    claims: Claims,
    principals: Iterable[str],
    seeker: Seeker | None,
    broad: bool = True,
    excluded: bool = False,
    wanted: Collection[Relation] | None = None,
    start: str = "",
) -> Work[Iterable[Claim]]:
    """Those of the principals' rules, and with the `seeker` of an app with a schema, all that may follow for it.

    They come in order of resource, from `start` on.
    """
    runs = yield from claims.held_by(principals)
    if seeker is None:
        return (yield from ordered(chain.from_iterable(runs), _RESOURCE, start))
    held: list[Claim] = []
    for chunk in chunks(chain.from_iterable(runs)):
        held += chunk
        yield None
    above = Upward(seeker.app, excluded, wanted)
    yield from above.add_claims(held)
    yield from above.start_from(seeker, broad)
    yield from above.finish()
    in_order: list[Iterable[Claim]] = [(yield from ordered(chain(held, above.by_groups), _RESOURCE, start))]
    if not broad and (gated := above.gated_patterns()):
        # Which resources of its own pattern it has can turn on what it has as one of many.
        relations = seeker.schema.over(gated).intersection(seeker.schema.relations if wanted is None else wanted)
        shared = yield from claims_of(claims, seeker.principals, seeker, True, excluded, relations, start)
        in_order.append(it for it in shared if isinstance(it[1], Implied))
    for implied, resources in above.implied():
        in_order.append(zip((yield from ordered(resources, start=start)), repeat(implied)))
    return heapq.merge(*in_order, key=_RESOURCE)
