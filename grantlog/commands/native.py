"""The commands that the native API and an import accept, and what a new app starts with, by name."""

from collections.abc import Mapping
from typing import get_args

from grantlog.commands.api_keys import IssueKey, RevokeKey
from grantlog.commands.apps import CreateApp, RotateSecret, SetTrigger, UpdateApp
from grantlog.commands.denies import RemoveDeny, SetDeny
from grantlog.commands.entries import PutEntry, RemoveEntry
from grantlog.commands.grants import Revoke, SetGrant
from grantlog.commands.memberships import AddMember, RemoveMember
from grantlog.commands.owners import AddOwner, RemoveOwner
from grantlog.commands.resource_owners import SetOwners
from grantlog.commands.resources import CreateResource, DeleteResource, UpdateResource
from grantlog.commands.schemas import SetSchema
from grantlog.commands.scoped_topics import CreateTopic
from grantlog.commands.subjects import DeleteSubject, RegisterSubject, SetPassword, UpdateSubject
from grantlog.commands.suspensions import ResumeSubject, SuspendSubject
from grantlog.commands.tokens import IssueToken, RevokeToken, RevokeTokens, UpdateToken
from grantlog.domain.command import Command, Result
from grantlog.domain.transaction import Transaction
from grantlog.easemob.commands import AddPermission, RemovePermission
from grantlog.easemob.stock_roles import add_stock_roles

NativeCommand = (
    IssueKey
    | RevokeKey
    | RotateSecret
    | UpdateApp
    | SetTrigger
    | PutEntry
    | RemoveEntry
    | SetGrant
    | Revoke
    | AddMember
    | RemoveMember
    | AddOwner
    | RemoveOwner
    | CreateTopic
    | CreateResource
    | UpdateResource
    | DeleteResource
    | RegisterSubject
    | UpdateSubject
    | SetPassword
    | DeleteSubject
    | IssueToken
    | UpdateToken
    | RevokeToken
    | RevokeTokens
    | AddPermission
    | RemovePermission
    | SetDeny
    | RemoveDeny
    | SuspendSubject
    | ResumeSubject
    | SetOwners
    | SetSchema
)

COMMANDS: Mapping[str, type[Command]] = {kind.__struct_config__.tag: kind for kind in get_args(NativeCommand)}
"""By the `type` that a caller writes."""

_FOR_A_NEW_APP = (add_stock_roles,)


def set_up_app(tx: Transaction, command: CreateApp) -> Result:
    """Create an app, with whatever the dialects expect a new one to have."""
    result = command.execute(tx)
    for step in _FOR_A_NEW_APP:
        step(tx)
    return result
