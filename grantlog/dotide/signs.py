"""Which events show that an app uses Dotide."""

from grantlog.aggregates.dialect_choice import ChosenDialect
from grantlog.aggregates.token import TokenIssued
from grantlog.domain.aggregate import FactSource
from grantlog.domain.derivation import Derivation


def _chosen(app: FactSource, event: TokenIssued) -> ChosenDialect | None:
    """No native command issues a token whose value can be read again."""
    return ChosenDialect("dotide", event.position) if event.retrievable else None


DOTIDE_IN_USE = Derivation((TokenIssued,), _chosen)
