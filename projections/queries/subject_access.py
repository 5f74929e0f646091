"""Effective access: what one subject may do, as the rules judge it, and on what grounds."""

from functools import cached_property
from itertools import islice

from msgspec.structs import replace

from grantlog import names
from grantlog.names import paths, placeholders
from grantlog.schema.forms import is_wildcard
from projections.decision import decide
from projections.explanation import reason_for
from projections.graph.downward import Downward, callers_among, is_broad
from projections.graph.listing import Lister
from projections.graph.tree import chain_of
from projections.graph.walk import asked_of_schema
from projections.pacing import Work, ordered
from projections.queries.access_reply import MOST_EXCEPTIONS, Access
from projections.questions import Context, Question, ask
from projections.rules.claims import Target, spans
from projections.rules.denying import denied_as, suspension_of
from projections.rules.grounds import Link, RuleReply, chain_to
from projections.rules.holders import has_placeholder
from projections.rules.matching import SWITCHED_BY_TRIGGER, Exemption, Leniency, Rule, matching_rules, parts_of
from projections.rules.principals import BROAD, SubjectPrincipals, own_principals
from projections.rules.synonyms import says_me, with_user
from projections.rules.verdicts import SOMEBODY, Asking, Found, Judge, Verdict, all_of
from projections.views.app_view import AppView

_SOME_USER = f"user:{SOMEBODY}"

# The kinds of subject that each broad one cannot stand for.
_OUTSIDE = {
    names.ANYONE: (),
    names.AUTHENTICATED: (names.GUEST_ROLE,),
    names.DEFAULT_ROLE: (names.GUEST_ROLE, "thing:"),
    "user:*": (names.GUEST_ROLE, "thing:"),
    "thing:*": (names.GUEST_ROLE, names.DEFAULT_ROLE, "user:"),
}
_NO_OTHER_TYPE = (names.GUEST_ROLE, names.DEFAULT_ROLE, names.AUTHENTICATED, *names.IDENTITIES, "token:")


