"""What a rule's condition makes of a question."""

from collections.abc import Iterator

from msgspec.structs import replace

from grantlog.aggregates.scoped_rule import ScopedRule
from grantlog.conditions import Failure, Party, condition_of
from grantlog.names import spellings
from projections.questions import Question
from projections.rules.principals import context_for
from projections.rules.synonyms import denied_readings, meant_by, paths_taken_for
from projections.views.app_view import AppView

_MANY = Failure("it reads `resource`, and this is about many", None)


def outcome_of(app: AppView, rule: ScopedRule, question: Question, identity: str | None, now: float) -> bool | Failure:
    """Test it with `is True` or `is False`. A failure keeps an allow from applying, and makes a deny apply.

    A deny's condition is false only if it is false of every resource that the name can be taken for.
    """
    if rule.condition is None:
        return True
    outcome = _evaluate(app, rule.condition, question, identity, now)
    if outcome is False and rule.RESTRICTS and "resource" in condition_of(rule.condition).reads:
        for resource in dict.fromkeys(_taken_for(app, question, identity)):
            other = replace(question, resource=resource, name=resource.partition(":")[2])
            if (outcome := _evaluate(app, rule.condition, other, identity, now)) is not False:
                break
    return outcome


def _taken_for(app: AppView, question: Question, identity: str | None) -> Iterator[str]:
    """The created resources that are spelt alike, or where there is none the plain spelling."""
    if question.kind == "path":
        if meant := meant_by(app, question, identity):
            yield meant.resource
        for path in paths_taken_for(app, question.name, identity):
            for plain in ("path:/" + "/".join(each) for each in spellings.of_request(path)):
                yield from app.resources.spelt_as(plain) or [plain]
    elif question.kind == "topic":
        for name in (*spellings.of_topic(question.name), *(it for _, it in denied_readings(app, question, identity))):
            yield (resource := f"topic:{name}")
            if question.dotted:
                yield from app.resources.spelt_as(plain := spellings.plainly(resource)) or [plain]


def _evaluate(app: AppView, stored: str, question: Question, identity: str | None, now: float) -> bool | Failure:
    condition, subject, resource = condition_of(stored), None, None
    if "subject" in condition.reads:
        registered = app.subjects.get(identity)
        subject = Party(identity if identity and ":" in identity else None, registered.attributes if registered else {})
    if "resource" in condition.reads:
        if question.is_wide:
            return _MANY
        created = app.resources.get(question.resource)
        resource = Party(question.resource, created.attributes if created else {}, created.tags if created else ())
    context = question.context if question.jwt is None else context_for(app, question, now)
    return condition.evaluate(context, subject, resource, now)
