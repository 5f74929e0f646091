"""From clauses that have no order, to a rules file with one grant and one deny for each subject and place."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from grantlog import names
from grantlog.conditions import compile_condition
from grantlog.domain.refusals import Invalid
from grantlog.rules_file.model import Path, Rule, RulesFile
from hooks.brokers.clients import TOPIC_PREFIXED, USERNAME_PREFIXED
from service.converters.conversion import Conversion, Loss, lines_named, name_for
from service.converters.mqtt import filters
from service.converters.mqtt.clauses import PUBLISH, SUBSCRIBE, Clause
from service.converters.mqtt.filters import USER, Filter
from service.converters.mqtt.formulas import Among, Formula, all_of, any_of, parts_of, written
from service.converters.source import Source

EVERY_TOPIC: Filter = ("\0",)
"""The bare type. A deny on it also reaches the topics that start with `$`."""

ODD_USERNAME = "Grantlog refuses this username or would take it for another client's, so its allows are left out"

_WHERE_IT_HOLDS = "More may be allowed if another kind of broker asks, or if the app's trigger is off."
_NO_PREFIXES = (
    Rule(
        names.ANYONE,
        [PUBLISH, SUBSCRIBE],
        "topic",
        condition=f"has(context.{USERNAME_PREFIXED}) || has(context.{TOPIC_PREFIXED})",
    ),
    "Without this, the usernames user:NAME and token:ID and the topics ,yamTOKEN_NAME get the rules of other names.",
)

_ACTION = "context.action"
_PER_RULE = 4


class _Draft(NamedTuple):
    subject: str
    actions: tuple[str, ...]
    resource: str
    condition: str | None
    comment: str


class Sheet:
    def __init__(self, source: Source, broker: str) -> None:
        self.losses: list[Loss] = []
        self.notes: list[str] = []
        self._source = source
        self._broker = broker

    def note_placeholders(self, clauses: Iterable[Clause], things: bool) -> None:
        if lines := [it.line for it in clauses if filters.placeholders_in(it.filter)]:
            self.notes.append(
                f"{lines_named(lines)}: an ID fills a placeholder as one level of plain text, so a client may get less"
                f" if its ID or username holds /, + or #, or starts with ${'' if things else ' or thing:'}"
            )

    def note_system_topics(self, lines: Sequence[int], roots: Sequence[str]) -> None:
        if lines:
            self.notes.append(
                f"{lines_named(lines)}: of the topics that start with $, only those under {', '.join(roots)} are"
                " allowed, since a grant must name such a first level"
            )

    def finished(
        self, clauses: Sequence[Clause], things: bool = False, groups: Mapping[str, list[str]] | None = None
    ) -> Conversion:
        """With `things`, they fill a username's placeholder as users do."""
        grants = _joined(self._drafts([it for it in clauses if it.allows], things))
        denies = _joined(self._drafts([it for it in clauses if not it.allows], False))
        denies += [_NO_PREFIXES] if grants else []
        comments: dict[Path, str] = {(): f"Converted from {self._broker}'s {self._source.name}.\n{_WHERE_IT_HOLDS}"}
        for section, rules in (("grants", grants), ("denies", denies)):
            comments |= {(section, at): comment for at, (_, comment) in enumerate(rules)}
        file = RulesFile(
            name_for(self._source.name, self._broker.lower()),
            groups={group: list(members) for group, members in (groups or {}).items()},
            grants=[rule for rule, _ in grants],
            denies=[rule for rule, _ in denies],
        )
        return Conversion(file, comments, self.losses, self.notes)

    def _drafts(self, clauses: Sequence[Clause], things: bool) -> Iterator[_Draft]:
        places: dict[tuple[str, Filter], list[Clause]] = defaultdict(list)
        for clause in clauses:
            places[clause.subject, clause.filter].append(clause)
        for (subject, filter), held in places.items():
            always = {it.action for it in held if it.when is True}
            held = [it for it in held if it.when is True or it.action not in always]
            if filter == filters.EVERYTHING and held[0].allows and len(set(_by_action(held).values())) > 1:
                # To a grant the bare type is the same as `#`, so each action can have a condition of its own.
                yield from self._draft(subject, EVERY_TOPIC, [it for it in held if it.action == PUBLISH])
                held = [it for it in held if it.action == SUBSCRIBE]
            yield from self._draft(subject, filter, held)
            if things and USER in "".join(filter):
                yield from self._draft(subject, filter, held, "thing:${thing}")

    def _draft(self, subject: str, filter: Filter, held: list[Clause], user: str = "${user}") -> Iterator[_Draft]:
        try:
            resource = "topic" if filter == EVERY_TOPIC else filters.resource_of(filter, user)
        except Invalid as refusal:
            assert held[0].allows
            self.losses += [Loss(it.line, f"no grant can name its topic: {refusal.detail}") for it in held]
            return
        condition = _condition(subject, held)
        if fault := _fault_in(condition):
            lost = [it for it in held if it.when is not True]
            if held[0].allows:
                held = _fitting(subject, held)
                lost, condition = [it for it in lost if it not in held], _condition(subject, held)
            else:
                condition = None
            fate = "left out" if lost[0].allows else "made to hold always"
            self.losses += [Loss(it.line, f"it is {fate}, since the condition that it needs {fault}") for it in lost]
        if held:
            yield _Draft(subject, tuple(sorted({it.action for it in held})), resource, condition, _comment(held))


