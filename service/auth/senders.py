"""Tells a stranger from a caller with credentials, on any route and before the body is read."""

from aiohttp import hdrs, web

from grantlog.domain.callers import Right
from projections.views.app_view import AppView
from service.auth.authentication import Authenticator, basic_of, bearer_of
from service.auth.delegated_login import DelegatedLogin
from service.auth.sign_on.sessions import Sessions
from service.node import Node

# Where brokers and dialects put a key or a token, if not in Authorization.
_PARAMETERS = ("key", "access_token", "client_secret")


class Senders:
    """Get it with `node.part(Senders)`."""

    def __init__(self, node: Node) -> None:
        self._node = node

    async def is_known(self, request: web.Request, app_id: str | None) -> bool | None:
        """Whether any of the request's credentials work for the app, or None if it shows none.

        A credential that was just revoked may pass, so this must never stand in for authentication.
        """
        node = self._node
        if signed_on := await node.part(Sessions).of(request):  # First, so it is not tried as the app's secret.
            return signed_on.rights.on(app_id) > Right.LOGIN
        given = [request.headers.get(hdrs.AUTHORIZATION), *map(request.query.get, _PARAMETERS)]
        shown = [_value_of(each) for each in given if each]
        position = node.views.position
        # The views as they are come first, since a `cached` check is answered without the database.
        if await self._any_works(shown, app_id):
            return True
        await node.follower.fresh()
        if node.views.position != position and await self._any_works(shown, app_id):
            return True
        app = self._app(app_id)
        if app is not None and await node.part(DelegatedLogin).caller(request, app):
            return True
        return False if shown else None

    async def _any_works(self, values: list[str], app_id: str | None) -> bool:
        authenticator, app = self._node.part(Authenticator), self._app(app_id)
        for value in values:
            if authenticator.bearer(value, app) or (app is not None and await authenticator.app_secret(app, value)):
                return True
            if await authenticator.admin_key(value):
                return True
        return False

    def _app(self, app_id: str | None) -> AppView | None:
        return self._node.views.apps.get(app_id or "")


def _value_of(credential: str) -> str:
    """The key, token or secret itself. Basic's user is passed over, since a dialect may have its own client ID."""
    basic = basic_of(credential)
    return basic[1] if basic else bearer_of(credential) or credential
