"""The address at which a client has reached this server, directly or through a proxy that ends TLS."""

from urllib.parse import quote

from aiohttp import web


def origin_of(request: web.Request) -> str:
    """`SCHEME://HOST`, for absolute URLs in a reply. A proxy must pass `Host` on and set `X-Forwarded-Proto`.

    Any client can send both, so decide nothing by the result. Of several proxies, the first is the client's.
    """
    forwarded = request.headers.get("X-Forwarded-Proto", "").partition(",")[0].strip().lower()
    scheme = "https" if forwarded == "https" else request.scheme
    return f"{scheme}://{quote(request.host, safe=':[]', errors='replace')}"
