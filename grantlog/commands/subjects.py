"""Registering, changing and deleting subjects."""

from typing import Self

from msgspec import field
from msgspec.structs import replace

from grantlog import limits, names
from grantlog.aggregates.subject import Registration, Subject
from grantlog.aggregates.token import IssuedToken, Token
from grantlog.catalog import AGGREGATES
from grantlog.commands.tokens import RevokeToken, end_refresh_tokens, revoke_jwts
from grantlog.domain.command import Command, Result
from grantlog.domain.refusals import Invalid
from grantlog.domain.transaction import Transaction
from grantlog.storage.vault import Hashed, Vault, new_id

_REGISTRABLE = (*names.IDENTITIES, *names.CONTAINERS)


async def _hashed(password: str, vault: Vault) -> Hashed:
    return await vault.hash_password(names.text(password, "password", limits.SECRET_BYTES))


def _keep_password(tx: Transaction, subject: str, password: str) -> str:
    if not subject.startswith(names.IDENTITIES):
        raise Invalid("password", "only a user or a thing has a password")
    assert isinstance(password, Hashed)
    password_id = new_id()
    tx.keep_hash(password_id, password.encode())
    return password_id


class RegisterSubject(Command, frozen=True, tag="register_subject"):
    """Register a user, thing, group or role. Only logins and the dialects need this."""

    subject: str
    password: str | None = None
    attributes: dict[str, str] = field(default_factory=dict)

    async def prepared(self, vault: Vault) -> Self:
        return self if self.password is None else replace(self, password=await _hashed(self.password, vault))

    def execute(self, tx: Transaction) -> Result:
        with tx.change(Subject, names.subject(self.subject, "subject", _REGISTRABLE)) as subject:
            password_id = None if self.password is None else _keep_password(tx, self.subject, self.password)
            subject.register(password_id, names.attributes(self.attributes), tx.facts(Registration))
        return {}


class UpdateSubject(Command, frozen=True, tag="update_subject"):
    """Replace a registered subject's attributes."""

    subject: str
    attributes: dict[str, str]

    def execute(self, tx: Transaction) -> Result:
        with tx.change(Subject, names.subject(self.subject, "subject", _REGISTRABLE)) as subject:
            subject.update(names.attributes(self.attributes))
        return {}


class SetPassword(Command, frozen=True, tag="set_password"):
    """Give a registered user or thing a new password, and revoke its login and refresh tokens."""

    subject: str
    password: str

    async def prepared(self, vault: Vault) -> Self:
        return replace(self, password=await _hashed(self.password, vault))

    def keep(self, tx: Transaction) -> None:
        """Set it, and revoke nothing. That is only for a first password, which no login can have come by."""
        with tx.change(Subject, names.subject(self.subject, "subject", names.IDENTITIES)) as subject:
            subject.set_password(_keep_password(tx, self.subject, self.password))

    def execute(self, tx: Transaction) -> Result:
        self.keep(tx)
        end_refresh_tokens(tx, self.subject, "subject.password_set")
        for issued in tx.facts(IssuedToken).find("holder", self.subject):
            with tx.change(Token, issued.id) as token:
                if token.state is not None:
                    token.end("subject.password_set")
        return {}


class DeleteSubject(Command, frozen=True, tag="delete_subject"):
    """End a subject's rules, ownership, memberships, tokens, scoped topics, registration and suspension."""

    subject: str

    def execute(self, tx: Transaction) -> Result:
        if names.subject(self.subject, "subject", names.NAMED_SUBJECTS).startswith("token:"):
            return RevokeToken(tx.subject(self.subject)).execute(tx)
        for aggregate in AGGREGATES.values():
            aggregate.check_subject_deletion(tx, self.subject)
        revoke_jwts(tx, self.subject, "subject.deleted")
        end_refresh_tokens(tx, self.subject, "subject.deleted")
        with tx.ending_subject(self.subject, "subject.deleted"), tx.change(Subject, self.subject) as subject:
            subject.delete()
        return {}
