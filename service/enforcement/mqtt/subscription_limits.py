"""How many of a client's filters are remembered."""

from collections.abc import Sequence
from itertools import accumulate

from hooks.brokers.clients import UNKNOWN_FILTER, Client
from service.enforcement.mqtt.denials import Denied

SUBSCRIPTIONS = 1_000
# Every check of a client decrypts all of its filters.
SUBSCRIPTION_BYTES = 256 * 1024


def fit(filters: Sequence[str]) -> bool:
    return len(filters) <= SUBSCRIPTIONS and sum(len(name.encode()) for name in filters) <= SUBSCRIPTION_BYTES


def require_fit(filters: Sequence[str]) -> None:
    if not fit(filters):
        most = f"{SUBSCRIPTIONS} different filters, of {SUBSCRIPTION_BYTES} bytes in all"
        raise Denied(f"a client ID may subscribe to at most {most}")


def newest(filters: Sequence[str]) -> tuple[str, ...]:
    """As many as fit, behind a mark that there were more."""
    latest = [UNKNOWN_FILTER, *(name for name in reversed(filters) if name != UNKNOWN_FILTER)][:SUBSCRIPTIONS]
    count = sum(total <= SUBSCRIPTION_BYTES for total in accumulate(len(name.encode()) for name in latest))
    return UNKNOWN_FILTER, *reversed(latest[1:count])


def is_full(client: Client) -> bool:
    """Whether its list of filters may have dropped one."""
    return len(client.subscriptions) >= SUBSCRIPTIONS
