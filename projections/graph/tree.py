"""A whole walk as a tree, for an explanation: one proof of what holds, and all that was tried for what does not."""

from typing import Literal

import msgspec

from grantlog import names
from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.membership import Member
from grantlog.scheduling.effort import is_bounded, spend
from projections.graph.nodes import Edge, Ground, Join, Node, Unknown
from projections.graph.seeker import Seeker
from projections.graph.walk import Walk
from projections.rules.grounds import Claimed, Link, RuleReply, chain_to

Outcome = Literal["true", "false", "unknown"]

_MOST_BRANCHES = 500
_DEEPEST = 100
_BRANCH_STEPS = 200
"""In a query, mostly for the room that it takes in the reply."""


class Branch(msgspec.Struct, omit_defaults=True):
    """A `relation` or an `operand` holds if one of its branches does, and `and` if all do. `but_not` has two: the
    first must hold, and the second must not. A `rule` names the caller, by way of the memberships in `chain`.

    On a relation, `rule` is the link or userset that leads to it. `detail` says what is unknown, and why.
    With `truncated`, its branches are shown elsewhere in the tree, or were too many.
    """

    kind: Literal["relation", "operand", "and", "but_not", "rule"]
    outcome: Outcome
    resource: str | None = None
    action: str | None = None
    expression: str | None = None
    rule: RuleReply | None = None
    chain: list[Link] | None = None
    detail: str | None = None
    denied_by: RuleReply | None = None
    branches: "list[Branch] | None" = None
    truncated: bool = False


class Tree:
    def __init__(self, walk: Walk) -> None:
        self._walk, self._shown, self._left = walk, set[Node](), _MOST_BRANCHES
        self._true, self._possible = walk.bounds
        self.root = self._of_node(walk.root, 0)

    def _of_node(self, node: Node, depth: int) -> Branch:
        step, outcome = node.step, self._outcome(node)
        found = Branch("relation" if step.relation else "operand", outcome, node.resource, step.relation)
        found.expression = step.text or None
        if (denial := self._walk.denied.get(node)) is not None and outcome != "false":
            found.detail, found.denied_by = denial.text, RuleReply.of(denial.deny) if denial.deny else None
        ways = [self._true[node]] if node in self._true else self._walk.solver.ways.get(node, [])
        if node in self._shown or depth > _DEEPEST:
            found.truncated = bool(ways)
            return found
        self._shown.add(node)
        for way in ways:
            # The proof of an allow is never cut for its length.
            if self._left <= 0 and outcome != "true":
                found.truncated = True
                break
            self._left -= 1
            spend(10 if is_bounded() else _BRANCH_STEPS)
            found.branches = [*(found.branches or ()), self._of_way(way, depth + 1)]
        return found

    def _of_way(self, way: Edge | Join, depth: int) -> Branch:
        if isinstance(way, Join):
            needed = [self._of_node(it, depth + 1) for it in way.needed]
            outcomes = {it.outcome for it in needed}
            if way.excluded is not None:
                needed.append(excluded := self._of_node(way.excluded, depth + 1))
                outcomes.add(_OPPOSITE[excluded.outcome])
            outcome: Outcome = "false" if "false" in outcomes else "unknown" if "unknown" in outcomes else "true"
            return _doubted(Branch("and" if way.excluded is None else "but_not", outcome, branches=needed), way.unknown)
        if way.lower is not None:
            found = self._of_node(way.lower, depth)
        else:
            found = Branch("rule", "true", chain=chain_of(self._walk.seeker, way.ground) if way.ground else None)
            found.detail = None if way.ground or way.unknown else "it is the userset that is asked about"
        found.rule = RuleReply.of(way.ground) if way.ground else None
        return _doubted(found, way.unknown)

    def _outcome(self, node: Node) -> Outcome:
        return "true" if node in self._true else "unknown" if node in self._possible else "false"


_OPPOSITE: dict[Outcome, Outcome] = {"true": "false", "false": "true", "unknown": "unknown"}


def _doubted(branch: Branch, unknown: Unknown | None) -> Branch:
    if unknown is not None and branch.outcome != "false":
        branch.outcome, branch.detail = "unknown", unknown.text
    return branch


def chain_of(seeker: Seeker, ground: Ground) -> list[Link]:
    """The memberships by which the caller has the ground of a leaf."""
    app, subjects, now = seeker.app, seeker.subjects, seeker.now
    if isinstance(ground, Claimed):
        return [Link(ground.member, ground.group, claimed=True)]
    if isinstance(ground, Member):
        return chain_to(app, subjects, ground.member, now)
    if not (isinstance(ground, EntryRule) and ground.terms is not None):
        return chain_to(app, subjects, ground.subject, now)
    group, _, relation = ground.subject.partition("#")
    if relation and group.startswith(names.CONTAINERS):
        return chain_to(app, subjects, group, now, seeker.schema.counts_membership)
    return []
