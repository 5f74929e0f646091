"""Which rules and memberships an allow rests on."""

from collections.abc import Collection, Iterable, Iterator

from grantlog import limits, names
from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.membership import Member
from grantlog.names.nesting import walk
from grantlog.names.placeholders import CLIENT
from projections.graph.nodes import Edge, Ground, Node, Unknown, Why
from projections.graph.seeker import Outcome, Seeker
from projections.graph.walk import Walk, asked_of_schema
from projections.questions import Question
from projections.rules.matching import Leniency, Rule, matching_rules, parts_of
from projections.rules.principals import principals_of, subjects_of
from projections.views.app_view import AppView

_NOT_KEPT = Unknown(Why.OPEN, "its context was not kept")


class _Unsure(Seeker):
    """For a request whose context is lost. Whatever depends on that may have been true, or false."""

    __slots__ = ()

    def of_tuple(self, entry: EntryRule) -> Outcome:
        return _NOT_KEPT

    def _matching(self, question: Question, principals: Collection[str]) -> list[Rule]:
        return matching_rules(self.app, question, self.identity, principals, self.now, lenient=Leniency.CONDITIONS)

    def _of_rule(self, rule: Rule, question: Question) -> Outcome:
        return _NOT_KEPT if rule.condition or CLIENT in rule.resource else True


def grounds_of(app: AppView, question: Question, now: float, filtered: bool, has_context: bool) -> Iterator[Ground]:
    """Every rule that allows the question, and every membership and tuple on a way to one. Some come twice.

    It does not look at denies or the trigger. Without `has_context`, the question must have none, and any condition
    may have held.
    """
    subjects = subjects_of(app, question, now)
    principals = principals_of(app, subjects, now)
    holders: set[str] = set()
    for part in [question] if filtered else parts_of(app, question):
        found: list[Ground] = []
        if (asked := asked_of_schema(app, part)) is not None:
            walked = Walk((Seeker if has_context else _Unsure)(app, part, now), asked, whole=True, filtered=filtered)
            found += _on_the_way(walked)
            principals = tuple({*principals, *walked.seeker.principals})  # Those of a userset are its group's.
        elif has_context:
            found += matching_rules(app, part, subjects[0], principals, now)
        else:
            found += matching_rules(app, part, subjects[0], principals, now, lenient=Leniency.CONDITIONS)
        yield from found
        holders.update(it.member if isinstance(it, Member) else it.subject.removesuffix("#member") for it in found)
    if groups := [it for it in holders if it.startswith(names.CONTAINERS)]:
        yield from _memberships_towards(app, principals, groups, now)


def possible_grounds(app: AppView, question: Question, now: float) -> Iterator[Ground]:
    """What the caller holds that may have allowed a request whose name was not kept. See also `types_beneath`."""
    principals = principals_of(app, subjects_of(app, question, now), now)
    held: Iterable[Rule] = (
        rule for it in principals for each in (app.grants, app.entries) for rule in each.newest_of(it)
    )
    rules = [rule for rule in held if rule.resource.partition(":")[0] == question.kind]
    yield from rules
    groups = principals if types_beneath(app, question.kind) else [it.subject for it in rules]
    yield from _memberships_towards(app, principals, list(groups), now)


def types_beneath(app: AppView, kind: str) -> set[str]:
    """Those on which a schema may rest an action of this type. Any rule on them may lie on the way from some name."""
    if (schema := app.schema) is None:
        return set()
    own = [it for it in schema.relations if it[0] == kind]
    return {it[0] for it in schema.under(own) | (schema.under_membership if app.derives_members else set())}


def _on_the_way(walked: Walk) -> Iterator[Ground]:
    """The grounds of each way that may hold. Beneath a `but not` those of every way, since one may be a pardon."""
    ways, possible = walked.solver.ways, walked.bounds[1]
    waiting = [(walked.root, False)]
    seen = set(waiting)
    for node, is_excluded in waiting:
        for way in ways.get(node, ()):
            needed = (() if way.lower is None else (way.lower,)) if isinstance(way, Edge) else way.needed
            if not (is_excluded or all(it in possible for it in needed)):
                continue
            below = {(it, is_excluded) for it in needed}
            if isinstance(way, Edge):
                yield from filter(None, [way.ground])
            elif way.excluded is not None:
                below.add((way.excluded, True))
            waiting += below - seen
            seen |= below
    if len(seen) > limits.LINK_DEPTH:
        # A way that fails may yet be the one that brings a node within the limit on depth.
        for node, _ in seen:
            yield from _above(node)


def _above(node: Node) -> Iterator[Ground]:
    while node.above is not None:
        yield from filter(None, [node.ground])
        node = node.above


def _memberships_towards(app: AppView, principals: Iterable[str], groups: list[str], now: float) -> Iterator[Member]:
    """Those on any way from a caller with these principals to one of the groups."""
    into: dict[str, list[Member]] = {}
    for principal in principals:
        for held in app.members.indexed("member", principal):
            if held.is_live(now):
                into.setdefault(held.group, []).append(held)
    for group, _ in walk(groups, lambda each: ((it.member, it) for it in into.get(each, ()))):
        yield from into.get(group, ())
