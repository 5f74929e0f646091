"""Who holds rules. These only propose: a subject has access once the decision function has judged it."""

import re
from collections.abc import Iterator

from grantlog import limits, names
from grantlog.aggregates.grant import GrantRule
from projections.pacing import Work, chunks
from projections.questions import Question
from projections.rules.app_client import client_tokens
from projections.rules.matching import Leniency, Rule, matching_rules
from projections.rules.synonyms import meant_by, says_me
from projections.views.app_view import AppView

_WILD = re.compile(r"\*|\$\{\w+\}")
_PLACEHOLDER = re.compile(r"\$\{(user|thing)\}")
_OF_A_USER = re.compile(r"path:/users/((?:(?!\$\{)[^/*?]){1,200})(?:/|$)", re.IGNORECASE)


def all_holders(app: AppView) -> list[str]:
    """The subjects of every allow."""
    return [names.ANYONE, *app.grants.distinct("subject"), *app.entries.distinct("subject"), *client_tokens(app)]


def has_placeholder(rule: Rule) -> bool:
    """Whether its pattern names the caller."""
    return isinstance(rule, GrantRule) and rule.reach in ("filter", "path") and bool(_PLACEHOLDER.search(rule.resource))


def holders_for(app: AppView, question: Question, now: float) -> Work[list[str]]:
    """The subjects of every rule that might match, and the users and things that its placeholders might name."""
    if says_me(app, question):
        return (yield from _whoever_may_be_me(app))
    found = yield from _holders_as_put(app, question, now)
    if meant := meant_by(app, question, None):
        found += yield from _holders_as_put(app, meant, now)
    return found + client_tokens(app) if question.kind == "path" else found


def _whoever_may_be_me(app: AppView) -> Work[list[str]]:
    """The path differs for each user, so these are all holders, and every user that is registered or in a path."""
    found = all_holders(app) + [each.subject for each in app.subjects.find("kind", "user")]
    rules: list[Rule] = [*app.grants.values(), *app.entries.values()]
    for chunk in chunks(rules):
        found += [f"user:{it[1]}" for rule in chunk if (it := _OF_A_USER.match(rule.resource))]
        yield None
    return found


def _holders_as_put(app: AppView, question: Question, now: float) -> Work[list[str]]:
    resource = question.resource
    reaching = app.grants.find_reaching(question.kind, question.name, resource, app.resources.tags_of(resource))
    # Copied before the first step, since a trial may replace these tables between any two.
    tables = [(next(iter(holders.values())), list(holders)) for holders in reaching]
    named = [list(app.entries.by_action.get(question.action, {}).get(resource, ()))]
    found: list[str] = []
    for rule, subjects in tables:
        if not has_placeholder(rule):
            named.append(subjects)
        else:
            for subject in _named_by(rule.resource, question.name):
                if subject is not None:
                    found += [subject, *(known.subject for known in app.subjects.find("folded", names.fold(subject)))]
                yield None
            found += subjects
        yield None
    for subjects in named:
        for chunk in chunks(subjects, 200):
            # Opening a large group is worth it only if one of its rules matches.
            found += [
                subject
                for subject in chunk
                if not subject.startswith(names.CONTAINERS)
                or matching_rules(app, question, None, [subject], now, lenient=Leniency.CONDITIONS)
            ]
            yield None
    return found


def _named_by(pattern: str, name: str) -> Iterator[str | None]:
    """Every subject whose ID could be what the pattern's first placeholder stands for in this name, and some more."""
    part = names.fold(next(part for part in pattern.partition(":")[2].split("/") if _PLACEHOLDER.search(part)))
    before, kind, behind = _PLACEHOLDER.split(part, maxsplit=1)
    lead, tail = _WILD.split(before)[-1], _WILD.split(behind)[0]
    for level in dict.fromkeys(name.split("/")):
        folded = names.fold(level)
        starts = [len(lead)] if lead == before else range(len(lead), len(level))
        ends = [len(level) - len(tail)] if tail == behind else range(1, len(level) - len(tail) + 1)
        for start in starts:
            yield None
            if _fits(lead, folded, start - len(lead)):
                for end in ends:
                    subject = f"{kind}:{level[start:end]}" if 0 < end - start < limits.SUBJECT_BYTES else None
                    if subject and len(subject.encode()) <= limits.SUBJECT_BYTES and _fits(tail, folded, end):
                        yield subject


def _fits(text: str, level: str, start: int) -> bool:
    there = level[start : start + len(text)]
    return len(there) == len(text) and all(wanted in ("?", given) for wanted, given in zip(text, there, strict=True))
