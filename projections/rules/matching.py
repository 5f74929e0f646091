"""Whether an allow applies to a question."""

from collections.abc import Collection, Iterable, Iterator
from enum import Enum, IntEnum

from grantlog import names
from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.grant import GrantRule
from grantlog.conditions import Failure
from grantlog.names import paths, topics
from grantlog.names.levels import Level
from grantlog.names.placeholders import CLIENT, Filling, fill, filling_of
from grantlog.names.topics import OPERATIONS
from grantlog.scheduling.effort import bounded, is_bounded, spend
from projections.questions import Question
from projections.rules.app_client import ClientGrant, client_grants
from projections.rules.conditions import outcome_of
from projections.rules.presence import presence_within
from projections.rules.synonyms import meant_by
from projections.views.app_view import AppView
from projections.views.grants import FEW, SHORT, Holders
from projections.views.members import among

Rule = GrantRule | EntryRule

SWITCHED_BY_TRIGGER = {"topic": ("subscribe", "publish", "presence"), "alias": ("set_alias", "publish")}


class Exemption(Enum):
    """An allow that needs no rule."""

    UNSUBSCRIBE = "unsubscribe"
    TRIGGER_OFF = "trigger"


class Leniency(IntEnum):
    """What `matching_rules` passes over. Only with `NONE` does a result allow anything."""

    NONE = 0
    CONDITIONS = 1
    """Also what `${client}` stands for, where the question has no context."""
    TIME = 2
    """Starts and deadlines too."""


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
    lenient: int = 0,
) -> list[Rule]:
    """The rules of these principals that allow the question: all, or with `first` at least one if any does.

    The most specific level comes first, and the question as it was put before what it stands for.
    `first` is for `decide` alone: work that can grow is then `bounded`, and so it may raise `CutShort`.
    """
    found: list[Rule] = []
    if question.objection:
        return found
    action, resource = question.action, question.resource

    acls = app.entries.by_action.get(action)
    many = len(principals) > FEW
    if acls and (entries := acls.get(resource)) and (many or not entries.keys().isdisjoint(principals)):
        for principal in among(entries, principals) if many else principals:
            if (entry := entries.get(principal)) is None:
                continue
            if entry.expires_at is None or entry.is_live(now) or lenient == Leniency.TIME:
                found.append(entry)
                if first:
                    return found

    reaching: Iterable[Holders[GrantRule]] | None = app.grants.reaching.get(resource)
    if reaching is None or many:
        patterns, tags = app.grants.patterns_near(question.kind, question.name), app.resources.tags_of(resource)
        is_crowded = many or len(patterns) + 2 ** len(tags) > FEW or len(resource) > SHORT
        is_crowded = is_crowded or not app.grants.intricate.isdisjoint(patterns)
        if is_crowded and first and not is_bounded():
            return bounded(matching_rules, app, question, identity, principals, now, first, lenient)
        reaching = app.grants.find_reaching(question.kind, question.name, resource, tags, patterns)
        if is_crowded:
            reaching = _counted(reaching, principals, question)
    for holders in reaching:
        if not many and holders.keys().isdisjoint(principals):
            continue
        for principal in holders if many else principals:
            if principal not in holders or action not in (rule := holders[principal]).actions:
                continue
            timeless = rule.expires_at is None and rule.terms is None
            if not (timeless or rule.is_live(now) or lenient == Leniency.TIME):
                continue
            if rule.reach != "resource" and not _covers(app, rule, question, identity, lenient):
                continue
            if not timeless and not lenient and rule.condition:
                if first and not is_bounded():
                    return bounded(matching_rules, app, question, identity, principals, now, first, lenient)
                if outcome_of(app, rule, question, identity, now) is not True:
                    continue
            found.append(rule)
            if first:
                return found

    if question.kind == "path":
        if app.settings.org is None:
            return found
        # A token without rules of its own may be missing from the principals, but is then the identity.
        if (question.token_id or (identity and identity.startswith("token:"))) and action in paths.METHODS:
            found += [rule for rule in client_grants(app, {identity, *principals}) if rule.is_live(now)]
        if "/me" not in resource:
            return found
    elif action not in OPERATIONS or (app.schema and (question.kind, action) in app.schema.relations):
        # A schema that defines the name says what it means. A rule for the other would escape that one's `but not`.
        return found
    if not (first and found) and (meant := meant_by(app, question, identity)):
        found += _besides(found, matching_rules(app, meant, identity, principals, now, first, lenient))
    return found


