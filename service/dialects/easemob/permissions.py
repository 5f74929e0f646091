"""The permissions of a role, a user or a group."""

import msgspec
from aiohttp import web

from grantlog.domain.refusals import Invalid
from grantlog.domain.transaction import Transaction
from grantlog.easemob import permissions
from grantlog.easemob.commands import AddPermission, RemovePermission
from service.dialects.easemob.call import EasemobCall, EasemobRoutes
from service.dialects.easemob.urls import ANY_ENTITY

routes = EasemobRoutes()

_PERMISSIONS = f"{ANY_ENTITY}/permissions"
_REMOVED_AT_ONCE = 100


class _Sent(msgspec.Struct):
    permission: str


@routes.route("GET", _PERMISSIONS)
async def list_permissions(call: EasemobCall) -> web.Response:
    return _listing(call, call.own_or_managed(call.request.match_info["kind"]), call.node.now())


@routes.route("POST PUT", _PERMISSIONS)
@routes.route("POST", "/{kind:role}{s:s?}/{id:[^/]+}")
async def add_permission(call: EasemobCall) -> web.Response:
    call.require_manager()
    sent = await call.body(_Sent)

    def work(tx: Transaction) -> web.Response:
        subject = call.recipient(call.request.match_info["kind"])
        warnings = call.warned(tx, AddPermission(subject, sent.permission, call.system))
        return _listing(call, subject, tx.now, **warnings)

    return await call.submit(work)


@routes.route("DELETE", _PERMISSIONS)
async def remove_permissions(call: EasemobCall) -> web.Response:
    def work(tx: Transaction) -> web.Response:
        subject = call.managed(call.request.match_info["kind"])
        texts = call.request.query.getall("permission", [])
        if not 0 < len(texts) <= _REMOVED_AT_ONCE:
            raise Invalid("permission", f"may be given at most {_REMOVED_AT_ONCE} times" if texts else "is required")
        for text in texts:
            RemovePermission(subject, text).execute(tx)
        return _listing(call, subject, tx.now)

    return await call.submit(work)


def _listing(call: EasemobCall, subject: str, now: float, **more: object) -> web.Response:
    return call.reply(None, [], data=permissions.listed(call.app.grants, subject, now), **more)
