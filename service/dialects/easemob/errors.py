"""Refusals in Usergrid's error format."""

import time

from aiohttp import web

from grantlog.aggregates.app import AppNotFound
from grantlog.aggregates.subject import SubjectExists
from grantlog.domain.evasion import Restricted
from grantlog.domain.refusals import Conflict, Forbidden, Invalid, NotFound, Overloaded, Refusal, Unauthenticated
from projections.dialects.admission import DialectClosed
from service.auth.passwords import LoginFailed, LoginSuspended
from service.http import problems
from service.http.replies import json_response


class InvalidGrant(Unauthenticated):
    code = "invalid_grant"


class BadToken(Unauthenticated):
    code = "auth_bad_access_token"


class ExpiredToken(Unauthenticated):
    code = "expired_token"


class InvalidClient(Unauthenticated):
    code = "invalid_client"


class OnlyForTheClient(Forbidden):
    pass


class NoSuchRoute(NotFound):
    def __init__(self) -> None:
        super().__init__("there is no such route; Grantlog keeps users, groups and roles, and no other collection")


class RoleNotFound(NotFound):
    code = "entity_not_found"


_ERRORS: dict[type[Refusal], tuple[int, str]] = {
    LoginFailed: (400, "invalid_grant"),
    InvalidGrant: (400, "invalid_grant"),
    BadToken: (401, "auth_bad_access_token"),
    InvalidClient: (401, "invalid_client"),
    OnlyForTheClient: (403, "forbidden"),
    ExpiredToken: (401, "expired_token"),
    Unauthenticated: (401, "auth_invalid"),
    Forbidden: (401, "unauthorized"),
    DialectClosed: (403, "dialect_closed"),
    Restricted: (403, "restricted"),
    SubjectExists: (400, "duplicate_unique_property_exists"),
    Conflict: (400, "illegal_argument"),
    Invalid: (400, "illegal_argument"),
    AppNotFound: (404, "organization_application_not_found"),
    RoleNotFound: (404, "entity_not_found"),
    NotFound: (404, "service_resource_not_found"),
    Overloaded: (429, "too_many_requests"),
}
_DESCRIPTIONS: dict[type[Refusal], str] = {
    LoginFailed: "invalid username or password",
    LoginSuspended: "user not activated",
}
"""Usergrid's own words, which clients compare."""


def render(refusal: Refusal) -> web.Response:
    known = (_ERRORS[kind] for kind in type(refusal).__mro__ if kind in _ERRORS)
    status, error = next(known, (problems.status_of(refusal), refusal.code))
    if isinstance(refusal, Invalid) and refusal.detail == "is required":
        error = "required_property_not_found"
    description = _DESCRIPTIONS.get(type(refusal), str(refusal))
    body: dict[str, object] = {"error": error, "error_description": description}
    if error != "invalid_grant":
        exception = f"{error.title().replace('_', '')}Exception"
        body |= {"exception": exception, "timestamp": int(time.time() * 1000), "duration": 0}
    return json_response(body, status)
