"""Registering, finding and deleting users."""

import msgspec
from aiohttp import web

from grantlog import names
from grantlog.aggregates.subject import RESERVED
from grantlog.commands.subjects import DeleteSubject, RegisterSubject
from grantlog.commands.tokens import issue_token
from grantlog.domain.refusals import Invalid
from grantlog.domain.transaction import Transaction
from service.dialects.kii import directory, restraints
from service.dialects.kii.call import Call, KiiRoutes
from service.dialects.kii.replies import done, reply

routes = KiiRoutes()

_SHORTEST_PASSWORD = 4


class NewUser(msgspec.Struct, rename="camel"):
    login_name: str
    password: str
    display_name: str | None = None


def _describe(call: Call, subject: str) -> dict[str, object]:
    name, user = directory.id_of(subject), call.app.subjects.get(subject)
    shown = {"displayName": user.attributes["displayName"]} if user and "displayName" in user.attributes else {}
    disabled = {"_disabled": True} if call.is_admin and subject in call.app.suspended else {}
    return {"userID": name, "loginName": name, "_hasPassword": bool(user and user.password_id), **shown, **disabled}


@routes.route("POST", "/users", anonymous=True)
async def register(call: Call) -> web.Response:
    directory.require_registrar(call, "user")
    new = call.read(NewUser)
    subject = directory.new_subject("user", new.login_name, "loginName")
    if names.fold(subject) in RESERVED:
        raise Invalid("loginName", "this name is reserved")
    if len(new.password) < _SHORTEST_PASSWORD:
        raise Invalid("password", f"must have at least {_SHORTEST_PASSWORD} characters")
    attributes = {"displayName": names.text(new.display_name, "displayName")} if new.display_name else {}
    command = await RegisterSubject(subject, new.password, attributes).prepared(call.node.vault)
    logs_in = "registrationandauthorization" in call.request.content_type.lower()

    def work(tx: Transaction) -> dict[str, object]:
        directory.enrol(call, tx, command)
        token = {"_accessToken": issue_token(tx, subject, None)["token"]} if logs_in else {}
        return {**_describe(call, subject), **token}

    media = "RegistrationAndAuthorizationResponse" if logs_in else "RegistrationResponse"
    response = reply(await call.change(work), media, 201)
    response.headers["Location"] = f"{call.request.rel_url.raw_path}/{new.login_name}"
    return response


@routes.route("GET", "/users/{user}")
async def read(call: Call) -> web.Response:
    user = directory.in_path(call, "user")
    require = restraints.require_undenied_path if user == call.identity else restraints.require_permission
    require(call, "get", "users", directory.id_of(user))
    return reply(_describe(call, user), "UserDataRetrievalResponse")


@routes.route("DELETE", "/users/{user}")
async def delete(call: Call) -> web.Response:
    def work(tx: Transaction) -> None:
        user = directory.in_path(call, "user")
        call.require("the admin or that user", lambda identity: identity == user)
        restraints.require_undenied_path(call, "delete", "users", directory.id_of(user))
        restraints.require_deletable(call, user)
        DeleteSubject(user).execute(tx)

    await call.change(work)
    return done()
