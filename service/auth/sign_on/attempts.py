"""One attempt to sign on. No node remembers it, so any node can finish it and a stranger can fill no table."""

import base64
import hashlib
import hmac
import secrets

from grantlog.domain.refusals import Unauthenticated
from grantlog.storage.vault import Vault

SECONDS = 600


class SignOnFailed(Unauthenticated):
    code = "sign_on_failed"


def _encoded(digest: bytes) -> str:
    return base64.urlsafe_b64encode(digest).decode().rstrip("=")


def _same(ours: str, theirs: str) -> bool:
    return hmac.compare_digest(ours.encode(), theirs.encode(errors="surrogatepass"))


def challenge_of(verifier: str) -> str:
    """PKCE's S256."""
    return _encoded(hashlib.sha256(verifier.encode(errors="surrogatepass")).digest())


class Attempt:
    """The tab that begins it keeps its `ticket`, which the provider never sees.

    `state`, `nonce` and `verifier` are keyed digests of the ticket. So `state` shows both that a ticket is genuine,
    and that the provider's answer is for the tab that holds it.
    """

    def __init__(self, vault: Vault, ticket: str) -> None:
        self.ticket = ticket
        self.state, self.nonce, self.verifier = (
            _encoded(vault.fingerprint(f"\0sign-on\0{use}\0{ticket}".encode(errors="surrogatepass")))
            for use in ("state", "nonce", "verifier")
        )

    @classmethod
    def begin(cls, vault: Vault, now: float, cli_challenge: str | None) -> "Attempt":
        return cls(vault, f"{secrets.token_urlsafe(32)}.{int(now) + SECONDS}.{cli_challenge or ''}")

    @classmethod
    def resume(cls, vault: Vault, now: float, ticket: str, state: str, cli_verifier: str | None) -> "Attempt":
        """An attempt for the command line needs that program's verifier, and any other none. Raises `SignOnFailed`."""
        attempt = cls(vault, ticket)
        if not _same(attempt.state, state):
            raise SignOnFailed("the provider's answer is not for the sign-in that was begun here; start again")
        _, deadline, cli_challenge = ticket.split(".")
        if now >= int(deadline):
            raise SignOnFailed(f"the sign-in took more than {SECONDS // 60} minutes; start again")
        if not _same(cli_challenge, "" if cli_verifier is None else challenge_of(cli_verifier)):
            raise SignOnFailed("another program began this sign-in; start again")
        return attempt
