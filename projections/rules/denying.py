"""Whether a deny or a suspension applies to a question.

An allow must cover all that is asked, in the one way that it was read. A deny needs only to touch a part, in any way
that it could be read.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence

from grantlog import names
from grantlog.aggregates.deny import DenyRule
from grantlog.aggregates.scoped_rule import ScopedRule
from grantlog.aggregates.suspension import Suspended
from grantlog.names import paths, spellings, topics
from grantlog.names.placeholders import Filling, fill
from grantlog.names.topics import OPERATIONS
from grantlog.scheduling.effort import spend
from projections.questions import Question
from projections.rules.conditions import outcome_of
from projections.rules.matching import filling_for
from projections.rules.synonyms import denied_readings
from projections.views.app_view import AppView
from projections.views.denies import levels_of, undotted
from projections.views.grants import FEW, Holders
from projections.views.members import among

Principals = Collection[str] | None
"""None is every subject."""

_SEARCHED = 1_000
"""With more denies than this, a caller's own may be fewer than those that a wildcard overlaps."""


def suspension_of(app: AppView, subjects: Iterable[str | None]) -> Suspended | None:
    return next(filter(None, map(app.suspended.get, subjects)), None)


def denied_as(app: AppView, identity: str | None, principals: Collection[str], now: float) -> Collection[str]:
    """Whose denies bind a caller. One who shows credentials that name nobody has gained nothing over a guest."""
    return (*principals, *app.members.principals(None, now)) if identity == names.ANYONE else principals


def is_spared(app: AppView, question: Question, principals: Collection[str]) -> bool:
    """True at sight of most questions: it has one reading, and none of the denies near that is theirs."""
    tables = app.denies.known_near.get(question.resource)
    if tables is None or question.also or question.dotted or question.action in OPERATIONS or len(principals) > FEW:
        return False
    name = question.name
    if question.kind == "path":
        if app.settings.org is not None or "path" in app.denies.on_tags:
            return False
    elif topics.has_wildcard(name) or name.startswith("$"):
        return False
    for held in tables:
        if not held.keys().isdisjoint(principals):
            return False
    return bool(name)


def applying_deny(
    app: AppView, question: Question, identity: str | None, principals: Collection[str], now: float, filtered: bool
) -> DenyRule | None:
    """A `filtered` subscription is refused only by a deny that covers all of it."""
    if is_spared(app, question, principals):
        return None
    for rule in touching(app, question, identity, principals, now):
        if filtered and question.is_wide and not covers(rule, question, identity):
            continue
        if outcome_of(app, rule, question, identity, now) is not False:
            return rule
    return None


