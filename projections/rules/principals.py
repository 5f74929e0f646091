"""Whom a rule reaches: from a caller to the subjects whose rules it may use, and back."""

from collections import ChainMap
from collections.abc import Iterable
from typing import Any, NamedTuple, cast

from grantlog import names
from projections.pacing import Work, chunks
from projections.questions import Context, Question
from projections.views.app_view import AppView

BROAD = (names.ANYONE, names.AUTHENTICATED, names.DEFAULT_ROLE, names.GUEST_ROLE)
"""Subjects that stand for callers whom nobody can list."""


def subjects_of(app: AppView, question: Question, now: float) -> list[str | None]:
    """The subjects that the caller counts as. The first is the one that fills placeholders.

    A dead token, or one that belongs to someone else, counts for nothing. Whoever shows one and nothing else
    is `anyone`, but not a guest. A JWT is such a token, and the groups that it claims come last.
    """
    subject = question.subject
    if subject is None and question.token_id is None:
        return [None]
    if (jwt := question.jwt) is not None and subject is None and question.token_id == jwt.id:
        return [names.ANYONE] if jwt.fault_in(app, now) else [jwt.subject, *jwt.groups]
    token_ids = [question.token_id]
    if subject is not None and subject.startswith("token:"):
        token_ids.insert(0, subject.removeprefix("token:"))
        subject = None
    claimed: tuple[str, ...] = ()
    if jwt is not None and jwt_fault(app, question, now) is None:
        subject, claimed = jwt.subject, jwt.groups
    tokens: list[str | None] = []
    for token_id in token_ids:
        token = app.tokens.get(token_id)
        if token is None or not token.is_live(now):
            continue
        if token.holder is not None and token.holder.startswith(names.IDENTITIES):
            if subject not in (None, token.holder):
                continue
            subject = token.holder
        tokens.append(token.as_subject)
    return [subject, *tokens, *claimed] if subject is not None else tokens or [names.ANYONE]


def claimed_among(subjects: list[str | None]) -> list[str]:
    """Of what `subjects_of` gave, the groups that a JWT claims."""
    return [it for it in subjects[1:] if it is not None and it.startswith("group:")]


def jwt_fault(app: AppView, question: Question, now: float) -> str | None:
    """Why the JWT that the question shows counts for nothing, if so."""
    jwt, named = question.jwt, question.subject
    assert jwt is not None
    if fault := jwt.fault_in(app, now):
        return fault
    if named is not None and named.startswith("token:"):
        token = app.tokens.get(named.removeprefix("token:"))
        holder = token.holder if token is not None and token.is_live(now) else None
        named = holder if holder is not None and holder.startswith(names.IDENTITIES) else None
    return None if named in (None, jwt.subject) else "it is someone else's"


def is_discredited(app: AppView, question: Question, now: float) -> bool:
    """Whether it names a subject and shows a JWT that counts for nothing.

    To judge that subject alone would lift the denies of the JWT's groups, and pass a forgery for proof.
    """
    if question.jwt is None or question.jwt.unexpected or question.subject is None:
        return False
    return jwt_fault(app, question, now) is not None


def context_for(app: AppView, question: Question, now: float) -> Context | None:
    """What conditions see. Beside a JWT, `claims` are its own if it counts, and otherwise there are none."""
    if question.jwt is None:
        return question.context
    given = question.context or {}
    if jwt_fault(app, question, now) is None:
        return ChainMap({"claims": question.jwt.claims}, cast("dict[str, Any]", given))
    return {key: given[key] for key in given if key != "claims"} if "claims" in given else given


def principals_of(app: AppView, subjects: list[str | None], now: float) -> tuple[str, ...]:
    """Every subject whose rules a caller that counts as these may use."""
    if len(subjects) == 1:
        return app.members.principals(subjects[0], now)
    found: list[str] = []
    for name in subjects:
        found += app.members.principals(name, now)
    return tuple(dict.fromkeys(found))


def own_principals(app: AppView, subjects: Iterable[str], now: float) -> list[str]:
    """The principals that these have by name or membership, and not for being one of many."""
    return [principal for principal, _ in app.members.above(subjects, now)]


def expand(app: AppView, principals: Iterable[str], groups: bool = False) -> Work[dict[str, None]]:
    """These subjects with all members in place of groups and roles, and with the tokens that log any of them in.

    A member whose deadline has just passed may be among them.
    """
    found: dict[str, None] = {}
    for chunk in chunks(app.members.below(principals), 1_000):
        for subject, _ in chunk:
            if groups or subject in BROAD or not subject.startswith(names.CONTAINERS):
                found[subject] = None
                for token in app.tokens.find("holder", subject):
                    found[token.as_subject] = None
        yield None
    return found


class SubjectPrincipals(NamedTuple):
    """A subject as listings take it: one of the `BROAD` ones stands for its callers. None is one with no identity."""

    subjects: list[str | None]
    principals: tuple[str, ...]

    @classmethod
    def of(cls, app: AppView, subject: str | None, now: float) -> "SubjectPrincipals":
        subjects = subjects_of(app, Question(subject, None, "", "", "", ""), now)
        if subject == names.DEFAULT_ROLE:
            subjects.append(names.AUTHENTICATED)  # It stands for every user, and users are that too.
        return cls(subjects, principals_of(app, subjects, now))
