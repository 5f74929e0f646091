"""For a route whose body may be as large as a rules file. It is read only once the caller has the route's right."""

import functools
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar, get_type_hints

import msgspec

from grantlog import limits
from grantlog.domain.refusals import TooLarge
from grantlog.scheduling.slices import give_way
from projections.pacing import collect
from service.http.decoding import decode, read_body
from service.http.fast_path import is_small
from service.http.large_bodies import current_admission
from service.http.routing import Call

R = TypeVar("R")

_MOST_VALUES = 16 * limits.FILE_COMMANDS
_PIECE = 1024 * 1024


def with_file_body(handler: Callable[[Call, Any], Awaitable[R]]) -> Callable[[Call], Awaitable[R]]:
    """Goes below `routes.native`. Keep the body's long list `Raw`, and decode its items between pauses."""
    types = get_type_hints(handler, include_extras=True)
    decoder = msgspec.json.Decoder(types["body"])

    @functools.wraps(handler)
    async def reading(call: Call) -> R:
        if not is_small(call.request):
            current_admission.get().most = limits.FILE_BYTES
        body = await read_body(call.request)
        if sum(await collect(body.count(b",", at, at + _PIECE) for at in range(0, len(body), _PIECE))) > _MOST_VALUES:
            raise TooLarge(f"holds more than {_MOST_VALUES:,} values", field="body")
        # Decoding cannot pause, so it has a turn to itself.
        await give_way()
        decoded = decode(body or b"{}", decoder)
        await give_way()
        return await handler(call, decoded)

    reading.__annotations__ = {"call": Call, "large_body": types["body"], "return": types["return"]}
    return reading
