"""Declares Urbs's routes: under which of its APIs each lies, and who may call it."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from http import HTTPStatus

from aiohttp import web

from grantlog.domain.callers import Caller, Right
from grantlog.domain.refusals import Invalid, NotFound, Refusal, Unauthenticated
from projections.dialects.admission import require_served
from projections.urbs import rights as urbs_rights
from service.auth.authentication import Authenticator
from service.decision_log.dialects import recording_refusals
from service.decision_log.logins import failed_login
from service.dialects.urbs.call import Json, Permit, UrbsCall
from service.http import problems
from service.http.replies import json_response
from service.http.routing import Routes
from service.node import Node

Handler = Callable[[UrbsCall], Awaitable[Json]]

ROOT = "/urbs/{app}"
CONSOLE = "/api/v1"
# These three are urbs-setting's.
V1, V2, TOP = "/v1", "/v2", ""


class UnknownRoute(NotFound):
    code = "unknown_route"


def render(refusal: Refusal) -> web.Response:
    status = 421 if isinstance(refusal, UnknownRoute) else problems.status_of(refusal)
    return json_response({"error": HTTPStatus(status).phrase.replace(" ", ""), "message": str(refusal)}, status)


def owner(call: UrbsCall, now: float) -> None:
    """Of the object in the path."""
    urbs_rights.require_owner(call.app, call.caller, call.address, now)


def super_admin(call: UrbsCall, now: float) -> None:
    urbs_rights.require(call.caller, Right.MANAGE)


class UrbsRoutes(Routes):
    """One module's routes, which answer a refusal as Urbs does."""

    def __init__(self) -> None:
        super().__init__(render)

    def route(
        self,
        method: str,
        *paths: str,
        by: Permit | None = None,
        under: tuple[str, ...] = (CONSOLE, V1),
        for_people: bool = False,
    ) -> Callable[[Handler], Handler]:
        """The handler runs once the views are fresh and the caller is known, and returns the reply's body.

        `by` is who may make its change; a handler that only reads checks for itself. urbs-setting knows no owners or
        viewers, so its routes admit only programs, unless they are `for_people` too.
        """

        def register(handler: Handler) -> Handler:
            for api in under:
                self._add(method, [ROOT + api + path for path in paths], handler, by, api != CONSOLE, for_people)
            return handler

        return register

    def _add(
        self, method: str, paths: list[str], handler: Handler, by: Permit | None, direct: bool, for_people: bool
    ) -> None:
        @self.raw(method, *paths)
        async def handle(node: Node, request: web.Request) -> web.Response:
            await admit(node, request)
            call = UrbsCall(node, request, await _caller(node, request), b"", direct=direct, permit=by)
            with recording_refusals(call, "urbs"):
                if direct and not for_people:
                    urbs_rights.require_program(call.caller)
                response = json_response(await _answer(call, handler))
            response.headers["Cache-Control"] = "no-store"
            return response


async def admit(node: Node, request: web.Request) -> None:
    """Wait for fresh views, and refuse if the app does not serve Urbs."""
    await node.follower.fresh()
    if app := node.views.apps.get(request.match_info["app"]):
        require_served(app, "urbs")


async def _caller(node: Node, request: web.Request) -> Caller:
    caller = await node.part(Authenticator).request(request, request.match_info["app"])
    # With open registration, anyone could register an owner's uid and log in with a password.
    if caller.subject is not None and caller.credential is not None:
        failed_login(node, node.views.app(request.match_info["app"]), "bad_token", caller.subject)
        raise Unauthenticated("a login token does not work here; send the login cookie or the app's credentials")
    return caller


async def _answer(call: UrbsCall, handler: Handler) -> Json:
    """What is wrong with a request is told only to a caller who may make it.

    An owner is not asked for beforehand: a retry must get its first result even if that handed the object over.
    """
    if call.permit is super_admin:
        super_admin(call, call.node.now())
    try:
        return await handler(call)
    except Invalid:
        if call.permit is not None:
            with suppress(Invalid, NotFound):
                call.permit(call, call.node.now())
        raise
