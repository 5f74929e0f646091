"""Gathers scopes and role links into a rules file, in which a subject has one grant and one deny in each place."""

import re
from collections import defaultdict
from collections.abc import Iterator

from grantlog import limits, names
from grantlog.conditions import compile_condition
from grantlog.domain.refusals import Invalid
from grantlog.rules_file.model import Member, Rule
from service.converters.casbin.clauses import holds, text_of
from service.converters.casbin.places import condition, places_of
from service.converters.casbin.roles import Role, Roles
from service.converters.casbin.scopes import Scope
from service.converters.cel import quoted
from service.converters.conversion import Loss

TOO_LONG = f"a subject's name has at most {limits.SUBJECT_BYTES - len('user:')} bytes in Grantlog"

_STEM_BYTES = limits.SUBJECT_BYTES - 16
# Words that CEL reserves are short and in lower case, so any other name can follow a dot.
_AFTER_A_DOT = re.compile(r"dom|domain|tenant|org|.*[A-Z0-9_].*").fullmatch


def subject_for(name: str) -> str | None:
    """Who holds the rules of a subject that has this name. None if no check can name it."""
    if not name:
        return names.GUEST_ROLE
    return subject if len((subject := f"user:{name}").encode()) <= limits.SUBJECT_BYTES else None


class Sheet:
    def __init__(self, roles: Roles, on_paths: bool) -> None:
        self._roles, self._on_paths = roles, on_paths
        self.groups: dict[str, list[str | Member]] = {}
        self.losses: list[Loss] = []
        self._named: dict[Role | tuple[str, int], str] = {}
        self._taken = {names.DEFAULT_ROLE, names.GUEST_ROLE}
        # By effect, subject and resource, then by condition: the actions, each with the first line that gave it.
        self._held: defaultdict[tuple[bool, str, str], dict[str | None, dict[str, int]]] = defaultdict(dict)

    def role(self, role: Role) -> str:
        """Its group, which is added with those below it. It holds the user of the same name, as a Casbin role does."""
        if role not in self._named:
            self._named[role] = name = self._fresh(
                f"role:{role.name or '-'}" + (f"@{role.domain}" if role.domain else "")
            )
            members = self.groups[name] = []
            nests = self._roles.can_nest(role)
            for each in [role.name, *self._roles.members[role]] if nests else self._roles.holders(role):
                below = role._replace(name=each)
                is_group = nests and below != role and below in self._roles.members
                if member := self.role(below) if is_group else subject_for(each):
                    members.append(member)
        return self._named[role]

    def add(self, scope: Scope) -> None:
        terms = [condition(_variable(field), "", shape) for field, shapes in scope.context for shape in shapes]
        actions = (names.EVERY_ACTION,) if scope.deny and scope.every_action else scope.actions
        for subject, who in self._subjects(scope):
            for resource, where in places_of(scope.object, self._on_paths, scope.deny):
                wanted = " && ".join((*terms, *who, *where)) or None
                try:
                    if wanted is not None:
                        compile_condition(wanted)
                except Invalid as error:
                    self.losses.append(Loss(scope.line, f"it needs a condition that Grantlog refuses: {error.detail}"))
                    if not scope.deny:
                        continue
                    wanted = None
                held = self._held[scope.deny, subject, resource].setdefault(wanted, {})
                for action in actions:
                    held.setdefault(action, scope.line)

    def rules(self, deny: bool) -> Iterator[tuple[Rule, list[int]]]:
        """Each with the lines that it comes from. A subject's second rule in a place goes to a group of its own."""
        # No group holds every thing and token, so if a deny for anyone needs a group, the allows for anyone do too.
        is_fenced = not deny and any(
            len(held) > 1 or any(len(given) > limits.ACTIONS for given in held.values())
            for place, held in self._held.items()
            if place[:2] == (True, names.ANYONE)
        )
        for (is_deny, subject, resource), held in self._held.items():
            if is_deny != deny:
                continue
            always, turn = held.get(None, {}), 2 if is_fenced and subject == names.ANYONE else 1
            for wanted, given in held.items():
                listed = [it for it in given if wanted is None or always.keys().isdisjoint((it, names.EVERY_ACTION))]
                listed = [names.EVERY_ACTION] if names.EVERY_ACTION in listed else listed
                for start in range(0, len(listed), limits.ACTIONS):
                    actions = listed[start : start + limits.ACTIONS]
                    rule = Rule(self._stand_in(subject, turn), actions, resource, condition=wanted)
                    yield rule, sorted({given[it] for it in actions})
                    turn += 1

    def _subjects(self, scope: Scope) -> list[tuple[str, list[str]]]:
        if scope.role is not None:
            return [(self.role(scope.role), [])]
        if not scope.subject:
            return [(names.ANYONE, [])]
        if (name := text_of(scope.subject)) is None:
            users = (names.DEFAULT_ROLE, [condition("subject.id", "user:", shape) for shape in scope.subject])
            return [users, (names.GUEST_ROLE, [])] if holds(scope.subject, "") else [users]
        if (subject := subject_for(name)) is None and not scope.deny:
            self.losses.append(Loss(scope.line, TOO_LONG))
        return [] if subject is None else [(subject, [])]

    def _stand_in(self, subject: str, turn: int) -> str:
        if turn == 1:
            return subject
        if (subject, turn) not in self._named:
            self._named[subject, turn] = name = self._fresh(f"group:{subject.split(':', 1)[-1]}-{turn}")
            self.groups[name] = [names.DEFAULT_ROLE, names.GUEST_ROLE] if subject == names.ANYONE else [subject]
        return self._named[subject, turn]

    def _fresh(self, wanted: str) -> str:
        """No check names a group, so any name will do that no other has."""
        name = stem = wanted.encode()[:_STEM_BYTES].decode(errors="ignore")
        number = 1
        while name in self._taken:
            number += 1
            name = f"{stem}-{number}"
        self._taken.add(name)
        return name


def _variable(field: str) -> str:
    return f"context.{field}" if _AFTER_A_DOT(field) else f"context[{quoted(field)}]"
