"""Evaluates an action's expression for one caller.

It goes down from the resource, nearest first, and meets each relation of each resource once. It stops at the caller if
only `or`s lead there. Otherwise `solver.py` judges all that it has seen.
"""

from collections.abc import Collection, Iterable, Iterator
from functools import cached_property, lru_cache
from operator import attrgetter
from typing import TypeVar

from msgspec.structs import replace

from grantlog import limits, names
from grantlog.aggregates.entry import EntryRule
from grantlog.scheduling.effort import spend
from grantlog.schema.forms import GROUP_TYPES, MEMBER, form_of, members_of
from grantlog.schema.model import Admitted
from projections.graph.nodes import Edge, Ground, Join, Node, Unknown, Why
from projections.graph.plans import Bracket, Link, Step, plan_of
from projections.graph.seeker import SPELT_ALIKE, Outcome, Seeker
from projections.graph.solver import Proofs, Solver
from projections.questions import Question
from projections.rules.denying import denied_as, touching
from projections.rules.grounds import Claimed
from projections.rules.synonyms import meant_by
from projections.views.app_view import AppView
from projections.views.tuples import Slot, each_in

T = TypeVar("T")

_TOO_DEEP = Unknown(Why.TOO_DEEP, f"it is more than {limits.LINK_DEPTH} links and usersets deep")
_form_of = lru_cache(maxsize=16_384)(form_of)
_POSITION = attrgetter("position")
_NONE: dict[str, None] = {}
_NOBODY: set[str] = set()


def asked_of_schema(app: AppView, question: Question) -> Question | None:
    """The question to walk, if the app's schema bears on this one."""
    if app.schema is None:
        return None
    if (question.kind, question.action) in app.schema.relations:
        return question
    meant = meant_by(app, question, None)
    if meant is not None and (meant.kind, meant.action) in app.schema.relations:
        return meant
    return question if app.derives_members or "#" in (question.subject or "") else None


