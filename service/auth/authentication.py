"""Turns credentials into a `Caller`. The views must be fresh, or a revoked credential could pass."""

import asyncio
import base64
import hmac
from functools import lru_cache
from urllib.parse import unquote

from aiohttp import hdrs, web

from grantlog import limits
from grantlog.aggregates.suspension import works
from grantlog.aggregates.token import APP_HOLDER
from grantlog.domain.callers import ADMIN, Caller, Right
from grantlog.domain.refusals import Unauthenticated
from grantlog.passwords.hasher import hash_random
from grantlog.storage.vault import as_bytes, digest_id
from projections.views.app_view import AppView
from service.auth.delegated_login import DelegatedLogin
from service.auth.guesses import SecretGuesses, looks_issued
from service.auth.sign_on.sessions import Sessions
from service.decision_log.logins import failed_login, failed_token, logging_in
from service.node import Node

_SCOPES = {"check": Right.CHECK, "audit": Right.AUDIT, "manage": Right.MANAGE}
WRONG_CREDENTIALS = "these credentials are wrong, revoked, expired, suspended or for another app"


def bearer_of(header: str | None) -> str | None:
    scheme, _, value = (header or "").strip().partition(" ")
    return value.strip() or None if scheme.lower() == "bearer" else None


def basic_of(header: str | None) -> tuple[str, str] | None:
    scheme, _, value = (header or "").strip().partition(" ")
    if scheme.lower() != "basic":
        return None
    try:
        user, colon, password = base64.b64decode(value.strip(), validate=True).decode().partition(":")
    except ValueError:
        return None
    return (user, password) if colon else None


@lru_cache(maxsize=4096)
def _key_caller(key_id: str, name: str, scope: str) -> Caller:
    return Caller(f"key:{name}", _SCOPES[scope], None, ("key", key_id))


class Authenticator:
    """Get it with `node.part(Authenticator)`. A method returns None for credentials that do not work."""

    def __init__(self, node: Node) -> None:
        assert node.config.admin_key
        self._node = node
        self._admin_key = digest_id(node.config.admin_key)
        self._guesses = node.part(SecretGuesses)
        self._known_secrets: dict[str, tuple[str, bytes]] = {}
        """For each app, a secret's ID and a fast hash of it, so that Argon2 runs once and not on every call."""
        self._comparing: dict[tuple[str, bytes], asyncio.Task[bool]] = {}
        """Until a secret is known, the calls that show the same one share a comparison."""
        self._delegated = node.part(DelegatedLogin)
        self._sessions = node.part(Sessions)

    def at_once(self, request: web.Request, app_id: str | None) -> Caller | None:
        """What `request` gives for a good key or token in its usual spelling, without the cost of awaiting."""
        header = request.headers.get(hdrs.AUTHORIZATION, "")
        return self.bearer(header[7:], self._node.views.apps.get(app_id or "")) if header[:7] == "Bearer " else None

    async def native(self, request: web.Request, app_id: str | None) -> Caller:
        """The caller of a native route: the only kind on which a person's session counts. Raises a `Refusal`."""
        signed_on = await self._sessions.of(request)
        return await self.request(request, app_id) if signed_on is None else signed_on.caller(app_id)

    async def request(self, request: web.Request, app_id: str | None) -> Caller:
        """The caller by a key, a token, the app's secret or a delegated login. Raises `Unauthenticated`."""
        header = request.headers.get("Authorization")
        app = None if app_id is None else self._node.views.apps.get(app_id)
        if header is not None:
            if caller := await self.header(header, app):
                return caller
            self.note_failure(header, app)
            raise Unauthenticated(WRONG_CREDENTIALS)
        with logging_in(self._node, app, "bad_cookie"):
            if app is not None and (caller := await self._delegated.caller(request, app)):
                return caller
        raise Unauthenticated("send Authorization: Bearer KEY, or Basic with the app's ID and secret")

    async def header(self, header: str, app: AppView | None) -> Caller | None:
        if (value := bearer_of(header)) is not None:
            return self.bearer(value, app) or await self.admin_key(value)
        if app is not None and (basic := basic_of(header)) is not None and unquote(basic[0]) == app.id:
            return await self.app_secret(app, basic[1])
        return None

    def note_failure(self, credential: str, app: AppView | None) -> None:
        """Record that a request is refused for this Authorization header, or this bare key or secret."""
        if basic_of(credential) or credential.startswith("gls_"):
            failed_login(self._node, app, "bad_secret")
        else:
            failed_token(self._node, app, bearer_of(credential) or credential)

    def bearer(self, value: str, app: AppView | None) -> Caller | None:
        """The admin key, one of the app's API keys, or one of its tokens. Ask `admin_key` before refusing."""
        digest = digest_id(value)
        if hmac.compare_digest(digest, self._admin_key) and self._guesses.admits("admin", value):
            return ADMIN
        if app is None:
            return None
        if key := app.keys.get(digest):
            return _key_caller(key.id, key.name, key.scope)
        return self.token(value, app)

    def token(self, value: str, app: AppView) -> Caller | None:
        """A token that works acts as its holder, or as `token:ID` if it has none."""
        token = app.tokens.get(digest_id(value))
        if token is None or not works(app, token, self._node.now()):
            return None
        if token.holder == APP_HOLDER:
            return Caller(f"app:{app.id}", Right.MANAGE, None, ("token", token.id))
        subject = token.holder or token.as_subject
        return Caller(subject, Right.LOGIN, subject, ("token", token.id))

    async def admin_key(self, value: str) -> Caller | None:
        """For a value that `bearer` did not take, and that may be a guess. It may wait, or raise `Overloaded`."""

        async def compare() -> bool:
            return hmac.compare_digest(digest_id(value), self._admin_key)

        return ADMIN if not looks_issued(value) and await self._guesses.judge("admin", value, compare) else None

    async def app_secret(self, app: AppView, secret: str) -> Caller | None:
        """After many guesses from the request's source it may wait, or raise `Overloaded`."""
        shown = secret_id, _ = app.settings.secret_id, hash_random(secret)

        async def compare() -> bool:
            if (known := self._known_secrets.get(app.id)) and known[0] == secret_id:
                return hmac.compare_digest(known[1], shown[1])
            if shown not in self._comparing:
                self._comparing[shown] = asyncio.create_task(self._compare(app.id, secret_id, secret))
                self._comparing[shown].add_done_callback(lambda _: self._comparing.pop(shown))
            return await asyncio.shield(self._comparing[shown])

        known = self._known_secrets.get(app.id)
        is_known = known is not None and known[0] == secret_id and hmac.compare_digest(known[1], shown[1])
        if not (is_known and self._guesses.admits(secret_id, secret)):
            if not await self._guesses.judge(secret_id, secret, compare):
                return None
            if app.settings.secret_id != secret_id:  # It was rotated during the wait.
                return None
        return Caller(f"app:{app.id}", Right.APP, None, ("secret", secret_id))

    async def _compare(self, app: str, secret_id: str, secret: str) -> bool:
        stored = (await self._node.store.secrets.stored(app, [secret_id])).get(secret_id)
        if stored is None or len(secret) > limits.SECRET_BYTES:
            return False
        if (right := self._node.hasher.recall(stored, as_bytes(secret))) is None:
            right = await self._node.hasher.verify(stored, secret)
        if not right:
            return False
        self._known_secrets[app] = secret_id, hash_random(secret)
        return True
