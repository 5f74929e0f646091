"""A percentage rule: a setting or label for a stable share of all users, or of new ones."""

import hashlib
from typing import ClassVar, Literal

from msgspec.structs import replace

from grantlog.domain.aggregate import Aggregate
from grantlog.domain.event import Event
from grantlog.domain.fact import Fact
from grantlog.domain.refusals import Conflict, Invalid, NotFound
from grantlog.urbs.aggregates.user import ImportedUser
from grantlog.urbs.names import Address

RuleKind = Literal["userPercent", "newUserPercent"]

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
        """A new user is one imported after the rule was created. Only an `anon-` uid needs no import."""
        if imported is None:
            eligible = self.kind == "userPercent" and subject.startswith(_ANONYMOUS)
        else:
            eligible = self.kind == "userPercent" or imported.position > self.position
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


class RuleSet(RuleEvent):
    """A setting or label now goes to this percentage of all users, or of those imported since the rule began."""

    TOPIC = "urbs.rule_set"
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


class RuleDeleted(RuleEvent):
    """A percentage rule is gone, with what it gave. `cause` is set when a deletion did it."""

    TOPIC = "urbs.rule_deleted"
    cause: str | None

    def evolve(self, before: PercentRule) -> None:
        return None


class UrbsRule(Aggregate):
    FACT = PercentRule
    EVENTS = (RuleSet, RuleDeleted)
    RESOURCE_FIELDS = ("resource",)

    def create(self, percent: int, value: str, desc: str, release: int) -> None:
        if self.state is not None:
            raise RuleExists("a rule of this kind exists; update it", field="kind")
        self.set(percent, value, desc, release)

    def set(self, percent: int, value: str, desc: str, release: int) -> None:
        if not 0 <= percent <= 100:
            raise Invalid("rule.value", "must be from 0 to 100")
        resource, kind = self.key
        self.record(RuleSet, resource=resource, kind=kind, percent=percent, value=value, desc=desc, release=release)

    def end(self, cause: str | None) -> None:
        self.record(RuleDeleted, resource=self.key[0], kind=self.key[1], cause=cause)
