"""The effective access gained and lost between two states of an app.

Each fact that differs proposes subjects and targets. `SubjectAccess` then judges each pair in both states.
"""

import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import chain, groupby
from operator import itemgetter
from typing import Literal, NamedTuple

import msgspec

from grantlog import limits, names
from grantlog.aggregates.resource import CreatedResource
from grantlog.conditions import Condition, condition_of
from grantlog.domain.fact import Fact
from grantlog.domain.transaction import Savepoint, Transaction
from grantlog.schema.outline import Outline
from projections.impact.candidates import Candidate, Everything
from projections.impact.differences import change_in, changed_between, changed_by_time, conditional, resting_on
from projections.pacing import Steps, Work, chunks, ordered
from projections.queries.access_reply import Access
from projections.queries.rows import Rows
from projections.queries.subject_access import SubjectAccess
from projections.questions import Context
from projections.rules.claims import Claim, Target, targets_of
from projections.rules.matching import Exemption
from projections.rules.verdicts import Verdict
from projections.views.app_view import AppView
from projections.views.places import Place

Pair = tuple[str, Target]
"""A subject and a target. A diff is in this order."""

_JUDGED_AT_ONCE = 100
_TRIAL_SECONDS = 0.02
_LONGEST_STEP = 0.002


class AccessChange(Access, kw_only=True):
    """The grounds are those that the access has now if it was gained, or those that it had if it was lost.

    If it is `partial`, the other side has some of it too, with more exceptions or under another condition.
    """

    change: Literal["gained", "lost"]
    partial: bool = False

    @property
    def pair(self) -> Pair:
        return self.subject, self.target


class Preview(msgspec.Struct):
    """The start of a diff, or with `truncated` false all of it."""

    changes: list[AccessChange]
    truncated: bool


@dataclass
class Side:
    """One of the two states. Both may share a view on trial, and then each has the `facts` to put in it."""

    view: AppView
    now: float
    facts: Mapping[Place, Fact | None] = field(default_factory=dict)

    def enter(self) -> Work[None]:
        for chunk in chunks(self.facts.items(), 100):
            for (kind, key), fact in chunk:
                if (table := self.view.facts(kind)).get(key) is not fact:
                    table.put(key, fact)
            yield None


class _Labels(NamedTuple):
    conditions: set[Condition]
    """Those that read `resource`."""
    of: dict[str, CreatedResource]


class _Redefined(NamedTuple):
    """The conditions that may come out otherwise on the two sides, although they read the same."""

    by_schema: list[str]
    conditions: set[Condition]
    old: Mapping[str, CreatedResource]
    new: Mapping[str, CreatedResource]

    def on(self, resource: str) -> list[str]:
        """How each begins or reads in a verdict's condition."""
        found = [f"{it}(" for it in self.by_schema]
        if (ends := (self.old.get(resource), self.new.get(resource))) != (None, None):
            tags = [it.tags if it else () for it in ends]
            these, those = (set(it.attributes.items() if it else ()) for it in ends)
            changed = {name for name, _ in these ^ those}
            found += (it.text for it in self.conditions if it.reads_labels(tags[0] != tags[1], changed))
        return found


def diff_between(
    old: Side, new: Side, touched: Iterable[Place], after: Pair | None = None, context: Context | None = None
) -> Steps[AccessChange]:
    """`touched` holds every place that an event between the two changed. `old` is the earlier, and must not change.

    It goes on from the pair `after`, which is judged again, since a pair can be both gained and lost in part.
    What many callers gain or lose through one of the `BROAD` subjects is listed once, under that subject.
    """
    timed = yield from changed_by_time(old.view, old.now, new.now)
    candidates: list[Candidate] = []
    schemas, labels, touched = [], [], list(touched)
    for side in old, new:
        yield from side.enter()
        schemas.append(side.view.schema)
        labels.append((yield from _labels(side.view, touched)))
    relations = () if schemas[0] is schemas[1] else changed_between(*schemas)
    redefined = _Redefined(_redefined(*schemas), labels[0].conditions | labels[1].conditions, *(it.of for it in labels))
    sides: dict[int, Side] = {}
    for side in new, old:
        yield from side.enter()
        if side.view.exists:
            # Whatever one side allows and the other does not rests on a fact that it has in one of these places.
            judged = [] if context is None else (yield from conditional(side.view))
            found = yield from resting_on(side.view, side.now, chain(touched, timed, judged), relations)
            for chunk in chunks(found if any(schemas) else ()):
                sides.update((id(through), side) for _, through in chunk if isinstance(through, Everything))
                yield None
            candidates += found
    batch: list[Pair] = []
    for pair in _pairs(candidates, sides, after):
        if pair is not None:
            batch.append(pair)
        if len(batch) == _JUDGED_AT_ONCE:
            yield from _judge(old, new, batch, context, redefined)
            batch = []
        yield None
    yield from _judge(old, new, batch, context, redefined)