def _by_action(clauses: Sequence[Clause]) -> dict[str, Formula]:
    actions = sorted({it.action for it in clauses})
    return {action: any_of(*(it.when for it in clauses if it.action == action)) for action in actions}


def _condition(subject: str, clauses: Sequence[Clause]) -> str | None:
    whens = _by_action(clauses)
    formula = any_of(*whens.values())
    if len(set(whens.values())) > 1:
        publish, subscribe = parts_of(whens[PUBLISH]), parts_of(whens[SUBSCRIBE])
        formula = all_of(
            *(it for it in publish if it in subscribe),
            any_of(Among(_ACTION, (SUBSCRIBE,)), all_of(*(it for it in publish if it not in subscribe))),
            any_of(Among(_ACTION, (PUBLISH,)), all_of(*(it for it in subscribe if it not in publish))),
        )
    return None if formula is True else written(formula, subject not in (names.ANYONE, names.GUEST_ROLE))


def _fault_in(condition: str | None) -> str | None:
    try:
        if condition is not None:
            compile_condition(condition)
    except Invalid as refusal:
        return refusal.detail.split(": ", 1)[-1]
    return None


def _fitting(subject: str, allows: list[Clause]) -> list[Clause]:
    """As many as one condition holds, and first those that need none."""
    ordered = sorted(allows, key=lambda it: it.when is not True)
    fit, too_many = 0, len(ordered)
    while too_many - fit > 1:
        middle = (fit + too_many) // 2
        fit, too_many = (fit, middle) if _fault_in(_condition(subject, ordered[:middle])) else (middle, too_many)
    return ordered[:fit]


def _comment(clauses: Sequence[Clause]) -> str:
    comment = lines_named(it.line for it in clauses)
    if carved_by := [line for it in clauses for line in it.carved_by]:
        comment += f", except {lines_named(carved_by)}"
    return "; ".join([comment, *dict.fromkeys(it.remark for it in clauses if it.remark)])


def _joined(drafts: Iterable[_Draft]) -> list[tuple[Rule, str]]:
    """Rules of one line that differ only in their places are written as one."""
    places: dict[_Draft, list[str]] = defaultdict(list)
    for draft in drafts:
        places[draft._replace(resource="")].append(draft.resource)
    return [
        (Rule(it.subject, list(it.actions), some if len(some) > 1 else some[0], condition=it.condition), it.comment)
        for it, resources in places.items()
        for some in (resources[at : at + _PER_RULE] for at in range(0, len(resources), _PER_RULE))
    ]
