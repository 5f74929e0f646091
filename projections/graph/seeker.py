"""Who a walk is looking for, and what each rule on the way makes of that caller."""

from collections.abc import Collection, Iterable

from msgspec.structs import replace

from grantlog import names
from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.grant import GrantRule
from grantlog.conditions import Failure
from grantlog.names.placeholders import CLIENT
from grantlog.scheduling.effort import spend
from grantlog.schema.forms import MEMBER, members_of
from grantlog.schema.outline import Outline
from projections.graph.nodes import Unknown, Why
from projections.graph.plans import Step
from projections.questions import Question
from projections.rules.denying import applying_deny, touches_if_dotted
from projections.rules.matching import Leniency, Rule, filling_for, grant_outcome, matching_rules
from projections.rules.principals import claimed_among, context_for, principals_of, subjects_of
from projections.views.app_view import AppView
from projections.views.members import implied_by

Outcome = bool | Unknown

_NO_CLIENT = Failure("nothing fills ${client}", "context.client_id")
_WIDE = Unknown(Why.WIDE, "`but not` cannot be judged for several resources at once")
SPELT_ALIKE = Unknown(Why.WIDE, "the broker cannot tell this name from one with a dot for a slash")


class Seeker:
    """One caller at one time, for a check. It serves any number of walks, while the view does not change."""

    __slots__ = (
        "app",
        "by_schema",
        "claimed",
        "context",
        "groups",
        "identity",
        "names",
        "now",
        "own",
        "schema",
        "subjects",
        "userset",
        "wildcard",
    )

    def __init__(self, app: AppView, question: Question, now: float) -> None:
        schema, subject = app.schema, question.subject
        assert schema is not None
        self.app, self.schema, self.now, self.context = app, schema, now, question.context
        self.by_schema = app.derives_members
        self.userset: tuple[str, str] | None = None
        """The resource and relation of a caller that is a userset."""
        self.names: tuple[str, ...] = ()
        """What tuples call it."""
        self.wildcard: str | None = None
        self.claimed: Collection[str] = ()
        """The groups that its JWT claims, where the schema would admit such a membership."""
        self.groups: set[str]
        """The usersets of the groups and roles that hold it by memberships. Unused if `by_schema`."""
        if subject is not None and "#" in subject and is_userset(schema, question):
            named, _, relation = subject.partition("#")
            self.userset = named, relation
            is_group = relation == MEMBER and named.startswith(names.CONTAINERS)
            self.subjects: list[str | None] = [named if is_group else names.ANYONE]
            self.groups = {subject, *app.members.usersets(named, schema, now)} if is_group else set()
        elif question.token_id is None and subject is not None and subject.startswith("user:"):
            self.subjects, self.names, self.wildcard = [subject], (subject,), "user:*"
            # Only usersets are looked up in `groups`, so the usual caller makes do with one set.
            self.groups = self.own = {subject, "user:*", *app.members.usersets(subject, schema, now)}
            self.identity: str | None = subject
            return
        else:
            self._be_other(question)
        self.identity = self.subjects[0]
        self.own = {*self.groups, *self.names, self.wildcard or ""}
        """Every subject by which a tuple can name it without a walk."""

    def _be_other(self, question: Question) -> None:
        app, subject = self.app, question.subject
        self.subjects = subjects_of(app, question, self.now)
        self.context, claimed = context_for(app, question, self.now), claimed_among(self.subjects)
        own = self.subjects[: len(self.subjects) - len(claimed)]
        named = [it for it in own if it and ":" in it]
        if subject and subject.startswith("token:") and app.tokens.get(subject[6:]) is None:
            # Not one of Grantlog's own tokens, but the schema may have a type of that name.
            named += [subject] if "token" in self.schema.model.types and question.token_id is None else []
        self.names = tuple(named)
        is_group = subject is not None and subject.startswith(names.CONTAINERS)
        if named:
            is_every_user = subject == names.DEFAULT_ROLE and not question.literal
            self.wildcard = "user:*" if is_every_user else f"{named[0].partition(':')[0]}:*"
        self.groups = set()
        if is_group and question.literal:
            self.subjects = [names.ANYONE]
            return
        self.claimed = [it for it in claimed if self.schema.counts_membership(it, named[0])]
        self.groups.update(map(members_of, self.claimed))
        for each in (*own, *self.claimed):
            self.groups.update(app.members.usersets(each, self.schema, self.now))
        if subject is not None and is_group and subject not in (names.DEFAULT_ROLE, names.GUEST_ROLE):
            self.userset = subject, MEMBER
            self.groups.add(members_of(subject))

    @property
    def principals(self) -> tuple[str, ...]:
        """Those that it has by name, as one of many, or by memberships."""
        return principals_of(self.app, self.subjects, self.now)

    def as_member(self) -> list[str]:
        """What memberships call it."""
        own = [it for it in self.subjects if it and not it.startswith(names.CONTAINERS)]
        implied = [it for each in self.subjects for it in (each, *implied_by(each))]
        return own + [it for it in (names.DEFAULT_ROLE, names.GUEST_ROLE) if it in implied]

    def allows(self, question: Question) -> Iterable[tuple[Rule, Outcome, bool]]:
        """Each grant or plain entry that matches, what it comes to, and whether the caller surely holds it.

        If not, its subject is a group or role whose members the schema decides.
        """
        app, sure = self.app, self.principals
        candidates: Collection[str] = sure
        if self.by_schema:
            if not self.schema.keeps_members:
                own = self.subjects[: len(self.subjects) - len(claimed_among(self.subjects))]
                sure = tuple(it for each in own for it in (each, *implied_by(each)) if it)
            listed = app.entries.by_action.get(question.action, {}).get(question.resource, ())
            candidates = {*sure, *app.grants.groups, *(it for it in listed if it.startswith(names.CONTAINERS))}
            spend(len(candidates) // 8)
        rules = self._matching(question, candidates)
        if self.by_schema:
            rules.sort(key=lambda rule: rule.position)
        yield from ((it, self._of_rule(it, question), it.subject in sure) for it in rules)
        if (question.kind, question.action) not in self.schema.subtracted:
            return
        if "client" not in filling_for(question, None):
            # Like a deny, a grant that excludes must not be shed by leaving out the client ID.
            unfilled = replace(question, context=None)
            for rule in matching_rules(app, unfilled, self.identity, candidates, self.now, False, Leniency.CONDITIONS):
                if CLIENT in rule.resource and rule not in rules and self._of_rule(rule, question) is not False:
                    yield rule, failed(_of_grant(rule), _NO_CLIENT), rule.subject in sure
        if question.dotted:
            for rule in (it for each in candidates for it in app.grants.newest_of(each)):
                spend(1 + len(rules) // 8)
                may_exclude = question.action in rule.actions and rule.is_live(self.now) and rule not in rules
                if may_exclude and touches_if_dotted(app, rule, question, self.identity):
                    yield rule, SPELT_ALIKE, rule.subject in sure

    def of_tuple(self, entry: EntryRule) -> Outcome:
        """For one that has a condition which the schema admits there."""
        condition = self.schema.model.conditions[entry.condition or ""]
        if not condition.admits(entry.values):
            return False
        outcome = condition.evaluate(entry.values, self.context)
        return failed(condition.name, outcome) if isinstance(outcome, Failure) else outcome

    def denial(self, question: Question, principals: Collection[str]) -> Unknown | None:
        """What a deny makes of a relation on the way."""
        rule = applying_deny(self.app, question, self.identity, principals, self.now, False)
        if rule is None:
            return None
        return Unknown(Why.DENIED, f"a deny for {rule.subject} on {rule.resource} refuses it", deny=rule)

    def of_exclusion(self, question: Question, excluded: Step) -> Unknown | None:
        """What holds back a `but not` on the resource that is asked about. It is judged by that one name."""
        is_one = question.kind != "topic" or not (
            question.name[:1] == "$" or (question.dotted and "." in question.name)
        )
        return None if is_one and not question.is_wide else _WIDE

    def _matching(self, question: Question, principals: Collection[str]) -> list[Rule]:
        found = matching_rules(self.app, question, self.identity, principals, self.now, False, Leniency.CONDITIONS)
        if question.context is not None or not any(CLIENT in it.resource for it in found):
            return found
        # Without a context, that leniency lets `${client}` match.
        asked = replace(question, context={})
        return matching_rules(self.app, asked, self.identity, principals, self.now, False, Leniency.CONDITIONS)

    def _of_rule(self, rule: Rule, question: Question) -> Outcome:
        if not isinstance(rule, GrantRule) or not rule.condition:
            return True
        outcome = grant_outcome(self.app, rule, question, self.identity, self.now)
        if isinstance(outcome, Failure):
            return failed(_of_grant(rule), outcome)
        return outcome


def is_userset(schema: Outline, question: Question) -> bool:
    """People choose their own names, so `user:ann#friend` is a userset only if the question says so."""
    named, _, relation = (question.subject or "").partition("#")
    if question.token_id is not None or (named.partition(":")[0], relation) not in schema.expressions:
        return False
    return question.literal or not named.startswith((*names.IDENTITIES, "token:"))


def _of_grant(rule: Rule) -> str:
    return f"of the grant for {rule.subject} on {rule.resource}"


def failed(condition: str, failure: Failure) -> Unknown:
    what = f"lacks {failure.missing}" if failure.missing else f"cannot be judged: {failure.detail}"
    return Unknown(Why.FAILED, f"the condition {condition} {what}", failure)
