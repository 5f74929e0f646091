"""Users, groups and roles as Usergrid's entities: their names, UUIDs and JSON."""

import hashlib
import re
from typing import Any, NoReturn
from uuid import UUID

import msgspec

from grantlog import limits, names
from grantlog.aggregates.subject import Registration
from grantlog.domain.refusals import Invalid, NotFound
from projections.queries.subjects import is_named, registered_as
from projections.views.app_view import AppView
from service.dialects.easemob import urls
from service.dialects.easemob.errors import RoleNotFound

NAMED_BY = {"user": "username", "group": "path", "role": "name"}
PROPERTIES = {"user": ("name", "nickname", "email"), "group": ("name", "title"), "role": ("title", "inactivity")}
"""What is kept of an entity. Anything else could be a secret, which the log could never forget."""

_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE)
_POSITION_BYTES = 6


def application_uuid(app: AppView) -> str:
    return _uuid(app.id, "", 0)


def is_uuid(reference: str) -> bool:
    return _UUID.fullmatch(reference) is not None


def lookup(app: AppView, kind: str, reference: str, force: str | None = None) -> str | None:
    """The subject with this UUID, or with this name in any case, or else the one user with this e-mail address.

    An unregistered one is known by its exact name. A user may be sought only by `name`, or only by `email`.
    """
    found = None if kind == "user" and force == "email" else _by_uuid_or_name(app, kind, reference)
    if found is None and kind == "user" and force != "name" and "@" in reference:
        users = app.subjects.users_with_email(reference)
        return users[0] if len(users) == 1 else None
    return found


def _by_uuid_or_name(app: AppView, kind: str, reference: str) -> str | None:
    if is_uuid(reference):
        for found in app.subjects.find("position", int.from_bytes(UUID(reference).bytes[-_POSITION_BYTES:])):
            if found.kind == kind and _uuid_of(app, found) == reference.lower():
                return found.subject
    subject = f"{kind}:{reference}"
    if registered := registered_as(app, subject):
        return registered.subject
    return subject if is_named(app, subject) else None


def raise_missing(kind: str) -> NoReturn:
    raise (RoleNotFound if kind == "role" else NotFound)(f"there is no such {kind}")


def new_subject(kind: str, name: str) -> str:
    """A name must be one segment of a path, or for a group several, and must not pass for another entity's UUID."""
    field = NAMED_BY[kind]
    names.text(name, field, limits.WORD_BYTES)
    if kind == "group" and "/" in name:
        if not urls.is_group_path(name):
            raise Invalid(field, "must be plain segments, and after the first not users, groups, roles or permissions")
    elif not urls.is_segment(name):
        raise Invalid(field, "must be one plain segment of a path, without / \\ ; ? # % or spaces around it")
    if is_uuid(name) or (kind == "user" and names.fold(name) == "me"):
        raise Invalid(field, "must not be a UUID or 'me'")
    # So that `Default`, created again, is the role that every user holds.
    return f"{kind}:{names.fold(name) if kind == 'role' else name}"


def attributes_of(kind: str, sent: dict[str, Any]) -> dict[str, str]:
    """The kept properties among those that were sent."""
    attributes = {}
    for key in PROPERTIES[kind]:
        if (value := sent.get(key)) is not None:
            if not isinstance(value, str | int) or isinstance(value, bool):
                raise Invalid(key, "must be text or a whole number")
            attributes[key] = str(value) and names.text(str(value), key)
    if not _is_count(attributes.get("inactivity", "0")):
        raise Invalid("inactivity", "must be a number of seconds")
    return attributes


def describe(app: AppView, subject: str) -> dict[str, Any]:
    """Only a registered subject has a UUID, properties and times."""
    kind, _, name = subject.partition(":")
    entity: dict[str, Any] = {"type": kind, NAMED_BY[kind]: name}
    attributes: dict[str, str] = {}
    if registered := app.subjects.get(subject):
        attributes, uuid = registered.attributes, _uuid_of(app, registered)
        entity |= {"uuid": uuid, "created": int(registered.created * 1000), "modified": int(registered.updated * 1000)}
        entity |= {key: attributes[key] for key in PROPERTIES[kind] if key in attributes}
        entity["metadata"] = _metadata(kind, f"/{kind}s/{uuid}")
    if kind == "user":
        entity["activated"] = True
    elif kind == "role":
        inactivity = attributes.get("inactivity", "")
        entity |= {"name": attributes.get("name", name), "roleName": name, "title": attributes.get("title", name)}
        entity["inactivity"] = int(inactivity) if _is_count(inactivity) else 0
    return entity


def describe_application(app: AppView) -> dict[str, Any]:
    settings = app.settings
    return {
        "uuid": application_uuid(app),
        "type": "application",
        "name": f"{settings.org}/{app.id}",
        "organizationName": settings.org,
        "applicationName": app.id,
        "created": int(settings.created * 1000),
        "metadata": {"collections": {f"{kind}s": {"name": f"{kind}s", "type": kind} for kind in NAMED_BY}},
    }


def _metadata(kind: str, path: str) -> dict[str, Any]:
    sets = {"permissions": f"{path}/permissions"} | ({} if kind == "role" else {"rolenames": f"{path}/roles"})
    collections = {f"{other}s": f"{path}/{other}s" for other in NAMED_BY if other != kind}
    return {"path": path, "sets": sets, "collections": collections}


def _is_count(text: str) -> bool:
    return text.isascii() and text.isdigit() and len(text) <= 15


def _uuid_of(app: AppView, registered: Registration) -> str:
    return _uuid(app.id, registered.subject, registered.position)


def _uuid(app: str, subject: str, position: int) -> str:
    """Ends in the position of the registration, which finds it again and differs for a name that is used again."""
    digest = hashlib.sha256(msgspec.json.encode((app, subject, position))).digest()
    return str(UUID(bytes=digest[: 16 - _POSITION_BYTES] + position.to_bytes(_POSITION_BYTES), version=4))
