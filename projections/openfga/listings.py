"""`list-objects` and `list-users`. The graph's indexes propose, and each result is a check that allowed."""

from collections.abc import Iterable
from typing import NamedTuple

from grantlog.schema.forms import is_wildcard
from projections.graph.downward import Downward, callers_among
from projections.graph.seeker import Seeker
from projections.graph.upward import claims_of
from projections.openfga.inquiry import Inquiry
from projections.pacing import Steps, Work, chunks, ordered
from projections.rules.claims import Claims, Target, targets_of
from projections.views.app_view import AppView


class Listed(NamedTuple):
    user: str
    allowed: bool
    """False for one who is an exception to a wildcard that is listed."""


def objects_of(inquiry: Inquiry, user: str, relation: str, kind: str) -> Steps[str]:
    """In order. A grant on a whole type or a pattern gives those of its objects that the app names anywhere."""
    app = inquiry.app
    seeker = Seeker(app, inquiry.question(user, relation, kind), inquiry.now)
    claims = yield from claims_of(Claims(app), seeker.principals, seeker, wanted=[(kind, relation)])
    proposed, is_wide, prefix = set[str](), False, f"{kind}:"
    for chunk in chunks(claims):
        for resource, grounds in chunk:
            if resource == kind or resource.startswith(prefix):
                for target in targets_of(resource, grounds):
                    if target.action == relation and not target.tags:
                        proposed.add(resource)
                        is_wide = is_wide or target.is_pattern
        yield None
    if is_wide:
        proposed |= yield from _every_object(app, prefix)
    for resource in (yield from ordered(proposed)):
        is_one = not is_wide or not (is_wildcard(resource) or Target(resource, relation).is_pattern)
        yield resource if is_one and inquiry.allows(user, relation, resource) else None


def users_of(inquiry: Inquiry, resource: str, relation: str, kind: str, of_relation: str | None) -> Steps[Listed]:
    """In order, the users of a type and its wildcard, or with `of_relation` those usersets. Exceptions come last."""
    app, prefix, wildcard = inquiry.app, f"{kind}:", f"{kind}:*"
    inquiry.require_judged(wildcard, relation, resource)
    below = Downward(app, inquiry.now)
    below.add_question(inquiry.question(None, relation, resource))
    yield from below.finish()

    def among(subjects: Iterable[str]) -> Work[set[str]]:
        found: set[str] = set()
        for chunk in chunks(subjects):
            found.update(it for it in chunk if it.startswith(prefix) and it.partition("#")[2] == (of_relation or ""))
            yield None
        return found

    named = yield from among(below.usersets if of_relation else [wildcard, *below.subjects])
    allowed = set()
    for user in (yield from ordered(named)):
        if inquiry.allows(user, relation, resource):
            allowed.add(user)
        yield Listed(user, True) if user in allowed else None
    if wildcard in allowed:
        bound = [*app.denies.distinct("subject"), *(it.subject for it in app.suspended.values())]
        restricted = yield from callers_among(app, inquiry.now, bound)
        doubtful = yield from among([*named, *below.excluded, *restricted])
        for user in (yield from ordered(doubtful - allowed)):
            yield None if inquiry.allows(user, relation, resource) else Listed(user, False)


def _every_object(app: AppView, prefix: str) -> Work[set[str]]:
    found: set[str] = set()
    for chunk in chunks([*app.tuples.subjects()]):
        found.update(it.partition("#")[0] for it in chunk if it.startswith(prefix))
        for some in chunks([entry for it in chunk for entry in app.tuples.of(it)]):
            found.update(it.resource for it in some if it.resource.startswith(prefix))
            yield None
    plain = (it for subject in [*app.entries.distinct("subject")] for it in app.entries.find("subject", subject))
    for rules in [*app.resources.values()], [*app.grants.values()], plain:
        for some_names in chunks(it.resource for it in rules):
            found.update(it for it in some_names if it.startswith(prefix))
            yield None
    for chunk in chunks([*app.members.distinct("group"), *app.members.distinct("member")]):
        found.update(it for it in chunk if it.startswith(prefix))
        yield None
    return {it for it in found if "#" not in it}
