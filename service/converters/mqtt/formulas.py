"""Conditions as they are put together and simplified, before they are written in CEL."""

from dataclasses import dataclass
from typing import TypeAlias

from grantlog import names
from grantlog.conditions import Party, compile_condition
from grantlog.domain.refusals import Invalid
from service.converters.cel import quoted

SUBJECT = "subject.id"
CLIENT_ID = "context.client_id"
USERNAME = '(subject.id.startsWith("user:") ? subject.id.split(":", 2)[1] : subject.id)'
BROAD = (names.ANYONE, names.AUTHENTICATED, names.GUEST_ROLE)


@dataclass(frozen=True)
class Test:
    """CEL that needs no brackets behind a `!`."""

    text: str
    of_username: bool = False
    """Whether it reads nothing but `subject.id`. It must then stand beside `NAMED`."""


@dataclass(frozen=True)
class Among:
    """A value is one of these. A caller with no identity is among no subjects."""

    value: str
    options: tuple[str | int, ...]


@dataclass(frozen=True)
class Not:
    inner: "Formula"


@dataclass(frozen=True)
class All:
    parts: tuple["Formula", ...]


@dataclass(frozen=True)
class Some:
    parts: tuple["Formula", ...]


Formula: TypeAlias = bool | Test | Among | Not | All | Some

NAMED = Test("has(subject.id)")


def matches(value: str, pattern: str, of_username: bool = False) -> Test:
    return Test(f"{value}.matches({quoted(pattern)})", of_username)


def negation(formula: Formula) -> Formula:
    match formula:
        case bool():
            return not formula
        case Not(inner):
            return inner
        case Some(parts):
            return all_of(*map(negation, parts))
    return Not(formula)


def parts_of(formula: Formula) -> tuple[Formula, ...]:
    """Those that must all hold."""
    return formula.parts if isinstance(formula, All) else (formula,)


def all_of(*formulas: Formula) -> Formula:
    parts = dict.fromkeys(it for each in formulas for it in parts_of(each))
    if any(it is False or Not(it) in parts for it in parts):
        return False
    only: dict[str, list[str | int]] = {}
    never: dict[str, dict[str | int, None]] = {}
    rest: list[Formula] = []
    for part in parts:
        match part:
            case Among(value, options):
                only[value] = [it for it in only.get(value, options) if it in options]
            case Not(Among(value, options)):
                never.setdefault(value, {}).update(dict.fromkeys(options))
            case Not(All(inner)) if any(it in parts for it in inner):
                undecided = all_of(*(it for it in inner if it not in parts))
                return all_of(*(it for it in parts if it != part), negation(undecided))
            case _ if part is not True:
                rest.append(part)
    kept = [Among(value, tuple(it for it in its if it not in never.get(value, ()))) for value, its in only.items()]
    if not all(it.options for it in kept):
        return False
    rest = [*kept, *(Not(Among(value, tuple(its))) for value, its in never.items() if value not in only), *rest]
    return All(tuple(rest)) if len(rest) > 1 else rest[0] if rest else True


def any_of(*formulas: Formula) -> Formula:
    parts = dict.fromkeys(it for each in formulas for it in (each.parts if isinstance(each, Some) else (each,)))
    if any(it is True or Not(it) in parts for it in parts):
        return True
    options: dict[str, dict[str | int, None]] = {}
    for part in parts:
        if isinstance(part, Among):
            options.setdefault(part.value, {}).update(dict.fromkeys(part.options))
    rest: list[Formula] = [Among(value, tuple(its)) for value, its in options.items()]
    rest += [it for it in parts if it is not False and not isinstance(it, Among)]
    return Some(tuple(rest)) if len(rest) > 1 else rest[0] if rest else False


def being(subject: str) -> Formula:
    """That the caller is one whom a rule for this subject reaches."""
    broad: dict[str, Formula] = {names.ANYONE: True, names.AUTHENTICATED: NAMED, names.GUEST_ROLE: Not(NAMED)}
    return broad.get(subject, Among(SUBJECT, (subject,)))


def given(subject: str, formula: Formula) -> Formula:
    """What is left to ask of a caller whom a rule for this subject reaches."""
    if subject == names.ANYONE:
        return formula
    match formula:
        case All(parts):
            return all_of(*(given(subject, it) for it in parts))
        case Some(parts):
            return any_of(*(given(subject, it) for it in parts))
        case Not(inner):
            return negation(given(subject, inner))
        case Test() if formula == NAMED:
            return subject != names.GUEST_ROLE
        case Test(text, True) if subject not in BROAD:
            try:
                outcome = compile_condition(text).evaluate(None, Party(subject, {}), None, 0)
            except Invalid:
                return formula
            return outcome if isinstance(outcome, bool) else formula
        case Among(value, options) if value == SUBJECT and subject != names.AUTHENTICATED:
            return subject in options
    return formula


def by_subject(formula: Formula) -> list[tuple[str, Formula]]:
    """The same callers, as the narrowest subjects that reach them, each with what is left to ask."""
    if isinstance(formula, Some):
        found: dict[str, list[Formula]] = {}
        for subject, rest in (it for part in formula.parts for it in by_subject(part)):
            found.setdefault(subject, []).append(rest)
        return [(subject, any_of(*its)) for subject, its in found.items()]
    parts = parts_of(formula)
    subjects = [str(it) for each in parts if isinstance(each, Among) and each.value == SUBJECT for it in each.options]
    broad = names.AUTHENTICATED if NAMED in parts else names.GUEST_ROLE if Not(NAMED) in parts else names.ANYONE
    return [(it, rest) for it in subjects or [broad] if (rest := given(it, formula)) is not False]


def written(formula: Formula, named: bool) -> str:
    """As CEL. `named` says that every caller has an identity."""

    def text(it: Formula, within: type | None = None) -> str:
        match it:
            case Among(value) if value == SUBJECT and not named:
                return _bracketed(f"{NAMED.text} && {_among(it, True)}", within is Some)
            case Not(Among(value) as inner) if value == SUBJECT and not named:
                return _bracketed(f"!{NAMED.text} || {_among(inner, False)}", within is All)
            case Among():
                return _among(it, True)
            case Not(Among() as inner):
                return _among(inner, False)
            case Not(Test(inner)):
                return f"!{inner}"
            case Not(inner):
                return f"!({text(inner)})"
            case All(parts) | Some(parts):
                operator = " && " if isinstance(it, All) else " || "
                return _bracketed(operator.join(text(part, type(it)) for part in parts), within is not None)
            case Test(inner):
                return inner
        return "true" if it else "false"

    return text(formula)


def _bracketed(text: str, needed: bool) -> str:
    return f"({text})" if needed else text


def _among(formula: Among, holds: bool) -> str:
    if len(formula.options) == 1:
        return f"{formula.value} {'==' if holds else '!='} {quoted(formula.options[0])}"
    text = f"{formula.value} in [{', '.join(map(quoted, formula.options))}]"
    return text if holds else f"!({text})"