def _is_among(subject: str, broad: str) -> bool:
    if broad == names.ANYONE:
        return True
    if broad == names.AUTHENTICATED:
        return subject.startswith((*names.IDENTITIES, names.DEFAULT_ROLE))
    return subject.startswith("user:" if broad == names.DEFAULT_ROLE else broad.removesuffix("*"))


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
        self.app, self.subject, self.now, self._context = app, subject, now, context
        self._names, principals = SubjectPrincipals.of(app, subject, now)
        self._many = _stands_for_many(app, subject)
        self._judge = Judge(app, now, context, self._many)
        self.seeker: Lister | None = None
        if app.schema is not None:
            self.seeker = Lister(app, Question(subject, None, "", "", "", "", None, context), now, self._judge)
            if subject is not None and "#" in subject and self.seeker.userset is not None:
                self._names, principals = self.seeker.subjects, self.seeker.principals
            self.seeker.subjects = self._names
        self.principals = dict.fromkeys(principals)
        self._shown: dict[int, tuple[object, RuleReply, list[Link]]] = {}
        """By the identity of a ground, which it keeps alive. Many resources inherit from one."""
        self._bound_by = self.principals if self._many else denied_as(app, self._names[0], principals, now)
        self._is_suspended = bool(app.suspended) and suspension_of(app, self._names) is not None

    @cached_property
    def own(self) -> list[str]:
        """The principals that it has by name or membership, and not for being one of many."""
        if self.subject not in self._names:
            return []
        named = (it for it in self._names if it and (it == self.subject or it not in BROAD))
        return own_principals(self.app, named, self.now)

    def rules_for(self, question: Question) -> list[Rule]:
        """Those that may allow it, were nothing denied."""
        return self._possible(self._put(question))

    def rules_as_itself(self, question: Question, rules: list[Rule]) -> list[Rule]:
        """Those of `rules` that reach it by name, by membership or by its ID, and not as they would any caller."""
        common = rules
        if says_me(self.app, question) and not self._many:
            common = self._possible(Asking(question, _SOME_USER))
        return [rule for rule in rules if rule.subject in self.own or has_placeholder(rule) or rule not in common]

    def rules_over(self, target: Target) -> list[Rule]:
        """The rules of which each may allow all of a target without tags. Presence topics are no part of a pattern."""
        if (asking := self._asking(target)) is None:
            return []
        question = asking.question
        if target.is_pattern and self._is_only_presence(question, target):
            return []
        rules = self._possible(asking)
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
        asking = self._asking(target)
        if self._is_suspended or not rules or asking is None:
            return None
        if (self.app.denies.size or self._judge.applies(rules[0], asking) is not True) and not self.exemption(target):
            return self._judge.verdict(asking, rules, self._bound_by)
        return Verdict(rules[0])

    def follows_schema(self, target: Target) -> bool:
        """Whether it is for `derived` to judge, and not for `verdict`."""
        if self.seeker is None:
            return False
        kind = target.resource.partition(":")[0]
        return asked_of_schema(self.app, Question(None, None, target.action, kind, "", kind)) is not None

    def derived(self, target: Target) -> Verdict | None:
        """What the schema, denies and suspension leave of a target. Tags as such get nothing."""
        if self._is_suspended or target.tags or (asking := self._asking(target)) is None:
            return None
        if asking.pattern and self._is_only_presence(asking.question, target):
            return None
        return self._derived(asking, target)

    def derived_on(self, parts: list[Question]) -> Verdict | None:
        """Likewise for one check, some part of which follows the schema."""
        found = [] if self._is_suspended else [self._derived(self._put(part)) for part in parts]
        if len(verdicts := list(filter(None, found))) < len(parts):
            return None
        exceptions = tuple(rule for it in verdicts for rule in it.exceptions)
        each = [it.grounds for it in verdicts if isinstance(it.grounds, Found)]
        on_the_way = tuple(asking for it in each for asking in it.on_the_way)
        grounds = each[0]._replace(excludes=any(it.excludes for it in each), on_the_way=on_the_way)
        return Verdict(grounds, all_of(it.condition for it in verdicts), exceptions)

    def _derived(self, asking: Asking, target: Target | None = None) -> Verdict | None:
        assert self.seeker is not None
        question = asked_of_schema(self.app, asking.question) or asking.question
        walked = asking if question is asking.question else asking._replace(question=question)
        if (found := self.seeker.find(walked, target)) is None:
            return None
        verdict = Verdict(found, found.condition, found.exceptions)
        if not self.app.denies.size or self.exemption(Target(question.resource, question.action)):
            return verdict
        return self.seeker.after_denies(asking, verdict, self._bound_by)

    def verdict_on(self, parts: list[Question], rules: list[list[Rule]]) -> Verdict | None:
        """Likewise for one check, given the rules for each of its parts."""
        if self._is_suspended:
            return None
        if self.exemption(Target(parts[0].resource, parts[0].action)):
            return Verdict(rules[0][0])
        askings = [self._put(part) for part in parts]
        found = list(
            filter(None, (self._judge.verdict(*it, self._bound_by) for it in zip(askings, rules, strict=True)))
        )
        if len(found) < len(parts):
            return None
        exceptions = tuple(rule for it in found for rule in it.exceptions)
        return Verdict(found[0].grounds, all_of(it.condition for it in found), exceptions)

    def access(self, target: Target, verdict: Verdict, asked: list[Question] | None = None) -> Access:
        """`asked` are the parts of the check that it is about, if it is about one."""
        subject, grounds = self.subject or names.GUEST_ROLE, verdict.grounds
        found = Access(subject, target.action, target.resource, "app", reason_for(grounds), target.is_pattern)
        found.tags, found.ignore_case = target.tags, target.ignore_case
        found.conditional, found.condition = verdict.condition is not None, verdict.condition
        if subject.startswith("token:") and self._names[0] not in (subject, names.ANYONE):
            found.holder = self._names[0]
        if isinstance(grounds, Exemption):
            found.level = grounds.value
        else:
            if not isinstance(grounds, Found):
                found.rule = RuleReply.of(grounds)
                found.chain = chain_to(self.app, self._names, grounds.subject, self.now)
            elif grounds.ground is not None and self.seeker is not None:
                if (shown := self._shown.get(id(grounds.ground))) is None:
                    shown = grounds.ground, RuleReply.of(grounds.ground), chain_of(self.seeker, grounds.ground)
                    self._shown[id(grounds.ground)] = shown
                _, found.rule, found.chain = shown
            found.level = found.rule.level if found.rule else "acl"
            if found.pattern and (lacking := self._lacking_presence(target)):
                found.needs_presence = lacking
                found.reason += f", but a subscription to all of it also needs presence on {' and '.join(lacking)}"
        if self.app.denies.size or self.app.suspended:
            askings = [self._put(part) for part in asked] if asked else [self._asking(target)]
            on_the_way = grounds.on_the_way if isinstance(grounds, Found) else ()
            self._add_exceptions(found, verdict, [*filter(None, askings), *on_the_way])
        return found

    def shown(self, target: Target, verdict: Verdict, asked: list[Question] | None = None) -> Work[Access]:
        """`access`, and under a subject that stands for many, also whom a `but not` takes out."""
        found = self.access(target, verdict, asked)
        if not (self._many and isinstance(verdict.grounds, Found) and verdict.grounds.excludes):
            return found
        below = Downward(self.app, self.now)
        for question in asked or [it.question for it in filter(None, [self._asking(target)])]:
            below.add_question(asked_of_schema(self.app, question) or question)
        yield from below.finish()
        among = None if is_broad(found.subject) else (yield from callers_among(self.app, self.now, [found.subject]))
        excluded = []
        for subject in (yield from ordered(below.excluded)):
            if subject != found.subject and (_is_among(subject, found.subject) if among is None else subject in among):
                other = SubjectAccess(self.app, subject, self.now, self._context)
                its = other.derived_on(asked) if asked else other.derived(target)
                if its is None or its.condition not in (None, verdict.condition):
                    excluded.append(subject)
                    if len(excluded) > MOST_EXCEPTIONS:
                        break
            yield None
        if excluded and not found.reason.endswith(", with exceptions"):
            found.reason += ", with exceptions"
        found.excluded = tuple(excluded[:MOST_EXCEPTIONS])
        found.more_exceptions |= len(excluded) > MOST_EXCEPTIONS
        return found

    def _add_exceptions(self, found: Access, verdict: Verdict, askings: list[Asking]) -> None:
        """Under a broad subject, these are also the denies and suspensions of any caller among it."""
        denies, suspended = {rule.position: rule for rule in verdict.exceptions}, []
        is_of_other_type = self.seeker is not None and is_wildcard(found.subject)
        outside = _OUTSIDE.get(found.subject, _NO_OTHER_TYPE if is_of_other_type else None)
        if outside is not None and verdict.grounds is not Exemption.UNSUBSCRIBE:
            suspended = list(
                islice((it for it in self.app.suspended if not str(it).startswith(outside)), MOST_EXCEPTIONS + 1)
            )
            for asking in () if self.exemption(found.target) else askings:
                others = self._judge.denies(asking._replace(identity=None), None)
                among = (
                    it for it in others if it.subject not in self.principals and not it.subject.startswith(outside)
                )
                denies.update((rule.position, rule) for rule in islice(among, MOST_EXCEPTIONS + 1))
                if says_me(self.app, asking.question):
                    anybody = Asking(with_user(asking.question, "*"), None, True)
                    among = (it for it in self._judge.denies(anybody, None) if not it.subject.startswith(outside))
                    denies.update((rule.position, rule) for rule in islice(among, MOST_EXCEPTIONS + 1))
        found.exceptions = tuple(RuleReply.of(denies[position]) for position in sorted(denies)[:MOST_EXCEPTIONS])
        found.suspended = tuple(sorted(map(str, suspended))[:MOST_EXCEPTIONS])
        found.more_exceptions = max(len(denies), len(suspended)) > MOST_EXCEPTIONS
        if denies or suspended:
            found.reason += ", with exceptions"

    def _is_only_presence(self, pattern: Question, target: Target) -> bool:
        if pattern.kind != "topic" or not self.app.settings.presence_suffix:
            return False
        # Of the patterns that end so, only these match an ordinary topic, `/p`.
        only_presence = pattern.name.endswith("/p") and pattern.name not in ("/p", "+/p")
        return only_presence and target.action in ("subscribe", "publish")

    def _put(self, question: Question) -> Asking:
        """Of the many that a subject stands for, each user is its own `me`."""
        return Asking(question, _SOME_USER if self._many and says_me(self.app, question) else self._names[0])

    def _possible(self, asking: Asking) -> list[Rule]:
        lenient = Leniency.CONDITIONS
        rules = matching_rules(self.app, asking.question, asking.identity, self.principals, self.now, False, lenient)
        return [rule for rule in rules if self._judge.applies(rule, asking) is not False]

    def _lacking_presence(self, target: Target) -> tuple[str, ...]:
        settings = self.app.settings
        if not (settings.presence_suffix and settings.trigger) or target.tags:
            return ()
        if (asking := self._asking(target)) is None:
            return ()
        placeholder = f"${{{(asking.identity or '').partition(':')[0]}}}" if self._many else placeholders.CLIENT
        parts = (Asking(part, asking.identity, True) for part in parts_of(self.app, asking.question)[1:])
        return tuple(
            part.question.resource.replace(SOMEBODY, placeholder)
            for part in parts
            if not (self._derived(part) if asked_of_schema(self.app, part.question) else self._possible(part))
            or any(self._judge.denies(part, self._bound_by))
        )

    def _asking(self, target: Target) -> Asking | None:
        """The question about all of a target. None if this subject cannot fill its placeholders."""
        kind, _, name = target.resource.partition(":")
        identity, context = self._names[0], self._context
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
            if self._many and ("${user}" in name or "${thing}" in name):  # It holds the pattern as such.
                identity = (
                    f"{'thing' if '${thing}' in name and self.subject != names.DEFAULT_ROLE else 'user'}:{SOMEBODY}"
                )
            client = SOMEBODY if context is None else context.get("client_id")
            if (filled := placeholders.fill(name, placeholders.filling_of(identity, client))) is None:
                return None
            name = filled
        question = Question(None, None, target.action, kind, name, f"{kind}:{name}" if name else kind, None, context)
        return Asking(question, identity, target.is_pattern)
