"""The order in which a file of several batches is written: restrictions first, and the lifting of them last.

It depends only on the file and the schema, so that an interrupted run goes on with the same batches.
"""

from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from enum import IntEnum, auto

from grantlog import limits, names
from grantlog.commands.api_keys import RevokeKey
from grantlog.commands.apps import RotateSecret, SetTrigger
from grantlog.commands.denies import RemoveDeny, SetDeny
from grantlog.commands.entries import PutEntry, RemoveEntry
from grantlog.commands.grants import Revoke, SetGrant
from grantlog.commands.memberships import AddMember, RemoveMember
from grantlog.commands.resources import DeleteResource, UpdateResource
from grantlog.commands.schemas import SetSchema
from grantlog.commands.subjects import DeleteSubject
from grantlog.commands.suspensions import ResumeSubject, SuspendSubject
from grantlog.commands.tokens import RevokeToken
from grantlog.domain.command import Command
from grantlog.names import scoped_topics
from grantlog.schema.outline import Outline
from service.cli.importer.bearing import Bearing, bearings_in


class Stage(IntEnum):
    SCHEMA = auto()
    TAKING_AWAY = auto()
    DENYING = auto()
    EXCLUDING = auto()
    RESTRICTING_AMONG_OTHERS = auto()
    TAGGING = auto()
    NESTING = auto()
    JOINING = auto()
    TANGLED = auto()
    """Under a schema, lines that are tied together, and some of which exclude or make members."""
    OTHER = auto()
    GRANTING = auto()
    LIFTING = auto()
    ENDING_CREDENTIALS = auto()
    """They may be the import's own."""


_STAGES: Mapping[type[Command], Stage] = {
    **dict.fromkeys((SuspendSubject, Revoke, RemoveEntry), Stage.TAKING_AWAY),
    SetSchema: Stage.SCHEMA,
    SetDeny: Stage.DENYING,
    UpdateResource: Stage.TAGGING,
    SetGrant: Stage.GRANTING,
    **dict.fromkeys((RemoveDeny, ResumeSubject), Stage.LIFTING),
    **dict.fromkeys((RevokeKey, RotateSecret), Stage.ENDING_CREDENTIALS),
}
_SUBJECT_FIELDS = ("subject", "group", "member", "owner", "scope", "creator")


_ABOUT_RESTRICTIONS = {SetDeny, RemoveDeny, SuspendSubject, ResumeSubject, SetSchema}
_GIVING_AND_TAKING = (Stage.NESTING, Stage.JOINING, Stage.TANGLED)


def is_about_restrictions(command: Command) -> bool:
    return type(command) in _ABOUT_RESTRICTIONS


