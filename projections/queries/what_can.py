"""Everything that a subject may do. This module only proposes targets; `SubjectAccess` judges."""

import heapq
from collections.abc import Iterable
from itertools import groupby
from operator import itemgetter

from grantlog import names
from grantlog.schema.outline import Relation
from projections.graph.downward import everyone_named
from projections.graph.upward import claims_of
from projections.pacing import Steps, ordered
from projections.queries.access_reply import Access
from projections.queries.rows import Rows
from projections.queries.subject_access import SubjectAccess
from projections.questions import Context
from projections.rules.claims import TRIGGER_CLAIMS, Claim, Claims, Implied, Target, targets_of
from projections.rules.matching import Exemption, Rule
from projections.rules.verdicts import Verdict
from projections.views.app_view import AppView


def what_can(
    app: AppView,
    subject: str | None,
    now: float,
    after: Target | None = None,
    prefix: str = "",
    action: str | None = None,
    context: Context | None = None,
) -> Steps[Access]:
    """In order of `Access.target`, for resources that start with `prefix`. None is a caller with no identity.

    Types and patterns are listed as such. A tag grant is too, and so is each resource that it reaches.
    """
    rows = Rows(holder := SubjectAccess(app, subject, now, context), links=False)
    wanted = None if app.schema is None else [it for it in app.schema.relations if _may_match(it, prefix, action)]
    start = max(after.resource if after else "", prefix)
    claims = yield from claims_of(Claims(app), holder.principals, holder.seeker, wanted=wanted, start=start)
    for held in judged(holder, _with_trigger(claims, start), action):
        if held is not None and not held[0].resource.startswith(prefix):
            return
        yield (yield from rows.row(*held)) if held and (after is None or held[0] > after) else None


def _may_match(relation: Relation, prefix: str, action: str | None) -> bool:
    return action in (None, relation[1]) and f"{relation[0]}:".startswith(prefix[: len(relation[0]) + 1])


def all_access(app: AppView, now: float, context: Context | None = None) -> Steps[Access]:
    """Who can do what, by subject and then target. The view must not change meanwhile, even on trial.

    What a subject has only as one of many is listed once, under `anyone`, `authenticated` or the like.
    """
    claims = Claims(app)
    for subject in (yield from ordered((yield from everyone_named(app, now)))):
        rows = Rows(holder := SubjectAccess(app, subject, now, context))
        own = yield from claims_of(claims, holder.own, holder.seeker, broad=False, excluded=True)
        for held in judged(holder, _with_trigger(own) if subject == names.ANYONE else own):
            yield (yield from rows.row(*held)) if held else None


def _with_trigger(claims: Iterable[Claim], start: str = "") -> Iterable[Claim]:
    first = sorted((it for it in TRIGGER_CLAIMS if it[0] >= start), key=itemgetter(0))
    return heapq.merge(first, claims, key=itemgetter(0))


def judged(holder: SubjectAccess, claims: Iterable[Claim], action: str | None = None) -> Steps[tuple[Target, Verdict]]:
    """Each target that one of the claims makes good, by the first claim that does. Both are in order of resource."""
    for resource, same in groupby(claims, itemgetter(0)):
        held: dict[Target, Verdict] = {}
        on_tags: dict[Target, list[Rule]] = {}
        derived: set[Target] = set()
        for _, grounds in same:
            for target in targets_of(resource, grounds):
                if action not in (None, target.action) or target in derived:
                    continue
                if not isinstance(grounds, Exemption) and (
                    isinstance(grounds, Implied) or holder.follows_schema(target)
                ):
                    derived.add(target)
                    if target not in held and (verdict := holder.derived(target)):
                        held[target] = verdict
                elif target.tags and not isinstance(grounds, Exemption):
                    on_tags.setdefault(target, []).append(grounds)
                elif target not in held and (verdict := _verdict(holder, target, grounds)):
                    held[target] = verdict
                yield None
        # No check can ask about tags as such. The resources that carry them are judged one by one.
        for target, rules in on_tags.items():
            if verdict := holder.verdict(target, [rule for rule in rules if rule.is_live(holder.now)]):
                held[target] = verdict
            yield None
        yield from sorted(held.items(), key=itemgetter(0)) if held else (None,)


def _verdict(holder: SubjectAccess, target: Target, grounds: Rule | Exemption) -> Verdict | None:
    if isinstance(grounds, Exemption):
        return Verdict(grounds) if holder.exemption(target) is grounds else None
    rules = holder.rules_over(target)
    return holder.verdict(target, [grounds, *rules]) if grounds in rules else None
