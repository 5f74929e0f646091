"""Effective access: what one subject may do, as the decision function judges it, and on what grounds."""

from functools import cached_property
from typing import Literal

import msgspec

from grantlog import names
from grantlog.names import paths, placeholders
from grantlog.names.levels import Level
from projections.decision import decide
from projections.explanation import Link, RuleReply, chain_to, reason_for
from projections.questions import Question, ask
from projections.rules.claims import Target, spans
from projections.rules.matching import Exemption, Rule, matching_rules, parts_of
from projections.rules.principals import BROAD, own_principals, principals_of, subjects_of
from projections.views.app_view import AppView

# An ID that no name can hold, so only a wildcard or a placeholder matches it.
_SOMEBODY = "\x01"


class Access(msgspec.Struct, omit_defaults=True, gc=False):
    """`subject` may do `action` on `resource`. With `pattern`, that is a type or a pattern as its rule writes it.

    `holder` is the user or thing that a token logs in. `rule` and `chain` are those of an explanation.
    With `needs_presence`, it may subscribe to the pattern's topics, but to the pattern as a whole only once it has
    `presence` on these too.
    """

    subject: str
    action: str
    resource: str
    level: Level | Literal["trigger", "unsubscribe"]
    reason: str
    pattern: bool = False
    tags: tuple[str, ...] = ()
    ignore_case: bool = False
    holder: str | None = None
    rule: RuleReply | None = None
    chain: list[Link] | None = None
    needs_presence: tuple[str, ...] = ()

    @property
    def target(self) -> Target:
        return Target(self.resource, self.action, self.tags, self.ignore_case)


class SubjectAccess:
    """One subject in one app at one time. None is a caller with no identity."""

    def __init__(self, app: AppView, subject: str | None, now: float) -> None:
        self.app, self.subject, self.now = app, subject, now
        self._names = subjects_of(app, Question(subject, None, "", "", "", ""), now)
        if subject == names.DEFAULT_ROLE:
            self._names.append(names.AUTHENTICATED)  # It stands for every user, and users are that too.
        self.principals = dict.fromkeys(principals_of(app, self._names))

    @cached_property
    def own(self) -> list[str]:
        """The principals that it has by name or membership, and not for being one of many."""
        if self.subject not in self._names:
            return []
        return own_principals(self.app, (it for it in self._names if it and (it == self.subject or it not in BROAD)))

    def rules_for(self, question: Question) -> list[Rule]:
        return matching_rules(self.app, question, self._names[0], self.principals, self.now)

    def rules_over(self, target: Target) -> list[Rule]:
        """The rules of which each allows all of a target without tags. Presence topics are no part of a pattern."""
        if (asked := self._asking(target)) is None:
            return []
        question, identity = asked
        if question.kind == "topic" and self.app.settings.presence_suffix and target.action != "presence":
            if not target.is_pattern:
                return self.rules_for(ask(None, target.action, target.resource, presence_suffix=True))
            # Of the patterns that end so, only these match an ordinary topic, `/p`.
            only_presence = question.name.endswith("/p") and question.name not in ("/p", "+/p")
            if only_presence and target.action in ("subscribe", "publish"):
                return []
        rules = matching_rules(self.app, question, identity, self.principals, self.now)
        if question.kind == "path" and (target.ignore_case or paths.has_wildcard(target.resource)):
            return [rule for rule in rules if spans(rule, target)]
        return rules

    def exemption(self, target: Target) -> Exemption | None:
        kind = target.resource.partition(":")[0]
        verdict = decide(self.app, Question(None, None, target.action, kind, "", kind), self.now)
        return verdict if isinstance(verdict, Exemption) else None

    def access(self, target: Target, grounds: Rule | Exemption) -> Access:
        subject = self.subject or names.GUEST_ROLE
        found = Access(subject, target.action, target.resource, "app", reason_for(grounds), target.is_pattern)
        found.tags, found.ignore_case = target.tags, target.ignore_case
        if subject.startswith("token:") and self._names[0] not in (subject, names.ANYONE):
            found.holder = self._names[0]
        if isinstance(grounds, Exemption):
            found.level = grounds.value
        else:
            found.level, found.rule = grounds.level, RuleReply.of(grounds)
            found.chain = chain_to(self.app, self._names, grounds.subject)
            if lacking := self._lacking_presence(target):
                found.needs_presence = lacking
                found.reason += f", but a subscription to all of it also needs presence on {' and '.join(lacking)}"
        return found

    def _lacking_presence(self, target: Target) -> tuple[str, ...]:
        settings = self.app.settings
        if not (settings.presence_suffix and settings.trigger and target.is_pattern) or target.tags:
            return ()
        if (asked := self._asking(target)) is None:
            return ()
        question, identity = asked
        return tuple(
            part.resource.replace(_SOMEBODY, f"${{{(identity or '').partition(':')[0]}}}")
            for part in parts_of(self.app, question)[1:]
            if not matching_rules(self.app, part, identity, self.principals, self.now, first=True)
        )

    def _asking(self, target: Target) -> tuple[Question, str | None] | None:
        """The question about all of a target, and whose ID fills placeholders. None if this subject cannot."""
        kind, _, name = target.resource.partition(":")
        identity = self._names[0]
        if "${" in name and target.is_pattern:
            identity = self._filling(name)
            if (filled := placeholders.fill(name, identity)) is None:
                return None
            name = filled
        return Question(None, None, target.action, kind, name, f"{kind}:{name}" if name else kind), identity

    def _filling(self, pattern: str) -> str | None:
        """Whose ID goes in a placeholder. A subject that stands for many holds the pattern as such."""
        if self.subject in (None, names.GUEST_ROLE) or (self.subject or "").startswith((*names.IDENTITIES, "token:")):
            return self._names[0]
        for_things = "${thing}" in pattern and self.subject != names.DEFAULT_ROLE
        return f"{'thing' if for_things else 'user'}:{_SOMEBODY}"
