"""Why one recorded decision came out as it did."""

import msgspec
from msgspec.structs import replace

from grantlog.domain.callers import Right
from grantlog.domain.refusals import Invalid, NotFound
from projections.decision_log import search
from projections.decision_log.row import Decision, DecisionReply
from projections.questions import Question, ask
from service.api.checks import Answer, answers_from_log
from service.http.as_of import Moment
from service.http.routing import Call, Routes

routes = Routes()

_OWN_CAUSES = {
    "login_ended": "the client had no login that still stood, and had to connect again",
    "session_revoked": "its client ID's session may have held a subscription that it was not allowed",
    "other_client_id": "its subject may use one client ID, and this was another",
    "broker_rule": "it is among what no client of this broker may do",
    "dialect_rule": "the dialect's own rules keep this route, or this use of it, for other callers",
    "dialect_closed": "the app had not opened this dialect to such a caller",
    "restricted": "it would have got round a deny, a suspension or a condition, which only a manager may do",
    "overloaded": "too many requests were waiting",
    "invalid": "the request was malformed",
    "unavailable": "no answer could be reached",
    "each_delivery": "no rule covered this subscription, but each message to it is decided too",
}
"""Those that settle a request whatever the rules say."""
_UNASKED = "dialect_rule", "dialect_closed", "restricted"
"""Their rows name a route, of which the rules know nothing."""
_OF_LOGINS = {
    "bad_password": "the password was wrong",
    "bad_token": "the token or key was unknown, had ended, was someone else's, or is not taken there",
    "bad_jwt": "the JWT counted for nothing",
    "bad_secret": "the secret was wrong",
    "bad_cookie": "the identity server did not accept the cookie",
    "unknown_subject": "nobody was registered by that name",
    "suspended": "the subject was suspended",
    "too_many_failures": "too many logins had failed before it",
}


class DecisionNotFound(NotFound):
    code = "decision_not_found"

    def __init__(self) -> None:
        super().__init__("this app has no such decision; it may have been erased, or be too old to be kept")


class ExplainedDecision(msgspec.Struct):
    """`rules` is a check with `explain` at the row's position and time, or null if no rule could be asked.

    `reason` is null if that tells the whole story. Otherwise it says what else settled it, or what was not kept.
    """

    decision: DecisionReply
    reason: str | None
    rules: Answer | None


@routes.native("GET", "/v1/apps/{app}/decisions/{id}/explanation", Right.AUDIT)
async def explain_decision(call: Call) -> ExplainedDecision:
    """Explain a recorded decision as things stood then."""
    given = call.request.match_info["id"]
    is_id = given.isascii() and given.isdigit() and len(given) <= 18
    if not is_id or (row := await search.by_id(call.node.database, call.app.id, int(given))) is None:
        raise DecisionNotFound
    rules = None
    if (question := _question_of(row)) is not None:
        # The row may have come from a node that was ahead of this one.
        await call.node.follower.fresh()
        moment = Moment(min(row.position, call.node.views.position), row.time)
        [rules] = await answers_from_log(call, moment, [question], [True])
    return ExplainedDecision(DecisionReply.of(row), _beyond_the_rules(row, rules), rules)


def _question_of(row: Decision) -> Question | None:
    """A request that was turned away before the rules is recorded as it came, and may name nothing that they know."""
    question = row.question(even_so=True)
    if question is None or row.asked.repeatable:
        return question
    if row.cause in _UNASKED or (row.cause in ("broker_rule", "invalid") and question.kind != "topic"):
        return None
    try:
        read = ask(None, question.action, question.resource)
    except Invalid:
        return None
    if row.cause in _OWN_CAUSES and question.context is None:
        return replace(read, subject=question.subject, context={"client_id": row.client} if row.client else None)
    return question


def _beyond_the_rules(row: Decision, rules: Answer | None) -> str | None:
    asked, outcome = row.asked, "allowed" if row.allowed else "refused"
    if row.cause in _OWN_CAUSES:
        return f"it was {outcome} at {row.via}, not by a rule ({row.cause}): {_OWN_CAUSES[row.cause]}"
    if row.resource is None:
        return f"the login failed ({row.cause}){f': {_OF_LOGINS[row.cause]}' if row.cause in _OF_LOGINS else ''}"
    if rules is None:
        return f"it was {outcome} ({row.cause}), and its name was not kept whole"
    if not asked.repeatable:
        return f"it was {outcome} ({row.cause}), but not by the rules alone, or a name was not kept whole"
    if asked.context_lost and (rules.allowed != row.allowed or not row.allowed):
        return f"it was {outcome} ({row.cause}); its context was not kept whole, so conditions may now judge otherwise"
    if rules.allowed == row.allowed:
        return None
    if asked.filtered:
        return f"it was {outcome} as a subscription of which each delivery is decided too"
    return f"it was {outcome} at {row.via} ({row.cause}), although the rules alone say otherwise"
