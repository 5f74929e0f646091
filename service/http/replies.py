"""JSON replies."""

import msgspec
from aiohttp import web

encode_json = msgspec.json.Encoder().encode


def json_response(value: object, status: int = 200) -> web.Response:
    return web.Response(body=encode_json(value), status=status, content_type="application/json")
