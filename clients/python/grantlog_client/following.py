"""A place in an app's log, kept across connections and nodes. Nothing here does I/O."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import httpx

from grantlog_client.answers import Event
from grantlog_client.nodes import MISSHAPEN, Attempt, Attempts, Nodes

_SILENCE_SECONDS = 40
"""A node that has nothing to tell says so every 15."""
_REOPEN_SECONDS = 0.1


class Following:
    """Iterate over it for attempts. They go on while streams open, and end in `Unavailable` once none does."""

    def __init__(
        self, nodes: Nodes, after: int | None, types: str | Sequence[str], subject: str | None, resource: str | None
    ) -> None:
        listed = types if isinstance(types, str) else ",".join(types)
        filters = {"type": listed or None, "subject": subject, "resource": resource}
        self._filters = {name: value for name, value in filters.items() if value is not None}
        self._nodes, self._after = nodes, after
        self.attempts = Attempts(nodes)
        self._has_opened, self._unread = False, b""
        self.is_garbled = False

    def __iter__(self) -> Iterator[Attempt]:
        while True:
            wait, self.attempts = _REOPEN_SECONDS if self._has_opened else 0, Attempts(self._nodes)
            for attempt in self.attempts:
                self._has_opened, self._unread, self.is_garbled = False, b"", False
                yield attempt._replace(wait=max(wait, attempt.wait))
                if self._has_opened and not self.is_garbled:
                    break
            else:
                raise self.attempts.error()

    def options(self, attempt: Attempt) -> dict[str, Any]:
        query = self._filters if self._after is None else self._filters | {"after": str(self._after)}
        timeout = self._nodes.timeouts(read=_SILENCE_SECONDS)
        return {"method": "GET", "url": f"{attempt.url}/events/stream", "params": query, "timeout": timeout}

    def is_stream(self, response: httpx.Response) -> bool:
        return response.status_code == 200 and response.headers.get("Content-Type", "").startswith("text/event-stream")

    def turned_down(self, response: httpx.Response) -> None:
        if response.status_code == 200:
            self.attempts.failed("its reply is not Grantlog's")
        else:
            self.attempts.turned_down(response)

    def events_in(self, received: bytes) -> Iterator[Event]:
        """Those that it completes. At one that cannot be read they stop, and the stream `is_garbled`."""
        # Not by lines of text, which would also end at a name's U+2028.
        *frames, self._unread = (self._unread + received).split(b"\n\n")
        for frame in frames:
            fields = {name: value for name, _, value in (line.partition(b": ") for line in frame.split(b"\n"))}
            try:
                event = Event.of(json.loads(fields[b"data"])) if b"data" in fields else None
                self._after = int(fields[b"id"]) if event or b"id" in fields else self._after
            except MISSHAPEN:
                self.is_garbled = True
                return
            self._has_opened = True
            if event is not None:
                yield event

    def ended(self) -> None:
        self.attempts.failed("its reply is not Grantlog's" if self.is_garbled else "it ended the stream")
