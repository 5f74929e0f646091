"""That a token came from Easemob's client login, and so may use every path of its app."""

from grantlog.aggregates.token import APP_HOLDER, TokenEvent, TokenExpired, TokenIssued, TokenRevoked
from grantlog.domain.aggregate import Aggregate, FactSource
from grantlog.domain.derivation import Derivation
from grantlog.domain.fact import Fact


class ClientToken(Fact, frozen=True):
    id: str

    @property
    def key(self) -> str:
        return self.id


class ClientLogin(Aggregate):
    """It has no events of its own: a view derives the fact from the token's."""

    FACT = ClientToken


def _client_token(app: FactSource, event: TokenEvent) -> ClientToken | None:
    """The event must say so. Earlier releases gave such a token no path, and a check about their time still agrees."""
    is_client = isinstance(event, TokenIssued) and event.holder == APP_HOLDER and event.dialect == "easemob"
    return ClientToken(event.id) if is_client else None


CLIENT_TOKENS = Derivation((TokenIssued, TokenRevoked, TokenExpired), _client_token, along=ClientToken)
