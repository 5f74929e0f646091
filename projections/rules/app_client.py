"""A token from Easemob's client login may use every path of its app.

It is judged as a grant of that token's, which no event sets and no command revokes. Denies and suspension therefore
bind it, and listings show it, as they do any other.
"""

from collections.abc import Iterable

from grantlog.aggregates.client_token import ClientToken
from grantlog.aggregates.grant import GrantRule
from grantlog.aggregates.token import IssuedToken
from grantlog.names.paths import METHODS
from projections.views.app_view import AppView

_NOTE = "comes with the app's client token"


class ClientGrant(GrantRule, frozen=True):
    """Its position, actor and deadline are the token's."""


def is_client(app: AppView, token: IssuedToken) -> bool:
    return app.facts(ClientToken).get(token.id) is not None


def client_tokens(app: AppView) -> list[str]:
    """As subjects, live or not."""
    return [f"token:{token.id}" for token in app.facts(ClientToken).values()]


def client_grants(app: AppView, subjects: Iterable[str | None]) -> list[ClientGrant]:
    tokens = (app.tokens.get(each[6:]) for each in subjects if each and each.startswith("token:"))
    return [
        ClientGrant(it.as_subject, "path", METHODS, "app", it.position, it.actor, it.expires_at, note=_NOTE)
        for it in tokens
        if it is not None and is_client(app, it)
    ]
