"""Issuing, describing and revoking tokens."""

import secrets

from grantlog import limits, names
from grantlog.aggregates.jwts import JwtRevocation, JwtUse, takes_jwts
from grantlog.aggregates.refresh_token import IssuedRefreshToken, RefreshToken
from grantlog.aggregates.token import IssuedToken, Token
from grantlog.domain.command import Command, Result
from grantlog.domain.refusals import Invalid
from grantlog.domain.transaction import Transaction
from grantlog.storage.vault import digest_id
from grantlog.timekeeping.clock import deadline


def issue_token(
    tx: Transaction, holder: str | None, expires_at: str | None, *, retrievable: bool = False, size: int = 16
) -> Result:
    """Issue a token of `size` random bytes, in hex because `_` ends a token in a Yunba wire name.

    Only a `retrievable` token's value is stored, encrypted, in the secrets table under `token:ID`.
    """
    value = secrets.token_hex(size)
    with tx.change(Token, digest_id(value)) as token:
        token.issue(holder, expires_at, retrievable)
    if retrievable:
        tx.keep_encrypted(f"token:{token.key}", value.encode())
    return {"id": token.key, "token": value, "expires_at": expires_at}


def issue_login(tx: Transaction, holder: str, expires_at: str | None, *, renewable: bool) -> Result:
    """Issue a login token. If it is `renewable` the result also has `refresh_token`, whose value is kept nowhere."""
    issued = issue_token(tx, holder, expires_at)
    if renewable:
        issued["refresh_token"] = value = secrets.token_hex(32)
        with tx.change(RefreshToken, issued["id"]) as refresh:
            refresh.issue(holder, digest_id(value))
    return issued


def end_refresh_tokens(tx: Transaction, holder: str, cause: str | None) -> None:
    """Those too whose login tokens have expired, and which the end of the holder's tokens therefore misses."""
    for held in sorted(tx.facts(IssuedRefreshToken).find("holder", holder), key=lambda each: each.position):
        with tx.change(RefreshToken, held.id) as refresh:
            refresh.end(cause)


def enable_jwts(tx: Transaction) -> None:
    with tx.change(JwtUse, None) as use:
        use.enable()


def revoke_jwts(tx: Transaction, subject: str, cause: str | None) -> None:
    """End those issued to a user or thing so far. An app that takes none records nothing."""
    if takes_jwts(tx) and subject.startswith(names.IDENTITIES):
        with tx.change(JwtRevocation, subject) as revocation:
            revocation.revoke(cause)


class IssueToken(Command, frozen=True, tag="issue_token"):
    """Issue a token, to be granted things as `token:ID`. With `subject` it also logs that user or thing in.

    The value of a `retrievable` token is kept, encrypted, and Dotide's routes show it to the app's secret.
    """

    ttl: int | None = None
    expires_at: str | None = None
    subject: str | None = None
    retrievable: bool = False

    def execute(self, tx: Transaction) -> Result:
        holder = None if self.subject is None else names.subject(self.subject, "subject", names.IDENTITIES)
        if holder is not None and self.retrievable:
            raise Invalid("retrievable", "a login token's value is never kept")
        return issue_token(tx, holder, deadline(tx.now, self.ttl, self.expires_at), retrievable=self.retrievable)


def _token_id(given: str) -> str:
    return names.text(given, "id", limits.SUBJECT_BYTES).removeprefix("token:")


class UpdateToken(Command, frozen=True, tag="update_token"):
    """Replace a token's attributes."""

    id: str
    attributes: dict[str, str]

    def execute(self, tx: Transaction) -> Result:
        with tx.change(Token, _token_id(self.id)) as token:
            token.update(names.attributes(self.attributes))
        return {}


class RevokeToken(Command, frozen=True, tag="revoke_token"):
    """Revoke a token by its ID, with every rule and membership that it has.

    Its refresh token ends too, and for that the token may have expired.
    """

    id: str

    def execute(self, tx: Transaction) -> Result:
        with tx.change(RefreshToken, _token_id(self.id)) as refresh:
            was_renewable = refresh.state is not None
            refresh.end(None)
        with tx.change(Token, refresh.key) as token:
            if token.state is not None or not was_renewable:
                token.end(None)
        return {}


class RevokeTokens(Command, frozen=True, tag="revoke_tokens"):
    """Revoke every login token of a user or thing, its refresh tokens and its JWTs. The result counts the first."""

    subject: str

    def execute(self, tx: Transaction) -> Result:
        held = tx.facts(IssuedToken).find("holder", names.subject(self.subject, "subject", names.IDENTITIES))
        live = sorted((token for token in held if token.is_live(tx.now)), key=lambda token: token.position)
        for token in live:
            RevokeToken(token.id).execute(tx)
        end_refresh_tokens(tx, self.subject, None)
        revoke_jwts(tx, self.subject, None)
        return {"revoked": len(live)}
