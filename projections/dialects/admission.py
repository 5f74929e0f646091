"""Which dialects an app serves, and to whom. Ask when a request arrives, and again in its transaction."""

from grantlog.aggregates.app import AppSettings, Dialect
from grantlog.aggregates.dialect_choice import ChosenDialect
from grantlog.domain.refusals import Forbidden
from projections.views.app_view import AppView


class DialectClosed(Forbidden):
    """Every dialect answers it with 403."""

    code = "dialect_closed"


def is_served(app: AppView, dialect: Dialect) -> bool:
    """An app that states no `dialects` serves them all."""
    return (stated := app.settings.dialects) is None or dialect in stated


def require_served(app: AppView, dialect: Dialect) -> None:
    """For every caller."""
    if not is_served(app, dialect):
        raise DialectClosed(f"this app's setting `dialects` does not list {dialect}; update_app changes that")


def require_chosen(app: AppView, dialect: Dialect) -> None:
    """For an end user or a stranger, where the dialect would let them do what the native API does not."""
    require_served(app, dialect)
    if not is_chosen(app.settings, dialect, app.facts(ChosenDialect).get(dialect) is not None):
        raise DialectClosed(
            f"this app has not opened {dialect} to end users; list it in the setting `dialects`, with update_app"
        )


def is_chosen(settings: AppSettings, dialect: Dialect, shown_by_log: bool) -> bool:
    if settings.dialects is not None:
        return dialect in settings.dialects
    # Without an `org` there is no Easemob, so open registration can only be meant for Kii.
    return shown_by_log or (dialect == "kii" and settings.open_registration and settings.org is None)
