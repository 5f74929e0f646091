"""Denies and suspensions that miss their mark, and grants that a deny leaves nothing of."""

import math
from collections.abc import Iterator, Sequence

from grantlog import names
from grantlog.aggregates.deny import DenyRule
from grantlog.aggregates.grant import GrantRule
from grantlog.aggregates.scoped_rule import RuleKey
from grantlog.doubts.doubt import Doubt, quoted
from grantlog.doubts.likeness import nearest
from grantlog.names import paths, topics
from projections.warnings.search import Search
from projections.warnings.spellings import is_known, near, near_resource, of_unknown_subject, respellings


def after_deny(search: Search, key: RuleKey) -> Iterator[Doubt]:
    """A name that nothing uses is no fault by itself: a deny often comes before what it guards."""
    (subject, resource, tags), app = key, search.app
    if subject.startswith((*names.IDENTITIES, *names.CONTAINERS)) and not is_known(app, subject):
        yield from of_unknown_subject(search, subject)

    def is_used(name: str) -> bool:
        if app.resources.get(name) is not None or name in app.tuples.subjects_on or app.tuples.names(name):
            return True
        return ":" in name and any(search.grants_on(name, None))

    # A deny on a path catches its other spellings.
    if tags is None and not resource.startswith("path:") and not is_used(resource):
        if other := next(filter(is_used, respellings(resource)), None):
            yield near("resource", "nothing else has this name", other)
        elif (rule := near_resource(search.grants_of(subject), resource, None)) and rule.resource != resource:
            yield near("resource", "nothing else has this name", rule.resource)


def of_missed_deny(search: Search, key: RuleKey, actions: Sequence[str]) -> Iterator[Doubt]:
    """For a `remove_deny` that changed nothing."""
    (subject, resource, tags), denies, what = key, search.app.denies, "no such deny is set"
    if rule := denies.get(key):
        if names.EVERY_ACTION in rule.actions:
            what = "the deny is of every action; remove it whole, or set it again with those to deny"
        elif meant := next(filter(None, (nearest(it, search.some(rule.actions)) for it in actions)), None):
            yield near("actions", "one of them is not denied", meant)
            return
        else:
            what = "the deny that is there has none of them"
        yield Doubt("nothing_removed", "actions", what)
    elif other := next((it for it in respellings(subject) if denies.get((it, resource, tags))), None):
        yield near("subject", what, other)
    elif (rule := near_resource(search.denies_of(subject), resource, tags)) and rule.resource != resource:
        yield near("resource", what, rule.resource)
    elif other := nearest(subject, (it.subject for it in search.some(denies.newest_on(resource, tags)))):
        yield near("subject", what, other)
    else:
        detail = "a deny is removed only by its own subject, resource and tags; an explained check names it"
        yield Doubt("nothing_removed", "resource", f"{what}; {detail}")


def after_suspension(search: Search, subject: str) -> Iterator[Doubt]:
    if not (subject.startswith("token:") or is_known(search.app, subject)):
        unknown = Doubt("unknown_subject", "subject", "no registration, allow, group or token has this name; check it")
        yield next(of_unknown_subject(search, subject), unknown)


def of_missed_suspension(search: Search, subject: str) -> Iterator[Doubt]:
    suspended = search.app.suspended
    others = (it.subject for it in search.some(suspended.values()))
    if other := next((it for it in respellings(subject) if it in suspended), None) or nearest(subject, others):
        yield near("subject", "it is not suspended", other)


def of_overridden_grant(search: Search, key: RuleKey) -> Iterator[Doubt]:
    app = search.app
    if not app.denies.size or (grant := app.grants.get(key)) is None:
        return
    kind, _, name = grant.resource.partition(":")
    principals, left = app.members.principals(grant.subject, search.now), set(grant.actions)
    for holders in search.some(app.denies.near(kind, name, grant.resource)):
        for deny in filter(None, map(holders.get, principals)):
            if _outlasts(deny, grant, search.now) and _covers(deny, grant):
                left = set() if names.EVERY_ACTION in deny.actions else left.difference(deny.actions)
                if not left:
                    detail = f"the deny for {quoted(deny.subject)} on {quoted(deny.resource)} beats it"
                    yield Doubt("overridden", "resource", f"this grant allows nothing: {detail}")
                    return


def _outlasts(deny: DenyRule, grant: GrantRule, now: float) -> bool:
    from_the_start = deny.is_live(max(now, grant.starts_at or now))
    return not deny.condition and from_the_start and (deny.expires_at or math.inf) >= (grant.expires_at or math.inf)


def _covers(deny: DenyRule, grant: GrantRule) -> bool:
    if deny.resource == grant.resource or deny.reach == "app":
        return True
    pattern, name = deny.resource.partition(":")[2], grant.resource.partition(":")[2]
    if not name or "${" in pattern:
        return False
    if deny.reach == "filter":
        return topics.covers(pattern, name.split("/"), {})
    # One pattern holds another for certain only if what it fixes has no wildcards.
    certain = {"*", "?"}.isdisjoint(name) or {"*", "?"}.isdisjoint(pattern.removesuffix("/**"))
    return deny.reach == "path" and certain and paths.matches(pattern, name, {})
