"""Everyone who may do an action on a resource. This module only proposes subjects; the decision function judges."""

import re
from collections.abc import Iterable, Iterator

from grantlog import limits, names
from grantlog.aggregates.grant import GrantRule
from projections.decision import Exemption, Rule, decide, matching_rules, parts_of
from projections.pacing import Steps, Work, chunks, ordered
from projections.queries.subject_access import BROAD, Access, Scope, Standing
from projections.questions import Question
from projections.views.app_view import AppView

_WILD = re.compile(r"\*|\$\{\w+\}")
_PLACEHOLDER = re.compile(r"\$\{(\w+)\}")


def who_can(
    app: AppView, question: Question, now: float, after: str | None = None, prefix: str = "", groups: bool = False
) -> Steps[Access]:
    """In order of subject. The question's own subject and token are ignored.

    A user, thing or token is listed if a rule reaches it by name, by membership or through a placeholder.
    Whoever else is allowed comes under one of the `BROAD` subjects. Other groups and roles are listed, beside
    their members, only with `groups`.
    """
    verdict = decide(app, question, now)
    exemption = verdict if isinstance(verdict, Exemption) else None
    parts, holders = parts_of(app, question), []
    for part in parts:
        holders += yield from _holders(app, part, now)
    candidates = yield from expand(app, [*holders, names.ANYONE], groups)
    scope = Scope(question.resource, question.action)
    for subject in (yield from ordered(candidates, start=max(after or "", prefix))):
        if not subject.startswith(prefix):
            return
        if subject != after:
            standing = Standing(app, subject, now)
            grounds = exemption if exemption and subject == names.ANYONE else _own_rule(standing, parts)
            yield None if grounds is None else standing.access(scope, grounds)


def expand(app: AppView, principals: Iterable[str], groups: bool = False) -> Work[dict[str, None]]:
    """These subjects with all members in place of groups and roles, and with the tokens that log any of them in."""
    found: dict[str, None] = {}
    opened: set[str] = set()
    waiting = [principals]
    while waiting:
        for chunk in chunks(waiting.pop(), 1_000):
            for subject in chunk:
                if subject.startswith(names.CONTAINERS):
                    if subject not in opened:
                        opened.add(subject)
                        waiting.append(each.member for each in app.members.find("group", subject))
                    if not groups and subject not in BROAD:
                        continue
                elif tokens := app.tokens.find("holder", subject):
                    waiting.append(token.as_subject for token in tokens)
                found[subject] = None
            yield None
    return found


def _own_rule(standing: Standing, parts: list[Question]) -> Rule | None:
    """A rule for the first part, if every part is allowed, and one of them not just to one of many."""
    rules = [standing.rules_for(part) for part in parts]
    own = [[rule for rule in each if rule.subject in standing.own or _has_placeholder(rule)] for each in rules]
    return (own[0] or rules[0])[0] if all(rules) and any(own) else None


def _has_placeholder(rule: Rule) -> bool:
    return isinstance(rule, GrantRule) and rule.reach in ("filter", "path") and "${" in rule.resource


def _holders(app: AppView, question: Question, now: float) -> Work[list[str]]:
    """The subjects of every rule that might match, and the users and things that its placeholders might name."""
    resource = question.resource
    reaching = app.grants.find_reaching(question.kind, question.name, resource, app.resources.tags_of(resource))
    # Copied before the first step, since a trial may replace these tables between any two.
    tables = [(next(iter(holders.values())), list(holders)) for holders in reaching]
    named = [list(app.entries.by_action.get(question.action, {}).get(resource, ()))]
    found: list[str] = []
    for rule, subjects in tables:
        if not _has_placeholder(rule):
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
                if not subject.startswith(names.CONTAINERS) or matching_rules(app, question, None, [subject], now, True)
            ]
            yield None
    return found


def _named_by(pattern: str, name: str) -> Iterator[str | None]:
    """Every subject whose ID could be what the pattern's first placeholder stands for in this name, and some more."""
    part = names.fold(next(part for part in pattern.partition(":")[2].split("/") if "${" in part))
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
