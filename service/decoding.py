"""Reads request bodies and query strings into typed values, or says which field is wrong."""

import asyncio
import codecs
import json
import re
import zlib
from contextlib import suppress
from typing import Any, TypeVar

import msgspec
from aiohttp import web
from aiohttp.http import HttpProcessingError

from grantlog import limits
from grantlog.refusals import Invalid, TooLarge
from service.admission import SMALL_BYTES

T = TypeVar("T")

_BODY_SECONDS = 30
_SEARCHED_BODY_BYTES = 256 * 1024
_LOCATED = re.compile(r"(.*) - at (?:`key` in )?`\$\.?(.*)`", re.DOTALL)
_NAMED = re.compile(r"Object (contains unknown|missing required) field `(.*)`", re.DOTALL)
_SURROGATE = re.compile("[\ud800-\udfff]")


def is_small(request: web.Request) -> bool:
    """Whether the body has all arrived and is short, as a check's is."""
    content = request.content
    return content.is_eof() and content.total_bytes <= SMALL_BYTES


async def read_body(request: web.Request) -> bytes:
    """The body without a UTF-8 byte-order mark, whatever its Content-Type. It can be read once."""
    try:
        if is_small(request):
            body = request.content.read_nowait()
        elif (request.content_length or 0) > limits.BODY_BYTES:
            raise web.HTTPRequestEntityTooLarge(limits.BODY_BYTES, request.content_length or 0)
        else:
            async with asyncio.timeout(_BODY_SECONDS):
                body = await request.read()
    except web.HTTPRequestEntityTooLarge:
        raise TooLarge(f"is larger than {limits.BODY_BYTES} bytes", field="body") from None
    except (web.RequestPayloadError, HttpProcessingError, zlib.error, OSError):
        raise Invalid("body", "did not arrive whole") from None
    return body.removeprefix(codecs.BOM_UTF8)


def decode(body: bytes, decoder: msgspec.json.Decoder[T]) -> T:
    try:
        return decoder.decode(body)
    except msgspec.ValidationError as error:
        raise invalid(error) from None
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise _undecodable(body, error) from None
    except RecursionError:
        raise Invalid("body", "is nested too deeply") from None


def convert(values: object, kind: type[T]) -> T:
    """Like `decode` for values already parsed, but loosely: `"1"` will do for 1."""
    try:
        return msgspec.convert(values, kind, strict=False)
    except msgspec.ValidationError as error:
        raise invalid(error) from None
    except UnicodeError:
        raise Invalid(_printable(_surrogate_in(values) or "query"), "is not valid Unicode") from None


def decode_query(request: web.Request, kind: type[T]) -> T:
    for name in request.query:
        if len(request.query.getall(name)) > 1:
            raise Invalid(_printable(name), "is given twice")
    return convert(dict(request.query), kind)


def invalid(error: msgspec.ValidationError) -> Invalid:
    detail, field = str(error), ""
    if located := _LOCATED.fullmatch(detail):
        detail, field = located.groups()
    if named := _NAMED.fullmatch(detail):
        field = f"{field}.{named[2]}"
        detail = "is not a known field" if named[1] == "contains unknown" else "is required"
    elif detail.startswith(("Invalid value", "Invalid enum value")):
        detail = "is not one of the allowed values"
    return Invalid(_printable(field) or "body", detail[0].lower() + detail[1:])


def _undecodable(body: bytes, error: Exception) -> Invalid:
    if body.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or b"\0" in body[:2]:
        return Invalid("body", "is UTF-16; send UTF-8")
    field = None
    # Anyone can send a body, and searching a large one would hold up checks.
    if len(body) <= _SEARCHED_BODY_BYTES:
        with suppress(ValueError, RecursionError):
            field = _surrogate_in(json.loads(body.decode(errors="surrogateescape")))
    if field is not None:
        return Invalid(_printable(field) or "body", "holds a lone surrogate or bytes that are not UTF-8")
    cause = str(error).removeprefix("JSON is malformed: ") if isinstance(error, msgspec.DecodeError) else "not UTF-8"
    return Invalid("body", f"is not JSON: {cause}")


def _surrogate_in(value: Any) -> str | None:
    """The way to the first text that holds one, such as `.commands[0].note`. No other way is ever spelt out."""
    if isinstance(value, str):
        return "" if _SURROGATE.search(value) else None
    children = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    for step, child in children:
        if (rest := _surrogate_in(child)) is not None:
            return f".{step}{rest}" if isinstance(value, dict) else f"[{step}]{rest}"
    return None


def _printable(field: str) -> str:
    return "".join(character if character.isprintable() else "?" for character in field[:200].lstrip("."))
