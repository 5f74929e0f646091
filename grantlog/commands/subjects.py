"""Registering, changing and deleting subjects."""

from typing import Self

from msgspec import field
from msgspec.structs import replace

from grantlog import limits, names
from grantlog.aggregates.subject import PasswordSet, Registration, Subject, SubjectDeleted
from grantlog.aggregates.token import IssuedToken, Token
from grantlog.catalog import AGGREGATES
from grantlog.commands.tokens import RevokeToken, end_refresh_tokens, revoke_jwts
from grantlog.domain.cascade import ending_subject
from grantlog.domain.command import Command, Result
from grantlog.domain.refusals import Invalid
from grantlog.domain.transaction import Transaction
from grantlog.passwords import imported_hashes
from grantlog.passwords.hasher import Hashed, Hasher
from grantlog.storage.vault import new_id

_REGISTRABLE = (*names.IDENTITIES, *names.CONTAINERS)


async def _hashed(password: str | None, hasher: Hasher) -> Hashed | None:
    if password is None:
        return None
    return await hasher.hash_password(names.text(password, "password", limits.SECRET_BYTES))


def _keep_password(tx: Transaction, command: "RegisterSubject | SetPassword") -> str | None:
    """The ID under which its password or hash is now kept, if it has either."""
    password, imported = command.password, command.password_hash
    if password is None and imported is None:
        return None
    if password is not None and imported is not None:
        raise Invalid("password_hash", "give either this or password")
    if not command.subject.startswith(names.IDENTITIES):
        raise Invalid("password" if imported is None else "password_hash", "only a user or a thing has a password")
    password_id = new_id()
    if imported is None:
        assert isinstance(password, Hashed)
        tx.keep_hash(password_id, password.encode())
    else:
        imported_hashes.parse(imported)
        # Encrypted, since it may be weak.
        tx.keep_encrypted(password_id, imported.encode())
    return password_id


class RegisterSubject(Command, frozen=True, tag="register_subject"):
    """Register a user, thing, group or role. Only logins and the dialects need this.

    `password_hash` is another system's hash, in place of `password`. With `keep_existing`, a subject that is registered
    already stays as it is, except that it gets the password if it has none.
    """

    subject: str
    password: str | None = None
    attributes: dict[str, str] = field(default_factory=dict)
    password_hash: str | None = None
    keep_existing: bool = False

    async def prepared(self, hasher: Hasher) -> Self:
        return replace(self, password=await _hashed(self.password, hasher))

    def execute(self, tx: Transaction) -> Result:
        start = tx.savepoint()
        with tx.change(Subject, names.subject(self.subject, "subject", _REGISTRABLE)) as subject:
            password_id, attributes = _keep_password(tx, self), names.attributes(self.attributes)
            if subject.state is None or not self.keep_existing:
                subject.register(password_id, attributes, tx.facts(Registration))
            elif password_id is not None and subject.state.password_id is None:
                subject.set_password(password_id)
            elif password_id is not None:
                tx.roll_back(start)
                return {"password_kept": True}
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
    """Give a registered user or thing a new password, and revoke its login and refresh tokens.

    Give `password`, or another system's `password_hash`.
    """

    subject: str
    password: str | None = None
    password_hash: str | None = None

    async def prepared(self, hasher: Hasher) -> Self:
        return replace(self, password=await _hashed(self.password, hasher))

    def keep(self, tx: Transaction) -> None:
        """Set it, and revoke nothing. That is only for a first password, which no login can have come by."""
        with tx.change(Subject, names.subject(self.subject, "subject", names.IDENTITIES)) as subject:
            if (password_id := _keep_password(tx, self)) is None:
                raise Invalid("password", "is required, unless password_hash is given")
            subject.set_password(password_id)

    def execute(self, tx: Transaction) -> Result:
        self.keep(tx)
        end_refresh_tokens(tx, self.subject, PasswordSet.TOPIC)
        for issued in tx.facts(IssuedToken).find("holder", self.subject):
            with tx.change(Token, issued.id) as token:
                if token.state is not None:
                    token.end(PasswordSet.TOPIC)
        return {}


class DeleteSubject(Command, frozen=True, tag="delete_subject"):
    """End a subject's rules, ownership, memberships, tokens, scoped topics, registration and suspension."""

    subject: str

    def execute(self, tx: Transaction) -> Result:
        if names.subject(self.subject, "subject", names.NAMED_SUBJECTS).startswith("token:"):
            return RevokeToken(tx.subject(self.subject)).execute(tx)
        for aggregate in AGGREGATES.values():
            aggregate.check_subject_deletion(tx, self.subject)
        revoke_jwts(tx, self.subject, SubjectDeleted.TOPIC)
        end_refresh_tokens(tx, self.subject, SubjectDeleted.TOPIC)
        with ending_subject(tx, self.subject, SubjectDeleted.TOPIC), tx.change(Subject, self.subject) as subject:
            subject.delete()
        return {}
