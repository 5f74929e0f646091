"""Issuing and revoking API keys. A key cannot do either, so a leaked one cannot outlive its revocation."""

import secrets

from grantlog import limits, names
from grantlog.aggregates.api_key import ApiKey, IssuedKey, KeyExists, KeyNotFound, KeyScope
from grantlog.domain.callers import Right
from grantlog.domain.command import Command, Result
from grantlog.domain.transaction import Transaction
from grantlog.storage.vault import digest_id


class IssueKey(Command, frozen=True, tag="issue_key"):
    """Issue a named API key. Its value is in the result and cannot be read again."""

    NEEDS = Right.APP
    name: str
    scope: KeyScope

    def execute(self, tx: Transaction) -> Result:
        if tx.facts(IssuedKey).find("name", names.text(self.name, "name", limits.WORD_BYTES)):
            raise KeyExists("a key with this name exists", field="name")
        value = f"glk_{secrets.token_hex(32)}"
        with tx.change(ApiKey, digest_id(value)) as key:
            key.issue(self.name, self.scope)
        return {"id": key.key, "name": self.name, "scope": self.scope, "key": value}


class RevokeKey(Command, frozen=True, tag="revoke_key"):
    """Revoke the API key with this name."""

    NEEDS = Right.APP
    name: str

    def execute(self, tx: Transaction) -> Result:
        found = tx.facts(IssuedKey).find("name", names.text(self.name, "name", limits.WORD_BYTES))
        if not found:
            raise KeyNotFound("no key has this name", field="name")
        with tx.change(ApiKey, found[0].id) as key:
            key.revoke()
        return {}
