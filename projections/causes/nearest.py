"""What a denied check nearly was. This only proposes checks that differ in one thing; the decision function judges."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from difflib import SequenceMatcher
from itertools import chain, islice, product
from typing import Literal, NamedTuple

from msgspec.structs import replace

from grantlog import names
from grantlog.aggregates.grant import GrantRule
from grantlog.domain.refusals import Invalid
from grantlog.names import placeholders
from grantlog.timekeeping.clock import format_time
from projections.causes.replies import Miss
from projections.decision import restriction_of
from projections.explanation import explain
from projections.questions import Question, ask
from projections.rules.grounds import RuleReply
from projections.rules.matching import Leniency, filling_for, matching_rules
from projections.rules.principals import principals_of, subjects_of
from projections.views.app_view import AppView

_LOOKED_AT = 300
"""Rules of the caller's, and holders of the resource's."""
_OF_A_KIND = 8
_LONGEST_COMPARED = 200
_ALIKE = 0.8
_SAME_BUT_FOR_CASE, _PENDING, _MISSPELT, _OTHER = range(4)


class Variant(NamedTuple):
    distance: tuple[int, float]
    differs: Literal["subject", "action", "resource", "time"]
    question: Question
    now: float


def variants(app: AppView, question: Question, now: float, named: Collection[str] = ()) -> list[Variant]:
    """Nearest first. `named` are more resources and subjects to try, beside those that the view has."""
    subjects = subjects_of(app, question, now)
    principals = principals_of(app, subjects, now)
    # Such as two tokens: it is no fault of the names, and reading them again would lose it.
    if question.objection and next(_asked(app, question, [question.action], [question.name]), question) != question:
        return []
    actions = _asked(app, question, _actions(app, question, principals), [question.name])
    resources = _asked(app, question, [question.action], _names(app, question, subjects[0], principals, named))
    others = (replace(question, subject=it) for it in _subjects(app, question, named))
    kinds = (
        [Variant(_distance(question.action, it.action), "action", it, now) for it in actions],
        [Variant(_distance(question.subject or "", it.subject or ""), "subject", it, now) for it in others],
        [Variant(_distance(question.resource, it.resource), "resource", it, now) for it in resources],
        [Variant((_PENDING, it), "time", question, it) for it in _times(app, question, subjects[0], principals, now)],
    )
    return sorted(chain.from_iterable(sorted(it, key=_order)[:_OF_A_KIND] for it in kinds), key=_order)


def judged(app: AppView, variant: Variant) -> Miss | None:
    question = variant.question
    allowed, why = explain(app, question, variant.now)
    if not allowed or why.rule is None:
        return None
    note = " (the case differs)" if variant.distance[0] == _SAME_BUT_FOR_CASE else ""
    miss = Miss(variant.differs, "", rule=why.rule)
    match variant.differs:
        case "subject":
            miss.subject, miss.sentence = question.subject, f"it is allowed to {question.subject}{note}"
        case "action":
            miss.action, miss.sentence = question.action, f"{question.action} is allowed there{note}"
        case "resource":
            by = "" if why.rule.resource == question.resource else f", by the rule on {why.rule.resource}"
            miss.resource, miss.sentence = question.resource, f"it is allowed on {question.resource}{note}{by}"
        case "time":
            miss.time = format_time(variant.now)
            miss.sentence = f"it will be allowed from {miss.time[:19]}Z"
    return miss


def lacking_tags(app: AppView, question: Question, now: float) -> Miss | None:
    """The caller's grant on tags from which a created resource is the fewest short."""
    created, tagged = app.resources.get(question.resource), app.grants.on_tags.get(question.kind)
    if created is None or not tagged or question.objection or restriction_of(app, question, now):
        return None
    principals = principals_of(app, subjects_of(app, question, now), now)
    rules = islice((rule for each in principals for rule in tagged.get(each, {}).values()), _LOOKED_AT)
    short = [
        (lacking, rule)
        for rule in rules
        if question.action in rule.actions and rule.is_live(now)
        if (lacking := sorted({*(rule.tags or ())} - {*created.tags}))
    ]
    if not short:
        return None
    tags, rule = min(short, key=lambda it: (len(it[0]), it[1].position))
    said = f"the grant for {rule.subject} would match if {question.resource} had the tag {','.join(tags)}"
    return Miss("tags", said, tags=tags, rule=RuleReply.of(rule))


def _order(variant: Variant) -> tuple[object, ...]:
    return variant.distance, variant.question.resource, variant.question.action, variant.question.subject or ""


def _distance(asked: str, other: str) -> tuple[int, float]:
    if names.fold(asked) == names.fold(other):
        return _SAME_BUT_FOR_CASE, 0
    likeness = _likeness(asked, other)
    return _MISSPELT if likeness >= _ALIKE else _OTHER, -likeness


def _likeness(one: str, other: str) -> float:
    """Of names, whatever their type and case."""
    one, other = (names.fold(it.partition(":")[2] or it)[-_LONGEST_COMPARED:] for it in (one, other))
    matcher = SequenceMatcher(None, one, other, autojunk=False)
    return matcher.ratio() if matcher.real_quick_ratio() >= _ALIKE and matcher.quick_ratio() >= _ALIKE else 0


