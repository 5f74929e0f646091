"""Records failed logins. Strangers cause them, so a row holds only names that the app already knows."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import cast, get_args

from grantlog import names
from grantlog.aggregates.suspension import works
from grantlog.domain.refusals import Refusal, Unauthenticated
from grantlog.storage.vault import digest_id
from projections.decision_log.row import Via
from projections.views.app_view import AppView
from service.auth.failures import TooManyFailures
from service.auth.guesses import current_request
from service.node import Node

_WAYS = {**{name: name for name in get_args(Via)}, "usergrid": "easemob", "stores": "openfga"}
_WAYS |= {"forward-auth": "gateway", "access": "authzen"}


def failed_login(node: Node, app: AppView | None, cause: str, subject: str | None = None) -> None:
    """By the way in of the request that is being answered. An app that does not exist has no rows."""
    if app is not None and app.exists:
        node.decisions.refused(app, _way_in(), (known_subject(app, subject), cause, None))


def failed_token(node: Node, app: AppView | None, value: str) -> None:
    """For a key or a token that did not work."""
    token = None if app is None else app.tokens.get(digest_id(value))
    if app is None or token is None:
        return failed_login(node, app, "bad_token")
    is_suspended = token.is_live(now := node.now()) and not works(app, token, now)
    return failed_login(node, app, "suspended" if is_suspended else "bad_token", token.as_subject)


@contextmanager
def logging_in(node: Node, app: AppView | None, wrong: str, subject: str | None = None) -> Iterator[None]:
    """Record the block's refusal of a credential. `wrong` is the cause where the refusal has no better one."""
    try:
        yield
    except (Unauthenticated, TooManyFailures) as refusal:
        failed_login(node, app, login_cause(refusal, wrong), subject)
        raise


def login_cause(refusal: Refusal, wrong: str) -> str:
    return wrong if refusal.code in ("login_failed", Unauthenticated.code) else refusal.code


def known_subject(app: AppView, subject: str | None) -> str | None:
    """None for a name that the app has never heard of, which may be a password typed in the wrong place."""
    if subject is None:
        return None
    if subject.startswith("token:"):
        token = app.tokens.get(subject.removeprefix("token:"))
        if token is None:
            return None
        return token.holder if (token.holder or "").startswith(names.IDENTITIES) else subject
    is_known = app.subjects.get(subject) or subject in app.suspended or app.has_rules(subject)
    return subject if is_known or app.members.find("member", subject) else None


def _way_in() -> Via:
    request = current_request.get()
    first, *rest = (request.path if request is not None else "/").split("/", 5)[1:]
    named = rest[2] if first == "v1" and len(rest) > 2 else first
    return cast("Via", _WAYS.get(named, "api"))
