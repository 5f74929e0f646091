"""The effective access gained and lost between two states of an app.

Each fact that differs proposes subjects and scopes. The decision function then judges each pair in both states.
"""

import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain, groupby
from operator import itemgetter
from typing import Literal

import msgspec

from grantlog import limits, names
from grantlog.aggregates.app import AppSettings
from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.grant import GrantRule
from grantlog.aggregates.membership import Member
from grantlog.aggregates.resource import CreatedResource
from grantlog.aggregates.token import IssuedToken
from grantlog.domain.fact import Fact
from grantlog.domain.transaction import Savepoint, Transaction
from projections.decision import Exemption, Rule
from projections.pacing import Steps, Work, chunks, ordered
from projections.past.log_ranges import Place, place_of
from projections.queries.subject_access import Access, Scope, Standing
from projections.queries.what_can import TRIGGER_CLAIMS, Claim, Claims, scopes_of
from projections.queries.who_can import expand
from projections.views.app_view import DECIDING, AppView

Pair = tuple[str, Scope]
"""A subject and a scope. A diff is in this order."""
Suspect = tuple[str, Rule | list[Claim]]
"""A subject, and one rule or many claims through which its access may differ."""

_JUDGED_AT_ONCE = 100
_TRIAL_SECONDS = 0.02
_LONGEST_STEP = 0.002


class AccessChange(Access, kw_only=True):
    """The grounds are those that the access has now if it was gained, or those that it had if it was lost."""

    change: Literal["gained", "lost"]

    @property
    def pair(self) -> Pair:
        return self.subject, self.scope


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


def difference(old: Side, new: Side, touched: Iterable[Place], after: Pair | None = None) -> Steps[AccessChange]:
    """`touched` holds every place that an event between the two changed. `old` is the earlier, and must not change.

    What many callers gain or lose through one of the `BROAD` subjects is listed once, under that subject.
    """
    lapsed = yield from _lapsed(old, new.now)
    suspects: list[Suspect] = []
    for side in new, old:
        yield from side.enter()
        if side.view.exists:
            yield from _suspect(side, chain(touched, lapsed), suspects)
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
    places = {place_of(event): None for event in tx.events[start[1] :] if event.FACT in DECIDING}
    new = Side(app, tx.now, {(kind, key): app.facts(kind).get(key) for kind, key in places})
    tx.roll_back(start)
    old = Side(app, tx.now, {(kind, key): app.facts(kind).get(key) for kind, key in places})
    changes: list[AccessChange] = []
    spent, last = 0.0, time.perf_counter()
    try:
        for change in difference(old, new, places):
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


def _lapsed(old: Side, until: float) -> Work[list[Place]]:
    """A deadline passes whether or not an event has recorded it yet. Across a correction, time runs backwards."""
    found: list[Place] = []
    start, end = sorted((old.now, until))
    if end > start:
        for chunk in chunks(chain[GrantRule | IssuedToken](old.view.grants.values(), old.view.tokens.values())):
            found += [(type(it), it.key) for it in chunk if it.expires_at and start < it.expires_at <= end]
            yield None
    return found


def _suspect(side: Side, places: Iterable[Place], suspects: list[Suspect]) -> Work[None]:
    """Whatever one side allows and the other does not rests on a fact that it has in one of these places."""
    app, claims = side.view, Claims(side.view)
    shared: dict[str, list[Claim]] = {}
    opened: dict[str, list[Claim]] = {}

    def suspect(principal: str, through: Rule | list[Claim]) -> Work[None]:
        for chunk in chunks((yield from expand(app, [principal]))):
            suspects.extend((subject, through) for subject in chunk)
            yield None

    def held_by(principals: Iterable[str]) -> Work[list[Claim]]:
        found: list[Claim] = []
        for chunk in chunks(chain.from_iterable((yield from claims.held_by(principals)))):
            found += chunk
            yield None
        return found

    for kind, key in places:
        yield None
        match fact := app.facts(kind).get(key):
            case GrantRule(tags=tuple(tags)):
                for chunk in chunks((yield from claims.carrying(fact.resource, tags))):
                    shared.setdefault(fact.subject, []).extend((resource, fact) for resource in chunk)
                    yield None
            case GrantRule() | EntryRule() if fact.subject.startswith(names.CONTAINERS):
                shared.setdefault(fact.subject, []).append((fact.resource, fact))
            case GrantRule() | EntryRule():
                yield from suspect(fact.subject, fact)
            case Member():
                if fact.group not in opened:
                    opened[fact.group] = yield from held_by(Standing(app, fact.group, side.now).own)
                if opened[fact.group]:
                    yield from suspect(fact.member, opened[fact.group])
            case IssuedToken():
                principals = Standing(app, fact.as_subject, side.now).principals
                suspects.append((fact.as_subject, (yield from held_by(principals))))
            case CreatedResource(tags=tags) if tags:
                kind_name = fact.resource.partition(":")[0]
                for holder in list(app.grants.on_tags.get(kind_name, ())):
                    for rule in app.grants.by_tags(holder):
                        if rule.resource == kind_name and not set(tags).isdisjoint(rule.tags or ()):
                            shared.setdefault(holder, []).append((fact.resource, rule))
                    yield None
            case AppSettings():
                suspects.append((names.ANYONE, TRIGGER_CLAIMS))
    for principal, through in shared.items():
        yield from suspect(principal, through)


def _pairs(suspects: list[Suspect], after: Pair | None) -> Steps[Pair]:
    """In order and without repeats. It reads no view."""
    in_order = yield from ordered(suspects, itemgetter(0), after and after[0])
    for subject, its in groupby(in_order, itemgetter(0)):
        start = after[1].resource if after and after[0] == subject else None
        claims = yield from ordered(_claims_of(its), itemgetter(0), start)
        for resource, same in groupby(claims, itemgetter(0)):
            scopes: set[Scope] = set()
            for _, grounds in same:
                scopes.update(scopes_of(resource, grounds))
                yield None
            # Tags as such give nothing: the resources that carry them are among the claims.
            pairs = [(subject, scope) for scope in sorted(scopes) if not scope.tags]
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
            subject, scope = pairs[index]
            access = Standing(side.view, subject, side.now).access(scope, grounds)
            changed[index] = AccessChange(*msgspec.structs.astuple(access), change=change)
            yield None
    yield from (changed[index] for index in sorted(changed))


def _grounds(side: Side, pairs: list[Pair]) -> Work[list[Rule | Exemption | None]]:
    if not side.view.exists:
        return [None] * len(pairs)
    yield from side.enter()
    found: list[Rule | Exemption | None] = []
    for subject, its in groupby(pairs, itemgetter(0)):
        standing = Standing(side.view, subject, side.now)
        for _, scope in its:
            found.append(standing.exemption(scope) or next(iter(standing.rules_over(scope)), None))
            yield None
    return found


def _exceeds(pair: Pair, here: Rule | Exemption, there: Rule | Exemption | None) -> bool:
    """With the trigger off, anyone has even the `$` topics, which a grant on the whole type does not reach."""
    if pair[0] == names.ANYONE and pair[1].resource == "topic" and here is Exemption.TRIGGER_OFF:
        return there is not here
    return there is None