def preview(tx: Transaction, app: AppView, start: Savepoint) -> Preview:
    """Roll a transaction back to `start`, and return the diff that it had made since.

    Every other write waits for a trial, so this stops after about 20 ms.
    """
    new = Side(app, tx.now, places := change_in(tx, start))
    tx.roll_back(start)
    old = Side(app, tx.now, {(kind, key): app.facts(kind).get(key) for kind, key in places})
    changes: list[AccessChange] = []
    spent, last = 0.0, time.perf_counter()
    try:
        for change in diff_between(old, new, places):
            # No step takes long by itself. If one seems to, the process was not running, and that is not counted.
            spent += min(time.perf_counter() - last, _LONGEST_STEP)
            tx.pause()
            last = time.perf_counter()
            if spent > _TRIAL_SECONDS or (change is not None and len(changes) == limits.PAGE):
                return Preview(changes, truncated=True)
            if change is not None:
                changes.append(change)
        return Preview(changes, truncated=False)
    finally:
        tx.roll_back(start)


def _labels(app: AppView, touched: Iterable[Place]) -> Work[_Labels]:
    labels = _Labels({it for it in map(condition_of, app.conditions()) if "resource" in it.reads}, {})
    for chunk in chunks(touched if labels.conditions else ()):
        found = (app.facts(CreatedResource).get(key) for kind, key in chunk if kind is CreatedResource)
        labels.of.update((it.resource, it) for it in found if it)
        yield None
    return labels


def _redefined(one: Outline | None, other: Outline | None) -> list[str]:
    """The conditions that both schemas have, but with another meaning."""
    if one is None or other is None:
        return []
    these, those = (
        {name: (dict(it.parameters), it.expression) for name, it in each.model.conditions.items()}
        for each in (one, other)
    )
    return [name for name in these if name in those and these[name] != those[name]]


def _pairs(candidates: list[Candidate], sides: Mapping[int, Side], after: Pair | None) -> Steps[Pair]:
    """In order and without repeats. `sides` has the side of each `Everything`, by identity."""
    in_order = yield from ordered(candidates, itemgetter(0), after and after[0])
    for subject, its in groupby(in_order, itemgetter(0)):
        start = after[1].resource if after and after[0] == subject else None
        runs: list[Iterable[Claim]] = []
        for through in {id(through): through for _, through in its}.values():
            if isinstance(through, Everything):
                yield from sides[id(through)].enter()
                runs.append((yield from through.of(subject)))
            else:
                runs.append(through if isinstance(through, list) else [(through.resource, through)])
        claims = yield from ordered(chain.from_iterable(runs), itemgetter(0), start)
        for resource, same in groupby(claims, itemgetter(0)):
            targets: set[Target] = set()
            for _, grounds in same:
                if getattr(grounds, "tags", None) != ():
                    targets.update(targets_of(resource, grounds))
                yield None
            # Tags as such give nothing: the resources that carry them are among the claims.
            pairs = [(subject, target) for target in sorted(targets) if not target.tags]
            yield from (pair for pair in pairs if after is None or pair >= after)


def _judge(
    old: Side, new: Side, pairs: list[Pair], context: Context | None, redefined: _Redefined
) -> Steps[AccessChange]:
    """In three passes, since a view that both sides share can show only one at a time."""
    if not pairs:
        return
    before = yield from _verdicts(old, pairs, context)
    after = yield from _verdicts(new, pairs, context)
    changed: list[tuple[int, AccessChange]] = []
    sides: list[tuple[Literal["gained", "lost"], Side, list[Verdict | None], list[Verdict | None]]]
    sides = [("gained", new, after, before), ("lost", old, before, after)]
    for change, side, here, there in sides:
        if found := [(n, it) for n, it in enumerate(here) if it and _exceeds(pairs[n], it, there[n], redefined)]:
            yield from side.enter()
        for index, verdict in found:
            subject, target = pairs[index]
            access = yield from Rows(SubjectAccess(side.view, subject, side.now, context)).row(target, verdict)
            partial = (other := there[index]) is not None and verdict.exceeds(other, redefined.on(target.resource))
            changed.append((index, AccessChange(*msgspec.structs.astuple(access), change=change, partial=partial)))
            yield None
    yield from (change for _, change in sorted(changed, key=itemgetter(0)))


def _verdicts(side: Side, pairs: list[Pair], context: Context | None) -> Work[list[Verdict | None]]:
    if not side.view.exists:
        return [None] * len(pairs)
    yield from side.enter()
    found: list[Verdict | None] = []
    for subject, its in groupby(pairs, itemgetter(0)):
        holder = SubjectAccess(side.view, subject, side.now, context)
        for _, target in its:
            if exemption := holder.exemption(target):
                found.append(Verdict(exemption))
            elif holder.follows_schema(target):
                found.append(holder.derived(target))
            else:
                found.append(holder.verdict(target, holder.rules_over(target)))
            yield None
    return found


def _exceeds(pair: Pair, here: Verdict, there: Verdict | None, redefined: _Redefined) -> bool:
    """With the trigger off, anyone has even the `$` topics, which a grant on the whole type does not reach."""
    if there is None:
        return True
    if pair[0] == names.ANYONE and pair[1].resource == "topic" and here.grounds is Exemption.TRIGGER_OFF:
        return there.grounds is not here.grounds
    return here.exceeds(there, redefined.on(pair[1].resource))
