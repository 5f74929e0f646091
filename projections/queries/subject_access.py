"""Effective access: what one subject may do, as the rules judge it.

A listing asks about many checks at once, which `decide` cannot. So this puts the same `rules/` and the same walk
together in the same order, and the tests hold every listing to what checks answer.
"""

from functools import cached_property

from msgspec.structs import replace

from grantlog import names
from grantlog.names import paths, placeholders
from grantlog.schema.forms import is_wildcard
from projections.decision import decide
from projections.graph.listing import Lister
from projections.graph.walk import asked_of_schema
from projections.questions import Context, Question, ask
from projections.rules.claims import Target, spans
from projections.rules.denying import denied_as, suspension_of
from projections.rules.holders import has_placeholder
from projections.rules.matching import SWITCHED_BY_TRIGGER, Exemption, Leniency, Rule, matching_rules
from projections.rules.principals import BROAD, SubjectPrincipals, own_principals
from projections.rules.synonyms import says_me
from projections.rules.verdicts import SOMEBODY, Asking, Found, Judge, Verdict, all_of
from projections.views.app_view import AppView
from projections.views.members import Many

_SOME_USER = f"user:{SOMEBODY}"


def _stands_for_many(app: AppView, subject: str | None) -> bool:
    if subject is None or subject == names.GUEST_ROLE:
        return False
    if app.schema is not None and (
        is_wildcard(subject) or ("#" in subject and not subject.startswith(names.IDENTITIES))
    ):
        return True
    return subject in BROAD or subject.startswith(names.CONTAINERS)


