"""Kii's media types, and the core's refusals as Kii's errors."""

import msgspec
from aiohttp import web

from grantlog.aggregates.app import AppNotFound
from grantlog.aggregates.entry import EntryExists, EntryNotFound, EntryProtected
from grantlog.aggregates.ownership import OwnerExists, OwnerNotFound
from grantlog.domain import refusals
from grantlog.domain.command import Result
from grantlog.domain.evasion import Restricted
from grantlog.domain.refusals import Refusal
from grantlog.kii.address import AddressTaken
from projections.dialects.admission import DialectClosed
from service.auth.passwords import LoginFailed
from service.decision_log.dialects import Recorded


class _Detailed(Refusal):
    """An error that only Kii has. Its body carries `details` beside the code and the message."""

    def __init__(self, error_code: str, message: str, **details: object) -> None:
        super().__init__(message)
        self.error_code = error_code
        self.details = details


class Missing(_Detailed, refusals.NotFound):
    pass


class Clash(_Detailed, refusals.Conflict):
    pass


class NotAllowed(_Detailed, refusals.Forbidden):
    pass


class Denied(NotAllowed, Recorded):
    pass


class NotSupported(Refusal):
    code = "not_supported"


_ERRORS: dict[type[Refusal], tuple[int, str]] = {
    refusals.Invalid: (400, "INVALID_INPUT_DATA"),
    LoginFailed: (400, "invalid_grant"),
    refusals.Forbidden: (401, "UNAUTHORIZED"),
    refusals.Unauthenticated: (403, "WRONG_TOKEN"),
    DialectClosed: (403, "DIALECT_CLOSED"),
    Restricted: (403, "RESTRICTED"),
    NotSupported: (403, "OPERATION_NOT_SUPPORTED"),
    AppNotFound: (404, "APP_NOT_FOUND"),
    EntryNotFound: (404, "ACL_NOT_FOUND"),
    OwnerNotFound: (404, "THING_OWNERSHIP_NOT_FOUND"),
    refusals.NotFound: (404, "NOT_FOUND"),
    AddressTaken: (409, "USER_ALREADY_EXISTS"),
    EntryExists: (409, "ACL_ALREADY_EXISTS"),
    EntryProtected: (409, "OPERATION_NOT_ALLOWED"),
    OwnerExists: (409, "THING_OWNERSHIP_ALREADY_EXISTS"),
    refusals.Conflict: (409, "OPERATION_NOT_ALLOWED"),
    refusals.TooLarge: (413, "INVALID_INPUT_DATA"),
    refusals.Overloaded: (429, "TOO_MANY_REQUESTS"),
    Refusal: (500, "UNDEFINED_ERROR"),
    refusals.Unavailable: (503, "TEMPORARY_UNAVAILABLE_ERROR"),
}

_MEDIA = {
    "UNAUTHORIZED": "UnauthorizedAccessException",
    "USER_NOT_FOUND": "UserNotFoundException",
    "GROUP_NOT_FOUND": "GroupNotFoundException",
    "THING_NOT_FOUND": "ThingNotFoundException",
    "TOPIC_NOT_FOUND": "TopicNotFoundException",
    "TOPIC_ALREADY_EXISTS": "TopicAlreadyExistsException",
}


def reply(value: object, media: str | None = None, status: int = 200) -> web.Response:
    """JSON, as `application/vnd.kii.MEDIA+json` if `media` is given."""
    # The JavaScript SDK URI-decodes a body before it parses it, and fails on a stray percent sign.
    body = msgspec.json.encode(value).replace(b"%", rb"\u0025")
    content_type = f"application/vnd.kii.{media}+json" if media else "application/json"
    return web.Response(body=body, status=status, content_type=content_type)


def done() -> web.Response:
    return web.Response(status=204)


def tokens_of(issued: Result) -> dict[str, object]:
    """A login, as the reply to a registration has it."""
    refresh = {"_refreshToken": issued["refresh_token"]} if "refresh_token" in issued else {}
    return {"_accessToken": issued["token"], **refresh}


def render(refusal: Refusal) -> web.Response:
    status, code = next(_ERRORS[kind] for kind in type(refusal).__mro__ if kind in _ERRORS)
    details: dict[str, object] = {}
    if isinstance(refusal, _Detailed):
        code, details = refusal.error_code, refusal.details
    elif isinstance(refusal, LoginFailed):
        details = {"error": code, "error_description": str(refusal)}
    return reply({"errorCode": code, "message": str(refusal), **details}, _MEDIA.get(code), status)
