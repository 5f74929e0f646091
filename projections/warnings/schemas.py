"""What a schema makes of a command: rules that count for nothing under it, and access that it keeps up."""

from collections.abc import Iterable, Iterator, Sequence
from difflib import get_close_matches
from itertools import chain, islice

from grantlog import names
from grantlog.aggregates.entry import EntryRule
from grantlog.domain.refusals import Invalid
from grantlog.doubts.actions import ASKED_BY_BROKERS
from grantlog.doubts.doubt import Doubt, quoted
from grantlog.doubts.likeness import nearest
from grantlog.names.paths import METHODS
from grantlog.schema.forms import GROUP_TYPES, MEMBER
from grantlog.schema.outline import Outline, Relation
from projections.decision import restriction_of
from projections.graph.seeker import Seeker
from projections.graph.tuples import is_admitted
from projections.graph.walk import Walk
from projections.questions import ask
from projections.views.tuples import each_in
from projections.warnings.search import Search

_ACTIONS_TRIED = 8
_STEPS_IN_A_WALK = 5
_STEPS_IN_A_COMPARISON = 10
_BUILT_IN_ACTIONS = {**ASKED_BY_BROKERS, "path": METHODS}


def after_set_schema(search: Search, before: Outline | None) -> Iterator[Doubt]:
    """One example of each kind of fact that counted under `before`, and no longer does."""
    after = search.app.schema
    if after is before:
        return
    if before is not None and (entry := next(_dropped_tuples(search, before, after), None)):
        example = f"{quoted(entry.subject)} as {quoted(entry.action)} of {quoted(entry.resource)}"
        yield Doubt("tuples_dropped", "schema", f"tuples stay but no longer count, such as {example}")
    if after is None:
        return
    if any(before is None or before.admitted.get(it) != after.admitted.get(it) for it in _memberships(after)):
        for held in search.some(search.app.members.values()):
            counted = before is None or before.counts_membership(*held.key)
            if counted and held.is_live(search.now) and not after.counts_membership(*held.key):
                example = f"{quoted(held.member)} in {quoted(held.group)}"
                detail = f"member does not admit some memberships, such as {example}, so {_loss(search)}"
                yield Doubt("members_dropped", "schema", detail)
                break
    if unmet := next(_unmet_rules(search, _taking_no_grants(after) - _taking_no_grants(before)), None):
        example = "{} for {} on {}".format(*map(quoted, unmet))
        detail = f"grants or earlier entries no longer have a bracketed list to meet, such as {example}"
        yield Doubt("grants_dropped", "schema", detail)


def of_membership(search: Search, schema: Outline, group: str, member: str) -> Iterator[Doubt]:
    if not schema.counts_membership(group, member):
        admitted = sorted(map(str, schema.admitted.get((group.partition(":")[0], MEMBER), ())))
        takes = f"takes only {', '.join(admitted[:_ACTIONS_TRIED])}" if admitted else "has no bracketed list"
        yield Doubt("not_admitted", "member", f"the schema's member {takes}, so {_loss(search)}")


def of_grant(schema: Outline, resource: str, actions: Iterable[str]) -> Iterator[Doubt]:
    kind = resource.partition(":")[0]
    for relation in ((kind, it) for it in actions if (kind, it) in schema.relations):
        name = quoted(relation[1])
        if relation in _memberships(schema):
            yield Doubt("makes_no_link", "actions", "a grant makes no members; use add_member or put_entry")
        elif relation not in schema.admitted:
            detail = f"{name} has no bracketed list, so a grant of it allows nothing; grant what it is defined by"
            yield Doubt("not_admitted", "actions", detail)
        elif schema.is_link(resource, relation[1]):
            detail = f"a grant of {name} makes no link, so nothing is inherited through it; use put_entry"
            yield Doubt("makes_no_link", "actions", detail)


