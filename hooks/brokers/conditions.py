"""What an app's conditions read, so that only the apps that need it pay for watching the clock or addresses."""

from collections.abc import Iterator

from grantlog.conditions import Condition, condition_of
from projections.views.app_view import AppView


def reads_time(app: AppView) -> bool:
    return any("now" in each.reads for each in _mentioning(app, "now"))


def reads_address(app: AppView) -> bool:
    return _reads_context(app, "ip")


def reads_filter(app: AppView) -> bool:
    return _reads_context(app, "filter")


def _reads_context(app: AppView, key: str) -> bool:
    if app.schema is not None and any(key in each.parameters for each in app.schema.model.conditions.values()):
        return True
    return any(each.context_keys is None or key in each.context_keys for each in _mentioning(app, "context"))


def _mentioning(app: AppView, name: str) -> Iterator[Condition]:
    """A search of the text spares compiling the others."""
    return (condition_of(each) for each in app.conditions() if name in each)