class Walk:
    """Denies of the question itself are not its business. One of a relation on the way keeps that from allowing.

    A `whole` walk goes on to the end, and merges no relations. A `filtered` one is as in `decide`. One without
    `denies` is of a group's members.
    """

    def __init__(
        self, seeker: Seeker, question: Question, whole: bool = False, filtered: bool = False, denies: bool = True
    ) -> None:
        app = seeker.app
        self.seeker, self.question = seeker, question
        self._filtered, self._denies = filtered, denies and app.denies.size > 0
        self._plan = plan_of(seeker.schema, not (whole or self._denies))
        step = self._plan.of_action(question.kind, question.action) if denies else self._plan[question.kind, MEMBER]
        self.root = Node(question.resource, step, 0, not whole)
        self.nodes = {(question.resource, self.root.step): self.root}
        self.found: Edge | None = None
        """A leaf that proves the root by itself."""
        self.denied: dict[Node, Unknown] = {}
        self._edges: list[Edge] = []
        """But for those by which nodes were found."""
        self._joins: list[Join] = []
        self._has_leaves = False
        self._level = [self.root]
        self._next: list[Node] = []
        if not question.objection:
            self._run()

    @property
    def holds(self) -> bool:
        return self.found is not None or (self._has_leaves and self.root in self.bounds[0])

    @property
    def may_hold(self) -> bool:
        return self.found is not None or (self._has_leaves and self.root in self.bounds[1])

    @cached_property
    def solver(self) -> Solver:
        first = [Edge(it.above, it, it.ground, it.unknown) for it in self.nodes.values() if it.above is not None]
        return Solver([*first, *self._edges], self._joins, self.denied)

    @cached_property
    def bounds(self) -> tuple[Proofs, Proofs]:
        return self.solver.bounds()

    @property
    def excludes(self) -> bool:
        return any(join.excluded is not None for join in self._joins)

    def leaf(self, proofs: Proofs | None = None) -> Edge:
        """Of a root that holds, or that is among `proofs`: the end of one way down to the caller."""
        if self.found is not None:
            return self.found
        node, proofs = self.root, proofs or self.bounds[0]
        while True:
            way = proofs[node]
            if isinstance(way, Edge) and way.lower is None:
                return way
            node = way.needed[0] if isinstance(way, Join) else way.lower or node

    def grounds(self, proofs: Proofs | None = None) -> tuple[list[Ground], list[Ground]]:
        """Of the whole proof that `leaf` is an end of: what leads down, and the other ends."""
        links: list[Ground] = []
        if self.found is not None:
            node = self.found.node
            while node.above is not None:
                links += filter(None, [node.ground])
                node = node.above
            return links, []
        proofs = proofs or self.bounds[0]
        leaves: list[Ground] = []
        first, waiting, seen = self.leaf(proofs), [self.root], {self.root}
        for node in waiting:
            way = proofs[node]
            lower = way.needed if isinstance(way, Join) else () if way.lower is None else (way.lower,)
            if isinstance(way, Edge) and way.ground is not None and way is not first:
                (links if lower else leaves).append(way.ground)
            waiting += (it for it in lower if it not in seen)
            seen.update(lower)
        return links, leaves

    def exclusion(self) -> tuple[str, str] | None:
        """The resource and the right side of the nearest `but not` that has taken something away."""
        true = self.bounds[0]
        for join in self._joins:
            if join.excluded is not None and join.excluded in true and all(it in true for it in join.needed):
                return join.node.resource, join.excluded.step.text
        return None

    def unknowns(self) -> Iterator[Unknown]:
        """What keeps the root from being true or false, nearest first. A cycle through `but not` gives none."""
        if self.holds or not self.may_hold:
            return
        true, possible = self.bounds
        waiting, seen = [self.root], {self.root}
        for node in waiting:
            if node in self.denied:
                yield self.denied[node]
            for way in self.solver.ways.get(node, ()):
                lower = [*way.needed] if isinstance(way, Join) else [] if way.lower is None else [way.lower]
                excluded = [way.excluded] if isinstance(way, Join) and way.excluded is not None else []
                if all(it in possible for it in lower) and not any(it in true for it in excluded):
                    if way.unknown is not None:
                        yield way.unknown
                    undecided = [it for it in lower + excluded if it in possible and it not in true and it not in seen]
                    seen.update(undecided)
                    waiting += undecided

    def _run(self) -> None:
        seeker = self.seeker
        app, plan, nodes, heeds_denies = seeker.app, self._plan, self.nodes, self._denies
        objects, subjects_on = app.tuples.objects, app.tuples.subjects_on
        granted, entered = app.grants.types, app.entries.types
        own, searches, deepest = seeker.own, seeker.by_schema or seeker.userset is not None, limits.LINK_DEPTH
        depth = 0
        while level := self._level:
            following = self._next
            if len(level) == 1 and not (searches or heeds_denies) and level[0].depth == depth:
                level[0] = self._past_bare_links(level[0])
                depth = level[0].depth
            for node in level:
                if node.depth != depth:
                    continue  # A shorter way to it was found.
                spend(3)
                if depth > deepest:
                    self._leaf(node, None, _TOO_DEEP)
                    continue
                if heeds_denies and node is not self.root:
                    self._heed_denies(node)
                resource, step = node.resource, node.step
                named = subjects_on.get(resource, ())
                if isinstance(named, tuple):
                    met = _NOBODY if own.isdisjoint(named) else own.intersection(named)
                else:
                    spend(min(len(named), len(own)) // 16)
                    met = named.keys() & own
                has_rules = step.kind in granted or step.kind in entered
                if (met or searches or step.searches or has_rules) and self._is_met(node, met, has_rules):
                    if self.found is not None:
                        return
                    continue
                for link in step.links:
                    slot = objects.get(link.link, _NONE).get(resource)
                    if slot is None:
                        continue
                    for entry in _counted(slot.values()) if isinstance(slot, dict) else (slot,):
                        linked = entry.subject
                        if entry.terms or entry.expires_at is not None or not linked.startswith(link.prefix):
                            self._link(node, link, entry)
                            continue
                        lower = Node(linked, plan[link.usual], depth + 1, node.sure, node, entry)
                        if nodes.setdefault((linked, lower.step), lower) is lower:
                            following.append(lower)
                        else:
                            self._edge(node, linked, lower.step, 1, entry)
                for relation in step.same:
                    self._edge(node, resource, plan[step.kind, relation], 0)
                if step.gates:
                    self._gates(node)
            self._level, self._next, depth = following, [], depth + 1

    def _past_bare_links(self, node: Node) -> Node:
        """From the only open node to the first at which `_run` has more to do than to follow one plain link.

        Most of a way down is like that. The nodes between are made as `_run` would make them.
        """
        app, nodes, apart = self.seeker.app, self.nodes, self.seeker.own.isdisjoint
        named_on, resource, sure, start = app.tuples.subjects_on.get, node.resource, node.sure, node.depth
        step = None
        for depth in range(start + 1, limits.LINK_DEPTH + 1):
            if step is not node.step:
                step = node.step
                if (link := step.only_link) is None or step.kind in app.grants.types or step.kind in app.entries.types:
                    break
                linked_on, prefix = app.tuples.objects.get(link.link, _NONE).get, link.prefix
                lower = self._plan[link.usual]
            named, entry = named_on(resource, ()), linked_on(resource)
            if type(named) is not tuple or type(entry) is not EntryRule or not apart(named):
                break
            if entry.terms or entry.expires_at is not None or not (resource := entry.subject).startswith(prefix):
                break
            found = Node(resource, lower, depth, sure, node, entry)
            if nodes.setdefault((resource, lower), found) is not found:
                break
            node = found
        spend(2 * (node.depth - start))
        return node

    def _is_met(self, node: Node, met: set[str], has_rules: bool) -> bool:
        """Whether one of its brackets surely names the caller. Those that may lead to it get edges.

        `met` are the caller's own subjects that a tuple on the resource names.
        """
        seeker, resource, step = self.seeker, node.resource, node.step
        userset = seeker.userset
        if userset is not None and userset[0] == resource and userset[1] in step.implied:
            return self._leaf(node, None, True)
        has_rules = has_rules or step.kind == "path"
        by_name = not met.isdisjoint(seeker.names)
        by_set = seeker.by_schema or len(met) > by_name or seeker.wildcard in met
        spend(2 * len(step.brackets))
        objects, sets = seeker.app.tuples.objects, seeker.app.tuples.sets
        for bracket in step.brackets:
            relation = bracket.relation
            found: list[EntryRule] = []
            if by_name and bracket.objects and (slot := objects.get(relation, _NONE).get(resource)) is not None:
                found += _naming(slot, seeker.names)
            if (by_set or bracket.usersets) and (slot := sets.get(relation, _NONE).get(resource)) is not None:
                found += each_in(slot) if bracket.usersets or seeker.by_schema else _holding(slot, met)
            for entry in found:
                spend(2)
                if self._tuple(node, bracket, entry):
                    return True
            if self._memberships(node) if bracket.memberships else has_rules and self._rules(node, relation):
                return True
        return False

    def _leaf(self, node: Node, ground: Ground | None, outcome: Outcome) -> bool:
        """Returns whether the node is now true, but for denies."""
        if outcome is False:
            return False
        edge = Edge(node, None, ground, None if outcome is True else outcome)
        self._edges.append(edge)
        self._has_leaves = True
        if outcome is True and node.sure and self.found is None:
            self.found = edge
        return outcome is True

    def _edge(
        self, node: Node, resource: str, step: Step, hops: int, ground: Ground | None = None, outcome: Outcome = True
    ) -> None:
        if outcome is False:
            return
        spend(2)
        unknown, is_new = None if outcome is True else outcome, (resource, step) not in self.nodes
        lower = self._reach(resource, step, node.depth, hops)
        if is_new:
            lower.sure, lower.above, lower.ground, lower.unknown = node.sure and not unknown, node, ground, unknown
        else:
            self._edges.append(Edge(node, lower, ground, unknown))

    def _reach(self, resource: str, step: Step, depth: int, hops: int) -> Node:
        node = self.nodes.get((resource, step))
        if node is None:
            node = self.nodes[resource, step] = Node(resource, step, depth + hops, False)
        elif node.depth > depth + hops:
            node.depth = depth + hops
        else:
            return node
        (self._next if hops else self._level).append(node)
        return node

    def _counts(self, entry: EntryRule, admitted: frozenset[Admitted]) -> Outcome:
        if _form_of(entry.subject, (entry.terms and entry.condition) or None) not in admitted:
            return False
        if entry.expires_at is not None and not entry.is_live(self.seeker.now):
            return False
        return self.seeker.of_tuple(entry) if entry.terms else True

    def _tuple(self, node: Node, bracket: Bracket, entry: EntryRule) -> bool:
        """For one that names the caller, any userset or any wildcard."""
        seeker = self.seeker
        named, _, relation = entry.subject.partition("#")
        kind = named.partition(":")[0]
        if relation and (seeker.by_schema or relation != MEMBER or kind not in GROUP_TYPES):
            if (outcome := self._counts(entry, bracket.admitted)) is not False:
                self._edge(node, named, self._plan[kind, relation], 1, entry, outcome)
            return False
        if entry.subject in seeker.groups if relation else (named in seeker.names or named == seeker.wildcard):
            return self._leaf(node, entry, self._counts(entry, bracket.admitted))
        return False

    def _link(self, node: Node, link: Link, entry: EntryRule) -> None:
        if (kind := entry.subject.partition(":")[0]) in link.types:
            outcome = self._counts(entry, link.admitted)
            self._edge(node, entry.subject, self._plan[kind, link.relation], 1, entry, outcome)

    def _memberships(self, node: Node) -> bool:
        seeker, group = self.seeker, node.resource
        if not seeker.by_schema and members_of(group) not in seeker.groups:
            return False
        members, counts = seeker.app.members, seeker.schema.counts_membership
        for name in seeker.as_member():
            if (held := members.get((group, name))) and held.is_live(seeker.now) and counts(group, name):
                return self._leaf(node, held, True)
        if group in seeker.claimed:
            return self._leaf(node, Claimed(group, seeker.names[0], 0, "jwt"), True)
        for held in _counted(members.indexed("nested_in", group)):
            may_lead_there = seeker.by_schema or members_of(held.member) in seeker.groups
            if may_lead_there and held.is_live(seeker.now) and counts(group, held.member):
                self._to_members(node, held.member, held)
        return False

    def _rules(self, node: Node, action: str) -> bool:
        spend(4)
        for rule, outcome, is_held in self.seeker.allows(self._about(node, action)):
            if not is_held:
                self._to_members(node, rule.subject, rule, outcome)
            elif self._leaf(node, rule, outcome):
                return True
        return False

    def _to_members(self, node: Node, group: str, ground: Ground, outcome: Outcome = True) -> None:
        self._edge(node, group, self._plan[group.partition(":")[0], MEMBER], 0, ground, outcome)

    def _gates(self, node: Node) -> None:
        for gate in node.step.gates:
            spend(3 + len(gate.needed))
            needed = tuple(self._reach(node.resource, step, node.depth, 0) for step in gate.needed)
            excluded = None if gate.excluded is None else self._reach(node.resource, gate.excluded, node.depth, 0)
            join = Join(node, needed, excluded)
            if join.excluded is not None and node.resource == self.root.resource and not self._filtered:
                join.unknown = self.seeker.of_exclusion(self.question, join.excluded.step)
                for other in self.seeker.app.entries.dotted_like(node.resource) if self.question.dotted else ():
                    self._edge(join.excluded, other, join.excluded.step, 0, None, SPELT_ALIKE)
            self._joins.append(join)

    def _heed_denies(self, node: Node) -> None:
        step = node.step
        if step.relation is None or (step.relation == MEMBER and step.kind in GROUP_TYPES):
            return
        spend(6)
        question = self._about(node, step.relation)
        if denial := self.seeker.denial(question, bound_by(self.seeker, question)):
            self.denied[node], node.sure = denial, False

    def _about(self, node: Node, action: str) -> Question:
        if node.resource == self.root.resource:
            return self.question if action == self.question.action else replace(self.question, action=action, also=None)
        kind, _, name = node.resource.partition(":")
        return Question(None, None, action, kind, name, node.resource, None, self.seeker.context)


def _naming(slot: Slot, subjects: Collection[str]) -> Iterable[EntryRule]:
    if isinstance(slot, dict):
        return [slot[name] for name in subjects if name in slot]
    return (slot,) if slot.subject in subjects else ()


def _holding(slot: Slot, subjects: set[str]) -> Iterable[EntryRule]:
    """Like `_naming` for many subjects, and with the oldest first."""
    if isinstance(slot, dict):
        spend(min(len(slot), len(subjects)) // 16)
        return sorted(map(slot.__getitem__, slot.keys() & subjects), key=_POSITION)
    return (slot,) if slot.subject in subjects else ()


def _counted(facts: Iterable[T]) -> Iterator[T]:
    for fact in facts:
        spend(1)
        yield fact


def bound_by(seeker: Seeker, question: Question, pattern: bool = False) -> Collection[str]:
    """Whose denies of this question bind the caller. Those of a group do unless it is surely no member."""
    app = seeker.app
    own = denied_as(app, seeker.identity, seeker.principals, seeker.now)
    if not (seeker.by_schema and app.denies.groups):
        return own
    spend(len(app.denies.groups) // 16 + len(own) // 16)
    rules = touching(app, question, seeker.identity, app.denies.groups.difference(own), seeker.now, pattern)
    return [*own, *(it for it in sorted({rule.subject for rule in rules}) if membership_in(seeker, it).may_hold)]


def membership_in(seeker: Seeker, group: str, whole: bool = False) -> Walk:
    assert group.startswith(names.CONTAINERS)
    kind, _, name = group.partition(":")
    return Walk(seeker, Question(None, None, MEMBER, kind, name, group, None, seeker.context), whole, denies=False)
