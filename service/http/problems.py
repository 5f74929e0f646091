"""Refusals as RFC 9457 problem documents."""

from http import HTTPStatus

import msgspec
from aiohttp import web

from grantlog.domain import refusals
from grantlog.domain.refusals import Refusal

CONTENT_TYPE = "application/problem+json"


class Internal(Refusal):
    code = "internal"

    def __init__(self) -> None:
        super().__init__("the server failed; its log has the details")


class MethodNotAllowed(Refusal):
    code = "method_not_allowed"


_STATUSES: dict[type[Refusal], int] = {
    refusals.Invalid: 400,
    refusals.Unauthenticated: 401,
    refusals.Forbidden: 403,
    refusals.NotFound: 404,
    MethodNotAllowed: 405,
    refusals.Conflict: 409,
    refusals.TooLarge: 413,
    refusals.IdempotencyKeyReused: 422,
    refusals.Overloaded: 429,
    Internal: 500,
    refusals.Unavailable: 503,
}


class Problem(msgspec.Struct, omit_defaults=True):
    type: str
    title: str
    status: int
    code: str
    detail: str
    field: str | None = None
    index: int | None = None


def status_of(refusal: Refusal) -> int:
    return next(_STATUSES[kind] for kind in type(refusal).__mro__ if kind in _STATUSES)


def retry_headers(refusal: Refusal) -> dict[str, str]:
    if isinstance(refusal, refusals.Overloaded):
        return {"Retry-After": str(refusal.retry_after)}
    return {"Retry-After": "1"} if isinstance(refusal, refusals.Unavailable) else {}


def render(refusal: Refusal) -> web.Response:
    status, headers = status_of(refusal), retry_headers(refusal)
    if status == 401:
        headers["WWW-Authenticate"] = 'Bearer realm="grantlog"'
    title = HTTPStatus(status).phrase
    problem = Problem("about:blank", title, status, refusal.code, str(refusal), refusal.field, refusal.index)
    return web.Response(body=msgspec.json.encode(problem), status=status, content_type=CONTENT_TYPE, headers=headers)