def of_actions(search: Search, schema: Outline, resource: str, actions: Iterable[str], field: str) -> Iterator[Doubt]:
    """For a type that has relations. What brokers and gateways ask for needs none."""
    kind = resource.partition(":")[0]
    if not (defined := schema.model.types.get(kind)):
        return
    usual = (names.EVERY_ACTION, names.OWNER_ACTION, *_BUILT_IN_ACTIONS.get(kind, ()))
    if (unknown := next((it for it in actions if it not in defined and it not in usual), None)) is None:
        return
    known = [it for it in search.some(defined) if search.step(_STEPS_IN_A_COMPARISON)]
    meant = nearest(unknown, known) or next(iter(get_close_matches(unknown, known, 1, 0)), None)
    hint = f"; the nearest is {quoted(meant)}" if meant else ""
    yield Doubt("unknown_action", field, f"names an action that the schema does not define for this type{hint}")


def of_kept_access(
    search: Search, schema: Outline, subject: str, resource: str, actions: Sequence[str], literal: bool = False
) -> Iterator[Doubt]:
    """After a rule for `actions`, or with none for any, was to go. A `literal` subject is a tuple's."""
    app, defined = search.app, schema.model.types.get(resource.partition(":")[0], {})
    for action in islice((it for it in actions or defined if it in defined), _ACTIONS_TRIED):
        if not search.step(_STEPS_IN_A_WALK):
            return
        try:
            question = ask(subject, action, resource, types=schema)
        except Invalid:
            return
        question.literal = literal
        walk = Walk(Seeker(app, question, search.now), question)
        search.step(len(walk.nodes))
        if walk.may_hold and restriction_of(app, question, search.now) is None:
            has = "still has" if walk.holds else "may, under a condition, still have"
            detail = f"{has} {quoted(action)} here through the schema; an explained check shows how"
            yield Doubt("still_allowed", "subject", detail)
            return


def _loss(search: Search) -> str:
    app = search.app
    is_whole = app.schema is not None and not app.schema.keeps_members
    return f"what {'rules' if is_whole else 'tuples'} give to the group does not reach such a member"


def _memberships(schema: Outline) -> list[Relation]:
    return [(kind, MEMBER) for kind in GROUP_TYPES if (kind, MEMBER) in schema.relations]


def _taking_no_grants(schema: Outline | None) -> set[Relation]:
    return set() if schema is None else {*(schema.relations.keys() - schema.admitted.keys()), *_memberships(schema)}


def _dropped_tuples(search: Search, before: Outline, after: Outline | None) -> Iterator[EntryRule]:
    """It looks only at the relations that take less, or whose conditions have other parameters."""
    conditions, admitted = ({}, {}) if after is None else (after.model.conditions, after.admitted)
    retyped = {
        name
        for name, it in before.model.conditions.items()
        if name not in conditions or conditions[name].parameters != it.parameters
    }
    narrowed = (
        name
        for (kind, name), forms in before.admitted.items()
        if forms.difference(admitted.get((kind, name), ())) or any(it.condition in retyped for it in forms)
    )
    for name in dict.fromkeys(narrowed):
        for index in search.app.tuples.sets, search.app.tuples.objects:
            for entry in search.some(chain.from_iterable(map(each_in, index.get(name, {}).values()))):
                if entry.is_live(search.now) and not is_admitted(after, entry) and is_admitted(before, entry):
                    yield entry


def _unmet_rules(search: Search, relations: set[Relation]) -> Iterator[tuple[str, str, str]]:
    """The action, subject and resource of grants and plain entries for these relations."""
    app = search.app
    if any(kind in app.grants.types for kind, _ in relations):
        for rule in search.some(app.grants.values()):
            kind = rule.resource.partition(":")[0]
            for action in () if rule.has_ended(search.now) else rule.actions:
                if (kind, action) in relations:
                    yield action, rule.subject, rule.resource
    for action in sorted({name for _, name in relations} & app.entries.by_action.keys()):
        for entry in search.some(chain.from_iterable(map(dict.values, app.entries.by_action[action].values()))):
            if (entry.resource.partition(":")[0], action) in relations and entry.is_live(search.now):
                yield action, entry.subject, entry.resource
