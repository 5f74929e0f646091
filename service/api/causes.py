"""What an auditor is told of a denial, beyond what a `check` key is."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from grantlog.domain.callers import Right
from projections.causes.denials import Diagnosis
from projections.questions import Question
from service.http.as_of import Moment
from service.http.routing import Call

if TYPE_CHECKING:
    from service.api.checks import Answer


async def name_causes(call: Call, moment: Moment, questions: Sequence[Question], answers: Sequence["Answer"]) -> None:
    """Add to each explained denial. History, reasons and the rules on other names are audit data."""
    if call.caller.right >= Right.AUDIT:
        pairs = zip(questions, answers, strict=True)
        denials = ((question, it.explanation) for question, it in pairs if it.explanation and not it.allowed)
        await Diagnosis(call.node.store, call.node.views.timeline, call.app, *moment).add_to(denials)
