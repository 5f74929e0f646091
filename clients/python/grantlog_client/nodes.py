"""Which node to ask, what its reply means, and when to try again. Nothing here does I/O."""

import base64
import json
import random
import ssl
from collections.abc import Iterator, Sequence
from typing import Any, Generic, NamedTuple, TypeVar
from urllib.parse import quote

import httpx

from grantlog_client.errors import GrantlogError, OutcomeUnknown, Refused, Unavailable
from grantlog_client.operations import Request, is_header_value

T = TypeVar("T")

MISSHAPEN = (ValueError, LookupError, TypeError, AttributeError, RecursionError)
"""What reading a reply of the wrong shape raises."""

_CONNECT_SECONDS = 2
_FIRST_WAIT = 0.1
_NOT_SENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout)


class Nodes:
    """Calls go to one node until it fails, and then to the next."""

    def __init__(
        self, url: str | Sequence[str], app: str, key: str | None, secret: str | None, timeout: float, rounds: int
    ) -> None:
        self.urls = [_base(each) for each in ([url] if isinstance(url, str) else url)]
        if not self.urls or not app or not timeout > 0 or rounds < 1:
            raise ValueError("a client needs a URL, an app, a timeout above 0 and at least one round")
        self.path = f"/v1/apps/{quote(app, safe='')}"
        self.timeout, self.rounds, self.current = timeout, rounds, 0
        self._authorization = _authorization(app, key, secret)

    def http_options(self, tls: ssl.SSLContext | None) -> dict[str, Any]:
        """Credentials go only to the nodes: no redirect is followed, and no proxy is taken from the environment."""
        if tls is None:  # Loading the system's authorities is slow.
            is_needed = any(it.startswith("https") for it in self.urls)
            tls = ssl.create_default_context() if is_needed else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        headers = {"Authorization": self._authorization, "User-Agent": "grantlog-client"}
        return {"headers": headers, "verify": tls, "trust_env": False, "follow_redirects": False}

    def timeouts(self, read: float = 0) -> httpx.Timeout:
        return httpx.Timeout(self.timeout, connect=min(self.timeout, _CONNECT_SECONDS), read=max(read, self.timeout))


def _base(url: str) -> str:
    try:
        parts = httpx.URL(url)
    except httpx.InvalidURL:
        parts = httpx.URL()
    if parts.scheme not in ("http", "https") or not parts.host or parts.userinfo or parts.query or parts.fragment:
        raise ValueError("a node's URL is http://HOST:PORT or https://HOST:PORT, perhaps with a path")
    return str(parts).rstrip("/")


def _authorization(app: str, key: str | None, secret: str | None) -> str:
    if secret and key is None:
        return "Basic " + base64.b64encode(f"{app}:{secret}".encode()).decode()
    if key is None or secret is not None:
        raise ValueError("give either a key or the app's secret")
    if not is_header_value(key := key.strip()):  # One that was read from a file ends in a line break.
        raise ValueError("a key is printable ASCII, and not empty")
    return f"Bearer {key}"


class Attempt(NamedTuple):
    wait: float
    url: str
    """The app's, on the node whose turn it is."""


class Attempts:
    """Each round tries every node once. Rounds are apart by a wait that doubles, or that the nodes have asked for."""

    def __init__(self, nodes: Nodes, idempotency_key: str | None = None) -> None:
        self._nodes, self._key = nodes, idempotency_key
        self._node, self._causes, self._retry_after = 0, dict[int, str](), dict[int, float]()
        self._may_have_run = False

    def __iter__(self) -> Iterator[Attempt]:
        nodes, wait = self._nodes, 0.0
        for number in range(nodes.rounds):
            first, self._retry_after = nodes.current, {}
            for step in range(len(nodes.urls)):
                self._node = (first + step) % len(nodes.urls)
                yield Attempt(0 if step else wait, nodes.urls[self._node] + nodes.path)
            if (asked := min(self._retry_after.values(), default=0)) > nodes.timeout:
                return
            wait = max(asked, min(_FIRST_WAIT * 2 ** min(number, 16), nodes.timeout)) * random.uniform(1, 1.5)

    def broke(self, error: httpx.RequestError) -> None:
        cause = f"{type(error).__name__}: {error}".removesuffix(": ")
        self.failed(cause, may_have_run=not isinstance(error, _NOT_SENT))

    def turned_down(self, response: httpx.Response) -> None:
        """For any status but 200. Raises unless another attempt could do better."""
        refusal = _refusal(response)
        if 400 <= refusal.status < 500 and refusal.status not in (408, 429):
            # A retry is judged for its credentials first, and the commands may have ended those.
            if self._key is not None and self._may_have_run and (refusal.status in (401, 403) or not refusal.code):
                raise OutcomeUnknown(str(refusal), self._key) from refusal
            raise refusal
        asked = response.headers.get("Retry-After", "")
        wait = float(asked) if asked.isascii() and asked.isdecimal() else 0
        self.failed(str(refusal), refusal.status >= 500 and refusal.code != "unavailable", wait)

    def failed(self, cause: str, may_have_run: bool = True, retry_after: float = 0) -> None:
        nodes = self._nodes
        self._causes[self._node], self._retry_after[self._node] = cause, retry_after
        self._may_have_run |= may_have_run
        if nodes.current == self._node:
            nodes.current = (self._node + 1) % len(nodes.urls)

    def error(self) -> GrantlogError:
        """Once they are used up."""
        causes = "; ".join(f"{self._nodes.urls[node]}: {cause}" for node, cause in self._causes.items())
        return OutcomeUnknown(causes, self._key) if self._key and self._may_have_run else Unavailable(causes)


class Exchange(Attempts, Generic[T]):
    """The attempts at one request. Each sends the same bytes, under the same idempotency key."""

    answer: T

    def __init__(self, nodes: Nodes, request: Request[T]) -> None:
        super().__init__(nodes, request.idempotency_key)
        self._request = request

    def options(self, attempt: Attempt) -> dict[str, Any]:
        request, headers = self._request, {"Content-Type": "application/json"}
        return {
            "method": "GET" if request.body is None else "POST",
            "url": f"{attempt.url}/{request.route}",
            "params": request.query,
            "content": request.body,
            "headers": headers if self._key is None else headers | {"Idempotency-Key": self._key},
            "timeout": self._nodes.timeouts(),
        }

    def is_answered_by(self, response: httpx.Response) -> bool:
        """If so, it has its `answer`."""
        if response.status_code != 200:
            self.turned_down(response)
            return False
        try:
            self.answer = self._request.read(json.loads(response.content))
        except MISSHAPEN:
            self.failed("its reply is not Grantlog's")
            return False
        return True


def _refusal(response: httpx.Response) -> Refused:
    status = response.status_code
    try:
        problem = json.loads(response.content)
        index = problem["index"] if type(problem.get("index")) is int else None
        return Refused(status, str(problem["code"]), str(problem["detail"]), problem.get("field"), index)
    except MISSHAPEN:
        return Refused(status, "", response.reason_phrase or "an unknown status")
