"""Listing the logins that can still be renewed."""

from operator import attrgetter

import msgspec

from grantlog.aggregates.refresh_token import IssuedRefreshToken
from grantlog.domain.callers import Right
from grantlog.timekeeping.clock import format_time
from projections.views.app_view import AppView
from service.api.listings import TokensQuery
from service.http.as_of import read_at
from service.http.paging import Listing
from service.http.routing import Call, Routes

routes = Routes()


class RefreshTokenReply(msgspec.Struct):
    id: str
    holder: str
    created: str
    position: int


class RefreshTokenListing(Listing):
    refresh_tokens: list[RefreshTokenReply]


@routes.native("GET", "/v1/apps/{app}/refresh-tokens", Right.AUDIT)
async def list_refresh_tokens(call: Call, query: TokensQuery) -> RefreshTokenListing:
    """List refresh tokens, without their values. `id` is that of the login token, and `revoke_token` takes it."""

    def take(app: AppView) -> list[IssuedRefreshToken]:
        issued = app.facts(IssuedRefreshToken)
        return list(issued.values()) if query.holder is None else issued.find("holder", query.holder)

    found, moment = await read_at(call.node, call.app, query.at, take)
    page, following = await query.paced_page(found, attrgetter("id"))
    facts = [RefreshTokenReply(it.id, it.holder, format_time(it.created), it.position) for it in page]
    return RefreshTokenListing(facts, next=following, position=moment.position)
