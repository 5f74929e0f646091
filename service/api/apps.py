"""Creating and listing apps."""

import msgspec

from grantlog import names
from grantlog.aggregates.dialect_choice import ChosenDialect
from grantlog.commands import apps as commands
from grantlog.commands.native import set_up_app
from grantlog.commands.tokens import enable_jwts
from grantlog.domain.callers import Right
from grantlog.domain.command import Result
from grantlog.domain.transaction import Transaction
from grantlog.names.ulids import store_id
from grantlog.timekeeping.clock import format_time
from projections.dialects.admission import is_chosen
from projections.past.log_ranges import last_record
from projections.past.partial_view import PartialView
from projections.views.app_view import AppView
from service.auth.jwts import Jwts
from service.auth.sign_on.sessions import Sessions
from service.http.as_of import resolve
from service.http.paging import PageQuery
from service.http.routing import Call, Routes
from service.node import Node
from service.runtime.delivery import relay_orders

routes = Routes()


class CreateApp(commands.CreateApp, frozen=True):
    __doc__ = commands.CreateApp.__doc__

    reason: str | None = None
    on_behalf_of: str | None = None


class NewApp(msgspec.Struct):
    id: str
    secret: str
    position: int


class AppReply(msgspec.Struct):
    """`kafka` says whether this server relays the app's events to Kafka now, whatever moment was asked about."""

    id: str
    trigger: bool
    org: str | None
    open_registration: bool
    presence_suffix: bool
    dialects: tuple[str, ...] | None
    origins: tuple[str, ...]
    refresh_tokens: bool
    profiles: bool
    kii_for_end_users: bool
    created: str
    position: int
    head: str
    store_id: str
    decisions: str
    has_schema: bool
    kafka: bool

    @classmethod
    def of(cls, node: Node, app: AppView, live: AppView | None = None) -> "AppReply":
        """A part of a view of the past needs the `live` view, which knows since when the log shows Kii."""
        it, sign = app.settings, (live or app).facts(ChosenDialect).get("kii")
        kii = is_chosen(it, "kii", sign is not None and sign.position <= app.position)
        flags = it.open_registration, it.presence_suffix, it.dialects, it.origins, it.refresh_tokens, it.profiles, kii
        history = format_time(it.created), app.position, app.head.hex()
        uses = app.schema is not None, node.part(relay_orders) is not None
        return cls(app.id, it.trigger, it.org, *flags, *history, store_id(app.id), it.decisions, *uses)


class Apps(msgspec.Struct):
    apps: list[AppReply]
    next: str | None


@routes.native("POST", "/v1/apps", Right.ADMIN, status=201)
async def create_app(call: Call, body: CreateApp) -> NewApp:
    """Create an app. Its secret is in the reply and cannot be read again."""
    command = await body.prepared(call.node.hasher)

    def work(tx: Transaction) -> Result:
        tx.annotate(body.reason, body.on_behalf_of)
        result = set_up_app(tx, command)
        if tx.app in call.node.part(Jwts).apps:
            enable_jwts(tx)
        return {**result, "position": tx.position}

    result = await call.submit(work, app=names.app_id(body.id))
    return NewApp(body.id, body.secret or result["secret"], result["position"])


@routes.native("GET", "/v1/apps", Right.LOGIN)
async def list_apps(call: Call, query: PageQuery) -> Apps:
    """List apps: all for the admin, and for a person who has signed on those that they have rights on."""
    if call.caller.right < Right.ADMIN and (signed_on := await call.node.part(Sessions).of(call.request)):
        visible = [app for app in call.node.views.apps.values() if signed_on.rights.on(app.id) >= Right.AUDIT]
    else:
        call.caller.require(Right.ADMIN)
        visible = list(call.node.views.apps.values())
    apps, following = query.page(visible, lambda app: app.id)
    return Apps([AppReply.of(call.node, app) for app in apps], following)


class AppQuery(msgspec.Struct, forbid_unknown_fields=True):
    at: str | None = None


@routes.native("GET", "/v1/apps/{app}", Right.AUDIT)
async def read_app(call: Call, query: AppQuery) -> AppReply:
    """Read an app's settings. `position` and `head` are the position and hash of its last event."""
    if query.at is None:
        return AppReply.of(call.node, call.app)
    store, app, position = call.node.store, call.app.id, (await resolve(call.node, query.at)).position
    view, last = (await PartialView.open(store, app, position)).view, await last_record(store, app, position)
    assert last is not None
    view.position, view.head = last.position, last.hash
    return AppReply.of(call.node, view, call.app)
