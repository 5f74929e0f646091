"""The effective access gained and lost between two states of an app.

Each fact that differs proposes subjects and targets. The decision function then judges each pair in both states.
"""

import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain, groupby
from operator import itemgetter
from typing import Literal

import msgspec

from grantlog import limits, names
from grantlog.domain.fact import Fact
from grantlog.domain.transaction import Savepoint, Transaction
from projections.pacing import Steps, Work, chunks, ordered
from projections.past.log_ranges import Place, place_of
from projections.queries.subject_access import Access, SubjectAccess
from projections.rules.claims import Claim, Target, targets_of
from projections.rules.kinds import KINDS, changed_by_time, resting_on
from projections.rules.matching import Exemption, Rule
from projections.rules.suspects import Suspect
from projections.views.app_view import AppView

Pair = tuple[str, Target]
"""A subject and a target. A diff is in this order."""

_JUDGED_AT_ONCE = 100
_TRIAL_SECONDS = 0.02
_LONGEST_STEP = 0.002


class AccessChange(Access, kw_only=True):
    """The grounds are those that the access has now if it was gained, or those that it had if it was lost."""

    change: Literal["gained", "lost"]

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


def diff_between(old: Side, new: Side, touched: Iterable[Place], after: Pair | None = None) -> Steps[AccessChange]:
    """`touched` holds every place that an event between the two changed. `old` is the earlier, and must not change.

    What many callers gain or lose through one of the `BROAD` subjects is listed once, under that subject.
    """
    timed = yield from changed_by_time(old.view, old.now, new.now)
    suspects: list[Suspect] = []
    for side in new, old:
        yield from side.enter()
        if side.view.exists:
            # Whatever one side allows and the other does not rests on a fact that it has in one of these places.
            suspects += yield from resting_on(side.view, side.now, chain(touched, timed))
    batch: list[Pair] = []
    for pair in _pairs(suspects, after):
        if pair is not None:
            batch.append(pair)
        if len(batch) == _JUDGED_AT_ONCE:
            yield from _judge(old, new, batch)
            batch = []
        yield None
    yield from _judge(old, new, batch)


def preview(tx: Transaction, app: AppView, start: Savepoint) -> Preview:
    """Roll a transaction back to `start`, and return the diff that it had made since.

    Nothing else runs during a trial, so this stops after about 20 ms.
    """
    places = {place_of(event): None for event in tx.events[start[1] :] if event.FACT in KINDS}
    new = Side(app, tx.now, {(kind, key): app.facts(kind).get(key) for kind, key in places})
    tx.roll_back(start)
    old = Side(app, tx.now, {(kind, key): app.facts(kind).get(key) for kind, key in places})
    changes: list[AccessChange] = []
    spent, last = 0.0, time.perf_counter()
    try:
        for change in diff_between(old, new, places):
            # No step takes long by itself. If one seems to, the process was not running, and that is not counted.
            now = time.perf_counter()
            spent, last = spent + min(now - last, _LONGEST_STEP), now
            if spent > _TRIAL_SECONDS or (change is not None and len(changes) == limits.PAGE):
                return Preview(changes, truncated=True)
            if change is not None:
                changes.append(change)
        return Preview(changes, truncated=False)
    finally:
        tx.roll_back(start)


def _pairs(suspects: list[Suspect], after: Pair | None) -> Steps[Pair]:
    """In order and without repeats. It reads no view."""
    in_order = yield from ordered(suspects, itemgetter(0), after and after[0])
    for subject, its in groupby(in_order, itemgetter(0)):
        start = after[1].resource if after and after[0] == subject else None
        claims = yield from ordered(_claims_of(its), itemgetter(0), start)
        for resource, same in groupby(claims, itemgetter(0)):
            targets: set[Target] = set()
            for _, grounds in same:
                targets.update(targets_of(resource, grounds))
                yield None
            # Tags as such give nothing: the resources that carry them are among the claims.
            pairs = [(subject, target) for target in sorted(targets) if not target.tags]
            yield from (pair for pair in pairs if after is None or pair > after)


def _claims_of(suspects: Iterable[Suspect]) -> Iterator[Claim]:
    for _, through in suspects:
        if isinstance(through, list):
            yield from (claim for claim in through if getattr(claim[1], "tags", None) != ())
        else:
            yield through.resource, through


def _judge(old: Side, new: Side, pairs: list[Pair]) -> Steps[AccessChange]:
    """In three passes, since a view that both sides share can show only one at a time."""
    if not pairs:
        return
    before = yield from _grounds(old, pairs)
    after = yield from _grounds(new, pairs)
    changed: dict[int, AccessChange] = {}
    sides: list[tuple[Literal["gained", "lost"], Side, list[Rule | Exemption | None], list[Rule | Exemption | None]]]
    sides = [("gained", new, after, before), ("lost", old, before, after)]
    for change, side, here, there in sides:
        if found := [(n, it) for n, it in enumerate(here) if it is not None and _exceeds(pairs[n], it, there[n])]:
            yield from side.enter()
        for index, grounds in found:
            subject, target = pairs[index]
            access = SubjectAccess(side.view, subject, side.now).access(target, grounds)
            changed[index] = AccessChange(*msgspec.structs.astuple(access), change=change)
            yield None
    yield from (changed[index] for index in sorted(changed))


def _grounds(side: Side, pairs: list[Pair]) -> Work[list[Rule | Exemption | None]]:
    if not side.view.exists:
        return [None] * len(pairs)
    yield from side.enter()
    found: list[Rule | Exemption | None] = []
    for subject, its in groupby(pairs, itemgetter(0)):
        holder = SubjectAccess(side.view, subject, side.now)
        for _, target in its:
            found.append(holder.exemption(target) or next(iter(holder.rules_over(target)), None))
            yield None
    return found


def _exceeds(pair: Pair, here: Rule | Exemption, there: Rule | Exemption | None) -> bool:
    """With the trigger off, anyone has even the `$` topics, which a grant on the whole type does not reach."""
    if pair[0] == names.ANYONE and pair[1].resource == "topic" and here is Exemption.TRIGGER_OFF:
        return there is not here
    return there is None
