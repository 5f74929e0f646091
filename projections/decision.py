"""The one decision function. Everything that can say "allow" ends here."""

from collections.abc import Collection, Mapping
from enum import Enum

from grantlog import names, paths, topics
from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.grant import GrantRule
from projections.app_view import AppView
from projections.questions import Question

Rule = GrantRule | EntryRule

SWITCHED_BY_TRIGGER = {"topic": ("subscribe", "publish", "presence"), "alias": ("set_alias", "publish")}
_NOBODY: Mapping[str, GrantRule] = {}


class Exemption(Enum):
    """An allow that needs no rule."""

    UNSUBSCRIBE = "unsubscribe"
    TRIGGER_OFF = "trigger"


def decide(app: AppView, question: Question, now: float) -> Rule | Exemption | None:
    """What allows the question at the time `now`, or None to deny."""
    if question.kind in SWITCHED_BY_TRIGGER:
        if question.action == "unsubscribe":
            return Exemption.UNSUBSCRIBE
        if not app.settings.trigger and question.action in SWITCHED_BY_TRIGGER[question.kind]:
            return Exemption.TRIGGER_OFF
    subject = question.subject
    if question.token_id is None and (subject is None or not subject.startswith("token:")):
        identity, principals = subject, app.members.principals(subject)
    else:
        standing = standing_as(app, question, now)
        identity = standing[0]
        principals = tuple(dict.fromkeys(each for name in standing for each in app.members.principals(name)))
    rules = matching_rules(app, question, identity, principals, now, first=True)
    return rules[0] if rules else None


def owns(app: AppView, subject: str, resource: str, now: float) -> bool:
    """Whether the subject may manage the ACL of the resource with exactly this name."""
    kind, _, name = resource.partition(":")
    return decide(app, Question(subject, None, names.OWNER_ACTION, kind, name, resource), now) is not None


def standing_as(app: AppView, question: Question, now: float) -> list[str | None]:
    """The subjects that the caller counts as. The first is the one that fills placeholders.

    A dead token, or one that belongs to someone else, counts for nothing. Whoever shows one and nothing else
    is `anyone`, but not a guest.
    """
    subject = question.subject
    if subject is None and question.token_id is None:
        return [None]
    token_ids = [question.token_id]
    if subject is not None and subject.startswith("token:"):
        token_ids.insert(0, subject.removeprefix("token:"))
        subject = None
    tokens: list[str | None] = []
    for token_id in token_ids:
        token = app.tokens.get(token_id)
        if token is None or not token.is_live(now):
            continue
        if token.holder is not None and token.holder.startswith(names.IDENTITIES):
            if subject not in (None, token.holder):
                continue
            subject = token.holder
        tokens.append(token.as_subject)
    return [subject, *tokens] if subject is not None else tokens or [names.ANYONE]


def matching_rules(
    app: AppView,
    question: Question,
    identity: str | None,
    principals: Collection[str],
    now: float,
    first: bool = False,
) -> list[Rule]:
    """The rules of these principals that allow the question: all, or with `first` at least one if any does.

    The most specific level comes first.
    """
    found: list[Rule] = []
    if question.objection:
        return found
    grants, kind, name, action = app.grants, question.kind, question.name, question.action

    acls = app.entries.by_action.get(action)
    if acls and (entries := acls.get(question.resource)) and not entries.keys().isdisjoint(principals):
        found += [entries[principal] for principal in principals if principal in entries]
        if first:
            return found

    if (holders := grants.on_resources.get(question.resource)) and not holders.keys().isdisjoint(principals):
        found += _allowing(holders, principals, action, now)
        if first and found:
            return found

    if name and kind in ("topic", "path") and grants.on_patterns:
        if kind == "topic":
            levels = name.split("/")
            patterns = grants.filters.candidates(levels)
        else:
            levels = paths.segments(names.fold(name))
            patterns = grants.paths.candidates(levels)
        if len(patterns) > 1:
            patterns.sort()
        for pattern in patterns:
            if not (holders := grants.on_patterns[pattern]).keys().isdisjoint(principals):
                rules = _allowing(holders, principals, action, now)
                found += [rule for rule in rules if _pattern_covers(rule, name, levels, identity)]
                if first and found:
                    return found

    # Brokers keep their own business under `$`, and only a rule that names the first level reaches it.
    if kind == "topic" and name.startswith("$"):
        return found

    if (tagged := grants.on_tags.get(kind)) and (resource := app.resources.get(question.resource)):
        carried = set(resource.tags)
        for principal in principals:
            if principal in tagged:
                fitting = [rule for rule in tagged[principal].values() if rule.tags and carried.issuperset(rule.tags)]
                found += sorted((rule for rule in fitting if _allows(rule, action, now)), key=lambda r: r.position)

    if not grants.on_types.get(kind, _NOBODY).keys().isdisjoint(principals):
        found += _allowing(grants.on_types[kind], principals, action, now)
    return found


def _allows(rule: GrantRule, action: str, now: float) -> bool:
    return action in rule.actions and (rule.expires_at is None or now < rule.expires_at)


def _allowing(
    holders: Mapping[str, GrantRule], principals: Collection[str], action: str, now: float
) -> list[GrantRule]:
    return [holders[each] for each in principals if each in holders and _allows(holders[each], action, now)]


def _pattern_covers(rule: GrantRule, name: str, levels: list[str], identity: str | None) -> bool:
    pattern = rule.resource.partition(":")[2]
    if rule.reach == "filter":
        return topics.covers(pattern, levels, identity)
    if rule.ignore_case:
        return paths.matches(names.fold(pattern), names.fold(name), identity and names.fold(identity))
    return paths.matches(pattern, name, identity)
