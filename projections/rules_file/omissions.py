"""What of an app a rules file cannot hold, and whether the file may allow more for lacking it."""

from collections import defaultdict
from typing import NamedTuple

from grantlog.aggregates.api_key import IssuedKey
from grantlog.aggregates.app import AppSettings
from grantlog.aggregates.client_token import ClientToken
from grantlog.aggregates.clock_correction import Correction
from grantlog.aggregates.deny import DenyRule
from grantlog.aggregates.dialect_choice import ChosenDialect
from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.grant import GrantRule
from grantlog.aggregates.jwts import JwtsInUse, RevokedJwts
from grantlog.aggregates.membership import Member
from grantlog.aggregates.ownership import Owner
from grantlog.aggregates.refresh_token import IssuedRefreshToken
from grantlog.aggregates.resource import CreatedResource
from grantlog.aggregates.schema import SchemaVersion
from grantlog.aggregates.scoped_rule import ScopedRule
from grantlog.aggregates.subject import Registration
from grantlog.aggregates.suspension import Suspended
from grantlog.aggregates.token import IssuedToken
from grantlog.aggregates.topic_link import LinkedTopic
from grantlog.aggregates.webhook import WebhookState
from grantlog.domain.fact import Fact
from grantlog.domain.restrictions import excludes, excluding_relations, has_restrictions
from projections.views.app_view import AppView

COPIED = (GrantRule, DenyRule, Member, EntryRule, CreatedResource, Suspended, Registration, RevokedJwts)
"""The kinds that a dump goes through, fact by fact."""
_NOT_RULES = (AppSettings, SchemaVersion, ClientToken, Correction, ChosenDialect, JwtsInUse)
_COUNTED: dict[type[Fact], str] = {
    Registration: "registered subjects, with their passwords and attributes",
    IssuedToken: "tokens",
    IssuedRefreshToken: "refresh tokens",
    IssuedKey: "API keys",
    WebhookState: "webhooks",
    Owner: "ownerships of things and groups",
    LinkedTopic: "links by which topics follow those ownerships",
}


class Omission(NamedTuple):
    """One kind of thing that a file leaves out."""

    what: str
    number: int
    widens: bool = False
    """Whether an app without them may allow what this one denies."""
    items: list[str] | None = None
    """Each of them, if they are rules or restrictions."""

    def __str__(self) -> str:
        return f"{self.what} ({self.number:,})"


class Omissions:
    """Of one dump. It counts the app's facts when it is made, and the view may then advance."""

    def __init__(self, app: AppView) -> None:
        self._sizes = {kind: table.size for kind, table in app.tables.items() if table.size}
        self._excluding, self._restricts = excluding_relations(app), has_restrictions(app)
        self._items: dict[tuple[bool, str], list[str]] = defaultdict(list)

    def add(self, what: str, item: str, widens: bool) -> None:
        self._items[widens, what].append(item)

    def add_fact(self, what: str, fact: Fact, counts: bool = True) -> None:
        """It widens if it `counts` in the app, and may take access away there."""
        may_restrict = isinstance(fact, Member | CreatedResource) and self._restricts
        self.add(what, _said(fact), counts and (fact.RESTRICTS or may_restrict or excludes(fact, self._excluding)))

    def listed(self) -> list[Omission]:
        """Those that were added, and the kinds of fact that no file holds. Those that widen come first."""
        found = [Omission(what, len(items), widens, items) for (widens, what), items in self._items.items()]
        counts: dict[str, int] = defaultdict(int)
        for kind, size in self._sizes.items():
            if kind in _COUNTED:
                counts[_COUNTED[kind]] += size
            elif kind not in (*COPIED, *_NOT_RULES):
                counts[f"objects of the dialect {kind.__module__.split('.')[1]}"] += size
        found += (Omission(*it) for it in counts.items())
        return sorted(found, key=lambda it: (not it.widens, it.what))


def _said(fact: Fact) -> str:
    if isinstance(fact, ScopedRule):
        return f"{'deny' if fact.RESTRICTS else 'grant'} {fact.subject} {','.join(fact.actions)} {fact.resource}"
    if isinstance(fact, EntryRule):
        return f"entry {fact.subject} {fact.action} {fact.resource}"
    return f"{fact.member} in {fact.group}" if isinstance(fact, Member) else str(fact.key)
