"""The OpenID AuthZEN Authorization API 1.0. Each app is a policy decision point at `/v1/apps/{app}`."""

from service.enforcement.authzen import discovery, evaluation, search
from service.enforcement.authzen.wire import routes

__all__ = ["discovery", "evaluation", "routes", "search"]
