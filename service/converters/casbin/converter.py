"""From a policy and its model to a `Conversion`."""

import re
from collections.abc import Iterator, Sequence

from grantlog.rules_file.model import Path, Rule, RulesFile
from service.converters.casbin.denies import spelling_losses, without_order
from service.converters.casbin.mapping import described
from service.converters.casbin.matcher import tests_in
from service.converters.casbin.model import Effect, Model, read_model
from service.converters.casbin.policy import Line, read_policy
from service.converters.casbin.roles import Role, Roles
from service.converters.casbin.scopes import NO_LINE, Scopes
from service.converters.casbin.sheet import TOO_LONG, Sheet, subject_for
from service.converters.conversion import Conversion, Loss, lines_named, name_for
from service.converters.source import Source

_LIKE_A_PATTERN = re.compile(r"\*|/:|\{")


def convert(policy: Source, definition: Source) -> Conversion:
    """Raises `BadSource` if either is malformed, or if the model cannot be converted."""
    model = read_model(definition)
    lines = read_policy(policy, model)
    tests = tests_in(model.matcher)
    called = {test.function for test in tests}
    links = [(Role(it.kind, it.values[1], (*it.values, None)[2]), it) for it in lines if it.kind in called]
    roles = Roles((role, line.values[0]) for role, line in links)
    scopes = Scopes(model, roles, _in_order(policy, model, [it for it in lines if it.kind == "p"]))

    kept, losses = scopes.found, [*scopes.losses, *_unread(model, lines)]
    if model.effect in (Effect.PRIORITY, Effect.SUBJECT_PRIORITY):
        kept, beaten = without_order(kept, roles, model.effect is Effect.PRIORITY)
        losses += beaten
    if scopes.on_paths:
        losses += spelling_losses(kept)

    sheet = Sheet(roles, scopes.on_paths)
    of_subjects = {test.function for test in tests if test.left == ("r", model.subject)}
    for role, line in links:
        if role.definition in of_subjects:
            sheet.role(role)
            if not all(map(subject_for, line.values[:2])):
                losses.append(Loss(line.number, TOO_LONG))
    has_roles = bool(sheet.groups)
    for scope in kept:
        sheet.add(scope)

    comments: dict[Path, str] = {(): described(model, scopes.actions, scopes.on_paths, has_roles)}
    rules: dict[str, list[Rule]] = {"grants": [], "denies": []}
    for section, listed in rules.items():
        for rule, numbers in sheet.rules(deny=section == "denies"):
            comments[section, len(listed)] = "the model" if NO_LINE in numbers else lines_named(numbers)
            listed.append(rule)
    file = RulesFile(
        name_for(policy.name, "casbin"), groups=sheet.groups, grants=rules["grants"], denies=rules["denies"]
    )
    unused = [it.number for it in lines if it.kind in model.roles and it.kind not in called]
    notes = _notes(lines, scopes.idle, unused, [line for _, line in links])
    return Conversion(file, comments, [*losses, *sheet.losses], list(notes))


def _unread(model: Model, lines: Sequence[Line]) -> list[Loss]:
    others = (it for it in lines if it.kind != "p" and it.kind in model.policies)
    return [Loss(it.number, f"only the matcher m is converted, and it does not read {it.kind}") for it in others]


def _notes(lines: Sequence[Line], idle: Sequence[int], unused: Sequence[int], links: Sequence[Line]) -> Iterator[str]:
    if all(it.kind != "p" for it in lines):
        yield "the policy has no p line, so the result has only what the model allows by itself"
    if idle:
        yield f"left out {lines_named(idle)}, whose eft counts for nothing under the model's effect"
    if unused:
        yield f"left out {lines_named(unused)}, whose roles the matcher never asks about"
    if patterns := [it.number for it in links if any(map(_LIKE_A_PATTERN.search, it.values))]:
        yield (
            f"took the names on {lines_named(patterns)} literally, as Casbin does unless your program adds a matching"
            " function for roles or domains. If it does, this result is not the same"
        )


def _in_order(source: Source, model: Model, lines: list[Line]) -> list[Line]:
    if model.effect is not Effect.PRIORITY or "priority" not in model.policies["p"]:
        return lines
    at = model.policies["p"].index("priority")
    for line in lines:
        if not (line.values[at].isascii() and line.values[at].isdigit() and len(line.values[at]) < 19):
            raise source.refusal(line.number, 1, "a priority must be a whole number from 0, of at most 18 digits")
    return sorted(lines, key=lambda line: int(line.values[at]))