class Order:
    """For an app that has this schema once the file's own, if any, is set."""

    def __init__(self, schema: Outline | None = None) -> None:
        self._schema = schema
        self._bearings = {} if schema is None else bearings_in(schema)

    def stage_of(self, command: Command) -> Stage:
        if self._schema is None and (stage := _STAGES.get(type(command))) is not None:
            return stage
        if isinstance(command, AddMember | RemoveMember):
            return Stage.NESTING if command.member.startswith(names.CONTAINERS) else Stage.JOINING
        if isinstance(command, SetTrigger):
            return Stage.TAKING_AWAY if command.enabled else Stage.LIFTING
        if isinstance(command, PutEntry | RemoveEntry | SetGrant | Revoke) and (bearings := self._bearings_of(command)):
            is_set = isinstance(command, PutEntry | SetGrant)
            if bearings == {Bearing.GIVES}:
                return Stage.GRANTING if is_set else Stage.TAKING_AWAY
            if bearings == {Bearing.EXCLUDES}:
                return Stage.EXCLUDING if is_set else Stage.LIFTING
            return Stage.JOINING if self._names_one_caller(command) else Stage.NESTING
        return _STAGES.get(type(command), Stage.OTHER)

    def may_restrict(self, command: Command) -> bool:
        """Whether it may take away a part of what the schema would give."""
        if (stage := self.stage_of(command)) in _GIVING_AND_TAKING:
            is_removal = isinstance(command, RemoveMember | RemoveEntry | Revoke)
            return is_removal or (self._schema is not None and bool(self._schema.subtracted))
        return Stage.SCHEMA < stage < Stage.TAGGING or _deleted_by(command) is not None

    def of(self, commands: Mapping[int, Command]) -> list[list[int]]:
        """Every line, in runs that should each go in one batch. Lines about the same thing keep their order."""
        placed: list[tuple[Stage, list[int]]] = []
        for run in self._runs(commands):
            stage = self._stage_of_run([commands[line] for line in run])
            # These depend on each other in more ways than their names show, so they stay as the file has them.
            placed += [(stage, [line]) for line in run] if stage is Stage.OTHER else [(stage, run)]
        placed.sort()
        knot = [line for stage, run in placed if stage in _GIVING_AND_TAKING for line in run]
        if self._schema is not None and 0 < len(knot) <= limits.BATCH:
            placed = sorted([(Stage.NESTING, knot), *(it for it in placed if it[0] not in _GIVING_AND_TAKING)])
        return [run for _, run in placed]

    def _bearings_of(self, command: PutEntry | RemoveEntry | SetGrant | Revoke) -> set[Bearing]:
        """Empty if it names no relation."""
        kind = command.resource.partition(":")[0]
        if self._schema is None or not (defined := self._schema.model.types.get(kind)):
            return set()
        if isinstance(command, PutEntry | RemoveEntry):
            return {self._bearings[kind, command.action]} if command.action in defined else set()
        # Where a revoke names no actions, it also takes those that the schema does not define.
        return {self._bearings.get((kind, it), Bearing.GIVES) for it in command.actions or (*defined, "")}

    def _names_one_caller(self, command: PutEntry | RemoveEntry | SetGrant | Revoke) -> bool:
        if isinstance(command, SetGrant | Revoke):
            return command.subject.startswith(names.IDENTITIES)
        assert self._schema is not None
        stands_for_many = "#" in command.subject or command.subject.endswith(":*") or ":" not in command.subject
        is_link = self._schema.is_link(command.resource, command.action)
        return not (stands_for_many or is_link or command.subject.startswith(names.CONTAINERS))

    def _stage_of_run(self, run: Sequence[Command]) -> Stage:
        stages = set(map(self.stage_of, run))
        if len(stages) == 1 or all(isinstance(each, SuspendSubject | ResumeSubject | SetTrigger) for each in run):
            return self.stage_of(run[-1])
        if stages == {Stage.DENYING, Stage.LIFTING}:
            return Stage.DENYING
        if stages == {Stage.TAKING_AWAY, Stage.GRANTING}:
            return Stage.GRANTING
        if any(isinstance(each, SetDeny | SuspendSubject) for each in run):
            return Stage.RESTRICTING_AMONG_OTHERS
        is_tangled = self._schema is not None and not stages.isdisjoint((Stage.EXCLUDING, *_GIVING_AND_TAKING))
        return Stage.TANGLED if is_tangled else Stage.OTHER

    def _runs(self, commands: Mapping[int, Command]) -> list[list[int]]:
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
                *self._matters_of(command, _matter_of(command, in_text, creates_topics)),
                *(deleted.intersection(_names_in(command)) if deleted else ()),
            ):
                leaders[leader(line)] = leader(first.setdefault(tie, line))
        runs: dict[int, list[int]] = {}
        for line in commands:
            runs.setdefault(leader(line), []).append(line)
        return list(runs.values())

    def _matters_of(self, command: Command, usual: Hashable) -> Iterator[Hashable]:
        """A tuple needs no created resource. What may both give and exclude moves as memberships do."""
        if isinstance(command, PutEntry | RemoveEntry) and self._bearings_of(command):
            is_scoped = command.resource.startswith("topic:") and scoped_topics.scope_of(command.resource)
            yield usual if is_scoped else ("tuple", command.resource, command.action, command.subject)
        else:
            yield usual
        if (stage := self.stage_of(command)) in _GIVING_AND_TAKING:
            # One group may allow what another is denied, so a subject joins them all at once.
            joining = getattr(command, "member", None) or getattr(command, "subject", None)
            yield "member", joining if stage is Stage.JOINING else None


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
        return "membership", command.group, command.member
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
    if isinstance(command, PutEntry | RemoveEntry):
        yield command.subject.partition("#")[0]
    yield _deleted_by(command)
    if resource := getattr(command, "resource", None):
        yield from (resource, scoped_topics.scope_of(resource))
