"""Which settings and labels a user has now. No check reads any of this."""

from collections.abc import Iterator
from typing import NamedTuple

from grantlog.urbs.aggregates.assignment import Assigned
from grantlog.urbs.aggregates.object import CatalogItem
from grantlog.urbs.aggregates.rule import PercentRule
from grantlog.urbs.aggregates.user import ImportedUser
from grantlog.urbs.names import Address
from projections.views.app_view import AppView


class Holding(NamedTuple):
    item: CatalogItem
    value: str
    assigned: float
    position: int
    """Orders holdings by age, also where their times are equal."""


class _Claim(NamedTuple):
    """Of those on one resource, the greatest wins."""

    by_name: bool
    position: int
    rule_position: int
    resource: str
    value: str
    assigned: float


def holdings(app: AppView, user: str, product: str, now: float, channel: str = "", client: str = "") -> list[Holding]:
    """The user's settings and labels in one product, in no order.

    The newest assignment wins, whether to the user or to a group of theirs. A rule fills in only where there
    is none. What is offline, or kept to other channels or clients, is left out.
    """
    claims = sorted([*_by_rule(app, user, product), *_by_name(app, user, product, now)])
    found = []
    for resource, claim in {claim.resource: claim for claim in claims}.items():
        item = app.facts(CatalogItem).get(resource)
        if item and item.retired is None and _admits(item.channels, channel) and _admits(item.clients, client):
            found.append(Holding(item, claim.value, claim.assigned, claim.position))
    return found


def _admits(allowed: tuple[str, ...], asked: str) -> bool:
    return not allowed or asked in allowed


def _by_name(app: AppView, user: str, product: str, now: float) -> Iterator[_Claim]:
    for subject in _with_groups(app, user, now):
        for each in app.facts(Assigned).find("subject", subject):
            if Address.of(each.resource).path[0] == product:
                yield _Claim(True, each.position, 0, each.resource, each.value, each.assigned)


def _with_groups(app: AppView, user: str, now: float) -> list[str]:
    """Through groups alone, as hooks count members: a role has holders whom no event names."""
    return [subject for subject, _ in app.members.above([user], now, ("group:",))]


def _by_rule(app: AppView, user: str, product: str) -> Iterator[_Claim]:
    imported = app.facts(ImportedUser).get(user)
    known = (imported.position, imported.created) if imported else (0, 0.0)
    for rule in app.facts(PercentRule).find("product", product):
        if rule.selects(user, imported):
            position, since = max((rule.valued_position, rule.valued), known)
            yield _Claim(False, position, rule.valued_position, rule.resource, rule.value, since)
