"""A percentage rule: a setting or label for a stable share of all users, of new ones, or of a label's holders."""

import hashlib
from typing import ClassVar, Final, Literal

from msgspec.structs import replace

from grantlog.domain.aggregate import Aggregate, FactSource
from grantlog.domain.event import Event
from grantlog.domain.fact import Fact
from grantlog.domain.refusals import Conflict, Invalid, NotFound
from grantlog.timekeeping.clock import format_time, read_time
from grantlog.urbs.aggregates.object import CLEANUP, CatalogItem, existing
from grantlog.urbs.aggregates.user import ImportedUser
from grantlog.urbs.names import Address

RuleKind = Literal["userPercent", "newUserPercent", "childLabelUserPercent"]
CHILD: Final = "childLabelUserPercent"

_ANONYMOUS = "user:anon-"


class RuleExists(Conflict):
    code = "urbs_rule_exists"


class RuleNotFound(NotFound):
    code = "urbs_rule_not_found"

    def __init__(self) -> None:
        super().__init__("there is no such rule")


def bucket(resource: str, subject: str) -> int:
    """A user's place, 0 to 99, for one setting or label. Changing this would reshuffle every running rollout."""
    return int.from_bytes(hashlib.sha256(f"{resource}\n{subject}".encode()).digest()[:8], "big") % 100


class PercentRule(Fact, frozen=True):
    INDEXED = ("resource", "product")

    resource: str
    kind: RuleKind
    percent: int
    value: str
    desc: str
    release: int
    created: float
    updated: float
    position: int
    valued: float
    """When it got its present value."""
    valued_position: int

    @property
    def key(self) -> tuple[str, str]:
        return self.resource, self.kind

    @property
    def product(self) -> str:
        return Address.of(self.resource).path[0]

    def selects(self, subject: str, imported: ImportedUser | None) -> bool:
        """A new user is one imported or enrolled after the rule was created. Only an `anon-` uid needs no import.

        Of a child label's rule, ask only about those who hold its parent.
        """
        if self.kind == "newUserPercent":
            eligible = imported is not None and imported.new_since(self.product)[0] > self.position
        else:
            eligible = self.kind == CHILD or imported is not None or subject.startswith(_ANONYMOUS)
        return eligible and bucket(self.resource, subject) < self.percent


class RuleEvent(Event):
    FACT: ClassVar = PercentRule
    resource: str
    kind: RuleKind

    @property
    def key(self) -> tuple[str, str]:
        return self.resource, self.kind

    @property
    def about(self) -> tuple[None, str]:
        return None, self.resource


class RuleTerms(RuleEvent):
    percent: int
    value: str
    desc: str
    release: int

    def evolve(self, before: PercentRule | None) -> PercentRule:
        now, here = self.timestamp.timestamp(), self.position
        rule = PercentRule(
            self.resource, self.kind, self.percent, self.value, self.desc, self.release, now, now, here, now, here
        )
        if before is None:
            return rule
        if before.value == self.value:
            rule = replace(rule, valued=before.valued, valued_position=before.valued_position)
        return replace(rule, created=before.created, position=before.position)


class RuleSet(RuleTerms):
    """A setting or label now goes to this percentage of all users, or of those imported since the rule began."""

    TOPIC = "urbs.rule_set"
    kind: Literal["userPercent", "newUserPercent"]


class ChildRuleSet(RuleTerms):
    """A label now goes to this percentage of those who hold its parent: `beta` is the parent of `beta-cart`."""

    TOPIC = "urbs.child_rule_set"
    kind: Literal["childLabelUserPercent"]


class RuleRestored(RuleTerms):
    """An undo brought back the rule that was created at the position `origin`, and got its value at `valued_origin`."""

    TOPIC = "urbs.rule_restored"
    origin: int
    valued_origin: int
    created_at: str
    updated_at: str
    valued_at: str

    def evolve(self, before: PercentRule | None) -> PercentRule:
        terms = self.resource, self.kind, self.percent, self.value, self.desc, self.release
        created, updated, valued = map(read_time, (self.created_at, self.updated_at, self.valued_at))
        return PercentRule(*terms, created, updated, self.origin, valued, self.valued_origin)


class RuleDeleted(RuleEvent):
    """A percentage rule is gone, with what it gave. `cause` is set when a cleanup or a deletion did it."""

    TOPIC = "urbs.rule_deleted"
    cause: str | None

    def evolve(self, before: PercentRule) -> None:
        return None


class UrbsRule(Aggregate):
    FACT = PercentRule
    EVENTS = (RuleSet, ChildRuleSet, RuleDeleted, RuleRestored)
    RESOURCE_FIELDS = ("resource",)
    RETURNS_AFTER = (CLEANUP,)

    def create(self, percent: int, value: str, desc: str, release: int) -> None:
        if self.state is not None:
            raise RuleExists("a rule of this kind exists; update it", field="kind")
        self.set(percent, value, desc, release)

    def set(self, percent: int, value: str, desc: str, release: int) -> None:
        if not 0 <= percent <= 100:
            raise Invalid("rule.value", "must be from 0 to 100")
        resource, kind = self.key
        if kind == CHILD and Address.of(resource).kind != "label":
            raise Invalid("kind", f"only a label takes {CHILD}")
        self._record(
            ChildRuleSet if kind == CHILD else RuleSet, percent=percent, value=value, desc=desc, release=release
        )

    def end(self, cause: str | None) -> None:
        self._record(RuleDeleted, cause=cause)

    def bring_back(self, app: FactSource, rule: PercentRule) -> None:
        existing(app.facts(CatalogItem), Address.of(rule.resource))
        self._record(
            RuleRestored,
            percent=rule.percent,
            value=rule.value,
            desc=rule.desc,
            release=rule.release,
            origin=rule.position,
            valued_origin=rule.valued_position,
            created_at=format_time(rule.created),
            updated_at=format_time(rule.updated),
            valued_at=format_time(rule.valued),
        )

    def _record(self, event: type[RuleEvent], **fields: object) -> None:
        self.record(event, resource=self.key[0], kind=self.key[1], **fields)
