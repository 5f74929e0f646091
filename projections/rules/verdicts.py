"""What the rules make of many checks at once: every caller that a subject stands for, every resource of a pattern, and
every context. For one check with its context, that is what the decision function says.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from grantlog import names
from grantlog.aggregates.deny import DenyRule
from grantlog.aggregates.membership import Member
from grantlog.aggregates.scoped_rule import ScopedRule
from grantlog.conditions import condition_of
from grantlog.names import paths, placeholders
from grantlog.scheduling.effort import spend
from projections.questions import Context, Question
from projections.rules.conditions import outcome_of
from projections.rules.denying import Principals, covers, touching
from projections.rules.matching import Exemption, Rule, grant_outcome
from projections.views.app_view import AppView

SOMEBODY = "\x01"
"""An ID that no name can hold, so only a wildcard or a placeholder matches it."""


class Found(NamedTuple):
    """What a schema's expression comes to."""

    ground: Rule | Member | None
    """The fact that names the caller, on one way to it. None for a userset that is asked about itself."""
    condition: str | None
    exceptions: tuple[DenyRule, ...]
    """The denies of other actions that take a part of a pattern out."""
    is_inherited: bool
    excludes: bool
    """Whether a `but not` may take out some of the callers that the subject stands for."""
    on_the_way: "tuple[Asking, ...]" = ()
    """In an app with denies, the other relations that it may rest on."""
    links: Sequence[Rule | Member] = ()
    """The facts that lead from the resource to those that name the caller."""
    leaves: Sequence[Rule | Member] = ()
    """Under `and`, the others that name the caller."""


class Verdict(NamedTuple):
    grounds: Rule | Exemption | Found
    condition: str | None = None
    """What must hold besides."""
    exceptions: tuple[DenyRule, ...] = ()
    """The denies that take a part out."""

    def exceeds(self, other: "Verdict", redefined: Iterable[str] = ()) -> bool:
        """Whether it may allow some check that the other does not. What is `redefined` only reads the same."""
        if other.condition not in (None, self.condition) or any(it in (other.condition or "") for it in redefined):
            return True
        own = {(it.resource, it.tags, it.condition) for it in self.exceptions}
        return any(
            own.isdisjoint((it.resource, it.tags, each) for each in (it.condition, None)) for it in other.exceptions
        )


class Asking(NamedTuple):
    question: Question
    identity: str | None
    """Whose ID fills placeholders."""
    pattern: bool = False
    """Whether each resource that it matches is asked about on its own, and not all in one subscription."""


class Judge:
    """For one subject. It is `many` if it stands for callers with different IDs and attributes."""

    def __init__(self, app: AppView, now: float, context: Context | None, many: bool) -> None:
        self._app, self._now, self._context, self._many = app, now, context, many

    def verdict(self, asking: Asking, allows: Sequence[Rule], principals: Principals) -> Verdict | None:
        """`allows` match whatever their conditions. Its grounds are the first that needs no condition, if any."""
        outcomes = [(rule, self.applies(rule, asking)) for rule in allows]
        possible = [rule for rule, outcome in outcomes if outcome is None]
        if (grounds := next((rule for rule, outcome in outcomes if outcome), None)) is None and not possible:
            return None
        condition = None if grounds else any_of(map(condition_text, possible))
        return self.after_denies(asking, Verdict(grounds or possible[0], condition), principals)

    def after_denies(self, asking: Asking, allowed: Verdict, principals: Principals) -> Verdict | None:
        needs, exceptions = [allowed.condition], list(allowed.exceptions)
        for rule in self.denies(asking, principals):
            if not self.is_whole(rule, asking):
                exceptions.append(rule)
            elif self.applies(rule, asking):
                return None
            else:
                needs.append(f"!({condition_text(rule)})")
        return Verdict(allowed.grounds, all_of(needs), tuple(exceptions))

    def denies(self, asking: Asking, principals: Principals) -> Iterator[DenyRule]:
        """Those that may apply to some of it, each once."""
        question, seen = asking.question, set()
        if SOMEBODY in question.name:
            wild = "*" if question.kind == "path" else "+"
            name = "/".join(wild if SOMEBODY in part else part for part in question.name.split("/"))
            question = replace(question, name=name, resource=f"{question.kind}:{name}")
        for rule in (
            touching(self._app, question, asking.identity, principals, self._now, asking.pattern)
            if self._app.denies.size
            else ()
        ):
            if rule.position not in seen and self.applies(rule, asking) is not False:
                seen.add(rule.position)
                yield rule

    def applies(self, rule: Rule | DenyRule, asking: Asking) -> bool | None:
        """Whether a rule's condition lets it apply, or None if that differs between the checks."""
        if not isinstance(rule, ScopedRule) or not (rule.condition or _names_client(rule)):
            return True
        spend(2)
        if self._context is None:
            return None
        if not rule.condition:
            return True
        reads = condition_of(rule.condition).reads
        if (self._many and "subject" in reads) or (asking.pattern and "resource" in reads):
            return None
        if isinstance(rule, DenyRule):
            return outcome_of(self._app, rule, asking.question, asking.identity, self._now) is not False
        return grant_outcome(self._app, rule, asking.question, asking.identity, self._now) is True

    def is_whole(self, rule: DenyRule, asking: Asking) -> bool:
        question, identity, pattern = asking
        by_caller = rule.reach != "resource" and ("${user}" in rule.resource or "${thing}" in rule.resource)
        if self._many and by_caller and SOMEBODY not in (identity or ""):
            return False
        if not pattern:
            return True
        if question.kind != "path" or rule.reach != "path" or not question.name:
            return covers(rule, question, identity)
        written = rule.resource.removeprefix("path:")
        denied = placeholders.fill(written, placeholders.filling_of(identity, (self._context or {}).get("client_id")))
        if denied is None or names.fold(denied) == names.fold(question.name):
            return denied is not None
        stem = denied.removesuffix("/**")
        return stem != denied and not paths.has_wildcard(stem) and f"{question.name}/".startswith(f"{stem}/")


def all_of(conditions: Iterable[str | None]) -> str | None:
    return _joined(" && ", filter(None, conditions)) or None


def any_of(conditions: Iterable[str]) -> str | None:
    return _joined(" || ", conditions) or None


def _joined(operator: str, conditions: Iterable[str]) -> str:
    each = sorted(set(conditions))
    return each[0] if len(each) == 1 else operator.join(f"({it})" for it in each)


def _names_client(rule: ScopedRule) -> bool:
    return rule.reach != "resource" and placeholders.CLIENT in rule.resource


def condition_text(rule: Rule | DenyRule) -> str:
    assert isinstance(rule, ScopedRule)
    spend(8)
    written = [condition_of(rule.condition).text] if rule.condition else []
    return _joined(" && ", [*written, *([f"context.client_id fits {rule.resource}"] if _names_client(rule) else [])])
