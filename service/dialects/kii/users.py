"""Registering, finding, changing and deleting users."""

from collections.abc import Mapping
from typing import Literal

import msgspec
from aiohttp import web

from grantlog import names
from grantlog.commands.subjects import DeleteSubject, RegisterSubject, SetPassword, UpdateSubject
from grantlog.commands.tokens import issue_login
from grantlog.domain.refusals import Invalid
from grantlog.domain.transaction import Transaction
from grantlog.storage.vault import new_id
from service.dialects.kii import addresses, directory, passwords, profiles, restraints
from service.dialects.kii.addresses import CONTACTS
from service.dialects.kii.call import KiiCall, KiiRoutes
from service.dialects.kii.profiles import Profile
from service.dialects.kii.replies import done, reply, tokens_of

routes = KiiRoutes()

_PSEUDO = "kii_pseudo"
"""The attribute of a user who registered with no name and no password, and may still give itself those."""
_PREDEFINED = {"country", "locale", *CONTACTS}
_NOT_IN_PROFILE = {
    *("userID", "internalUserID", "id", "loginName", "displayName", "password", "oldPassword", "newPassword"),
    *("created", "createdAt", "modified", "modifiedAt", *CONTACTS, *(f"{field}Verified" for field in CONTACTS)),
}


class Identity(msgspec.Struct, rename="camel"):
    login_name: str | None = None
    password: str | None = None
    display_name: str | None = None

    @property
    def attributes(self) -> dict[str, str]:
        return {"displayName": names.text(self.display_name, "displayName")} if self.display_name else {}


def _describe(call: KiiCall, subject: str, *, whole: bool) -> dict[str, object]:
    """Only the user and the admin see the `whole` of it."""
    user, verified = call.app.subjects.get(subject), addresses.verified(call, subject)
    attributes: Mapping[str, str] = user.attributes if user else {}
    shown: dict[str, object] = profiles.profile_of(attributes) if whole else {}
    for field in CONTACTS if whole else ():
        if (value := verified.get(field, shown.get(field))) is not None:
            shown |= {field: value, f"{field}Verified": field in verified}
    shown |= {"userID": directory.id_of(subject), "_hasPassword": bool(user and user.password_id)}
    if "loginName" in verified or _PSEUDO not in attributes:
        shown["loginName"] = directory.other_login_name(call.app, subject) or directory.id_of(subject)
    if "displayName" in attributes:
        shown["displayName"] = attributes["displayName"]
    if call.is_admin and subject in call.app.suspended:
        shown["_disabled"] = True
    return shown


def _fields(sent: Profile) -> Profile:
    return {key: value for key, value in sent.items() if key not in _NOT_IN_PROFILE and not key.startswith("_")}


def _required(value: str | None, field: Literal["loginName", "password"]) -> str:
    if value is None:
        raise Invalid(field, "is required")
    return value


@routes.route("POST", "/users", anonymous=True)
async def register(call: KiiCall) -> web.Response:
    directory.require_registrar(call, "user")
    new, logs_in = call.read(Identity), "registrationandauthorization" in call.request.content_type.lower()
    is_nameless = new.login_name is None and new.password is None
    is_pseudo = logs_in and is_nameless and not any(map(call.read(Profile).get, CONTACTS))
    if is_pseudo:
        command = RegisterSubject(f"user:{new_id()}", None, {**new.attributes, _PSEUDO: "true"})
    else:
        subject = addresses.named(_required(new.login_name, "loginName"))
        password = passwords.for_user(_required(new.password, "password"), "password")
        command = await RegisterSubject(subject, password, new.attributes).prepared(call.node.hasher)
    user = command.subject

    def work(tx: Transaction) -> dict[str, object]:
        directory.enrol(call, tx, command, random_name=is_pseudo)
        if call.app.settings.profiles:
            sent = call.read(Profile)
            fields = {**_fields(sent), **addresses.set_contacts(call, tx, user, sent)}
            UpdateSubject(user, profiles.updated(call, command.attributes, fields, _PREDEFINED)).execute(tx)
        renewable = call.app.settings.refresh_tokens and not is_pseudo
        tokens = tokens_of(issue_login(tx, user, None, renewable=renewable)) if logs_in else {}
        return {**_describe(call, user, whole=True), **tokens}

    media = "RegistrationAndAuthorizationResponse" if logs_in else "RegistrationResponse"
    response = reply(await call.submit(work), media, 201)
    response.headers["Location"] = f"{call.request.rel_url.raw_path}/{directory.id_of(user)}"
    return response