def _besides(found: list[Rule], more: list[Rule]) -> list[Rule]:
    """A client's grants are made anew each time. Any other rule is the view's one object."""
    known = set(map(id, found))
    return [it for it in more if id(it) not in known and not (type(it) is ClientGrant and it in found)]


def _counted(
    tables: Iterable[Holders[GrantRule]], principals: Collection[str], question: Question
) -> Iterator[Holders[GrantRule]]:
    """The principals' grants for the action, in order. Each is paid for before it is matched."""
    for holders in tables:
        for principal in among(holders, principals):
            if question.action in (rule := holders[principal]).actions:
                spend(1 + (len(rule.resource) + len(question.name)) // 64)
                yield {principal: rule}


def grant_outcome(
    app: AppView, rule: GrantRule, question: Question, identity: str | None, now: float
) -> bool | Failure:
    """What the condition of one of `matching_rules` comes to, in the reading that suits it best."""
    meant = meant_by(app, question, identity)
    readings = [question]
    if meant is not None and meant.resource != question.resource:
        readings = [it for it in (question, meant) if _reaches(app, rule, it, identity)] or readings
    outcomes = [outcome_of(app, rule, each, identity, now) for each in readings]
    return any(each is True for each in outcomes) or outcomes[-1]


def _reaches(app: AppView, rule: GrantRule, question: Question, identity: str | None) -> bool:
    if question.action not in rule.actions:
        return False
    if rule.reach == "resource":
        return rule.resource == question.resource
    return _covers(app, rule, question, identity, Leniency.TIME)


def filling_for(question: Question, identity: str | None) -> Filling:
    return filling_of(identity, question.context.get("client_id") if question.context else None)


def _covers(app: AppView, rule: GrantRule, question: Question, identity: str | None, lenient: int) -> bool:
    """Whether a grant on a type, a pattern or tags covers the resource."""
    pattern, name = rule.resource.partition(":")[2], question.name
    if rule.reach in ("filter", "path"):
        filling = filling_for(question, identity) if "${" in pattern else {}
        if (
            lenient
            and CLIENT in pattern
            and (question.context is None or (lenient == Leniency.TIME and "client" not in filling))
        ):
            return _could_cover(rule, name, filling)
        if rule.reach == "filter":
            return topics.covers(pattern, name.split("/"), filling)
        return _matches_path(rule, pattern, name, filling)
    # Brokers keep their own business under `$`, and only a rule that names the first level reaches it.
    if question.kind == "topic" and name.startswith("$"):
        return False
    return rule.tags is None or (bool(rule.tags) and set(rule.tags).issubset(app.resources.tags_of(question.resource)))


def _matches_path(rule: GrantRule, pattern: str, name: str, filling: Filling) -> bool:
    if rule.ignore_case:
        pattern, name, filling = names.fold(pattern), names.fold(name), {k: names.fold(v) for k, v in filling.items()}
    return paths.matches(pattern, name, filling)


def _could_cover(rule: GrantRule, name: str, filling: Filling) -> bool:
    """Whether it may for some client ID. That can be so of a few names that no one ID would give."""
    pattern = rule.resource.partition(":")[2]
    if rule.reach == "path":
        return _matches_path(rule, pattern.replace(CLIENT, "?*"), name, filling)
    for level, asked in zip(pattern.split("/"), name.split("/"), strict=False):
        if CLIENT in level and (filled := fill(level, {**filling, "client": "\0"})):
            lead, *between, tail = filled.split("\0")
            length = (len(asked) - len(filled)) // (len(between) + 1) + 1
            client = asked[len(lead) : len(lead) + length]
            return bool(client and asked.endswith(tail)) and topics.covers(
                pattern, name.split("/"), {**filling, "client": client}
            )
    return False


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
