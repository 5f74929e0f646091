"""Refusals as OpenFGA's `{code, message}`."""

from aiohttp import web

from grantlog.domain import refusals
from grantlog.domain.refusals import NotFound, Refusal, Unauthenticated
from grantlog.openfga.refusals import Coded, StoreInUse, StoreNotFound
from service.http import problems
from service.http.replies import json_response


class TokenMissing(Unauthenticated):
    code = "bearer_token_missing"

    def __init__(self) -> None:
        super().__init__("send Authorization: Bearer KEY")


class UndefinedEndpoint(NotFound):
    code = "undefined_endpoint"


_AS_THEY_ARE = (Coded, StoreInUse, StoreNotFound, TokenMissing, UndefinedEndpoint)
_CODES: dict[type[Refusal], str] = {
    refusals.Invalid: "validation_error",
    refusals.IdempotencyKeyReused: "validation_error",
    refusals.TooLarge: "exceeded_entity_limit",
    refusals.Unauthenticated: "unauthenticated",
    refusals.Forbidden: "forbidden",
    refusals.NotFound: StoreNotFound.code,
    refusals.Conflict: "Aborted",
    refusals.Overloaded: "resource_exhausted",
    refusals.Unavailable: "unavailable",
    Refusal: "internal_error",
}


def code_of(refusal: Refusal) -> str:
    if isinstance(refusal, _AS_THEY_ARE):
        return refusal.code
    return next(_CODES[kind] for kind in type(refusal).__mro__ if kind in _CODES)


def render(refusal: Refusal) -> web.Response:
    return json_response({"code": code_of(refusal), "message": str(refusal)}, problems.status_of(refusal))
