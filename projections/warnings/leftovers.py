"""Access that outlasts a command which was meant to end it: held under a near spelling, or by another rule."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from grantlog import names
from grantlog.aggregates.grant import GrantRule
from grantlog.aggregates.ownership import Owner
from grantlog.aggregates.scoped_rule import rule_key
from grantlog.aggregates.token import IssuedToken
from grantlog.commands.entries import RemoveEntry
from grantlog.commands.grants import Revoke
from grantlog.domain.command import WrittenRule
from grantlog.domain.refusals import Invalid
from grantlog.doubts.doubt import Doubt, quoted
from grantlog.doubts.likeness import alike, nearest, skeleton, visible
from grantlog.names.placeholders import CLIENT
from grantlog.schema.forms import members_of
from grantlog.storage.vault import digest_id
from grantlog.timekeeping.clock import format_deadline
from projections.questions import ask
from projections.rules.matching import Leniency, matching_rules
from projections.views.app_view import AppView
from projections.views.grants import R
from projections.warnings.search import Search

_ACTIONS_TRIED = 8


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
        yield from _near_grants(search, subject, resource, tags)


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
    for doubt in _near_grants(search, subject, asked[0].resource, None):
        yield doubt._replace(field="permission") if doubt.field == "resource" else doubt


def of_unknown_subject(search: Search, subject: str) -> Iterator[Doubt]:
    """For a command about a subject that found nothing to end."""
    app = search.app
    registered = [each.subject for each in app.subjects.find("folded", names.fold(_tidy(subject)))]
    if subject in registered:
        return
    for other in (*registered, *respellings(subject)):
        if is_known(app, other) or app.denies.has_holder(other):
            yield near("subject", "nothing was found under this name", other)
            return


def is_known(app: AppView, subject: str) -> bool:
    """Whether anything but a deny or a suspension names it. It copies no index."""
    facts = (
        *(app.members.indexed(field, subject) for field in ("member", "group")),
        *(app.facts(Owner).indexed(field, subject) for field in ("subject", "owner")),
        app.facts(IssuedToken).indexed("holder", subject),
    )
    in_tuples = app.tuples.names(subject) or app.tuples.names(members_of(subject))
    ruled = in_tuples or app.grants.has_holder(subject) or app.entries.has_holder(subject)
    return ruled or app.subjects.get(subject) is not None or any(True for found in facts for _ in found)


_STILL_AN_ENTRY = Doubt(
    "still_allowed", "subject", "has an ACL entry here, which revoke never touches; remove_entry takes that away"
)


def near(field: str, what: str, meant: str) -> Doubt:
    return Doubt("near_spelling", field, f"{what}; did you mean {quoted(meant)}?")


def _near_grants(search: Search, subject: str, resource: str, tags: tuple[str, ...] | None) -> Iterator[Doubt]:
    """Likely spellings are looked up first, so that they are found in an app of any size."""
    what = "no such grant is held"
    if subject.startswith("token:") and search.app.tokens.get(digest_id(subject.removeprefix("token:"))):
        yield Doubt("near_spelling", "subject", "this is a token's value; a rule names a token by its ID")
    elif other := next((it for it in respellings(resource) if search.grant(subject, it, tags)), None):
        yield near("resource", what, other)
    elif other := next((it for it in respellings(subject) if search.grant(it, resource, tags)), None):
        yield near("subject", what, other)
    elif rule := near_resource(search.grants_of(subject), resource, tags):
        if rule.resource != resource:
            yield near("resource", what, rule.resource)
        else:
            held = f"the tags {', '.join(map(quoted, rule.tags))}" if rule.tags else "no tags"
            yield Doubt("near_spelling", "tags", f"{what}; did you mean the one with {held}?")
    elif other := nearest(subject, (rule.subject for rule in search.grants_on(resource, tags))):
        yield near("subject", what, other)


def near_resource(held: Iterable[R], resource: str, tags: tuple[str, ...] | None) -> R | None:
    wanted, wanted_tags = skeleton(resource), skeleton(",".join(tags or ()))
    for rule in held:
        if rule.resource != resource:
            if alike(wanted, skeleton(rule.resource)) or rule.resource.partition(":")[2] == resource:
                return rule
        elif not rule.tags or alike(wanted_tags, skeleton(",".join(rule.tags))) or set(tags or ()) < set(rule.tags):
            return rule
    return None


def _tidy(name: str) -> str:
    kind, colon, rest = (name if name.isascii() else visible(name)).partition(":")
    return kind.lower() + colon + rest.strip()


def respellings(name: str) -> list[str]:
    tidy = _tidy(name)
    kind, colon, rest = tidy.partition(":")
    spellings = [tidy, tidy.lower(), kind + colon + rest.capitalize(), f"{tidy} ", f"{tidy}/", tidy.rstrip("/")]
    for kinds in (names.IDENTITIES, names.CONTAINERS):
        if tidy.startswith(kinds):
            spellings += (other + rest for other in kinds)
    if rest == "*":
        spellings.append(kind)
    return [each for each in dict.fromkeys(spellings) if each != name]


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
