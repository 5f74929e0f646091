"""Which settings and labels a user or a group has now. No check reads any of this."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from grantlog.urbs.aggregates.assignment import Assigned
from grantlog.urbs.aggregates.object import CatalogItem
from grantlog.urbs.aggregates.rule import CHILD, PercentRule
from grantlog.urbs.aggregates.user import ImportedUser
from grantlog.urbs.names import Address
from projections.views.app_view import AppView


class Holding(NamedTuple):
    """Of those on one resource, the one of the highest `rank` wins."""

    by_name: bool
    position: int
    """Orders holdings by age, also where their times are equal."""
    rule_position: int
    item: CatalogItem
    value: str
    last_value: str
    release: int
    assigned: float

    @property
    def rank(self) -> tuple[bool, int, int]:
        return self.by_name, self.position, self.rule_position

    def is_for(self, channel: str, client: str) -> bool:
        channels, clients = self.item.channels, self.item.clients
        return (not channels or channel in channels) and (not clients or client in clients)


def holdings(app: AppView, user: str, product: str | None, now: float) -> list[Holding]:
    """The user's settings and labels in one product, or with None in all, in no order. None of them is offline.

    The newest assignment wins, whether to the user or to a group of theirs. A rule fills in only where there is none.
    """
    table, imported = app.facts(PercentRule), app.facts(ImportedUser).get(user)
    rules = table.values() if product is None else table.find("product", product)
    chosen = [(it, item) for it in rules if it.selects(user, imported) and (item := _online(app, it.resource))]
    claims = [_by_rule(rule, item, imported) for rule, item in chosen if rule.kind != CHILD]
    claims += _by_name(app, _with_groups(app, user, now), product)
    held = {it.item.resource: it for it in sorted(claims, key=lambda it: it.rank)}
    for rule, item in sorted((it for it in chosen if it[0].kind == CHILD), key=lambda it: len(it[0].resource)):
        if item.resource not in held and (parent := held.get(_parent_label(app, item.resource))):
            own = _by_rule(rule, item, imported)
            held[item.resource] = own._replace(
                position=max(own.position, parent.position), assigned=max(own.assigned, parent.assigned)
            )
    return list(held.values())


def own_holdings(app: AppView, subject: str, now: float) -> list[Holding]:
    """What was assigned to this very user or group, even if a newer assignment wins, and what rules give a user."""
    by_rule = [it for it in holdings(app, subject, None, now) if not it.by_name] if subject.startswith("user:") else []
    return [*_by_name(app, [subject], None), *by_rule]


def in_order_of_routing(app: AppView, held: Iterable[Holding]) -> list[Holding]:
    """The labels among these, for a gateway that follows the first.

    Those given by name come before those of rules, and then the newest first. A child label that its rule gave stands
    just before its parent.
    """
    labels = {it.item.resource: it for it in held if it.item.address.kind == "label"}

    def standing(it: Holding) -> tuple[tuple[bool, int, int], ...]:
        follows = not it.by_name and app.facts(PercentRule).get((it.item.resource, CHILD))
        parent = labels.get(_parent_label(app, it.item.resource)) if follows else None
        return (*standing(parent), it.rank) if parent else (it.rank,)

    return sorted(labels.values(), key=standing, reverse=True)


def users_in(app: AppView, group: str, now: float) -> int:
    return sum(it.member.startswith("user:") and it.is_live(now) for it in app.members.find("group", group))


def reach(app: AppView, item: CatalogItem, now: float) -> int:
    """The users who hold it by name plus the sizes of the groups that do, so a user may count twice."""
    holders = (it.subject for it in app.facts(Assigned).find("resource", item.resource))
    return sum(1 if holder.startswith("user:") else users_in(app, holder, now) for holder in holders)


def _online(app: AppView, resource: str) -> CatalogItem | None:
    item = app.facts(CatalogItem).get(resource)
    return item if item is not None and item.retired is None else None


def _parent_label(app: AppView, resource: str) -> str:
    """The longest label whose name and a hyphen begin this one's, or an empty string."""
    name = resource.rpartition("-")[0]
    while name and app.facts(CatalogItem).get(name) is None:
        name = name.rpartition("-")[0]
    return name


def _by_name(app: AppView, subjects: list[str], product: str | None) -> Iterator[Holding]:
    for subject in subjects:
        for it in app.facts(Assigned).find("subject", subject):
            if product in (None, Address.of(it.resource).path[0]) and (item := _online(app, it.resource)):
                yield Holding(True, it.position, 0, item, it.value, it.last_value, it.release, it.assigned)


def _with_groups(app: AppView, user: str, now: float) -> list[str]:
    """Through groups alone, as hooks count members: a role has holders whom no event names."""
    return [subject for subject, _ in app.members.above([user], now, ("group:",))]


def _by_rule(rule: PercentRule, item: CatalogItem, imported: ImportedUser | None) -> Holding:
    known = (0, 0.0)
    if imported is not None:
        is_for_new = rule.kind == "newUserPercent"
        known = imported.new_since(rule.product) if is_for_new else (imported.position, imported.created)
    position, since = max((rule.valued_position, rule.valued), known)
    return Holding(False, position, rule.valued_position, item, rule.value, "", rule.release, since)
