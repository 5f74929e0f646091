"""The walk as listings need it: for callers that stand for many, for patterns, and without a context."""

from collections.abc import Collection, Iterator

from grantlog.aggregates.deny import DenyRule
from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.grant import GrantRule
from grantlog.conditions import Failure
from grantlog.names import topics
from grantlog.scheduling.effort import spend
from projections.graph.nodes import Edge, Join, Node, Unknown, Why
from projections.graph.plans import Step
from projections.graph.seeker import Outcome, Seeker
from projections.graph.solver import Proofs
from projections.graph.walk import Walk, membership_in
from projections.questions import Question
from projections.rules.claims import Target, spans
from projections.rules.denying import denied_as
from projections.rules.matching import Leniency, Rule, matching_rules
from projections.rules.verdicts import SOMEBODY, Asking, Found, Judge, Verdict, all_of, any_of, condition_text
from projections.views.app_view import AppView

_LONGEST_CONDITION = 200
"""In ways to a node. Past it, a condition is given as the list of those that it depends on."""


class Lister(Seeker):
    __slots__ = ("_asking", "_exceptions", "_judge", "_on_the_way", "_overlapping", "_target")

    def __init__(self, app: AppView, question: Question, now: float, judge: Judge) -> None:
        super().__init__(app, question, now)
        self._judge = judge

    def find(self, asking: Asking, target: Target | None = None) -> Found | None:
        """Whether the expression can hold for all that is asked. Give the `target` if that is a pattern."""
        self._asking, self._target = asking, target
        self._exceptions: list[DenyRule] = []
        self._on_the_way: list[Asking] = []
        walk = Walk(self, asking.question)
        if (leaf := walk.found) is not None:
            return self._found(walk, leaf, None, False)
        if not walk.may_hold:
            return None
        proofs, condition = walk.bounds[0], None
        if walk.root not in proofs:
            if walk.root not in (proofs := walk.solver.bounds(Why.OPEN)[0]):
                return None
            condition = _Formula(walk).text()
        return self._found(walk, walk.leaf(proofs), condition, walk.excludes, proofs)

    def _found(
        self, walk: Walk, leaf: Edge, condition: str | None, excludes: bool, proofs: Proofs | None = None
    ) -> Found:
        is_inherited = leaf.node is not walk.root
        exceptions, on_the_way = tuple(self._exceptions), tuple(self._on_the_way)
        others = walk.grounds(proofs) if is_inherited else ((), ())
        return Found(leaf.ground, condition, exceptions, is_inherited, excludes, on_the_way, *others)

    def after_denies(self, asking: Asking, verdict: Verdict, principals: Collection[str]) -> Verdict | None:
        """The denies of a group whose members the schema decides may bind it only under a condition."""
        found = self._judge.after_denies(asking, verdict, principals)
        others = self.app.denies.groups.difference(principals) if self.by_schema else ()
        for group in sorted({rule.subject for rule in self._judge.denies(asking, others)}) if others else ():
            walk = membership_in(self, group)
            if found is None or not walk.may_hold:
                continue
            bound = self._judge.after_denies(asking, found, [group])
            if (needs := _way_out_of(walk)) is None:
                found = bound
            elif bound != found:
                found = found._replace(condition=all_of([found.condition, needs]))
        return found

    def of_tuple(self, entry: EntryRule) -> Outcome:
        outcome = super().of_tuple(entry)
        failure = outcome.failure if isinstance(outcome, Unknown) else None
        if self.context is None and isinstance(failure, Failure) and failure.missing:
            return Unknown(Why.OPEN, f"{entry.condition}({entry.values or ''})")
        return outcome

    def denial(self, question: Question, principals: Collection[str]) -> Unknown | None:
        asking, needs = self._about(question), []
        self._on_the_way.append(asking)
        for rule in self._judge.denies(asking, principals):
            if not self._judge.is_whole(rule, asking):
                self._exceptions.append(rule)
                continue
            ways_out = [] if self._judge.applies(rule, asking) else [f"!({condition_text(rule)})"]
            if self.by_schema and rule.subject not in denied_as(self.app, self.identity, self.principals, self.now):
                ways_out += filter(None, [_way_out_of(membership_in(self, rule.subject))])
            if (way_out := any_of(ways_out)) is None:
                return Unknown(Why.DENIED, "it is denied", deny=rule)
            needs.append(way_out)
        return Unknown(Why.OPEN, all_of(needs) or "") if needs else None

    def of_exclusion(self, question: Question, excluded: Step) -> Unknown | None:
        if self._asking.pattern:
            return Unknown(Why.OPEN, f"not {excluded.text} on that resource")
        return super().of_exclusion(question, excluded)

    def _matching(self, question: Question, principals: Collection[str]) -> list[Rule]:
        asking = self._about(question)
        rules = matching_rules(self.app, question, asking.identity, principals, self.now, False, Leniency.CONDITIONS)
        self._overlapping: list[Rule] = []
        if self._target is None or not (asking.pattern and question.kind in ("topic", "path")):
            return rules
        if question.kind == "path" and question.name:
            rules = [rule for rule in rules if spans(rule, self._target)]
        if any(kind == question.kind for kind, _ in self.schema.gated):
            spend(self.app.grants.count_held(principals) * (2 + len(rules) // 8))
            # Under `and`, two patterns of which neither covers the other allow what they have in common.
            held = (rule for each in principals for rule in self.app.grants.find("subject", each))
            self._overlapping = [
                it for it in held if it not in rules and it.is_live(self.now) and _overlaps(it, question)
            ]
        return rules + self._overlapping

    def _of_rule(self, rule: Rule, question: Question) -> Outcome:
        applies = self._judge.applies(rule, self._about(question))
        if applies is not False and rule in self._overlapping:
            within = f"that resource is within {rule.resource}"
            return Unknown(Why.OPEN, all_of([within, None if applies else condition_text(rule)]) or "")
        if applies is None:
            return Unknown(Why.OPEN, condition_text(rule))
        return applies or super()._of_rule(rule, question)

    def _about(self, question: Question) -> Asking:
        if question.resource == self._asking.question.resource:
            return self._asking._replace(question=question)
        return Asking(question, self.identity)


def _overlaps(rule: GrantRule, pattern: Question) -> bool:
    """Whether the rule's own pattern may have a resource in common with it. Any two paths may."""
    kind, _, name = rule.resource.partition(":")
    if kind != pattern.kind or pattern.action not in rule.actions or not Target(rule.resource, "").is_pattern:
        return False
    if kind == "path" or not (name and pattern.name):
        return rule.tags is None
    return topics.overlap(
        *(["+" if "${" in it or SOMEBODY in it else it for it in each.split("/")] for each in (name, pattern.name))
    )


def _way_out_of(membership: Walk) -> str | None:
    """Of a membership that may hold: what must be so for it not to, if a context can bring that about."""
    if membership.holds or membership.root in membership.solver.bounds(Why.OPEN)[1]:
        return None
    return f"not a member of {membership.root.resource}, which it is if {_Formula(membership).text(excluded=True)}"


def _conditions_in(walk: Walk) -> str:
    return ", ".join(sorted({it.text for it in walk.unknowns() if it.why is Why.OPEN}))


class _TooLong(Exception):
    pass


class _Formula:
    """What must be so for the root of a walk to hold, in the words of the conditions on the way."""

    def __init__(self, walk: Walk) -> None:
        self._walk, self._left = walk, _LONGEST_CONDITION
        self._true, self._possible = walk.bounds

    def text(self, excluded: bool = False) -> str:
        try:
            if isinstance(found := self._of(self._walk.root, excluded, ()), str):
                return found
        except _TooLong:
            pass
        return f"depends on {_conditions_in(self._walk)}"

    def _of(self, node: Node, excluded: bool, path: tuple[Node, ...]) -> str | bool:
        if node in self._true or node not in self._possible or node in path:
            return node in self._true
        ways = [self._all(self._parts(it, excluded, (*path, node))) for it in self._walk.solver.ways.get(node, ())]
        either = True in ways or any_of(it for it in ways if isinstance(it, str)) or False
        return self._all(iter((either, self._unknown(self._walk.denied.get(node), excluded))))

    def _parts(self, way: Edge | Join, excluded: bool, path: tuple[Node, ...]) -> Iterator[str | bool]:
        self._left -= 1
        if self._left < 0 or len(path) > 100:
            raise _TooLong
        yield self._unknown(way.unknown, excluded)
        for lower in way.needed if isinstance(way, Join) else () if way.lower is None else (way.lower,):
            yield self._of(lower, excluded, path)
        if isinstance(way, Join) and way.excluded is not None:
            found = self._of(way.excluded, not excluded, path)
            yield f"!({found})" if isinstance(found, str) else not found

    @staticmethod
    def _unknown(unknown: Unknown | None, excluded: bool) -> str | bool:
        """What no context can change counts against the caller."""
        return True if unknown is None else unknown.text if unknown.why is Why.OPEN else excluded

    @staticmethod
    def _all(parts: Iterator[str | bool]) -> str | bool:
        needs = []
        for part in parts:
            if part is False:
                return False
            needs += [part] if isinstance(part, str) else []
        return all_of(needs) or True
