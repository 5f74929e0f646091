"""Paged reads of an app's grants, denies and suspensions, now or as of an earlier point."""

from collections.abc import Callable
from operator import attrgetter

import msgspec

from grantlog import names
from grantlog.aggregates.scoped_rule import ScopedRule
from grantlog.domain.callers import Right
from grantlog.names import levels
from projections.explanation import SuspensionReply
from projections.rules.grounds import RuleReply
from projections.views.app_view import AppView
from projections.views.grants import R, ScopedRules
from projections.views.resource_order import ListingKey, listing_key
from service.api.listings import PrefixQuery
from service.http.as_of import read_at
from service.http.paging import AsOfQuery, Listing
from service.http.routing import Call, Routes

routes = Routes()


class RulesQuery(AsOfQuery):
    level: levels.GrantLevel | None = None
    subject: str | None = None
    resource: str | None = None
    prefix: str = ""
    terms: bool = False


class ListedRule(RuleReply, omit_defaults=True):
    """One that is `pending` has not started. `actions_on_terms` is for a caller who has not asked for `terms`."""

    pending: bool = False
    actions_on_terms: list[str] | None = None


class GrantListing(Listing):
    grants: list[ListedRule]


@routes.native("GET", "/v1/apps/{app}/grants", Right.AUDIT)
async def list_grants(call: Call, query: RulesQuery) -> GrantListing:
    """List grants by resource, then subject. `prefix` is the start of a resource.

    Say `terms=true` if you read `pending` and `condition`. Otherwise a grant with either has no `actions`, and has
    them as `actions_on_terms`.
    """
    grants, following, position = await _page(call, query, lambda app: app.grants)
    for grant in () if query.terms else grants:
        if grant.pending or grant.condition:
            grant.actions, grant.actions_on_terms = [], grant.actions
    return GrantListing(grants, next=following, position=position)


class DenyListing(Listing):
    denies: list[ListedRule]


@routes.native("GET", "/v1/apps/{app}/denies", Right.AUDIT)
async def list_denies(call: Call, query: RulesQuery) -> DenyListing:
    """List denies by resource, then subject. `prefix` is the start of a resource, and `terms` changes nothing."""
    denies, following, position = await _page(call, query, lambda app: app.denies)
    return DenyListing(denies, next=following, position=position)


async def _page(
    call: Call, query: RulesQuery, table: Callable[[AppView], ScopedRules[R]]
) -> tuple[list[ListedRule], str | None, int]:
    subject, after = None if query.subject is None else names.subject(query.subject), query.after(ListingKey)

    def take(app: AppView) -> list[R]:
        if subject is not None:
            return table(app).find("subject", subject)
        if query.resource is not None:
            return table(app).find("resource", query.resource)
        return table(app).around(query.level, query.prefix, after[0] if after else "", query.limit + 1)

    def wanted(rule: R) -> bool:
        named = query.resource in (None, rule.resource) and rule.resource.startswith(query.prefix)
        return named and query.level in (None, rule.level)

    found, moment = await read_at(call.node, call.app, query.at, take)
    page, following = await query.paced_page(found, listing_key, ListingKey, wanted)
    return [_listed(rule, moment.now) for rule in page if not rule.has_ended(moment.now)], following, moment.position


def _listed(rule: ScopedRule, now: float) -> ListedRule:
    return ListedRule(**msgspec.structs.asdict(RuleReply.of(rule)), pending=not rule.is_live(now))


class SuspensionListing(Listing):
    suspensions: list[SuspensionReply]


@routes.native("GET", "/v1/apps/{app}/suspensions", Right.AUDIT)
async def list_suspensions(call: Call, query: PrefixQuery) -> SuspensionListing:
    """List the suspended users, things and tokens. `prefix` is the start of a subject."""
    found, moment = await read_at(call.node, call.app, query.at, lambda app: list(app.suspended.values()))
    page, following = await query.paced_page(
        found, attrgetter("subject"), wanted=lambda each: each.subject.startswith(query.prefix)
    )
    return SuspensionListing(list(map(SuspensionReply.of, page)), next=following, position=moment.position)
