"""Builds an app in memory from a rules file, with the server's own commands and no database."""

from datetime import UTC, datetime
from typing import NamedTuple

from grantlog.commands.apps import CreateApp
from grantlog.commands.native import set_up_app
from grantlog.domain.callers import ADMIN
from grantlog.domain.refusals import Refusal
from grantlog.domain.transaction import Transaction
from grantlog.rules_file.commands import Step, steps_of
from grantlog.rules_file.model import Path, RulesFile, Settings
from grantlog.rules_file.problems import MOST, BadRules, Problem
from grantlog.storage.vault import Vault
from projections.views.all_apps import Views
from projections.views.app_view import AppView
from projections.warnings import Warner


class Built(NamedTuple):
    app: AppView
    warnings: list[Problem]
    steps: list[Step]
    """Those that were run, which leaves out what has ended."""
    origins: list[Path]
    """For the event at each position, the part of the file that it comes from. A rule's `position` is an index."""


def build(file: RulesFile, now: float, warn: bool = True) -> Built:
    """An app that has just the file's rules, as if applied at `now`. Raises `BadRules` with all that is refused."""
    views, settings = Views(), file.app or Settings()
    app = views.apps["rules"] = AppView("rules", views.journal)
    tx = Transaction(views, Vault("unused"), app.id, ADMIN, datetime.fromtimestamp(now, UTC), 0)
    steps = steps_of(file)
    try:
        set_up_app(tx, CreateApp(app.id, settings.trigger, settings.org, presence_suffix=settings.presence_suffix))
    except Refusal as refusal:
        raise BadRules([Problem(str(refusal), ("app", refusal.field or ""))]) from None
    built = Built(app, [], [], [("app",)] * (tx.position + 1))
    problems: list[Problem] = []
    warner = Warner(app, tx)
    for step in steps:
        if step.has_ended(now):
            continue
        try:
            result = warner.execute(step.command) if warn else step.command.execute(tx)
        except Refusal as refusal:
            problems.append(Problem(str(refusal), (*step.path, refusal.field or ""), refusal.code))
            if len(problems) >= MOST:
                break
            continue
        built.steps.append(step)
        built.origins.extend([step.path] * (tx.position + 1 - len(built.origins)))
        built.warnings.extend(Problem(it["message"], step.path, it["code"]) for it in result.get("warnings", ()))
    if problems:
        raise BadRules(problems)
    app.position = tx.position
    return built
