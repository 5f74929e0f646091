"""Every command, as the dict that is sent. A type checker finds a misspelt or a missing field."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any, Literal, NotRequired, TypeAlias, TypedDict

Time: TypeAlias = datetime | str
"""With a time zone, or in RFC 3339."""


class EntryCondition(TypedDict):
    name: str
    context: NotRequired[Mapping[str, Any] | None]


class _Rule(TypedDict):
    subject: str
    actions: list[str]
    resource: str
    ttl: NotRequired[int | None]
    expires_at: NotRequired[Time | None]
    tags: NotRequired[list[str] | None]
    ignore_case: NotRequired[bool]
    note: NotRequired[str | None]
    merge: NotRequired[bool]
    starts_at: NotRequired[Time | None]
    condition: NotRequired[str | None]


class _Removal(TypedDict):
    subject: str
    resource: str
    actions: NotRequired[list[str] | None]
    tags: NotRequired[list[str] | None]


class Grant(_Rule):
    type: Literal["grant"]


class Revoke(_Removal):
    type: Literal["revoke"]


class Deny(_Rule):
    type: Literal["deny"]


class RemoveDeny(_Removal):
    type: Literal["remove_deny"]


class SuspendSubject(TypedDict):
    type: Literal["suspend_subject"]
    subject: str


class ResumeSubject(TypedDict):
    type: Literal["resume_subject"]
    subject: str


class PutEntry(TypedDict):
    type: Literal["put_entry"]
    resource: str
    action: str
    subject: str
    ttl: NotRequired[int | None]
    expires_at: NotRequired[Time | None]
    condition: NotRequired[EntryCondition | str | None]


class RemoveEntry(TypedDict):
    type: Literal["remove_entry"]
    resource: str
    action: str
    subject: str


class AddMember(TypedDict):
    type: Literal["add_member"]
    group: str
    member: str
    ttl: NotRequired[int | None]
    expires_at: NotRequired[Time | None]


class RemoveMember(TypedDict):
    type: Literal["remove_member"]
    group: str
    member: str


class CreateResource(TypedDict):
    type: Literal["create_resource"]
    resource: str
    owners: NotRequired[list[str]]
    tags: NotRequired[list[str]]
    attributes: NotRequired[Mapping[str, str]]


class UpdateResource(TypedDict):
    type: Literal["update_resource"]
    resource: str
    tags: NotRequired[list[str] | None]
    attributes: NotRequired[Mapping[str, str] | None]


class DeleteResource(TypedDict):
    type: Literal["delete_resource"]
    resource: str


class SetOwners(TypedDict):
    type: Literal["set_owners"]
    resource: str
    owners: list[str]


class SetSchema(TypedDict):
    type: Literal["set_schema"]
    schema: str | None
    strict: NotRequired[bool | None]


class RegisterSubject(TypedDict):
    type: Literal["register_subject"]
    subject: str
    password: NotRequired[str | None]
    attributes: NotRequired[Mapping[str, str]]
    password_hash: NotRequired[str | None]
    keep_existing: NotRequired[bool]


class UpdateSubject(TypedDict):
    type: Literal["update_subject"]
    subject: str
    attributes: Mapping[str, str]


class SetPassword(TypedDict):
    type: Literal["set_password"]
    subject: str
    password: NotRequired[str | None]
    password_hash: NotRequired[str | None]


class DeleteSubject(TypedDict):
    type: Literal["delete_subject"]
    subject: str


class IssueToken(TypedDict):
    type: Literal["issue_token"]
    ttl: NotRequired[int | None]
    expires_at: NotRequired[Time | None]
    subject: NotRequired[str | None]
    retrievable: NotRequired[bool]


class UpdateToken(TypedDict):
    type: Literal["update_token"]
    id: str
    attributes: Mapping[str, str]


class RevokeToken(TypedDict):
    type: Literal["revoke_token"]
    id: str


class RevokeTokens(TypedDict):
    type: Literal["revoke_tokens"]
    subject: str


class IssueKey(TypedDict):
    type: Literal["issue_key"]
    name: str
    scope: Literal["check", "audit", "manage"]


class RevokeKey(TypedDict):
    type: Literal["revoke_key"]
    name: str


class RotateSecret(TypedDict):
    type: Literal["rotate_secret"]
    secret: NotRequired[str | None]


class UpdateApp(TypedDict):
    type: Literal["update_app"]
    dialects: NotRequired[list[str] | None]
    open_registration: NotRequired[bool]
    origins: NotRequired[list[str]]
    refresh_tokens: NotRequired[bool]
    profiles: NotRequired[bool]
    decisions: NotRequired[Literal["off", "denied", "all"]]


class SetTrigger(TypedDict):
    type: Literal["set_trigger"]
    enabled: bool


class AddPermission(TypedDict):
    type: Literal["add_permission"]
    subject: str
    permission: str
    syntax: NotRequired[Literal["usergrid", "easemob"]]


class RemovePermission(TypedDict):
    type: Literal["remove_permission"]
    subject: str
    permission: str


class AddOwner(TypedDict):
    type: Literal["add_owner"]
    subject: str
    owner: str


class RemoveOwner(TypedDict):
    type: Literal["remove_owner"]
    subject: str
    owner: str


class CreateTopic(TypedDict):
    type: Literal["create_topic"]
    name: str
    scope: NotRequired[str | None]
    creator: NotRequired[str | None]


Command: TypeAlias = (
    Grant
    | Revoke
    | Deny
    | RemoveDeny
    | SuspendSubject
    | ResumeSubject
    | PutEntry
    | RemoveEntry
    | AddMember
    | RemoveMember
    | CreateResource
    | UpdateResource
    | DeleteResource
    | SetOwners
    | SetSchema
    | RegisterSubject
    | UpdateSubject
    | SetPassword
    | DeleteSubject
    | IssueToken
    | UpdateToken
    | RevokeToken
    | RevokeTokens
    | IssueKey
    | RevokeKey
    | RotateSecret
    | UpdateApp
    | SetTrigger
    | AddPermission
    | RemovePermission
    | AddOwner
    | RemoveOwner
    | CreateTopic
)
