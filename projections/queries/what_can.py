"""Everything that a subject may do. This module only proposes scopes; the decision function judges."""

from collections.abc import Iterable, Iterator
from itertools import chain, groupby
from operator import itemgetter

from grantlog import names
from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.resource import CreatedResource
from projections.decision import SWITCHED_BY_TRIGGER, Exemption, Rule
from projections.pacing import Steps, Work, chunks, ordered
from projections.queries.subject_access import Access, Scope, Standing
from projections.queries.who_can import expand
from projections.views.app_view import AppView

Claim = tuple[str, Rule | Exemption]
"""A resource, type or pattern, and what may give access to it."""

TRIGGER_CLAIMS: list[Claim] = [(kind, Exemption.TRIGGER_OFF) for kind in SWITCHED_BY_TRIGGER]


class Claims:
    """Turns one view's rules into claims. It remembers which resources carry which tags."""

    def __init__(self, app: AppView) -> None:
        self._app = app
        self._tagged: dict[tuple[str, tuple[str, ...]], list[str]] = {}

    def held_by(self, principals: Iterable[str]) -> Work[list[Iterable[Claim]]]:
        """Runs of claims, each of which can be read once."""
        runs: list[Iterable[Claim]] = []
        for principal in principals:
            for rules in self._app.entries.find("subject", principal), self._app.grants.find("subject", principal):
                runs.append((rule.resource, rule) for rule in rules)
            for rule in self._app.grants.by_tags(principal):
                runs.append(_each((yield from self.carrying(rule.resource, rule.tags or ())), rule))
            yield None
        return runs

    def carrying(self, kind: str, tags: tuple[str, ...]) -> Work[list[str]]:
        if (kind, tags) not in self._tagged:
            found, prefix, wanted = [], f"{kind}:", set(tags)
            resources: list[CreatedResource] = list(self._app.resources.values()) if tags else []
            for chunk in chunks(resources):
                found += [it.resource for it in chunk if it.resource.startswith(prefix) and wanted.issubset(it.tags)]
                yield None
            self._tagged[kind, tags] = found
        yield None
        return self._tagged[kind, tags]


def _each(resources: list[str], rule: Rule) -> Iterator[Claim]:
    return ((resource, rule) for resource in resources)


def what_can(
    app: AppView,
    subject: str | None,
    now: float,
    after: Scope | None = None,
    prefix: str = "",
    action: str | None = None,
) -> Steps[Access]:
    """In order of `Access.scope`, for resources that start with `prefix`. None is a caller with no identity.

    Types and patterns are listed as such. A tag grant is too, and so is each resource that it reaches.
    """
    standing = Standing(app, subject, now)
    runs = yield from Claims(app).held_by(standing.principals)
    for held in judged(standing, chain(*runs, TRIGGER_CLAIMS), max(after.resource if after else "", prefix)):
        if held is not None and not held[0].resource.startswith(prefix):
            return
        wanted = held is not None and action in (None, held[0].action) and (after is None or held[0] > after)
        yield standing.access(*held) if held and wanted else None


def all_access(app: AppView, now: float) -> Steps[Access]:
    """Who can do what, by subject and then scope. The view must not change meanwhile, even on trial.

    What a subject has only as one of many is listed once, under `anyone`, `authenticated` or the like.
    """
    holders = {names.ANYONE}
    for chunk in chunks(chain[Rule](app.grants.values(), app.entries.values())):
        holders.update(rule.subject for rule in chunk)
        yield None
    claims = Claims(app)
    for subject in (yield from ordered((yield from expand(app, holders)))):
        standing = Standing(app, subject, now)
        runs = yield from claims.held_by(standing.own)
        for held in judged(standing, chain(*runs, TRIGGER_CLAIMS if subject == names.ANYONE else ())):
            yield standing.access(*held) if held else None


def judged(standing: Standing, claims: Iterable[Claim], start: str = "") -> Steps[tuple[Scope, Rule | Exemption]]:
    """Each scope that one of the claims makes good, in order, with the first claim that does."""
    for resource, same in groupby((yield from ordered(claims, itemgetter(0), start)), itemgetter(0)):
        held: dict[Scope, Rule | Exemption] = {}
        for _, grounds in same:
            for scope in scopes_of(resource, grounds):
                if scope not in held and _makes_good(standing, scope, grounds):
                    held[scope] = grounds
                yield None
        yield from sorted(held.items(), key=itemgetter(0))


def scopes_of(resource: str, grounds: Rule | Exemption) -> list[Scope]:
    if isinstance(grounds, Exemption):
        return [Scope(resource, action) for action in SWITCHED_BY_TRIGGER[resource]]
    if isinstance(grounds, EntryRule):
        return [Scope(resource, grounds.action)]
    tags = grounds.tags or () if resource == grounds.resource else ()
    return [Scope(resource, action, tags, grounds.ignore_case) for action in grounds.actions]


def _makes_good(standing: Standing, scope: Scope, grounds: Rule | Exemption) -> bool:
    if isinstance(grounds, Exemption):
        return standing.exemption(scope) is grounds
    if scope.tags:
        # No check can ask about tags as such. The resources that carry them are judged one by one.
        deadline = getattr(grounds, "expires_at", None)
        return deadline is None or standing.now < deadline
    return grounds in standing.rules_over(scope)
