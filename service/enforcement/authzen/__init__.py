"""The OpenID AuthZEN Authorization API 1.0. Each app is a policy decision point at `/v1/apps/{app}`."""

from service.enforcement.authzen import discovery, evaluation, search
from service.enforcement.authzen.subject_types import AuthzenSection
from service.feature import Feature

FEATURE = Feature(routes=(discovery.routes, evaluation.routes, search.routes), sections=(AuthzenSection,))