def touching(
    app: AppView, question: Question, identity: str | None, principals: Principals, now: float, pattern: bool = False
) -> Iterator[DenyRule]:
    """The live denies on any part of what is asked, whatever their conditions. One may come more than once.

    With `pattern`, the name of a path is an Ant pattern. Read it without pauses.
    """
    for action, name in denied_readings(app, question, identity):
        for rule in _near(app, question, name, principals, pattern):
            spend(1 + len(rule.actions) // 4)
            if not (_names_action(rule, question.kind, action) and rule.is_live(now)):
                continue
            if (pattern and question.kind == "path") or _touches(app, rule, question, name, identity):
                yield rule


def covers(rule: DenyRule, question: Question, identity: str | None) -> bool:
    """Whether a deny that touches a type or a filter leaves none of it."""
    if rule.reach == "app":
        return rule.resource == question.kind
    if rule.reach != "filter" or not question.name:
        return False
    readings = _filled_levels(rule.resource, filling_for(question, identity))
    return any(topics.covers("/".join(levels), question.name.split("/"), {}) for levels in readings)


def _near(app: AppView, question: Question, name: str, principals: Principals, pattern: bool) -> Iterator[DenyRule]:
    denies, kind = app.denies, question.kind
    holders = denies.distinct("subject") if principals is None else principals
    if not name:
        kinds = ("topic", "alias") if kind == "topic" else (kind,)
        yield from _held(app, holders, kinds)
        return
    is_filter = kind == "topic" and topics.has_wildcard(name)
    if is_filter and denies.size > _SEARCHED and principals is not None and denies.count_held(principals) < _SEARCHED:
        yield from _held(app, principals, ("topic", "alias"))
        return
    resource = f"{kind}:{name}"
    tables: Iterable[Holders[DenyRule]]
    if kind == "path" and pattern:
        tables = denies.near_pattern(name)
    elif kind == "topic" and (question.dotted or is_filter):
        tables = (
            it for each in spellings.of_topic(name) for it in denies.near_filter(each.split("/"), question.dotted)
        )
    elif kind == "alias" and question.dotted:
        tables = denies.near_filter(levels_of(resource), dotted=True)
    else:
        tables = denies.near(kind, name, resource)
    for held in tables:
        if principals is None:
            yield from held.values()
        elif len(principals) > FEW or not held.keys().isdisjoint(principals):
            yield from map(held.__getitem__, among(held, principals))
    tagged = denies.on_tags.get(kind)
    if tagged and (is_filter or is_spelt_many_ways(question)) and not tagged.keys().isdisjoint(holders):
        yield from (rule for each in holders if each in tagged for rule in tagged[each].values() if rule.tags)


def _held(app: AppView, holders: Iterable[str], kinds: tuple[str, ...]) -> Iterator[DenyRule]:
    for rule in (it for each in holders for it in app.denies.newest_of(each)):
        spend(1)
        if rule.resource.partition(":")[0] in kinds:
            yield rule


def _names_action(rule: DenyRule, kind: str, action: str) -> bool:
    if kind == "topic" and rule.resource.startswith("alias"):
        # A wildcard receives an alias's messages, as if it had claimed the alias.
        return action == "subscribe" and not {"set_alias", names.EVERY_ACTION}.isdisjoint(rule.actions)
    if action in rule.actions or names.EVERY_ACTION in rule.actions:
        return True
    # A server answers HEAD by running its handler for GET.
    verbs = (verb := names.fold(action), "get" if verb == "head" else verb)
    return kind == "path" and any(names.fold(each) in verbs for each in rule.actions)


def touches_if_dotted(app: AppView, rule: ScopedRule, question: Question, identity: str | None) -> bool:
    """Whether a rule would touch a `dotted` question, if it were a deny."""
    is_of_kind = rule.resource.partition(":")[0] == question.kind and rule.tags != ()
    return is_of_kind and _touches(app, rule, question, question.name, identity)


def _touches(app: AppView, rule: ScopedRule, question: Question, name: str, identity: str | None) -> bool:
    kind = question.kind
    spend(_steps_to_read(kind, rule.resource, name))
    if rule.tags is not None:
        return _touches_by_tags(app, rule, question, name)
    if not name or rule.resource == kind:
        return True
    if kind == "alias" and question.dotted:
        return rule.resource.replace(".", "/") == f"alias:{name}".replace(".", "/")
    filling = filling_for(question, identity) if rule.reach != "resource" and "${" in rule.resource else {}
    if kind == "path":
        return _touches_path(rule.resource[5:], name, filling)
    if kind == "topic":
        return any(_overlap(levels, name, question.dotted) for levels in _filled_levels(rule.resource, filling))
    return True


def _steps_to_read(kind: str, one: str, other: str) -> int:
    """In every spelling."""
    length = len(one) + len(other)
    return 20 + length // (4 if one.isascii() and other.isascii() else 2) if kind == "path" else 3 + length // 16


def _touches_path(pattern: str, name: str, filling: Filling) -> bool:
    patterns = [each for spelt in spellings.of_path(pattern) for each in _filled_segments(spelt, filling)]
    loose = {placeholder: spellings.loosely(value) for placeholder, value in filling.items()}
    if any(paths.matches_segments(it, given, loose) for given in spellings.of_request(name) for it in patterns):
        return True
    # Loosening may join, split or drop characters beside a wildcard or an ID, so the path is also read as a grant does.
    pattern, name, folded = names.fold(pattern), names.fold(name), {k: names.fold(v) for k, v in filling.items()}
    bare = name.rstrip("/")
    return any(paths.matches(pattern, each, folded) for each in {name, bare or "/", f"{bare}/"})


def _touches_by_tags(app: AppView, rule: ScopedRule, question: Question, name: str) -> bool:
    kind, tags = question.kind, rule.tags or ()
    if not name or rule.resource != kind:
        return bool(tags) and rule.resource == kind
    if set(tags).issubset(app.resources.tags_of(f"{kind}:{name}")):
        return True
    if not is_spelt_many_ways(question):
        return False
    return _touches_a_carrier(app, tags, question, name)


def _touches_a_carrier(app: AppView, tags: tuple[str, ...], question: Question, name: str) -> bool:
    kind, asked = question.kind, spellings.of_request(name) if question.kind == "path" else []
    for resource in _carriers_spelt(app, tags, asked) if kind == "path" else app.resources.carrying(tags):
        spend(2 + len(resource) // 16)
        its_kind, _, carrier = resource.partition(":")
        if its_kind == kind and (
            any(spelt in asked for spelt in spellings.of_path(carrier))
            if kind == "path"
            else _overlap(carrier.split("/"), name, question.dotted)
        ):
            return True
    return False


def _carriers_spelt(app: AppView, tags: tuple[str, ...], readings: list[list[str]]) -> Iterator[str]:
    """Among them is each path with these tags that has one of the readings, with its encoded slashes split or not."""
    for segments in readings:
        split = [spellings.loosely(piece) for segment in segments for piece in paths.segments(segment)]
        for plain in {"path:/" + "/".join(each) for each in (segments, split)}:
            for resource in app.resources.spelt_as(plain):
                spend(1)
                if tags and set(tags).issubset(app.resources.tags_of(resource)):
                    yield resource


def is_spelt_many_ways(question: Question) -> bool:
    """Whether a deny can apply by the tags or attributes of a resource with another name than the one asked."""
    if question.kind == "topic":
        return question.is_wide or question.dotted or question.name.startswith("$") or question.also is not None
    return question.kind == "path" or question.dotted


def _overlap(denied: Sequence[str], name: str, dotted: bool) -> bool:
    for asked in (each.split("/") for each in spellings.of_topic(name)):
        if dotted and topics.overlap(undotted(denied), undotted(asked)):
            return True
        firsts = {denied[0][:1], asked[0][:1]}
        if not ("$" in firsts and firsts & {"+", "#"}) and topics.overlap(denied, asked):
            return True
    return False


def _filled_levels(resource: str, filling: Filling) -> list[list[str]]:
    """A placeholder that cannot be filled with one plain level stands for any, and for the levels that it spells."""
    levels = levels_of(resource)
    if "${" not in resource or not resource.startswith("topic:"):
        return [levels]
    filled = [fill(level, filling) for level in levels]
    unfit = [
        it is None or (it != level and ("/" in it or topics.has_wildcard(it)))
        for it, level in zip(filled, levels, strict=True)
    ]
    loose = ["+" if bad else it or "" for it, bad in zip(filled, unfit, strict=True)]
    return [loose, "/".join("+" if it is None else it for it in filled).split("/")] if any(unfit) else [loose]


def _filled_segments(segments: list[str], filling: Filling) -> list[list[str]]:
    """Like `_filled_levels`. What can be filled is left to the matcher, which keeps an ID literal."""
    if not any("${" in segment for segment in segments):
        return [segments]
    filled = [(segment, fill(segment, filling)) for segment in segments]
    return [
        [
            "?*" if it is None else "**" if it != segment and "/" in spellings.loosely(it) else segment
            for segment, it in filled
        ]
    ]
