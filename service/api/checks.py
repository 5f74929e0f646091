"""May this subject do this action on this resource?"""

import functools
import time
from collections.abc import Sequence
from itertools import compress
from operator import attrgetter
from typing import Annotated, Any, Literal

import msgspec

from grantlog import limits, names
from grantlog.aggregates.app import AppNotFound
from grantlog.domain.callers import Right
from grantlog.domain.refusals import Invalid
from grantlog.schema.outline import Outline
from projections.decision import decide
from projections.decision_log.causes import Verdict
from projections.explanation import Explanation, explain
from projections.pacing import SLICE_SECONDS, Steps, chunks, collect, pause
from projections.past.partial_view import PartialView
from projections.questions import Question, ask
from projections.views.app_view import AppView
from service.api.causes import name_causes
from service.auth.jwts import Jwts
from service.http.as_of import Moment, query_at, resolve, schema_at
from service.http.batches import answer_all, record_all
from service.http.routing import Call, Routes

routes = Routes()

CHECK_PATH = "/v1/apps/{app}/check"

Consistency = Literal["default", "cached"]


class Asked(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    """Without `subject` and `token`, the caller has no identity. `token` may be a JWT of one of the app's issuers.

    With `encoded_slashes`, a `%2F` in a path is part of its segment. Otherwise such a path is denied.
    `context` is what conditions see of the request, and its `client_id` fills `${client}`.
    """

    action: str
    resource: str
    subject: str | None = None
    token: str | None = None
    explain: bool = False
    encoded_slashes: bool = False
    context: dict[str, Any] | None = None


class Check(Asked):
    consistency: Consistency = "default"
    at: int | str | None = None


class Checks(msgspec.Struct, forbid_unknown_fields=True):
    checks: Annotated[list[Asked], msgspec.Meta(max_length=limits.BATCH)]
    explain: bool = False
    consistency: Consistency = "default"
    at: int | str | None = None


class Answer(msgspec.Struct, omit_defaults=True, frozen=True, gc=False):
    allowed: bool
    explanation: Explanation | None = None


class CheckReply(msgspec.Struct, omit_defaults=True, gc=False):
    allowed: bool
    position: int
    explanation: Explanation | None = None


class ChecksReply(msgspec.Struct):
    results: list[Answer]
    position: int


_ALLOWED, _DENIED = Answer(True), Answer(False)


@routes.native("POST", CHECK_PATH, Right.CHECK)
async def check(call: Call, body: Check) -> CheckReply:
    """Decide one request. A denial is a 200 with `allowed` false."""
    node, app = call.node, call.app
    node.quotas.admit_checks(app.id)
    token = None if body.token is None else await node.part(Jwts).shown(app, body.token)
    if body.at is None and not body.explain and not body.encoded_slashes:
        allowed = node.allows(app, body.subject, body.action, body.resource, token, body.context)
        return CheckReply(allowed, node.views.position)
    question = ask(
        body.subject,
        body.action,
        body.resource,
        token,
        app.settings.presence_suffix,
        body.encoded_slashes,
        body.context,
        await _types(call, body.at, [body]),
    )
    reply = await _answer(call, app, [question], [body.explain], body.at)
    return CheckReply(reply.results[0].allowed, reply.position, reply.results[0].explanation)


@routes.native("POST", "/v1/apps/{app}/checks", Right.CHECK)
async def checks(call: Call, body: Checks) -> ChecksReply:
    """Decide up to 1,000 requests at one position."""
    app = call.app
    call.node.quotas.admit_checks(app.id, len(body.checks))
    presence_suffix, types = app.settings.presence_suffix, await _types(call, body.at, body.checks)
    jwts = await call.node.part(Jwts).all_shown(app, map(attrgetter("token"), body.checks))
    questions: list[Question] = []

    def read() -> Steps[None]:
        for some in chunks(body.checks, 10):
            for each in some:
                token = jwts.get(each.token, each.token) if jwts else each.token
                slashes, context = each.encoded_slashes, each.context
                questions.append(
                    ask(each.subject, each.action, each.resource, token, presence_suffix, slashes, context, types)
                )
            yield None

    try:
        await collect(read())
    except Invalid as refusal:
        refusal.within("checks", len(questions))
        raise
    return await _answer(call, app, questions, [body.explain or each.explain for each in body.checks], body.at)


async def _types(call: Call, at: int | str | None, asked: Sequence[Asked]) -> Outline | None:
    """The schema whose types a subject may have. It also admits the caller to the past."""
    if at is None:
        return call.app.schema
    call.caller.require(Right.AUDIT)
    await call.node.follower.fresh()
    if all(each.subject is None or each.subject.startswith(names.NAMED_SUBJECTS) for each in asked):
        return None
    return await schema_at(call.node, call.app, at)


async def _answer(
    call: Call, app: AppView, questions: list[Question], explained: list[bool], at: int | str | None
) -> ChecksReply:
    if at is not None:
        moment = await resolve(call.node, at)
        return ChecksReply(await answers_from_log(call, moment, questions, explained), moment.position)

    wanted = list(compress(range(len(questions)), explained))
    if wanted:
        to_explain = {id(questions[index]) for index in wanted}

        def judge(view: AppView, question: Question, now: float) -> tuple[Verdict, Answer]:
            verdict = decide(view, question, now)
            if id(question) in to_explain:
                return verdict, Answer(*explain(view, question, now))
            return verdict, _DENIED if verdict is None else _ALLOWED

        judged, (position, now) = await answer_all(call.node, app, questions, judge)
        verdicts, answers = [it[0] for it in judged], [it[1] for it in judged]
    else:
        verdicts, (position, now) = await answer_all(call.node, app, questions, decide)
        answers = [_DENIED if verdict is None else _ALLOWED for verdict in verdicts]
    await record_all(call.node, app, questions, verdicts, Moment(position, now))
    # The live view has dropped the expired grants that the explanation of a denial should name.
    if denials := [index for index in wanted if not answers[index].allowed]:
        asked = [questions[index] for index in denials]
        again = await _from_log(call, Moment(position, now), asked, [True] * len(denials), whole=False)
        for index, answer in zip(denials, again, strict=False):
            if not answer.allowed:
                answers[index] = answer
        await name_causes(call, Moment(position, now), questions, answers)
    return ChecksReply(answers, position)


async def answers_from_log(
    call: Call, moment: Moment, questions: list[Question], explained: list[bool]
) -> list[Answer]:
    answers = await _from_log(call, moment, questions, explained)
    await name_causes(call, moment, questions, answers)
    return answers


async def _from_log(
    call: Call, moment: Moment, questions: list[Question], explained: list[bool], whole: bool = True
) -> list[Answer]:
    """Without `whole`, there are no answers if they would take a whole view of the past."""
    try:
        partial = await PartialView.open(call.node.store, call.app.id, moment.position)
    except AppNotFound:
        reason = "the app did not exist yet"
        return [
            Answer(False, Explanation(reason, question.action, question.resource) if wanted else None)
            for question, wanted in zip(questions, explained, strict=True)
        ]

    def answer(view: AppView, index: int) -> Answer:
        allowed, explanation = explain(view, questions[index], moment.now)
        return Answer(allowed, explanation if explained[index] else None)

    def all_answers(view: AppView, _: float) -> Steps[Answer]:
        return (answer(view, index) for index in range(len(questions)))

    if not await partial.can_serve():
        return (await query_at(call.node, call.app, moment, all_answers, None))[0] if whole else []
    answers, pause_at = [], time.perf_counter() + SLICE_SECONDS
    for index, question in enumerate(questions):
        await partial.cover(question, moment.now)
        answers.append(await partial.read(functools.partial(answer, partial.view, index)))
        if time.perf_counter() > pause_at:
            await pause()
            pause_at = time.perf_counter() + SLICE_SECONDS
    return answers
