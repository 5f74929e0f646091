"""The usual line of a bulk load: a new grant on one resource, that nothing could refuse or warn of.

It is set without its command's validation, its aggregate or the search for warnings, which together take longer than
all the rest. tests/commands/test_plain_grants.py holds the two ways to the same events and results.
"""

import re
from functools import lru_cache

from grantlog import limits, names
from grantlog.aggregates.grant import GrantSet
from grantlog.aggregates.ownership import Owner
from grantlog.commands.grants import SetGrant
from grantlog.domain.callers import Right
from grantlog.domain.command import Result
from grantlog.domain.refusals import Invalid
from grantlog.domain.transaction import Transaction
from grantlog.doubts.commands import ORDINARY, doubts_of
from projections.views.app_view import AppView

_NAME = r"[a-zA-Z0-9][\w.%s-]{0,128}"
_is_subject = re.compile(rf"(?:user|thing|group|role):{ORDINARY}{_NAME % '@'}", re.ASCII).fullmatch
_as_resource = re.compile(rf"(?!path:)([a-z]{{1,64}}):{ORDINARY}{_NAME % '/'}", re.ASCII).fullmatch


def is_plain(command: object) -> bool:
    """Whether it is a grant that is valid and raises no doubt, in any app that has no schema."""
    if type(command) is not SetGrant:
        return False
    subject, actions, resource = command.subject, command.actions, command.resource
    if command != SetGrant(subject, actions, resource) or len(actions) > limits.ACTIONS or not _is_subject(subject):
        return False
    try:
        return (named := _as_resource(resource)) is not None and _are_plain_on(named[1], *actions)
    except Invalid:
        return False


@lru_cache(maxsize=256)
def _are_plain_on(kind: str, *actions: str) -> bool:
    """It raises `Invalid`, so that only valid actions, which are short, are remembered."""
    return names.actions(actions) == list(actions) and not doubts_of(SetGrant("user:u", list(actions), f"{kind}:r"))


def set_if_plain(tx: Transaction, app: AppView, command: object) -> Result | None:
    """What `Warner.execute` would do and give. With None it has done nothing."""
    if type(command) is not SetGrant or tx.caller.right < Right.MANAGE or app.schema is not None or app.denies.size:
        return None
    subject, resource = command.subject, command.resource
    if not is_plain(command) or (subject.startswith(names.CONTAINERS) and app.facts(Owner).size):
        return None
    fields = {
        "actions": command.actions,
        "expires_at": None,
        "ignore_case": False,
        "note": None,
        "subject": subject,
        "resource": resource,
        "tags": None,
        "level": "resource",
    }
    return {"expires_at": None} if tx.create(GrantSet, (subject, resource, None), fields) else None
