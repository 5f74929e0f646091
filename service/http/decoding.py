"""Reads request bodies and query strings into typed values, or says which field is wrong."""

import asyncio
import json
import re
from codecs import BOM_UTF8, BOM_UTF16_BE, BOM_UTF16_LE
from contextlib import suppress
from typing import Any, TypeVar
from urllib.parse import parse_qsl

import msgspec
from aiohttp import web
from aiohttp.hdrs import CONTENT_ENCODING
from aiohttp.http import HttpProcessingError

from grantlog import limits
from grantlog.domain.refusals import Invalid
from service.http.body_values import require_few_values
from service.http.choices import choices_at
from service.http.compression import CODINGS, inflate
from service.http.fast_path import is_small
from service.http.large_bodies import Admission, current_admission

T = TypeVar("T")

_BODY_SECONDS = 30
_CUT_OFF = (web.RequestPayloadError, HttpProcessingError, OSError)
_OBJECT = msgspec.json.Decoder(dict[str, Any])
_FORM_FIELDS = 100
_SEARCHED_BODY_BYTES = 256 * 1024
_SEARCHED_VALUES = 16_384
_LOCATED = re.compile(r"(.*) - at (?:`key` in )?`\$\.?(.*)`", re.DOTALL)
_NAMED = re.compile(r"Object (contains unknown|missing required) field `(.*)`", re.DOTALL)
_SURROGATE = re.compile("[\ud800-\udfff]")


def read_small_body(request: web.Request) -> bytes:
    """`read_body` for one that `is_small`, without the cost of awaiting."""
    try:
        return request.content.read_nowait().removeprefix(BOM_UTF8)
    except _CUT_OFF:
        raise Invalid("body", "did not arrive whole") from None


async def read_body(request: web.Request) -> bytes:
    """The body, inflated and without a UTF-8 byte-order mark, whatever its Content-Type. It can be read once.

    A route may call this before it knows the caller: reading and inflating stop where `Admission.allow` refuses.
    """
    if is_small(request):
        return read_small_body(request)
    admission = current_admission.get()
    body = await _receive(request, admission)
    coding = request.headers.get(CONTENT_ENCODING, "").lower()
    if body and coding in CODINGS:
        body = await _inflate(body, coding, admission)
    if admission.most == limits.BODY_BYTES:
        await require_few_values(body)
    return body.removeprefix(BOM_UTF8)


async def _inflate(body: bytes, coding: str, admission: Admission) -> bytes:
    """As far as a stranger's body may go, and all of it only once the sender is known."""
    plain = inflate(body, coding, limits.STRANGER_BODY_BYTES)
    if len(plain) > limits.STRANGER_BODY_BYTES:
        await admission.allow(len(plain))
        plain = inflate(body, coding, admission.most)
    await admission.allow(len(plain))
    return plain


async def _receive(request: web.Request, admission: Admission) -> bytes:
    await admission.allow(request.content_length or 0)
    body = bytearray()
    try:
        async with asyncio.timeout(_BODY_SECONDS):
            while chunk := await request.content.readany():
                await admission.allow(len(body) + len(chunk))
                body += chunk
    except _CUT_OFF:
        raise Invalid("body", "did not arrive whole") from None
    return bytes(body)


def decode(body: bytes, decoder: msgspec.json.Decoder[T]) -> T:
    try:
        return decoder.decode(body)
    except msgspec.ValidationError as error:
        raise invalid(error, decoder.type) from None
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise _undecodable(body, error) from None
    except RecursionError:
        raise Invalid("body", "is nested too deeply") from None


def decode_object(body: bytes) -> dict[str, Any]:
    return decode(body, _OBJECT)


def decode_form(body: bytes) -> dict[str, str]:
    """OAuth's form, for a body that does not look like JSON. A field without a value counts as left out."""
    try:
        return dict(parse_qsl(body.decode().strip(), errors="strict", max_num_fields=_FORM_FIELDS))
    except ValueError:
        raise Invalid("body", "is neither JSON nor a form in UTF-8") from None


def convert(values: object, kind: type[T]) -> T:
    """Like `decode` for values already parsed, but loosely: `"1"` will do for 1."""
    try:
        return msgspec.convert(values, kind, strict=False)
    except msgspec.ValidationError as error:
        raise invalid(error, kind) from None
    except UnicodeError:
        raise Invalid(_printable(_surrogate_in(values) or "query"), "is not valid Unicode") from None


def decode_query(request: web.Request, kind: type[T]) -> T:
    for name in request.query:
        if len(request.query.getall(name)) > 1:
            raise Invalid(_printable(name), "is given twice")
    return convert(dict(request.query), kind)


def invalid(error: msgspec.ValidationError, kind: Any) -> Invalid:
    """`kind` is the type that was being read."""
    detail, field = str(error), ""
    if located := _LOCATED.fullmatch(detail):
        detail, field = located.groups()
    if named := _NAMED.fullmatch(detail):
        field = f"{field}.{named[2]}"
        detail = "is not a known field" if named[1] == "contains unknown" else "is required"
    elif detail.startswith(("Invalid value", "Invalid enum value")):
        choices = ", ".join(map(str, choices_at(kind, field)))
        detail = f"must be one of {choices}" if choices else "is not one of the allowed values"
    return Invalid(_printable(field) or "body", detail[0].lower() + detail[1:])


def _undecodable(body: bytes, error: Exception) -> Invalid:
    if body.startswith((BOM_UTF16_LE, BOM_UTF16_BE)) or b"\0" in body[:2]:
        return Invalid("body", "is UTF-16; send UTF-8")
    field = None
    # Anyone can send a body, and searching a large one would hold up checks.
    if len(body) <= _SEARCHED_BODY_BYTES and sum(map(body.count, b",[{")) <= _SEARCHED_VALUES:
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
