"""Which resources of a type may this caller act on? The answer is a filter for rows that the asker keeps."""

from typing import Any, Literal, NamedTuple

import msgspec

from grantlog import names
from grantlog.domain.callers import Right
from grantlog.domain.refusals import Conflict, Invalid
from grantlog.storage.vault import digest_id
from projections.pacing import Steps
from projections.queries.filtering import Filter, Rest
from projections.questions import ask
from projections.views.app_view import AppView
from service.auth.jwts import Jwts
from service.http.as_of import query_at
from service.http.paging import Limit, Listing, PageQuery
from service.http.routing import Call, Routes

routes = Routes()


class FilterChanged(Conflict):
    code = "filter_changed"


class FilterRequest(PageQuery, kw_only=True):
    """A check, with a `type` in place of its resource."""

    action: str
    type: str
    subject: str | None = None
    token: str | None = None
    context: dict[str, Any] | None = None
    limit: Limit = 1_000


class FilterReply(Listing, kw_only=True):
    """A check would allow `all` of the type, `all_except` those in `except`, or `only` those in `resources`.

    If it is `conditional`, no list can tell: check each resource. A page with a `next` says `incomplete`. The last one
    says what the lists of all the pages mean together.
    """

    allows: Literal["all", "all_except", "only", "conditional", "incomplete"]
    resources: list[str] = msgspec.field(default_factory=list)
    exceptions: list[str] = msgspec.field(default_factory=list, name="except")


class _Cursor(NamedTuple):
    asked: str
    """A digest. Another question's pages would lack this one's first exceptions."""
    rest: Rest
    after: str


@routes.native("POST", "/v1/apps/{app}/filter", Right.CHECK)
async def filter_resources(call: Call, body: FilterRequest) -> FilterReply:
    """Say which resources of a type a check would allow, also of those that the app has never heard of."""
    node, app, cursor = call.node, call.app, body.after(_Cursor)
    node.quotas.admit_checks(app.id)
    token = await node.part(Jwts).shown(app, body.token)
    question = ask(body.subject, body.action, _bare(body.type), token, context=body.context, types=app.schema)
    asked = digest_id(f"{app.id}\n{body.subject}\n{body.action}\n{body.type}")
    if cursor and cursor.asked != asked:
        raise Invalid("cursor", "belongs to another subject, action or type")
    rest: Rest = "conditional"

    def query(view: AppView, now: float) -> Steps[str]:
        nonlocal rest
        rest, listed = yield from Filter(view, question, now).outcome(cursor.after if cursor else "")
        yield from listed

    found, (position, _) = await query_at(node, app, None, query, body.limit + 1)
    if rest == "conditional":
        return FilterReply(allows="conditional", next=None, position=position)
    if cursor and cursor.rest != rest:
        raise FilterChanged("a rule on the whole type has changed the answer since the last page; begin again")
    page, following = body.cut(found, lambda resource: _Cursor(asked, rest, resource))
    reply = FilterReply(allows="incomplete", next=following, position=position)
    if rest == "denied":
        reply.resources = page
    else:
        reply.exceptions = page
    if following is None:
        reply.allows = "only" if rest == "denied" else "all_except" if page or cursor else "all"
    return reply


def _bare(kind: str) -> str:
    if names.split_resource(kind, "type")[1]:
        raise Invalid("type", "must be a type alone, such as doc")
    return kind