class SubjectAccess:
    """One subject in one app at one time. None is a caller with no identity.

    Without a `context`, whatever rests on a condition is conditional.
    """

    def __init__(self, app: AppView, subject: str | None, now: float, context: Context | None = None) -> None:
        self.app, self.subject, self.now, self.context = app, subject, now, context
        self.names, principals = SubjectPrincipals.of(app, subject, now)
        self.many = _stands_for_many(app, subject)
        self.judge = Judge(app, now, context, self.many)
        self.seeker: Lister | None = None
        if app.schema is not None:
            self.seeker = Lister(app, Question(subject, None, "", "", "", "", None, context), now, self.judge)
            if subject is not None and "#" in subject and self.seeker.userset is not None:
                self.names, principals = self.seeker.subjects, self.seeker.principals
            self.seeker.subjects = self.names
        self.principals = Many.of(principals)
        self.bound_by = self.principals if self.many else denied_as(app, self.names[0], principals, now)
        self._is_suspended = bool(app.suspended) and suspension_of(app, self.names) is not None

    @cached_property
    def own(self) -> list[str]:
        """The principals that it has by name or membership, and not for being one of many."""
        if self.subject not in self.names:
            return []
        named = (it for it in self.names if it and (it == self.subject or it not in BROAD))
        return own_principals(self.app, named, self.now)

    def rules_for(self, question: Question) -> list[Rule]:
        """Those that may allow it, were nothing denied."""
        return self.possible(self.put(question))

    def rules_as_itself(self, question: Question, rules: list[Rule]) -> list[Rule]:
        """Those of `rules` that reach it by name, by membership or by its ID, and not as they would any caller."""
        own = set(self.own)
        if not says_me(self.app, question) or self.many:
            return [rule for rule in rules if rule.subject in own or has_placeholder(rule)]
        common = self.possible(Asking(question, _SOME_USER))
        return [rule for rule in rules if rule.subject in own or has_placeholder(rule) or rule not in common]

    def rules_over(self, target: Target) -> list[Rule]:
        """The rules of which each may allow all of a target without tags. Presence topics are no part of a pattern."""
        if (asking := self.asking(target)) is None:
            return []
        question = asking.question
        if target.is_pattern and self._is_only_presence(question, target):
            return []
        rules = self.possible(asking)
        if question.kind == "path" and (target.ignore_case or paths.has_wildcard(target.resource)):
            return [rule for rule in rules if spans(rule, target)]
        return rules

    def exemption(self, target: Target) -> Exemption | None:
        kind = target.resource.partition(":")[0]
        if kind not in SWITCHED_BY_TRIGGER:
            return None
        verdict = decide(self.app, Question(self.subject, None, target.action, kind, "", kind), self.now)
        return verdict if isinstance(verdict, Exemption) else None

    def verdict(self, target: Target, rules: list[Rule]) -> Verdict | None:
        """What is left of a target that each of `rules` may allow, after conditions, denies and suspension."""
        asking = self.asking(target)
        if self._is_suspended or not rules or asking is None:
            return None
        if (self.app.denies.size or self.judge.applies(rules[0], asking) is not True) and not self.exemption(target):
            return self.judge.verdict(asking, rules, self.bound_by)
        return Verdict(rules[0])

    def follows_schema(self, target: Target) -> bool:
        """Whether it is for `derived` to judge, and not for `verdict`."""
        if self.seeker is None:
            return False
        kind = target.resource.partition(":")[0]
        return asked_of_schema(self.app, Question(None, None, target.action, kind, "", kind)) is not None

    def derived(self, target: Target) -> Verdict | None:
        """What the schema, denies and suspension leave of a target. Tags as such get nothing."""
        if self._is_suspended or target.tags or (asking := self.asking(target)) is None:
            return None
        if asking.pattern and self._is_only_presence(asking.question, target):
            return None
        return self.derived_of(asking, target)

    def derived_on(self, parts: list[Question]) -> Verdict | None:
        """Likewise for one check, some part of which follows the schema."""
        found = [] if self._is_suspended else [self.derived_of(self.put(part)) for part in parts]
        if len(verdicts := list(filter(None, found))) < len(parts):
            return None
        exceptions = tuple(rule for it in verdicts for rule in it.exceptions)
        each = [it.grounds for it in verdicts if isinstance(it.grounds, Found)]
        on_the_way = tuple(asking for it in each for asking in it.on_the_way)
        grounds = each[0]._replace(excludes=any(it.excludes for it in each), on_the_way=on_the_way)
        return Verdict(grounds, all_of(it.condition for it in verdicts), exceptions)

    def derived_of(self, asking: Asking, target: Target | None = None) -> Verdict | None:
        assert self.seeker is not None
        question = asked_of_schema(self.app, asking.question) or asking.question
        walked = asking if question is asking.question else asking._replace(question=question)
        if (found := self.seeker.find(walked, target)) is None:
            return None
        verdict = Verdict(found, found.condition, found.exceptions)
        if not self.app.denies.size or self.exemption(Target(question.resource, question.action)):
            return verdict
        return self.seeker.after_denies(asking, verdict, self.bound_by)

    def verdict_on(self, parts: list[Question], rules: list[list[Rule]]) -> Verdict | None:
        """Likewise for one check, given the rules for each of its parts."""
        if self._is_suspended:
            return None
        if self.exemption(Target(parts[0].resource, parts[0].action)):
            return Verdict(rules[0][0])
        askings = [self.put(part) for part in parts]
        found = list(filter(None, (self.judge.verdict(*it, self.bound_by) for it in zip(askings, rules, strict=True))))
        if len(found) < len(parts):
            return None
        exceptions = tuple(rule for it in found for rule in it.exceptions)
        return Verdict(found[0].grounds, all_of(it.condition for it in found), exceptions)

    def _is_only_presence(self, pattern: Question, target: Target) -> bool:
        if pattern.kind != "topic" or not self.app.settings.presence_suffix:
            return False
        # Of the patterns that end so, only these match an ordinary topic, `/p`.
        only_presence = pattern.name.endswith("/p") and pattern.name not in ("/p", "+/p")
        return only_presence and target.action in ("subscribe", "publish")

    def put(self, question: Question) -> Asking:
        """Of the many that a subject stands for, each user is its own `me`."""
        return Asking(question, _SOME_USER if self.many and says_me(self.app, question) else self.names[0])

    def possible(self, asking: Asking) -> list[Rule]:
        lenient = Leniency.CONDITIONS
        rules = matching_rules(self.app, asking.question, asking.identity, self.principals, self.now, False, lenient)
        return [rule for rule in rules if self.judge.applies(rule, asking) is not False]

    def asking(self, target: Target) -> Asking | None:
        """The question about all of a target. None if this subject cannot fill its placeholders."""
        kind, _, name = target.resource.partition(":")
        identity, context = self.names[0], self.context
        if name and kind not in ("topic", "path"):
            return Asking(Question(None, None, target.action, kind, name, target.resource, None, context), identity)
        if (
            not target.is_pattern
            and kind == "topic"
            and target.action != "presence"
            and self.app.settings.presence_suffix
        ):
            return Asking(replace(ask(None, target.action, target.resource, None, True), context=context), identity)
        if "${" in name and target.is_pattern:
            if self.many and ("${user}" in name or "${thing}" in name):  # It holds the pattern as such.
                identity = (
                    f"{'thing' if '${thing}' in name and self.subject != names.DEFAULT_ROLE else 'user'}:{SOMEBODY}"
                )
            client = SOMEBODY if context is None else context.get("client_id")
            if (filled := placeholders.fill(name, placeholders.filling_of(identity, client))) is None:
                return None
            name = filled
        question = Question(None, None, target.action, kind, name, f"{kind}:{name}" if name else kind, None, context)
        return Asking(question, identity, target.is_pattern)
