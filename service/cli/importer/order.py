"""The order in which a file of several batches is written: restrictions first, and the lifting of them last.

It depends on the file alone, so that an interrupted run goes on with the same batches.
"""

from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from enum import IntEnum, auto

from grantlog import names
from grantlog.commands.api_keys import RevokeKey
from grantlog.commands.apps import RotateSecret, SetTrigger
from grantlog.commands.denies import RemoveDeny, SetDeny
from grantlog.commands.entries import RemoveEntry
from grantlog.commands.grants import Revoke, SetGrant
from grantlog.commands.memberships import AddMember, RemoveMember
from grantlog.commands.resources import DeleteResource, UpdateResource
from grantlog.commands.subjects import DeleteSubject
from grantlog.commands.suspensions import ResumeSubject, SuspendSubject
from grantlog.commands.tokens import RevokeToken
from grantlog.domain.command import Command
from grantlog.names import scoped_topics


class Stage(IntEnum):
    TAKING_AWAY = auto()
    DENYING = auto()
    RESTRICTING_AMONG_OTHERS = auto()
    TAGGING = auto()
    NESTING = auto()
    JOINING = auto()
    OTHER = auto()
    GRANTING = auto()
    LIFTING = auto()
    ENDING_CREDENTIALS = auto()
    """They may be the import's own."""


_STAGES: Mapping[type[Command], Stage] = {
    **dict.fromkeys((SuspendSubject, Revoke, RemoveEntry), Stage.TAKING_AWAY),
    SetDeny: Stage.DENYING,
    UpdateResource: Stage.TAGGING,
    SetGrant: Stage.GRANTING,
    **dict.fromkeys((RemoveDeny, ResumeSubject), Stage.LIFTING),
    **dict.fromkeys((RevokeKey, RotateSecret), Stage.ENDING_CREDENTIALS),
}
_SUBJECT_FIELDS = ("subject", "group", "member", "owner", "scope", "creator")


def is_about_restrictions(command: Command) -> bool:
    return isinstance(command, SetDeny | RemoveDeny | SuspendSubject | ResumeSubject)


def stage_of(command: Command) -> Stage:
    if isinstance(command, AddMember | RemoveMember):
        return Stage.NESTING if command.member.startswith(names.CONTAINERS) else Stage.JOINING
    if isinstance(command, SetTrigger):
        return Stage.TAKING_AWAY if command.enabled else Stage.LIFTING
    return _STAGES.get(type(command), Stage.OTHER)


def in_safe_order(commands: Mapping[int, Command]) -> list[list[int]]:
    """Every line, in runs that should each go in one batch. Lines about the same thing keep their order."""
    placed: list[tuple[Stage, list[int]]] = []
    for run in _runs(commands):
        stage = _stage_of_run([commands[line] for line in run])
        # These depend on each other in more ways than their names show, so they stay as the file has them.
        placed += [(stage, [line]) for line in run] if stage is Stage.OTHER else [(stage, run)]
    return [run for _, run in sorted(placed)]


def _stage_of_run(run: Sequence[Command]) -> Stage:
    stages = set(map(stage_of, run))
    if len(stages) == 1 or all(isinstance(each, SuspendSubject | ResumeSubject | SetTrigger) for each in run):
        return stage_of(run[-1])
    if stages == {Stage.DENYING, Stage.LIFTING}:
        return Stage.DENYING
    if stages == {Stage.TAKING_AWAY, Stage.GRANTING}:
        return Stage.GRANTING
    restricts = any(isinstance(each, SetDeny | SuspendSubject) for each in run)
    return Stage.RESTRICTING_AMONG_OTHERS if restricts else Stage.OTHER


def _runs(commands: Mapping[int, Command]) -> list[list[int]]:
    """The lines that are tied to each other, directly or through others."""
    deleted = {name for command in commands.values() if (name := _deleted_by(command))}
    in_text = {getattr(each, "subject", "") for each in commands.values() if hasattr(each, "permission")}
    creates_topics = any(each.__struct_config__.tag == "create_topic" for each in commands.values())
    leaders = {line: line for line in commands}
    first: dict[Hashable, int] = {}

    def leader(line: int) -> int:
        while (above := leaders[line]) != line:
            leaders[line] = leaders[above]
            line = above
        return line

    for line, command in commands.items():
        for tie in (
            _matter_of(command, in_text, creates_topics),
            *(deleted.intersection(_names_in(command)) if deleted else ()),
        ):
            leaders[leader(line)] = leader(first.setdefault(tie, line))
    runs: dict[int, list[int]] = {}
    for line in commands:
        runs.setdefault(leader(line), []).append(line)
    return list(runs.values())


def _matter_of(command: Command, in_text: Collection[str], creates_topics: bool) -> Hashable:
    """`in_text` are the subjects with permissions written as text, which may mean any of their grants on paths."""
    subject, resource = getattr(command, "subject", None), getattr(command, "resource", None)
    if isinstance(command, SetDeny | RemoveDeny):
        return "deny", subject, resource
    if isinstance(command, SetGrant | Revoke):
        return "grant", subject, None if subject in in_text and command.resource.startswith("path") else resource
    if hasattr(command, "permission"):
        return "grant", subject, None
    if isinstance(command, AddMember | RemoveMember):
        # One group may allow what another is denied, so a subject joins them all at once.
        return "member", None if stage_of(command) is Stage.NESTING else command.member
    if isinstance(command, SuspendSubject | ResumeSubject):
        return "suspension", subject
    tag = str(command.__struct_config__.tag)
    if tag == "create_topic":
        return "topics of", getattr(command, "scope", None)
    if resource and resource.startswith("topic:") and (creates_topics or scoped_topics.scope_of(resource)):
        return "topics of", scoped_topics.scope_of(resource)
    if resource:
        return "resource", resource
    return ("key", getattr(command, "name", None)) if tag.endswith("_key") else (tag, subject)


def _deleted_by(command: Command) -> str | None:
    if isinstance(command, RevokeToken):
        return f"token:{command.id.removeprefix('token:')}"
    if isinstance(command, DeleteSubject):
        return command.subject
    return command.resource if isinstance(command, DeleteResource) else None


def _names_in(command: Command) -> Iterator[str | None]:
    yield from (getattr(command, field, None) for field in _SUBJECT_FIELDS)
    yield from getattr(command, "owners", None) or ()
    yield _deleted_by(command)
    if resource := getattr(command, "resource", None):
        yield from (resource, scoped_topics.scope_of(resource))
