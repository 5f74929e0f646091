"""Issuing and revoking tokens."""

import secrets

from grantlog import limits, names
from grantlog.aggregates.token import Token
from grantlog.clock import deadline
from grantlog.command import Command, Result
from grantlog.transaction import Transaction
from grantlog.vault import digest_id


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
    """Issue a token, to be granted things as `token:ID`. With `subject` it also logs that user or thing in."""

    ttl: int | None = None
    expires_at: str | None = None
    subject: str | None = None

    def execute(self, tx: Transaction) -> Result:
        holder = None if self.subject is None else names.subject(self.subject, "subject", names.IDENTITIES)
        return issue_token(tx, holder, deadline(tx.now, self.ttl, self.expires_at))


class RevokeToken(Command, frozen=True, tag="revoke_token"):
    """Revoke a token by its ID, with every rule and membership that it has."""

    id: str

    def execute(self, tx: Transaction) -> Result:
        with tx.change(Token, names.text(self.id, "id", limits.SUBJECT_BYTES).removeprefix("token:")) as token:
            token.end(None)
        return {}
