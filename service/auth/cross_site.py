"""Keeps another site's page from spending the cookie that a browser attaches by itself."""

from aiohttp import web

from grantlog.domain.refusals import Forbidden


class CrossSite(Forbidden):
    code = "cross_site"


def refuse_cross_site_write(request: web.Request) -> None:
    """Raise if a browser may have sent this write for a page of another origin.

    No page can set `Sec-Fetch-Site` or `Origin`. A browser too old to send either still needs a preflight, which
    no route that reads cookies grants, for any write but a POST with a form's content type or none.
    """
    if request.method in ("GET", "HEAD"):
        return
    refuse_other_origin(request)
    if request.method == "POST" and request.content_type != "application/json":
        raise CrossSite("must be application/json when a cookie authenticates a POST", field="Content-Type")


def refuse_other_origin(request: web.Request) -> None:
    """Raise if a browser says that a page of another origin made this request."""
    site, origin = request.headers.get("Sec-Fetch-Site"), request.headers.get("Origin")
    if site is not None:
        foreign = site not in ("same-origin", "none")
    else:
        foreign = origin is not None and origin.partition("://")[2].lower() != request.host.lower()
    if foreign:
        raise CrossSite("a request that is authenticated by cookie must come from this server's own origin")
