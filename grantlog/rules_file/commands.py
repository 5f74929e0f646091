"""The native commands that give an empty app a file's rules."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from msgspec.structs import replace

from grantlog import names
from grantlog.aggregates.scoped_rule import RuleKey, rule_key
from grantlog.commands.denies import SetDeny
from grantlog.commands.entries import EntryCondition, PutEntry
from grantlog.commands.grants import SetGrant
from grantlog.commands.memberships import AddMember
from grantlog.commands.resources import CreateResource
from grantlog.commands.schemas import SetSchema
from grantlog.conditions import to_stored
from grantlog.domain.refusals import Invalid, Refusal
from grantlog.rules_file.model import Member, Path, Resource, Rule, RulesFile, each
from grantlog.rules_file.problems import MOST, BadRules, Problem
from grantlog.schema.outline import outline_of
from grantlog.schema.parser import parse
from grantlog.timekeeping.clock import parse_time

FileCommand = SetSchema | CreateResource | SetDeny | AddMember | PutEntry | SetGrant

MOST_COMMANDS = 2_000_000
"""Lists in a rule multiply, so a small file could otherwise stand for any number."""


class Step(NamedTuple):
    command: FileCommand
    path: Path
    """The part of the file that it comes from: the first, if several rules were joined."""

    @property
    def deadline(self) -> float:
        expires_at = getattr(self.command, "expires_at", None)
        return math.inf if expires_at is None else parse_time(expires_at, "expires_at")

    def has_ended(self, now: float) -> bool:
        """Whether its deadline has passed, so that the command would be refused. A file outlives its deadlines."""
        return self.deadline <= now


def steps_of(file: RulesFile) -> list[Step]:
    """One for each thing that the file says: the schema, resources, denies, members, entries and grants, in that order.

    No two are about the same thing. Rules for one subject and resource are joined if their terms are the same. Raises
    `BadRules` if they are not, or for a bad name, time or schema. Whatever else is wrong, the commands refuse.
    """
    return _Steps(file).all()


class _Steps:
    def __init__(self, file: RulesFile) -> None:
        self._file = file
        self._problems: list[Problem] = []
        self._room = MOST_COMMANDS

    def all(self) -> list[Step]:
        file = self._file
        try:
            names.app_id(file.name, "name")
        except Invalid as refusal:
            self._refuse(refusal.detail, ("name",))
        steps = [
            *self._schema_and_resources(),
            *self._rules(SetDeny, "denies", file.denies),
            *self._members(),
            *(step for name, resource in file.resources.items() for step in self._entries(name, resource)),
            *self._rules(SetGrant, "grants", file.grants),
        ]
        if self._problems:
            raise BadRules(self._problems)
        return steps

    def _schema_and_resources(self) -> Iterator[Step]:
        file, defined = self._file, set[str]()
        if file.schema is not None:
            try:
                parse(file.schema)
                defined.update(outline_of(to_stored(file.schema)).model.types)
            except Refusal as refusal:
                self._refuse(refusal.detail, ("schema",))
            yield Step(SetSchema(file.schema, file.strict), ("schema",))
        elif file.strict:
            self._refuse("goes with a schema, and the file has none", ("strict",))
        for name, it in file.resources.items():
            only_entries = it.entries and it.tags is None and it.attributes is None and it.owners is None
            if not (only_entries and name.partition(":")[0] in defined):
                created = CreateResource(name, it.owners or [], it.tags or [], it.attributes or {})
                yield Step(created, ("resources", name))

    def _rules(self, kind: type[SetGrant | SetDeny], section: str, rules: list[Rule]) -> Iterator[Step]:
        found: dict[RuleKey, tuple[SetGrant | SetDeny, Path]] = {}
        for index, rule in enumerate(rules):
            path = section, index
            subjects, resources = each(rule.subject), each(rule.resource)
            self._count(path, subject=len(subjects), resource=len(resources), actions=min(1, len(rule.actions)))
            if not rule.actions or not self._has_good_times(path, starts_at=rule.starts_at, expires_at=rule.expires_at):
                continue
            tags = rule.tags and list(dict.fromkeys(rule.tags))
            for subject in subjects:
                for resource in resources:
                    command = kind(
                        subject,
                        rule.actions,
                        resource,
                        expires_at=rule.expires_at,
                        tags=tags,
                        ignore_case=rule.ignore_case,
                        note=rule.note,
                        starts_at=rule.starts_at,
                        condition=rule.condition,
                    )
                    first, first_path = found.setdefault(key := rule_key(subject, resource, tags), (command, path))
                    if first is not command:
                        found[key] = self._joined(first, command, path, first_path), first_path
        return (Step(*it) for it in found.values())

    def _joined(
        self, first: SetGrant | SetDeny, second: SetGrant | SetDeny, path: Path, other: Path
    ) -> SetGrant | SetDeny:
        noun = first.__struct_config__.tag
        if term := _differing(first, second, "condition", "starts_at", "expires_at", "ignore_case"):
            one = f"a subject has one {noun} in each place, whose terms hold for all its actions"
            remedy = "join the conditions with ||, or " if term == "condition" else ""
            detail = f"{first.subject} has another {noun} on {first.resource} that differs in {term}, but {one}"
            self._refuse(f"{detail}; {remedy}give one of the two to a role that has it as a member", path, other)
        actions = list(dict.fromkeys((*first.actions, *second.actions)))
        return replace(first, actions=actions, note=first.note or second.note)

    def _members(self) -> Iterator[Step]:
        for group, members in self._file.groups.items():
            found: dict[str, Step] = {}
            try:
                names.subject(group, "group", names.CONTAINERS)
            except Invalid as refusal:
                self._refuse(f"a group's name {refusal.detail}", ("groups", group))
                continue
            for index, it in enumerate(members):
                member, path = Member(it) if isinstance(it, str) else it, ("groups", group, index)
                if self._has_good_times(path, expires_at=member.expires_at):
                    step = Step(AddMember(group, member.member, expires_at=member.expires_at), path)
                    first = found.setdefault(member.member, step)
                    if _differing(first.command, step.command, "expires_at"):
                        self._refuse("is a member already, with another deadline", path, first.path)
            yield from found.values()

    def _entries(self, name: str, resource: Resource) -> Iterator[Step]:
        found: dict[tuple[str, str], Step] = {}
        for index, entry in enumerate(resource.entries):
            path, given = ("resources", name, "entries", index), entry.condition
            self._count(path, subject=len(each(entry.subject)), action=len(each(entry.action)))
            if not self._has_good_times(path, expires_at=entry.expires_at):
                continue
            condition = given if given is None or isinstance(given, str) else EntryCondition(given.name, given.context)
            for action in each(entry.action):
                for subject in each(entry.subject):
                    step = Step(PutEntry(name, action, subject, expires_at=entry.expires_at, condition=condition), path)
                    first = found.setdefault((action, subject), step)
                    if term := _differing(first.command, step.command, "condition", "expires_at"):
                        self._refuse(f"{subject} has this entry already, and that differs in {term}", path, first.path)
        return iter(found.values())

    def _count(self, path: Path, **lengths: int) -> None:
        count = 1
        for field, length in lengths.items():
            count *= length
            if not length:
                self._refuse("must list at least one", (*path, field))
        self._room -= count
        if self._room < 0:
            detail = f"with this, the file stands for more than {MOST_COMMANDS:,} rules; use groups and patterns"
            raise BadRules([*self._problems, Problem(detail, path)])

    def _has_good_times(self, path: Path, **times: str | None) -> bool:
        for field, text in times.items():
            try:
                if text is not None:
                    parse_time(text, field)
            except Invalid as refusal:
                self._refuse(refusal.detail, (*path, field))
                return False
        return True

    def _refuse(self, detail: str, path: Path, other: Path | None = None) -> None:
        if not self._problems or self._problems[-1].path != path:
            self._problems.append(Problem(detail, path, other=other))
        if len(self._problems) >= MOST:
            raise BadRules(self._problems)


def _differing(first: FileCommand, second: FileCommand, *terms: str) -> str | None:
    for term in terms:
        one, other = getattr(first, term), getattr(second, term)
        if one != other and not (
            term.endswith("_at") and one and other and parse_time(one, term) == parse_time(other, term)
        ):
            return term
    return None
