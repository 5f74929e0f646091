"""That an app's log shows it to use a dialect."""

from grantlog.domain.aggregate import Aggregate
from grantlog.domain.fact import Fact


class ChosenDialect(Fact, frozen=True):
    """It never ends, whatever becomes of the subject or resource that showed it."""

    dialect: str
    position: int
    """Of the first event that showed it."""

    @property
    def key(self) -> str:
        return self.dialect


class DialectChoice(Aggregate):
    """It has no events of its own: a view derives the fact from those of others, by each dialect's `signs`."""

    FACT = ChosenDialect
