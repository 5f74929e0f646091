"""What a webhook is made of, and what each part may be. No refusal repeats a URL or a secret."""

import base64
import re
import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from urllib.parse import quote

from yarl import URL

from grantlog import limits, names
from grantlog.aggregates.webhook import Format
from grantlog.domain.refusals import Invalid
from hooks.webhooks.address_guard import literal
from hooks.webhooks.formats import Formats

_SECRET_PREFIX = "whsec_"
_MOST_PATTERNS = 64


@dataclass(frozen=True)
class Target:
    """Where calls go, and how they prove who sent them."""

    url: str = field(repr=False)
    secrets: Sequence[str] = field(default=(), repr=False)
    """Each signs every call."""
    headers: Callable[[], Mapping[str, str]] = field(default=dict, repr=False)
    """Called for each attempt."""


@dataclass(frozen=True)
class Subscription:
    """Which events a webhook is sent, and in what form."""

    events: Sequence[str] = ("*",)
    resource_prefix: str | None = None
    format: Format = "cloudevents"
    batch: int | None = None
    omits: frozenset[str] = frozenset()
    """The calls that it is not sent, by `Grantlog-Event`, where a format has several names for one type of event."""

    def validate(self, formats: Formats) -> None:
        """A pattern that matches nothing is refused: a misspelt one would lose events in silence."""
        if not 0 < len(self.events) <= _MOST_PATTERNS:
            raise Invalid("events", f"must list 1 to {_MOST_PATTERNS} event types or patterns")
        for index, pattern in enumerate(self.events):
            if not formats.matching(self.format, names.text(pattern, f"events[{index}]", limits.WORD_BYTES)):
                raise Invalid(f"events[{index}]", f"matches no event type that the {self.format} format sends")
        if self.resource_prefix is not None:
            names.text(self.resource_prefix, "resource_prefix", limits.RESOURCE_BYTES)
        if self.batch is not None and self.format != "cloudevents":
            raise Invalid("batch", "only the cloudevents format has batches")
        if self.batch is not None and not 1 <= self.batch <= limits.BATCH:
            raise Invalid("batch", f"must be from 1 to {limits.BATCH} events")

    def types(self, formats: Formats) -> frozenset[str] | None:
        """None is every type."""
        if self.format == "cloudevents" and "*" in self.events:
            return None
        return frozenset(kind for pattern in self.events for kind in formats.matching(self.format, pattern))


def parse_url(text: str, field: str = "url") -> URL:
    """The URL as it is called. Its host is the one to judge: an address in an odd spelling is put in the usual one.

    The path and query stay as they were given, since a signature may cover their spelling. Only what is not legal
    there is escaped. Pass the result to aiohttp as it is, and not as text, which would be spelt anew.
    """
    try:
        url = URL(names.text(text, field))
        if url.scheme in ("http", "https") and url.raw_host and url.host and url.port and " " not in text:
            url.raw_host.encode("idna")
            if (address := literal(url.raw_host)) is not None:
                return _with_target_of(text, url.with_host(str(address)))
            if ":" not in url.raw_host:
                return _with_target_of(text, url)
    except (ValueError, IndexError):  # yarl raises the second on some stray brackets.
        pass
    raise Invalid(field, "must be an http:// or https:// URL with a host, and no spaces")


def _with_target_of(text: str, url: URL) -> URL:
    legal = re.sub("%(?![0-9A-Fa-f]{2})", "%25", quote(text.partition("#")[0], safe="%!$&'()*+,;=:@/?"))
    before, mark, query = legal.partition("?")
    path = "/" + before.partition("//")[2].partition("/")[2]
    if query:
        return URL(f"{url.with_path(path, encoded=True)}?{query}", encoded=True)
    return url.with_path(path + mark, encoded=True)  # yarl has no other place for a `?` with nothing after it.


def origin_of(url: URL) -> str:
    return str(url.origin())


def without_credentials(url: URL) -> str:
    return origin_of(url) + url.raw_path + ("?..." if url.raw_query_string else "")


def new_secret() -> str:
    return _SECRET_PREFIX + base64.b64encode(secrets.token_bytes(32)).decode()


def signing_secret(value: str, field: str = "secret") -> str:
    try:
        key = base64.b64decode(value.removeprefix(_SECRET_PREFIX), validate=True)
    except ValueError:
        key = b""
    if not value.startswith(_SECRET_PREFIX) or not 24 <= len(key) <= 64:
        raise Invalid(field, f"must be {_SECRET_PREFIX} and then 24 to 64 random bytes in base64")
    return value
