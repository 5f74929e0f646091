"""Urbs's console API, at `/urbs/{app}`. See docs/dialects/urbs.md."""

from service.dialects.urbs import access, audience, notices, objects, releases, rules, union
from service.dialects.urbs.call import ROOT, routes, unknown_route

__all__ = ["access", "audience", "notices", "objects", "releases", "routes", "rules", "union"]

# Last, since routes are tried in order.
routes.raw("*", ROOT + "/{unknown:(?s:.*)}")(unknown_route)
