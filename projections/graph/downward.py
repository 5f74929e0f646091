"""Whom a relation may reach. This only proposes: a subject has access once the decision function has judged it."""

from collections.abc import Iterable

from grantlog import names
from grantlog.schema.forms import MEMBER, form_of, is_membership, is_wildcard
from grantlog.schema.model import Computed, Direct, operands
from projections.pacing import Work, chunks
from projections.questions import Question
from projections.rules.holders import all_holders, holders_for
from projections.rules.principals import BROAD, expand
from projections.views.app_view import AppView
from projections.views.tuples import each_in


def is_broad(subject: str) -> bool:
    """Whether it stands for callers whom nobody can list."""
    return subject in BROAD or is_wildcard(subject)


class Downward:
    """Follows the graph from relations to every subject that is named below them, at any depth."""

    def __init__(self, app: AppView, now: float) -> None:
        assert app.schema is not None
        self._app, self._schema, self._now = app, app.schema, now
        self.subjects: dict[str, None] = {}
        """Users, things, tokens, other resources, wildcards and the broad subjects."""
        self.excluded: dict[str, None] = {}
        """Likewise, on the right side of `but not`. One may be in both."""
        self.groups: dict[str, None] = {}
        """The groups, roles and usersets that rules name on the way to `subjects`."""
        self.usersets: dict[str, None] = {}
        """Every relation on that way."""
        self.resources: set[str] = set()
        """Every resource whose rules were read."""
        self._seen: set[tuple[str, str, bool]] = set()
        self._waiting: list[tuple[Question, bool]] = []

    def add_question(self, question: Question, excluded: bool = False) -> None:
        if (key := (question.resource, question.action, excluded)) not in self._seen:
            self._seen.add(key)
            self.resources.add(question.resource)
            self._waiting.append((question, excluded))

    def add(self, resource: str, action: str, excluded: bool = False) -> None:
        kind, _, name = resource.partition(":")
        self.add_question(Question(None, None, action, kind, name, resource), excluded)

    def add_holder(self, subject: str, excluded: bool = False) -> None:
        """The subject of a grant, a plain entry or a membership."""
        if subject.startswith(names.CONTAINERS):
            self.add(subject, MEMBER, excluded)
            if not excluded:
                self.groups[subject] = None
        if subject in BROAD or not subject.startswith(names.CONTAINERS):
            self._name(subject, excluded)

    def add_named(self, subject: str, excluded: bool = False) -> None:
        """The subject of a tuple."""
        named, _, relation = subject.partition("#")
        if not relation:
            self._name(subject, excluded)
        elif (named.partition(":")[0], relation) in self._schema.expressions:
            self.add(named, relation, excluded)
            if not excluded:
                self.groups[named if is_membership(named, relation) else subject] = None

    def finish(self) -> Work[None]:
        while self._waiting:
            question, excluded = self._waiting.pop()
            resource, relation = question.resource, (question.kind, question.action)
            expression = self._schema.expressions.get(relation, Direct(()))
            if relation in self._schema.relations and not excluded and not question.is_wide:
                self.usersets[f"{resource}#{question.action}"] = None
            if is_membership(resource, question.action):
                # Grants may follow memberships that the schema does not count.
                for chunk in chunks(self._app.members.find("group", resource)):
                    for held in chunk:
                        self.add_holder(held.member, excluded)
                    yield None
            for operand, flipped in operands(expression):
                if isinstance(operand, Direct):
                    yield from self._add_direct(question, excluded != flipped)
                elif isinstance(operand, Computed):
                    self.add(resource, operand.relation, excluded != flipped)
                else:
                    for entry in each_in(self._app.tuples.objects.get(operand.link, {}).get(resource)):
                        if (entry.subject.partition(":")[0], operand.relation) in self._schema.relations:
                            self.add(entry.subject, operand.relation, excluded != flipped)
            yield None

    def _add_direct(self, question: Question, excluded: bool) -> Work[None]:
        app = self._app
        admitted = self._schema.admitted.get((question.kind, question.action), frozenset())
        slots = (it.get(question.action, {}).get(question.resource) for it in (app.tuples.objects, app.tuples.sets))
        for chunk in chunks([entry for slot in slots for entry in each_in(slot)]):
            for entry in chunk:
                if form_of(entry.subject, entry.condition) in admitted:
                    self.add_named(entry.subject, excluded)
            yield None
        makes_members = is_membership(question.resource, question.action)
        holders = [it.member for it in app.members.find("group", question.resource)] if makes_members else []
        if not (makes_members and (question.kind, MEMBER) in self._schema.relations):
            holders += yield from holders_for(app, question, self._now)
        for some in chunks(holders):
            for holder in some:
                self.add_holder(holder, excluded)
            yield None

    def _name(self, subject: str, excluded: bool) -> None:
        found = self.excluded if excluded else self.subjects
        if subject not in found:
            found[subject] = None
            for token in self._app.tokens.find("holder", subject):
                found[token.as_subject] = None


def callers_among(app: AppView, now: float, principals: Iterable[str]) -> Work[dict[str, None]]:
    """As `expand`, but in an app with a schema also for tuples' subjects, and for members that the schema gives."""
    if app.schema is None:
        return (yield from expand(app, principals))
    below = Downward(app, now)
    for chunk in chunks(principals):
        for each in chunk:
            # The same text can be a tuple's subject and a holder's name, and mean two things.
            is_userset = (each.partition(":")[0], each.partition("#")[2]) in app.schema.expressions
            if is_userset or app.tuples.names(each):
                below.add_named(each)
            if not is_userset or app.has_rules(each) or app.members.find("member", each):
                below.add_holder(each)
        yield None
    yield from below.finish()
    return below.subjects | below.excluded


def everyone_named(app: AppView, now: float) -> Work[dict[str, None]]:
    """Every subject that may have any access."""
    if app.schema is None:
        return (yield from expand(app, all_holders(app)))
    named = [it for it in app.tuples.subjects() if "#" not in it]
    return (yield from callers_among(app, now, [*all_holders(app), *named, *app.members.distinct("group")]))
