"""Which addresses a URL that came through the API may reach."""

import asyncio
import socket
from collections.abc import Awaitable, Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network

from grantlog.domain.refusals import Invalid

Address = IPv4Address | IPv6Address
Resolve = Callable[[str], Awaitable[list[str]]]

REFUSAL = "reaches a loopback, private or link-local address; start the server with --allow-hook-network to cover it"

_LOOKUP_SECONDS = 3
_GLOBAL_UNICAST = ip_network("2000::/3")
_NAT64 = ip_network("64:ff9b::/96")
# Early patch releases of Python 3.11 and 3.12 call most of this one global.
_PROTOCOL_ASSIGNMENTS = ip_network("192.0.0.0/24")

# Not the loop's own threads: a name server that hangs must not hold up the database's lookups.
_lookups = ThreadPoolExecutor(64, thread_name_prefix="hook-dns")


async def system_resolve(host: str) -> list[str]:
    found = await asyncio.get_running_loop().run_in_executor(
        _lookups, lambda: socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    )
    return [str(address[0]) for *_, address in found]


def literal(host: str) -> Address | None:
    """The address that a host spells, in any form that a C library takes: `127.1`, `0x7f000001`, `0177.0.0.1`."""
    with suppress(ValueError):
        return ip_address(host)
    with suppress(OSError, ValueError):
        return IPv4Address(socket.inet_aton(host.removesuffix(".")))
    return None


def _is_public(address: Address) -> bool:
    if isinstance(address, IPv6Address):
        if address in _NAT64:
            return _is_public(IPv4Address(address.packed[-4:]))
        return address in _GLOBAL_UNICAST and address.is_global and not (address.sixtofour or address.teredo)
    return address.is_global and not address.is_multicast and address not in _PROTOCOL_ASSIGNMENTS


class Guard:
    def __init__(self, allowed: Iterable[str]) -> None:
        self.resolve: Resolve = system_resolve
        self._allowed = [ip_network(network, strict=False) for network in allowed]

    def permits(self, text: str) -> bool:
        """Whether this is an address, and one that is public or allowed."""
        address = literal(text)
        if isinstance(address, IPv6Address):
            address = address.ipv4_mapped or address
        return address is not None and (_is_public(address) or any(address in network for network in self._allowed))

    async def admit(self, host: str) -> None:
        """Refuse at registration what could not be delivered now. Each connection is judged again.

        A name that does not resolve is admitted, since its receiver may not be set up yet.
        """
        addresses = [host]
        if literal(host) is None:
            try:
                async with asyncio.timeout(_LOOKUP_SECONDS):
                    addresses = await self.resolve(host)
            except (OSError, UnicodeError):
                return
        if not any(map(self.permits, addresses)):
            raise Invalid("url", REFUSAL)
