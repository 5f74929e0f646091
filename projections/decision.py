"""The one decision function. Everything that can say "allow" ends here."""

from collections.abc import Collection
from enum import Enum

from grantlog import names
from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.grant import GrantRule
from grantlog.names import paths, topics
from projections.questions import Question
from projections.rules.presence import presence_within
from projections.views.app_view import AppView

Rule = GrantRule | EntryRule

SWITCHED_BY_TRIGGER = {"topic": ("subscribe", "publish", "presence"), "alias": ("set_alias", "publish")}


class Exemption(Enum):
    """An allow that needs no rule."""

    UNSUBSCRIBE = "unsubscribe"
    TRIGGER_OFF = "trigger"


def decide(app: AppView, question: Question, now: float, filtered: bool = False) -> Rule | Exemption | None:
    """What allows the question at the time `now`, or None to deny.

    A subscription is `filtered` if each delivery is decided too. It then needs no right to the presence it matches.
    """
    if question.kind in SWITCHED_BY_TRIGGER:
        if question.action == "unsubscribe":
            return Exemption.UNSUBSCRIBE
        settings = app.settings
        if not settings.trigger and question.action in SWITCHED_BY_TRIGGER[question.kind]:
            return Exemption.TRIGGER_OFF
        if settings.presence_suffix and not filtered:
            for part in presence_within(question):
                if decide(app, part, now) is None:
                    return None
    identity, principals = question.subject, None
    if question.token_id is not None or (identity is not None and identity.startswith("token:")):
        standing = standing_as(app, question, now)
        identity = standing[0]
        if len(standing) > 1:
            principals = principals_of(app, standing)
    if principals is None and (principals := app.members.ruled.get(identity)) is None:
        principals = app.members.find_ruled(identity, app.has_rules)
    rules = matching_rules(app, question, identity, principals, now, first=True)
    return rules[0] if rules else None


def parts_of(app: AppView, question: Question) -> list[Question]:
    """The question, then those that `decide` asks with it. Unless it is exempt, each needs one of `matching_rules`."""
    return [question, *presence_within(question)] if app.settings.presence_suffix else [question]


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


def principals_of(app: AppView, standing: list[str | None]) -> tuple[str, ...]:
    """Every subject whose rules a caller with this standing may use."""
    if len(standing) == 1:
        return app.members.principals(standing[0])
    return tuple(dict.fromkeys(each for name in standing for each in app.members.principals(name)))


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
    action, resource = question.action, question.resource

    acls = app.entries.by_action.get(action)
    if acls and (entries := acls.get(resource)) and not entries.keys().isdisjoint(principals):
        for principal in principals:
            if principal in entries:
                found.append(entries[principal])
                if first:
                    return found

    reaching = app.grants.reaching.get(resource)
    if reaching is None:
        reaching = app.grants.find_reaching(question.kind, question.name, resource, app.resources.tags_of(resource))
    for holders in reaching:
        if holders.keys().isdisjoint(principals):
            continue
        for principal in principals:
            if principal not in holders or action not in (rule := holders[principal]).actions:
                continue
            if rule.expires_at is not None and now >= rule.expires_at:
                continue
            if rule.reach == "resource" or _covers(app, rule, question, identity):
                found.append(rule)
                if first:
                    return found
    return found


def _covers(app: AppView, rule: GrantRule, question: Question, identity: str | None) -> bool:
    """Whether a grant on a type, a pattern or tags covers the resource."""
    pattern, name = rule.resource.partition(":")[2], question.name
    if rule.reach == "filter":
        return topics.covers(pattern, name.split("/"), identity)
    if rule.reach == "path" and rule.ignore_case:
        return paths.matches(names.fold(pattern), names.fold(name), identity and names.fold(identity))
    if rule.reach == "path":
        return paths.matches(pattern, name, identity)
    # Brokers keep their own business under `$`, and only a rule that names the first level reaches it.
    if question.kind == "topic" and name.startswith("$"):
        return False
    return rule.tags is None or (bool(rule.tags) and set(rule.tags).issubset(app.resources.tags_of(question.resource)))