def _reaching(app: AppView, question: Question) -> tuple[dict[str, GrantRule], ...]:
    tags = app.resources.tags_of(question.resource)
    return app.grants.find_reaching(question.kind, question.name, question.resource, tags)


def _actions(app: AppView, question: Question, principals: tuple[str, ...]) -> set[str]:
    held = (holders[it] for holders in _reaching(app, question) for it in principals if it in holders)
    found = {action for rule in held for action in rule.actions}
    for action, acls in app.entries.by_action.items():
        if not acls.get(question.resource, {}).keys().isdisjoint(principals):
            found.add(action)
    if app.schema is not None:
        found.update(name for kind, name in app.schema.relations if kind == question.kind)
    return found - {question.action}


def _subjects(app: AppView, question: Question, named: Iterable[str]) -> set[str]:
    """The same ID in another case, or as the other of user and thing."""
    subject = question.subject
    if subject is None or not subject.startswith(names.IDENTITIES):
        return set()
    kind, _, name = subject.partition(":")
    folded = names.fold(subject)
    entered = app.entries.by_action.get(question.action, {}).get(question.resource, {})
    holders = list(islice(chain(entered, *_reaching(app, question)), _LOOKED_AT))
    members = (it.member for group in holders for it in app.members.indexed("group", group))
    known = chain(
        holders,
        named,
        islice(members, _LOOKED_AT),
        islice(app.tuples.subjects_on.get(question.resource, ()), _LOOKED_AT),
        (it.subject for it in app.subjects.find("folded", folded)),
        (f"{kind}:{it}" for it in (name.lower(), name.upper(), name.capitalize(), *question.name.split("/"))),
    )
    other_kind = f"{'thing' if kind == 'user' else 'user'}:{name}"
    return {other_kind, *(it for it in known if names.fold(it) == folded and it.startswith(f"{kind}:"))} - {subject}


def _names(
    app: AppView, question: Question, identity: str | None, principals: tuple[str, ...], named: Iterable[str]
) -> set[str]:
    kind, name = question.kind, question.name
    share = max(_LOOKED_AT // len(principals), 1)
    held: set[str] = set()
    for each in principals[:_LOOKED_AT]:
        held.update(it.resource for it in islice(app.grants.newest_of(each), share))
        held.update(it.resource for it in islice(app.entries.newest_of(each), share))
    filling = filling_for(question, identity)
    near = {name.lower(), name.rstrip("/"), name.lstrip("/"), f"{name}/", f"/{name}"}
    for written in {*held, *named}:
        if written.startswith(f"{kind}:") and (found := _within(written.partition(":")[2], question, filling)):
            near.add(found)
    return near - {name, ""} if name else set()


def _asked(app: AppView, question: Question, actions: Iterable[str], among: Iterable[str]) -> Iterator[Question]:
    """The same caller's checks with these actions and names, but for those that would be read as something else."""
    for action, name in product(actions, among):
        resource = f"{question.kind}:{name}" if name else question.kind
        with suppress(Invalid):
            read = ask(None, action, resource, None, app.settings.presence_suffix)
            if (read.action, read.resource, read.token_id) == (action, resource, None):
                yield replace(
                    question, action=action, name=name, resource=resource, objection=read.objection, also=read.also
                )


def _within(written: str, question: Question, filling: placeholders.Filling) -> str | None:
    """A name that a rule may cover, if one is near the name that was asked."""
    asked = question.name.split("/")
    one, rest = {"topic": ("+", "#"), "path": ("*", "**")}.get(question.kind, (None, None))
    levels: list[str] = []
    for index, level in enumerate(written.split("/")):
        if level == rest:
            levels += asked[index:]
            break
        filled = asked[index] if level == one and index < len(asked) else placeholders.fill(level, filling)
        if filled is None:
            return None
        levels.append(filled)
    found = "/".join(levels)
    differing = [pair for pair in zip(levels, asked, strict=False) if names.fold(pair[0]) != names.fold(pair[1])]
    changes = len(differing) + abs(len(levels) - len(asked))
    has_more_in_common = sum(map(bool, levels)) > 1 and sum(map(bool, asked)) > 1
    if changes == 0 or (changes == 1 and has_more_in_common):
        return found
    return found if _likeness(f":{found}", f":{question.name}") >= _ALIKE else None


def _times(
    app: AppView, question: Question, identity: str | None, principals: tuple[str, ...], now: float
) -> set[float]:
    """When one of the caller's grants starts, or a deny of it ends."""
    rules = matching_rules(app, question, identity, principals, now, lenient=Leniency.TIME)
    held = islice((rule for each in principals for rule in app.grants.newest_of(each)), _LOOKED_AT)
    times = {getattr(rule, "starts_at", None) for rule in chain(rules, held if app.schema else ())}
    times.add(getattr(restriction_of(app, question, now), "expires_at", None))
    return {it for it in times if it is not None and it > now}