@routes.route("GET", "/users/{user}")
async def read(call: KiiCall) -> web.Response:
    user = directory.in_path(call, "user")
    require = restraints.require_undenied_path if user == call.identity else restraints.require_permission
    require(call, "get", "users", directory.id_of(user))
    return reply(_describe(call, user, whole=call.is_admin or user == call.identity), "UserDataRetrievalResponse")


@routes.route("POST", "/users/{user}")
async def update(call: KiiCall) -> web.Response:
    """With `loginName` and `password`, a pseudo user becomes an ordinary one, and stays logged in."""
    user, new, sent = _changeable(call), call.read(Identity), call.read(Profile)
    first_password = None
    if new.password is not None:
        _require_pseudo(call, user)
        _required(new.login_name, "loginName")
        command = SetPassword(user, passwords.for_user(new.password, "password"))
        first_password = await command.prepared(call.node.hasher)

    def work(tx: Transaction) -> float:
        if _changeable(call) != user:
            raise call.refusal("this address has just become another user's")
        attributes = {**directory.registration(call, user).attributes, **new.attributes}
        if first_password is not None:
            _require_pseudo(call, user)
            first_password.keep(tx)
            del attributes[_PSEUDO]
        if new.login_name is not None:
            if _is_pseudo(call, user):
                raise Invalid("password", "is required to give a pseudo user a login name")
            addresses.rename(call, tx, user, new.login_name)
        fields = {**_fields(sent), **addresses.set_contacts(call, tx, user, sent)}
        UpdateSubject(user, profiles.updated(call, attributes, fields, _PREDEFINED)).execute(tx)
        return tx.now

    return reply({"modifiedAt": int(await call.submit(work) * 1000)}, "UserUpdateResponse")


@routes.route("PUT", "/users/{user}/{contact:email-address|phone-number}")
async def change_contact(call: KiiCall) -> web.Response:
    field, sent = "emailAddress" if call.part("contact") == "email-address" else "phoneNumber", call.read(Profile)
    if sent.get(field) is None:
        raise Invalid(field, "is required")

    def work(tx: Transaction) -> None:
        user = directory.registration(call, _changeable(call))
        given = {field: sent[field], f"{field}Verified": sent.get("verified")}
        fields = {**profiles.profile_of(user.attributes), **addresses.set_contacts(call, tx, user.subject, given)}
        UpdateSubject(user.subject, profiles.updated(call, user.attributes, fields, _PREDEFINED)).execute(tx)

    await call.submit(work)
    return done()


def _changeable(call: KiiCall) -> str:
    user = directory.own_user(call)
    restraints.require_undenied_path(call, "put", "users", directory.id_of(user))
    return user


def _is_pseudo(call: KiiCall, subject: str) -> bool:
    user = directory.registration(call, subject)
    return _PSEUDO in user.attributes and user.password_id is None


def _require_pseudo(call: KiiCall, user: str) -> None:
    """Anyone else with no password has only the token that a manager gave it, and must not outlast that."""
    if not _is_pseudo(call, user):
        raise Invalid("password", "only a pseudo user takes one here; change it at /users/{user}/password")
    restraints.require_undenied_path(call, "put", "users", directory.id_of(user), "password")


@routes.route("DELETE", "/users/{user}")
async def delete(call: KiiCall) -> web.Response:
    def work(tx: Transaction) -> None:
        user = directory.own_user(call)
        restraints.require_undenied_path(call, "delete", "users", directory.id_of(user))
        restraints.require_deletable(call, user)
        DeleteSubject(user).execute(tx)

    await call.submit(work)
    return done()
