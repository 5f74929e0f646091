"""Issuing, describing and revoking tokens."""

import secrets

from grantlog import limits, names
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
    """Revoke a token by its ID, with every rule and membership that it has."""

    id: str

    def execute(self, tx: Transaction) -> Result:
        with tx.change(Token, _token_id(self.id)) as token:
            token.end(None)
        return {}


class RevokeTokens(Command, frozen=True, tag="revoke_tokens"):
    """Revoke every login token of a user or thing. The result counts them."""

    subject: str

    def execute(self, tx: Transaction) -> Result:
        held = tx.facts(IssuedToken).find("holder", names.subject(self.subject, "subject", names.IDENTITIES))
        live = sorted((token for token in held if token.is_live(tx.now)), key=lambda token: token.position)
        for token in live:
            RevokeToken(token.id).execute(tx)
        return {"revoked": len(live)}
