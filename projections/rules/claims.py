"""What a rule reaches. These only propose: a claim is good once the decision function has judged it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.grant import GrantRule
from grantlog.names import paths
from grantlog.names.levels import reach_of
from projections.pacing import Work, chunks
from projections.questions import Question
from projections.rules.app_client import client_grants
from projections.rules.matching import SWITCHED_BY_TRIGGER, Exemption, Rule
from projections.rules.principals import principals_of, subjects_of
from projections.views.app_view import AppView


class Implied(NamedTuple):
    """An action that the schema may give."""

    action: str


Claim = tuple[str, Rule | Exemption | Implied]
"""A resource, type or pattern, and what may give access to it."""

TRIGGER_CLAIMS: list[Claim] = [(kind, Exemption.TRIGGER_OFF) for kind in SWITCHED_BY_TRIGGER]


class Target(NamedTuple):
    """One action on a resource, or on all that a type, a pattern or a set of tags reaches."""

    resource: str
    action: str
    tags: tuple[str, ...] = ()
    ignore_case: bool = False

    @property
    def is_pattern(self) -> bool:
        if not self.resource.startswith(("topic:", "path:")):
            return ":" not in self.resource
        reach = reach_of(self.resource)
        if reach == "path":
            return self.ignore_case or paths.has_wildcard(self.resource) or "${" in self.resource
        return reach != "resource"


class Claims:
    """Turns one view's rules into claims. It remembers which resources carry which tags."""

    def __init__(self, app: AppView) -> None:
        self._app = app
        self._tagged: dict[tuple[str, tuple[str, ...]], list[str]] = {}
        self._indexes: dict[str, dict[str, dict[str, None]]] = {}

    def held_by(self, principals: Iterable[str]) -> Work[list[Iterable[Claim]]]:
        """Runs of claims, each of which can be read once."""
        runs: list[Iterable[Claim]] = []
        for principal in principals:
            for rules in self._app.entries.find("subject", principal), self._app.grants.find("subject", principal):
                runs.append((rule.resource, rule) for rule in rules)
            runs += [[(rule.resource, rule)] for rule in client_grants(self._app, [principal])]
            for rule in self._app.grants.by_tags(principal):
                runs.append(_each((yield from self.carrying(rule.resource, rule.tags or ())), rule))
            yield None
        return runs

    def carrying(self, kind: str, tags: tuple[str, ...]) -> Work[list[str]]:
        if (kind, tags) not in self._tagged:
            found: list[str] = []
            by_tag = (yield from self._by_tag(kind)) if tags else {}
            carriers = sorted((by_tag.get(tag, {}) for tag in tags), key=len)
            for chunk in chunks(carriers[0] if carriers else ()):
                for others in carriers[1:]:
                    chunk = list(filter(others.__contains__, chunk))
                found += chunk
                yield None
            self._tagged[kind, tags] = found
        yield None
        return self._tagged[kind, tags]

    def _by_tag(self, kind: str) -> Work[dict[str, dict[str, None]]]:
        if kind not in self._indexes:
            index, prefix = defaultdict[str, dict[str, None]](dict), f"{kind}:"
            for chunk in chunks(list(self._app.resources.values())):
                for each in chunk:
                    for tag in each.tags if each.tags and each.resource.startswith(prefix) else ():
                        index[tag][each.resource] = None
                yield None
            self._indexes[kind] = index
        return self._indexes[kind]


def _each(resources: list[str], rule: Rule) -> Iterator[Claim]:
    return ((resource, rule) for resource in resources)


def targets_of(resource: str, grounds: Rule | Exemption | Implied) -> list[Target]:
    if isinstance(grounds, Exemption):
        return [Target(resource, action) for action in SWITCHED_BY_TRIGGER[resource]]
    if isinstance(grounds, EntryRule | Implied):
        return [Target(resource, grounds.action)]
    tags = grounds.tags or () if resource == grounds.resource else ()
    return [Target(resource, action, tags, grounds.ignore_case) for action in grounds.actions]


def spans(rule: Rule, target: Target) -> bool:
    """A rule that matches an Ant pattern's text need not match all of its paths. These kinds of rule do."""
    if not isinstance(rule, GrantRule) or rule.reach != "path":
        return isinstance(rule, GrantRule) and rule.reach == "app"
    if target.ignore_case and not rule.ignore_case:
        return False
    subtree = rule.resource.endswith("/**") and not paths.has_wildcard(rule.resource.removesuffix("/**"))
    return subtree or rule.resource == target.resource


def actions_by_tags(app: AppView, question: Question, now: float) -> set[str]:
    """The actions of the caller's that the tags of the question's resource can bear on."""
    tagged = app.grants.on_tags.get(question.kind, {})
    principals = principals_of(app, subjects_of(app, question, now), now)
    return {action for each in principals for rule in tagged.get(each, {}).values() for action in rule.actions}
