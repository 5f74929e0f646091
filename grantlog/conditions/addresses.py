"""`ipaddress` and `in_cidr`. An IPv4-mapped IPv6 address is the IPv4 address, wherever it is written."""

import re
from functools import lru_cache
from ipaddress import IPv6Address
from socket import AF_INET, AF_INET6, inet_ntop, inet_pton

NOT_AN_ADDRESS = "a value is not an IP address"
NOT_A_NETWORK = "a value is not a network in CIDR notation"

_MAPPED = bytes(10) + b"\xff\xff"
# Some systems' inet_pton takes leading zeros, which others read as octal.
_IPV4 = re.compile(r"(?:(?:0|[1-9][0-9]{0,2})\.){3}(?:0|[1-9][0-9]{0,2})")
_NETWORK = re.compile(r"([0-9a-fA-F:.]{2,45})/([0-9]{1,3})")
_LONGEST = 128


def _packed(text: str) -> bytes:
    try:
        if _IPV4.fullmatch(text):
            return inet_pton(AF_INET, text)
        if len(text) <= _LONGEST:
            return IPv6Address(text).packed
    except (OSError, ValueError):
        pass
    raise ValueError(NOT_AN_ADDRESS)


def _unmapped(packed: bytes) -> bytes:
    return packed.removeprefix(_MAPPED)


@lru_cache(maxsize=16_384)
def ipaddress(text: str) -> str:
    """The one spelling of an address, without its zone. Raises `ValueError`."""
    packed = _unmapped(_packed(text))
    return inet_ntop(AF_INET if len(packed) == 4 else AF_INET6, packed)


@lru_cache(maxsize=16_384)
def network(text: str) -> tuple[int, int, int]:
    """The length of its addresses in bytes, their host bits, and the number left without those. Raises `ValueError`."""
    match = _NETWORK.fullmatch(text)
    if not match:
        raise ValueError(NOT_A_NETWORK)
    try:
        packed = _packed(match[1])
    except ValueError:
        raise ValueError(NOT_A_NETWORK) from None
    host_bits = len(packed) * 8 - int(match[2])
    if host_bits < 0:
        raise ValueError(NOT_A_NETWORK)
    if host_bits <= 32:
        packed = _unmapped(packed)
    return len(packed), host_bits, int.from_bytes(packed) >> host_bits


@lru_cache(maxsize=16_384)
def in_cidr(address: str, cidr: str) -> bool:
    """Raises `ValueError` if either is malformed."""
    length, host_bits, prefix = network(cidr)
    packed = _unmapped(_packed(address))
    return len(packed) == length and int.from_bytes(packed) >> host_bits == prefix
