"""A plan's edits as a reply shows them, with who caused any drift."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal

import msgspec

from grantlog.aggregates.membership import Member
from grantlog.aggregates.resource import CreatedResource
from grantlog.aggregates.schema import SchemaVersion
from grantlog.conditions import from_stored
from grantlog.domain.origin import FromFile, was_decided
from grantlog.storage.store import Store
from grantlog.timekeeping.clock import format_deadline
from projections.past.log_ranges import histories
from projections.plans.edits import NOUNS, Edit, Verb
from projections.rules.grounds import RuleReply
from projections.transitions.steps import Declared
from projections.views.places import Place, place_of

_NOT_ITS_WORDING = ("level", "position", "actor", "rules_file", "drift")
_VERBS = ("remove", "change", "add", "release", "adopt")


class Drift(msgspec.Struct, omit_defaults=True, gc=False):
    """The last event that changed or removed a file's rule, and was not from an apply."""

    position: int
    type: str
    actor: str
    reason: str | None = None


class RuleChange(msgspec.Struct, omit_defaults=True, gc=False):
    """With `adopt` the file begins to manage what is there, and with `release` it leaves something to the app.

    `index` is that of the command that asks for it. One that is `wide` is about resources or callers that it does not
    name. A `conflict` overwrites what was made at run time, or takes something from the file `held_by`. One
    that acts `later` moves a deadline or is about a rule that has yet to start, which the plan's `access` cannot show.
    """

    change: Verb
    kind: Literal["schema", "deny", "grant", "member", "entry", "resource"]
    before: dict[str, Any] | None = None
    after: dict[str, Any] | None = None
    index: int | None = None
    wide: bool = False
    conflict: bool = False
    held_by: str | None = None
    drift: Drift | None = None
    later: bool = False

    @classmethod
    def of(cls, edit: Edit, drift: Drift | None, now: float) -> "RuleChange":
        held = edit.before.origin if edit.conflicts else None
        held_by = held.file if held and held.file != edit.target.origin.file else None
        kind: Any = NOUNS[edit.kind]
        sides = worded(edit.before), worded(edit.target)
        return cls(
            edit.verb, kind, *sides, edit.index, edit.is_wide, edit.conflicts, held_by, drift, edit.acts_later(now)
        )


def worded(fact: Declared | None) -> dict[str, Any] | None:
    match fact:
        case None:
            return None
        case SchemaVersion():
            return {"schema": from_stored(fact.stored), "strict": fact.strict}
        case CreatedResource():
            return {"resource": fact.resource, "tags": fact.tags, "attributes": fact.attributes}
        case Member():
            deadline = {"expires_at": format_deadline(fact.expires_at)} if fact.expires_at else {}
            return {"group": fact.group, "member": fact.member, **deadline}
    return {name: it for name, it in msgspec.to_builtins(RuleReply.of(fact)).items() if name not in _NOT_ITS_WORDING}


def urgency(edit: Edit, drifts: Mapping[Place, Drift], now: float) -> tuple[int, ...]:
    """What a reviewer must not miss comes first."""
    is_wide = edit.is_wide and not edit.is_neutral
    marks = edit.conflicts, is_wide, edit.place in drifts, edit.acts_later(now)
    return *(not it for it in marks), _VERBS.index(edit.verb), edit.index or 0


async def drift_in(store: Store, app: str, file: str, edits: Iterable[Edit], position: int) -> dict[Place, Drift]:
    """A fact that is gone no longer says whose it was, but its events do."""
    doubted = (it.place for it in edits if it.before is None or it.before.origin is None or it.before.origin.drifted)
    found: dict[Place, Drift] = {}
    async for events in histories(store, app, doubted, 0, position):
        for event in filter(was_decided, events):
            assert isinstance(event, FromFile)
            place = place_of(event)
            if event.plan is not None or (event.rules_file is not None and not event.drift):
                found.pop(place, None)
            elif event.rules_file == file or place in found:
                found[place] = Drift(event.position, event.TOPIC, event.actor, event.reason)
    return found
