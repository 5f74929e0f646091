"""Whether a rule applies to a question."""

from collections.abc import Collection
from enum import Enum

from grantlog import names
from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.grant import GrantRule
from grantlog.names import paths, topics
from grantlog.names.levels import Level
from projections.questions import Question
from projections.rules.presence import presence_within
from projections.views.app_view import AppView

Rule = GrantRule | EntryRule

SWITCHED_BY_TRIGGER = {"topic": ("subscribe", "publish", "presence"), "alias": ("set_alias", "publish")}


class Exemption(Enum):
    """An allow that needs no rule."""

    UNSUBSCRIBE = "unsubscribe"
    TRIGGER_OFF = "trigger"


def parts_of(app: AppView, question: Question) -> list[Question]:
    """The question, then those that `decide` asks with it. Unless it is exempt, each needs one of `matching_rules`."""
    return [question, *presence_within(question)] if app.settings.presence_suffix else [question]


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
            if not rule.is_live(now):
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


def levels_for(question: Question, subjects: list[str | None]) -> list[Level]:
    """The levels at which a rule could allow it."""
    tried: list[Level] = []
    if question.name:
        tried += ["acl", "path"] if question.kind == "path" else ["acl", "resource"]
        if question.kind == "topic":
            tried.append("filter")
    if question.action == names.OWNER_ACTION:
        return tried[:1]
    if not (question.kind == "topic" and question.name.startswith("$")):
        tried += ["tag", "app"] if question.name else ["app"]
    if any(name and name.startswith("token:") for name in subjects):
        tried.append("token")
    return tried
