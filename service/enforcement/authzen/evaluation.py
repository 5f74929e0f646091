"""One decision, or many at one position."""

from contextlib import suppress
from typing import Annotated, Any, Literal, NamedTuple

import msgspec

from grantlog import limits
from grantlog.domain.refusals import Invalid
from projections.decision import decide
from projections.pacing import Steps, collect
from projections.questions import Question, ask
from projections.views.app_view import AppView
from service.enforcement.authzen.context import context_of
from service.enforcement.authzen.subject_types import SubjectTypes
from service.enforcement.authzen.wire import Action, AuthzenRoutes, Entity, Read, jwts_of
from service.http.batches import answer_all, record_all
from service.http.decoding import invalid
from service.node import Node

routes = AuthzenRoutes()

_ENDS_ON = {"execute_all": None, "deny_on_first_deny": False, "permit_on_first_permit": True}


class Evaluation(msgspec.Struct):
    subject: Entity
    action: Action
    resource: Entity
    context: dict[str, Any] | None = None


class Options(msgspec.Struct, frozen=True):
    evaluations_semantic: Literal["execute_all", "deny_on_first_deny", "permit_on_first_permit"] = "execute_all"


class Evaluations(msgspec.Struct):
    """Each of `evaluations` has the fields of one evaluation. Those that it lacks are taken from beside it."""

    subject: dict[str, Any] | None = None
    action: dict[str, Any] | None = None
    resource: dict[str, Any] | None = None
    context: dict[str, Any] | None = None
    evaluations: Annotated[list[dict[str, Any]], msgspec.Meta(max_length=limits.BATCH)] | None = None
    options: Options | None = None


class Decision(msgspec.Struct, omit_defaults=True):
    decision: bool
    context: dict[str, Any] | None = None


class Decisions(msgspec.Struct):
    evaluations: list[Decision]


class _Misnamed(NamedTuple):
    asked: Evaluation
    refusal: Invalid


@routes.endpoint("access_evaluation_endpoint", "evaluation", Evaluation)
async def evaluation(node: Node, app: AppView, body: Evaluation) -> Decision:
    """Decide one request. A denial is a 200 with `decision` false."""
    return _decide(node, app, body, await jwts_of(node, app, [body.subject]))


@routes.endpoint("access_evaluations_endpoint", "evaluations", Evaluations)
async def evaluations(node: Node, app: AppView, body: Evaluations) -> Decision | Decisions:
    """Decide many requests at one position. Without `evaluations`, it answers as for one."""
    defaults = _defaults(body)
    jwts = await jwts_of(node, app, [body.subject, *(item.get("subject") for item in body.evaluations or ())])
    if not body.evaluations:
        return _decide(node, app, _complete(defaults, body.context), jwts)
    node.quotas.add_checks(app.id, len(body.evaluations) - 1)
    ends_on = _ENDS_ON[(body.options or Options()).evaluations_semantic]

    def read(items: list[dict[str, Any]]) -> Steps[Question | Decision | _Misnamed]:
        for item in items:
            try:
                whole = _complete(defaults | item, body.context)
            except Invalid as refusal:
                yield _failed(refusal)
                continue
            try:
                yield _question(node, app, whole, jwts)
            except Invalid as refusal:
                yield _Misnamed(whole, refusal)

    asked = await collect(read(body.evaluations))
    questions = [it for it in asked if isinstance(it, Question)]
    verdicts, moment = await answer_all(node, app, questions, decide)
    decisions, given = [], 0
    for each in asked:
        if isinstance(each, Question):
            each, given = Decision(verdicts[given] is not None), given + 1
        elif isinstance(each, _Misnamed):
            each = _refuse(node, app, *each)
        decisions.append(each)
        if each.decision is ends_on:
            break
    await record_all(node, app, questions[:given], verdicts[:given], moment, "authzen")
    return Decisions(decisions)


def _defaults(body: Evaluations) -> dict[str, Any]:
    """The shared entities, each read once. A malformed one is left as it came, to fail the items that use it."""
    defaults = {}
    for name, kind in (("subject", Entity), ("action", Action), ("resource", Entity)):
        if (sent := getattr(body, name)) is not None:
            defaults[name] = sent
            with suppress(msgspec.ValidationError):
                defaults[name] = msgspec.convert(sent, kind)
    return defaults


def _complete(members: dict[str, Any], shared_context: dict[str, Any] | None) -> Evaluation:
    try:
        asked = msgspec.convert(members, Evaluation)
    except msgspec.ValidationError as error:
        raise invalid(error, Evaluation) from None
    if asked.context is None:
        asked.context = shared_context
    return asked


def _decide(node: Node, app: AppView, asked: Evaluation, jwts: Read) -> Decision:
    """AuthZEN allows any string as a type or an ID, so one that names nothing here is denied, not refused."""
    try:
        question = _question(node, app, asked, jwts)
    except Invalid as refusal:
        return _refuse(node, app, asked, refusal)
    verdict = decide(app, question, now := node.now())
    node.decisions.note(app, question, verdict, now, "authzen")
    return Decision(verdict is not None)


def _question(node: Node, app: AppView, asked: Evaluation, jwts: Read) -> Question:
    subject, resource = asked.subject.as_subject(node.part(SubjectTypes).of(app)), asked.resource.as_resource()
    token, presence_suffix = asked.subject.token(jwts), app.settings.presence_suffix
    question = ask(subject, asked.action.name, resource, token, presence_suffix, types=app.schema)
    question.context = context_of(
        asked.context, asked.subject.subject_properties, asked.action.properties, asked.resource.properties
    )
    return question


def _refuse(node: Node, app: AppView, asked: Evaluation, refusal: Invalid) -> Decision:
    named = f"{asked.resource.type}:{asked.resource.id}"
    node.decisions.refused(app, "authzen", (None, "invalid", None), asked.action.name, named)
    return _failed(refusal)


def _failed(refusal: Invalid) -> Decision:
    return Decision(False, {"error": {"status": 400, "message": str(refusal)}})
