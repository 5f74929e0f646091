"""Builds an app in memory from a rules file, with the server's own commands and no database."""

from collections.abc import Iterator
from typing import NamedTuple

from msgspec.structs import replace

from grantlog.aggregates.token import TokenNotFound
from grantlog.commands.apps import CreateApp
from grantlog.commands.native import set_up_app
from grantlog.commands.scoped_rules import SetRule
from grantlog.domain.callers import Caller, Right
from grantlog.domain.refusals import Refusal
from grantlog.domain.transaction import Transaction
from grantlog.rules_file.commands import Step, steps_of
from grantlog.rules_file.model import Path, RulesFile, Settings, each, placed
from grantlog.rules_file.problems import MOST, BadRules, Problem
from projections.views.app_view import AppView
from projections.views.sandbox import Sandbox
from projections.warnings import Warner

ACTOR = "the rules file"

_CALLER = Caller(ACTOR, Right.ADMIN)
_NO_TOKENS = "a rules file cannot name a token; give the rule to a role, and add the token to that at run time"
_ENDED = "has passed, so this is left out; it can be deleted"


class Built(NamedTuple):
    app: AppView
    warnings: list[Problem]
    steps: list[Step]
    """Those that were run, which leaves out what has ended."""
    origins: list[Path]
    """For the event at each position, the part of the file that it comes from. A rule's `position` is an index."""
    sandbox: Sandbox
    made: float
    """When its commands were run."""

    def transaction(self) -> Transaction:
        """One that follows the events in `origins`."""
        return self.sandbox.transaction(self.made, len(self.origins) - 1)


def build(file: RulesFile, now: float, warn: bool = True, since: float | None = None) -> Built:
    """An app that has just the file's rules, as if applied at `now`. Raises `BadRules` with all that is refused.

    With `since`, it also holds what has ended between then and now, so that it can be asked about that time.
    """
    steps, sandbox, settings = steps_of(file), Sandbox("rules", _CALLER), file.app or Settings()
    app, views = sandbox.app, sandbox.views
    made = now if since is None else min([now, *(it.deadline - 0.001 for it in steps if not it.has_ended(since))])
    built = Built(app, [], [], [()], sandbox, max(made, 0))
    tx = built.transaction()
    create = CreateApp(app.id, settings.trigger, settings.org, presence_suffix=settings.presence_suffix)
    views.begin_trial()  # Registering the stock roles takes a savepoint.
    try:
        set_up_app(tx, create) if settings.stock_roles else create.execute(tx)
    except Refusal as refusal:
        raise BadRules([Problem(refusal.detail, ("app", refusal.field or ""))]) from None
    views.journal.undo = None
    built.origins.extend([("app",)] * tx.position)
    built.steps.extend(run_steps(built, tx, file, steps, now if warn else None))
    app.position = tx.position
    return built


def run_steps(built: Built, tx: Transaction, file: RulesFile, steps: list[Step], warn_at: float | None) -> list[Step]:
    """Adds to the `origins` and `warnings`, and returns the steps that had not ended. Raises `BadRules`."""
    warner, done = Warner(built.app, tx), []
    problems: dict[Path, Problem] = {}
    warnings: dict[tuple[Path, str], Problem] = {}
    for step in steps:
        if step.path in problems or step.path[:2] in problems:  # The second is an entry's resource.
            continue
        if warn_at is not None and step.has_ended(warn_at):
            warnings[step.path, "ended"] = Problem(_ENDED, (*step.path, "expires_at"), "ended")
        try:
            if step.has_ended(tx.now):
                if isinstance(step.command, SetRule):
                    replace(step.command, expires_at=None).validated(tx)
                continue
            result = step.command.execute(tx) if warn_at is None else warner.execute(step.command)
        except Refusal as refusal:
            problems[step.path] = _problem(tx, file, step, refusal)
            if len(problems) >= MOST:
                break
            continue
        done.append(step)
        built.origins.extend([step.path] * (tx.position + 1 - len(built.origins)))
        for warning in result.get("warnings", ()):
            field, _, detail = warning["message"].partition(": ")
            path = _path_to(file, step, field)
            warnings.setdefault((path, warning["code"]), Problem(detail, path, warning["code"]))
    if problems:
        raise BadRules(list(problems.values()))
    built.warnings.extend(warnings.values())
    return done


def _problem(tx: Transaction, file: RulesFile, step: Step, refusal: Refusal) -> Problem:
    if isinstance(step.command, SetRule) and refusal.field == "actions":
        for action, path in _actions_of(file, step.command, str(step.path[0])):
            try:
                replace(step.command, actions=[action], expires_at=None).validated(tx)
            except Refusal as own:
                if own.detail == refusal.detail:
                    return Problem(own.detail, path, own.code)
    detail = _NO_TOKENS if isinstance(refusal, TokenNotFound) else refusal.detail
    return Problem(detail, _path_to(file, step, refusal.field or ""), refusal.code)


def _actions_of(file: RulesFile, command: SetRule, section: str) -> Iterator[tuple[str, Path]]:
    """From every rule that may have been joined into the command."""
    for index, rule in enumerate(getattr(file, section)):
        if command.subject in each(rule.subject) and command.resource in each(rule.resource):
            yield from placed(rule.actions, (section, index, "actions"))


def _path_to(file: RulesFile, step: Step, field: str) -> Path:
    """To the value that a command's field was made of, as far as the file has one."""
    match step.path:
        case ("grants" | "denies" as section, int(index)):
            part: object = getattr(file, str(section))[index]
        case ("resources", str(name), "entries", int(index)):
            part = file.resources[name].entries[index]
        case ("resources", str(name)):
            part = file.resources[name]
        case ("groups", _, _) if field == "group":
            return step.path[:2]
        case ("groups", _, _) if field == "expires_at":
            return *step.path, field
        case _:
            return step.path
    key, *below = field.split(".", 1)
    if not hasattr(part, key):
        return step.path[:2]
    written, value = getattr(part, key), getattr(step.command, key)
    if isinstance(written, list) and isinstance(value, str):
        return *step.path, key, written.index(value)
    return *step.path, key, *below
