"""Where a client's connection comes from, as its broker tells it."""

import re

import msgspec

from grantlog.conditions.addresses import ipaddress

RACE_SECONDS = 10
"""How long a connection may take, once it is let in, to displace the one that has its client ID."""

_WITH_PORT = re.compile(r"\[(.*)\](?::\d+)?|([\d.]+):\d+")


def address_of(text: str) -> str | None:
    """The one spelling of an address, without a port. None for anything else, such as RabbitMQ's `unknown`."""
    if parts := _WITH_PORT.fullmatch(text):
        text = parts[1] or parts[2] or ""
    try:
        return ipaddress(text)
    except ValueError:
        return None


class Origin(msgspec.Struct, frozen=True, omit_defaults=True):
    address: str | None = None
    client_id: str | None = None
    """The ID that the client gave, where the broker knows it by another. Empty if that is unknown."""
    connected_at: float | None = None
    """Only at a broker that tells the address once, and then names a connection by its client ID and username."""
    rival_at: float | None = None
    """When those last connected from another address."""

    @property
    def ip(self) -> str | None:
        """Unknown if two addresses raced for the client ID, since either may have kept it."""
        if self.connected_at is None or self.rival_at is None or self.connected_at - self.rival_at >= RACE_SECONDS:
            return self.address
        return None

    def followed_by(self, address: str | None, now: float) -> "Origin":
        return Origin(address, None, now, self.rival_at if address == self.address else self.connected_at)
