"""Access that outlasts a command which was meant to end it: held under a near spelling, or by another rule."""

from collections.abc import Iterator, Sequence
from itertools import islice

from grantlog import names
from grantlog.aggregates.grant import GrantRule
from grantlog.aggregates.scoped_rule import rule_key
from grantlog.commands.entries import RemoveEntry
from grantlog.commands.grants import Revoke
from grantlog.domain.command import WrittenRule
from grantlog.domain.refusals import Invalid
from grantlog.doubts.doubt import Doubt, quoted
from grantlog.doubts.likeness import nearest
from grantlog.names.placeholders import CLIENT
from grantlog.timekeeping.clock import format_deadline
from projections.questions import ask
from projections.rules.matching import Leniency, matching_rules
from projections.warnings.search import Search
from projections.warnings.spellings import near, near_grants

_ACTIONS_TRIED = 8
_STILL_AN_ENTRY = Doubt(
    "still_allowed", "subject", "has an ACL entry here, which revoke never touches; remove_entry takes that away"
)


def after_revoke(search: Search, command: Revoke, revoked: Sequence[str]) -> Iterator[Doubt]:
    subject, resource, tags = rule_key(command.subject, command.resource, command.tags and names.tags(command.tags))
    missed = [action for action in dict.fromkeys(command.actions or ()) if action not in revoked]
    if rule := search.grant(subject, resource, tags):
        similar = (nearest(action, search.some(rule.actions)) for action in missed)
        if meant := next(filter(None, similar), None):
            yield near("actions", "one of them is not held", meant)
    if revoked:
        if any(search.app.entries.get((resource, action, subject)) for action in revoked):
            yield _STILL_AN_ENTRY
        elif tags is None and (doubt := _held_otherwise(search, subject, list(revoked), resource, on_terms=True)):
            yield doubt
    elif tags is None and (doubt := _held_otherwise(search, subject, missed, resource)):
        yield doubt
    elif rule is None:
        yield from near_grants(search, subject, resource, tags)


def after_remove_entry(search: Search, command: RemoveEntry) -> Iterator[Doubt]:
    rule = search.grant(command.subject, command.resource)
    if rule is not None and command.action in rule.actions:
        yield Doubt("still_allowed", "subject", "also has a grant of this action here; revoke takes that away")


def of_unheld_permission(search: Search, subject: str, asked: Sequence[WrittenRule]) -> Iterator[Doubt]:
    """For a command that was to remove rules written as text, and changed nothing."""
    for actions, resource in asked:
        for rule in filter(None, (search.grant(subject, resource), search.grant(subject, f"{resource}*"))):
            if not set(rule.actions).isdisjoint(actions):
                detail = (
                    "is removed only by its own text, and the subject holds it under another; the result lists those"
                )
                yield Doubt("still_allowed", "permission", detail)
                return
    for doubt in near_grants(search, subject, asked[0].resource, None):
        yield doubt._replace(field="permission") if doubt.field == "resource" else doubt


def _held_otherwise(
    search: Search, subject: str, actions: list[str], resource: str, on_terms: bool = False
) -> Doubt | None:
    """The subject's own rules only: what it has through a group is that group's to lose.

    With `on_terms`, only grants that a check made now may not show.
    """
    if not search.app.has_rules(subject):
        return None
    if not actions:
        held = [action for rule in islice(search.grants_of(subject), _ACTIONS_TRIED) for action in rule.actions]
        actions = [entry.action for entry in islice(search.entries_of(subject), _ACTIONS_TRIED)] + held
    for action in search.some(islice(dict.fromkeys(actions), _ACTIONS_TRIED)):
        try:
            question = ask(subject, action, resource)
        except Invalid:
            return None
        for rule in matching_rules(search.app, question, subject, (subject,), search.now, lenient=Leniency.TIME):
            if rule.has_ended(search.now):
                continue
            if isinstance(rule, GrantRule) and (when := _when(rule, search.now)):
                detail = f"the grant on {quoted(rule.resource)} covers it {when}"
                return Doubt("still_allowed", "resource", f"{detail}; revoke that")
            if on_terms:
                continue
            if isinstance(rule, GrantRule):
                detail = f"no grant is set on exactly this, but the one on {quoted(rule.resource)} covers it"
                return Doubt("still_allowed", "resource", f"{detail}; revoke that")
            return _STILL_AN_ENTRY
    return None


def _when(rule: GrantRule, now: float) -> str | None:
    if not rule.is_live(now):
        return f"from {format_deadline(rule.starts_at)}"
    if rule.condition:
        return "while its condition holds"
    return "for a client with that ID" if CLIENT in rule.resource else None
