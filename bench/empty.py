"""The ceiling for any aiohttp service: `python -m bench.empty PORT` answers without reading the request."""

import sys

import uvloop
from aiohttp import web


async def answer(request: web.Request) -> web.Response:
    return web.Response(body=b'{"allowed":true}', content_type="application/json")


if __name__ == "__main__":
    application = web.Application()
    application.router.add_post("/check", answer)
    web.run_app(
        application, host="127.0.0.1", port=int(sys.argv[1]), access_log=None, print=None, loop=uvloop.new_event_loop()
    )
