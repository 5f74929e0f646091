"""What an MQTT username and password stand for."""

from grantlog import names
from grantlog.aggregates.suspension import works
from grantlog.aggregates.token import APP_HOLDER
from grantlog.domain.refusals import Invalid, Unauthenticated
from grantlog.storage.vault import digest_id
from hooks.brokers.clients import Login
from projections.views.app_view import AppView
from service.auth.issuers.claims import is_readable
from service.auth.jwts import Jwts
from service.auth.passwords import Device, LoginFailed, Logins, LoginSuspended
from service.node import Node

_KINDS = (*names.IDENTITIES, "token:")


class JwtRefused(Unauthenticated):
    code = "jwt_refused"

    def __init__(self, fault: str, subject: str = "") -> None:
        """`subject` is given only if the signature holds."""
        super().__init__(f"the JWT counts for nothing: {fault}")
        self.subject = subject


def subject_of(username: str) -> str:
    """`user:ID`, `thing:ID` and `token:ID` are themselves. Any other name is a user's."""
    # As a segment of a URL, these would keep RabbitMQ's management API from finding the connection.
    if username in (".", ".."):
        raise Invalid("username", "must be written user:ID")
    return names.subject(username if username.startswith(_KINDS) else f"user:{username}", "username", _KINDS)


def vouched(app: AppView, username: str) -> Login:
    """A username on the broker's word. An empty one has no identity, and `token:ID` ends with that token."""
    subject = subject_of(username) if username else None
    if subject is None or not subject.startswith("token:"):
        return Login(username, subject, vouched=True)
    token = app.tokens.get(token_id := subject.removeprefix("token:"))
    if token is None or token.holder == APP_HOLDER:
        raise LoginFailed
    return Login(username, token.holder or subject, token_id, vouched=True)


async def verify(node: Node, app: AppView, username: str, password: str, device: Device) -> Login:
    """The password is the subject's own, a live token that is the subject or is held by it, or its JWT."""
    subject = subject_of(username)
    if token := app.tokens.get(digest_id(password)):
        if token.holder == APP_HOLDER or subject not in (token.holder, token.as_subject):
            raise LoginFailed
        if not token.is_live(node.now()):
            raise LoginFailed
        if not works(app, token, node.now()):
            raise LoginSuspended
        owner = token.holder or token.as_subject
        registered = app.subjects.get(owner)
        registration = registered.position if registered else None
        return Login(username, owner, token.id, None, registration, expires_at=token.expires_at)
    if app.id in node.part(Jwts).apps and is_readable(password):
        return await _by_jwt(node, app, username, password)
    if not password or subject.startswith("token:"):
        raise LoginFailed
    registered = await node.part(Logins).verify(app, subject, password, device)
    return Login(username, subject, None, registered.password_id, registered.position)


async def _by_jwt(node: Node, app: AppView, username: str, password: str) -> Login:
    """A bad one is not tried as a password, so a device that retries with it costs no hashing."""
    jwt = await node.part(Jwts).read(app, password)
    if fault := jwt.fault_in(app, node.now()):
        raise JwtRefused(fault, jwt.subject)
    if jwt.subject != subject_of(username):
        raise JwtRefused("the username is not its subject", jwt.subject)
    if jwt.subject in app.suspended:
        raise LoginSuspended
    registered = app.subjects.get(jwt.subject)
    registration = registered.position if registered else None
    return Login(username, jwt.subject, registration=registration, expires_at=jwt.expires_at, jwt=jwt)
