"""What a rule's condition makes of a question."""

from grantlog.conditions import Failure, Party, condition_of
from projections.questions import Question
from projections.views.app_view import AppView

_MANY = Failure("it reads `resource`, and this is about many", None)


def outcome_of(app: AppView, stored: str, question: Question, identity: str | None, now: float) -> bool | Failure:
    """Test it with `is True` or `is False`. A failure keeps an allow from applying, and makes a deny apply."""
    condition, subject, resource = condition_of(stored), None, None
    if "subject" in condition.reads:
        registered = app.subjects.get(identity)
        subject = Party(identity if identity and ":" in identity else None, registered.attributes if registered else {})
    if "resource" in condition.reads:
        if question.is_wide:
            return _MANY
        created = app.resources.get(question.resource)
        resource = Party(question.resource, created.attributes if created else {}, created.tags if created else ())
    return condition.evaluate(question.context, subject, resource, now)
