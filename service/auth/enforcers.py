"""Authenticates a broker, a gateway or any other program that enforces decisions."""

from urllib.parse import quote

from aiohttp import web

from grantlog.domain.callers import Right
from grantlog.domain.refusals import Refusal, Unauthenticated
from projections.views.app_view import AppView
from service.auth.authentication import Authenticator
from service.node import Node

REASON_HEADER = "X-Grantlog-Reason"


async def enforced_app(node: Node, request: web.Request, key: str | None = None) -> AppView:
    """The app in the path, with fresh views, if the caller may check in it. Raises a `Refusal` otherwise.

    It counts as one check against the app's quota.

    `key` is an API key or the app's secret that came another way than in Authorization, which is then not read.
    """
    await node.follower.fresh()
    authenticator, app_id = node.part(Authenticator), request.match_info["app"]
    if key is None:
        (await authenticator.request(request, app_id)).require(Right.CHECK)
        return _admitted(node, app_id)
    app = node.views.apps.get(app_id)
    caller = None
    if app is not None and key:
        caller = await authenticator.header(key, app) or authenticator.bearer(key, app)
        caller = caller or await authenticator.app_secret(app, key) or await authenticator.admin_key(key)
    if caller is None:
        authenticator.note_failure(key, app)
        raise Unauthenticated("the key is missing, wrong, revoked or for another app")
    caller.require(Right.CHECK)
    return _admitted(node, app_id)


def _admitted(node: Node, app_id: str) -> AppView:
    node.quotas.admit_checks(app_id)
    return node.views.app(app_id)


def reason_header(refusal: Refusal) -> dict[str, str]:
    """Says why, where the enforcer's own format has no place for it."""
    return {REASON_HEADER: quote(f"{refusal.code}: {refusal}", safe=" :;,'/`$")}
