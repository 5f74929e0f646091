"""Load over gRPC on loopback: one connection, with as many calls under way as `wrk` has connections.

It writes HTTP/2's frames itself. Python's gRPC client would take much of a core from the server that it measures.
"""

import asyncio
import itertools
import struct
import time
from collections.abc import Callable

from bench.wrk import CONNECTIONS, Run

_DATA, _HEADERS, _RESET, _SETTINGS, _PING, _GO_AWAY, _WINDOW = 0, 1, 3, 4, 6, 7, 8
_END_STREAM = _ACK = 1
_END_HEADERS = 4
_PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
_FRAME_HEAD = struct.Struct(">IBI")
"""The length and the type share the first four bytes."""


def _frame(kind: int, flags: int, stream: int, payload: bytes = b"") -> bytes:
    return _FRAME_HEAD.pack(len(payload) << 8 | kind, flags, stream) + payload


def _literals(headers: dict[str, str]) -> bytes:
    return b"".join(b"\0%c%b%c%b" % (len(k), k.encode(), len(v), v.encode()) for k, v in headers.items())


class GrpcLoad:
    """Sends `message(n)` for n from 0, over all its runs. Every reply must be right. Messages must be short."""

    def __init__(
        self, port: int, path: str, auth: str, message: Callable[[int], bytes], is_right: Callable[[int, bytes], bool]
    ) -> None:
        self._port, self._message, self._is_right, self._numbers = port, message, is_right, itertools.count()
        route = {":method": "POST", ":scheme": "http", ":path": path, ":authority": "127.0.0.1"}
        self._headers = _literals(route | {"content-type": "application/grpc", "te": "trailers", "authorization": auth})

    async def run(self, seconds: int) -> Run:
        reader, writer = await asyncio.open_connection("127.0.0.1", self._port)
        calls: dict[int, tuple[int, float]] = {}
        replies: dict[int, bytes] = {}
        streams, took, pending = itertools.count(1, 2), [], b""

        def call() -> bytes:
            stream, number = next(streams), next(self._numbers)
            calls[stream], message = (number, time.perf_counter()), self._message(number)
            data = struct.pack(">BI", 0, len(message)) + message
            return _frame(_HEADERS, _END_HEADERS, stream, self._headers) + _frame(_DATA, _END_STREAM, stream, data)

        started = time.perf_counter()
        opening = _PREFACE + _frame(_SETTINGS, 0, 0) + _frame(_WINDOW, 0, 0, struct.pack(">I", 2**30))
        writer.write(opening + b"".join(call() for _ in range(CONNECTIONS)))
        async with asyncio.timeout(seconds + 60):
            while calls:
                received = await reader.read(2**16)
                assert received, "the server closed the connection"
                pending, at, out = pending + received, 0, []
                while at + 9 <= len(pending):
                    head, flags, stream = _FRAME_HEAD.unpack_from(pending, at)
                    if (end := at + 9 + (head >> 8)) > len(pending):
                        break
                    kind, payload, at = head & 0xFF, pending[at + 9 : end], end
                    assert kind not in (_RESET, _GO_AWAY), payload
                    if kind in (_SETTINGS, _PING) and not flags & _ACK:
                        out.append(_frame(kind, _ACK, 0, payload if kind == _PING else b""))
                    elif kind == _DATA:
                        replies[stream] = replies.get(stream, b"") + payload
                    elif kind == _HEADERS and flags & _END_STREAM:
                        (number, sent), now = calls.pop(stream), time.perf_counter()
                        assert stream in replies and self._is_right(number, replies.pop(stream)[5:]), (number, payload)
                        took.append(now - sent)
                        if now < started + seconds:
                            out.append(call())
                pending = pending[at:]
                writer.write(b"".join(out))
        elapsed = time.perf_counter() - started
        writer.close()
        took.sort()
        return Run(round(len(took) / elapsed), took[len(took) * 99 // 100] * 1_000, took[-1] * 1_000)
