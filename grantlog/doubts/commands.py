"""The doubts about a whole command.

Fields are known by their names, so a new command that has a `subject`, `actions` or `resource` is covered as it is.
"""

import re
from collections.abc import Container, Iterable, Iterator
from functools import cache, lru_cache

from grantlog.commands.denies import RemoveDeny, SetDeny
from grantlog.commands.entries import PutEntry, RemoveEntry
from grantlog.commands.grants import SetGrant
from grantlog.domain.command import Command
from grantlog.doubts import lettering
from grantlog.doubts.actions import EVERYTHING, are_swapped, of_actions
from grantlog.doubts.doubt import Doubt
from grantlog.doubts.resources import of_placeholders, of_resource, of_type
from grantlog.doubts.subjects import of_subject, of_tuple_subject
from grantlog.schema.outline import Outline

_SUBJECT_FIELDS = ("subject", "group", "member", "owner", "owners", "scope", "creator")
_OF_THE_TYPE = ("type_case", "unknown_type")

# Most names raise no doubt at sight. One match tells, which keeps bulk loading quick.
ORDINARY = r"(?!(?i:an[oy]|auth|default|guest|nan|none|null|undefined)|.*_x000D_)"
_plain_subject = re.compile(rf"[a-z]+:{ORDINARY}[\w.@-]+", re.ASCII).fullmatch
_plain_resource = re.compile(
    rf"(?=[a-z]+:{ORDINARY})(?:[a-z]+:[\w./-]+|topic:[\w.-]*/[\w./+#-]*|path:[\w/-]*/\*\*?)", re.ASCII
).fullmatch


def doubts_of(command: Command, schema: Outline | None = None) -> list[Doubt]:
    """At most one for each code and field. The command must have passed validation, which bounds the work.

    What the app's `schema` defines is never doubted.
    """
    if type(command) is SetGrant and schema is None and _is_plain(command):
        return []
    found: list[Doubt] = []
    defined = None if schema is None else schema.model.types.get(getattr(command, "resource", "").partition(":")[0])
    is_tuple = defined is not None and isinstance(command, PutEntry | RemoveEntry) and command.action in defined
    for field in _subject_fields(type(command)):
        named = getattr(command, field)
        for subject in named if isinstance(named, list) else (named,):
            if subject and not _plain_subject(subject):
                found += (of_tuple_subject if is_tuple else of_subject)(subject, field)
    if resource := getattr(command, "resource", None):
        if action := getattr(command, "action", None):
            found += _of_rule(command, (action,), resource, "action", defined)
        else:
            actions = tuple(dict.fromkeys(getattr(command, "actions", None) or ()))
            found += _of_rule(command, actions, resource, "actions", defined)
        if (tags := getattr(command, "tags", None)) is not None:
            found += _of_tags(tags, resource)
    for rule in command.written_rules():
        found += (doubt._replace(field="permission", meant=None) for doubt in _of_rule(command, *rule, "permission"))
    return distinct(found) if found else found


def _is_plain(grant: SetGrant) -> bool:
    """Whether it raises no doubt at sight, as most lines of a bulk load do."""
    if grant.tags is not None or not (_plain_subject(grant.subject) and _plain_resource(grant.resource)):
        return False
    return not _of_actions_on(tuple(dict.fromkeys(grant.actions)), grant.resource.partition(":")[0], False, "actions")


def distinct(doubts: Iterable[Doubt]) -> list[Doubt]:
    first: dict[tuple[str, str], Doubt] = {}
    for doubt in doubts:
        first.setdefault((doubt.code, doubt.field), doubt)
    return list(first.values())


@cache
def _subject_fields(kind: type[Command]) -> tuple[str, ...]:
    return tuple(field for field in _SUBJECT_FIELDS if field in kind.__struct_fields__)


def _of_rule(
    command: Command, actions: tuple[str, ...], resource: str, field: str, defined: Container[str] | None = None
) -> list[Doubt]:
    """`defined` are the relations of the resource's type, if a schema has it."""
    kind, colon, _ = resource.partition(":")
    if defined is not None:
        actions = tuple(action for action in actions if action not in defined)
    denying = isinstance(command, SetDeny | RemoveDeny)
    if denying and kind == "path":  # A deny catches a method in any case.
        actions = tuple(action.lower() for action in actions)
    found = list(_of_actions_on(actions, kind, not colon and defined is None, field))
    if denying and not EVERYTHING.isdisjoint(map(str.lower, actions)):
        found.insert(0, Doubt("unknown_action", field, "this is an ordinary word; to deny every action, write *"))
    if not _plain_resource(resource):
        found += (it for it in of_resource(resource) if defined is None or it.code not in _OF_THE_TYPE)
        if "${" in resource and (unfilled := of_placeholders(getattr(command, "subject", ""), resource, denying)):
            found.append(unfilled)
    return found


@lru_cache(maxsize=256)
def _of_actions_on(actions: tuple[str, ...], kind: str, bare: bool, field: str) -> tuple[Doubt, ...]:
    if bare and (swapped := are_swapped(actions, kind, field)):
        return (swapped,)
    misspelt = of_type(kind, actions) if actions else None
    return (*of_actions(actions, kind, field), *filter(None, [misspelt]))


def _of_tags(tags: list[str], resource: str) -> Iterator[Doubt]:
    if not tags and ":" not in resource:
        yield Doubt("no_tags", "tags", "an empty list matches nothing; leave it out to mean the whole type")
    for tag in dict.fromkeys(tags):
        yield from lettering.of_name(tag, "tags")
        if "*" in tag and ":" not in resource:
            yield Doubt("literal_wildcard", "tags", "a tag has no wildcards; leave tags out to mean the whole type")
