"""The one route that changes an app."""

import time
from collections.abc import Sequence
from typing import Annotated, Any

import msgspec

from grantlog import limits
from grantlog.commands.native import NativeCommand
from grantlog.commands.schemas import SetSchema
from grantlog.conditions import to_stored
from grantlog.domain.callers import Caller, Right
from grantlog.domain.command import Command, Result
from grantlog.domain.refusals import Forbidden, Invalid, Refusal
from grantlog.domain.transaction import Transaction
from grantlog.schema.outline import outline_of
from projections.dialects.restrictions import acts_as_owner
from projections.impact.differences import Change, change_in
from projections.pacing import Steps
from projections.plain_grants import set_if_plain
from projections.queries.diff import AccessChange, Preview, Side, diff_between, preview
from projections.simulation.report import Simulation
from projections.views.app_view import AppView
from projections.warnings import Warner
from service.api.simulation import simulate
from service.http.as_of import query_at
from service.http.routing import Call, Routes

routes = Routes()

COMMANDS_PATH = "/v1/apps/{app}/commands"

_SCHEMA_PREVIEW_SECONDS = 10


class Commands(msgspec.Struct, forbid_unknown_fields=True):
    commands: Annotated[list[NativeCommand], msgspec.Meta(min_length=1, max_length=limits.BATCH)]
    reason: str | None = None
    on_behalf_of: str | None = None
    dry_run: bool = False
    atomic: bool = True
    simulate: bool = True


class Succeeded(msgspec.Struct):
    index: int
    result: dict[str, Any]


class Failed(msgspec.Struct):
    index: int
    code: str
    detail: str
    field: str | None


class Outcome(msgspec.Struct, omit_defaults=True):
    """`results` for an atomic request, otherwise `succeeded` and `failed`. A dry run has a `diff`.

    Unless `simulate` was false, it also has a `simulation` if the app records all decisions.
    """

    position: int
    results: list[dict[str, Any]] | None = None
    succeeded: list[Succeeded] | None = None
    failed: list[Failed] | None = None
    dry_run: bool = False
    diff: Preview | None = None
    simulation: Simulation | None = None


@routes.native("POST", COMMANDS_PATH, Right.LOGIN)
async def run_commands(call: Call, body: Commands) -> Outcome:
    """Run commands in order: all or nothing, unless `atomic` is false.

    A result may carry `warnings`, each with a `code` and a `message`. They never change what the command does.
    """
    app = call.app
    commands = body.commands if are_ready(body, call.caller) else [await _prepare(call, it) for it in body.commands]
    change: Change | None = None

    def work(tx: Transaction) -> Any:
        nonlocal change
        start = tx.savepoint()
        outcome = run_all(app, body, commands, tx)
        if body.dry_run:
            # A diff names the members of groups, which the owner of a resource has no right to read.
            if tx.caller.right >= Right.AUDIT:
                change = change_in(tx, start) if body.simulate else None
                outcome.diff = preview(tx, app, start)
            tx.roll_back(start)
            outcome.position, outcome.dry_run = tx.position, True
        return outcome

    outcome: Outcome = await call.submit(work, retry=not body.dry_run)
    is_cut = body.dry_run and outcome.diff is not None and outcome.diff.truncated
    if is_cut and len(commands) == 1 and isinstance(commands[0], SetSchema):
        outcome.diff = await _preview_of_schema(call, commands[0])
    if change is not None:
        outcome.simulation = await simulate(call, change)
    return outcome


def are_ready(body: Commands, caller: Caller) -> bool:
    """Whether the caller may run every command, and none has to be prepared."""
    kinds: set[Any] = set(map(type, body.commands))
    return all(caller.right >= kind.NEEDS and kind.prepared is Command.prepared for kind in kinds)


def run_all(app: AppView, body: Commands, commands: Sequence[Command | Invalid], tx: Transaction) -> Outcome:
    """`commands` are the body's, prepared."""
    tx.annotate(body.reason, body.on_behalf_of)
    return (_run_together if body.atomic else _run_each)(tx, app, commands, body.dry_run)


async def _preview_of_schema(call: Call, command: SetSchema) -> Preview:
    """A schema alone needs no trial, so its diff can pause for others, and take longer."""
    schema = None if command.schema is None else outline_of(to_stored(str(command.schema)))
    ends, is_cut = time.monotonic() + _SCHEMA_PREVIEW_SECONDS, False

    def changes(view: AppView, now: float) -> Steps[AccessChange]:
        nonlocal is_cut
        for change in diff_between(Side(view, now), Side(view.supposing(schema), now), ()):
            yield change
            if is_cut := time.monotonic() > ends:
                return

    found, _ = await query_at(call.node, call.app, None, changes, limits.PAGE + 1)
    return Preview(found[: limits.PAGE], is_cut or len(found) > limits.PAGE)


async def _prepare(call: Call, command: Command) -> Command | Invalid:
    """Refuses here what the caller can never run, so that it cannot have passwords hashed for nothing."""
    if command.permitted_to_owners_of() is None or call.caller.subject is None:
        call.caller.require(command.NEEDS)
    try:
        return await command.prepared(call.node.hasher)
    except Invalid as refusal:
        return refusal


def _run(tx: Transaction, app: AppView, warner: Warner, command: Command | Invalid) -> Result:
    if isinstance(command, Invalid):
        raise Invalid(command.field or "", command.detail)
    if tx.caller.right < command.NEEDS:
        resource = command.permitted_to_owners_of()
        if resource is None or not acts_as_owner(app, tx.caller, resource, tx.now):
            raise Forbidden("only an owner of this resource may change its ACL")
    return warner.execute(command)


def _run_together(tx: Transaction, app: AppView, commands: Sequence[Command | Invalid], dry_run: bool) -> Outcome:
    results, warner = [], None
    for index, command in enumerate(commands):
        try:
            result = set_if_plain(tx, app, command) or _run(tx, app, warner := warner or Warner(app, tx), command)
            results.append(result)
        except Refusal as refusal:
            refusal.within("commands", index)
            raise
        if not dry_run:
            tx.settle(len(commands) - index)
    return Outcome(tx.position, results)


def _run_each(tx: Transaction, app: AppView, commands: Sequence[Command | Invalid], dry_run: bool) -> Outcome:
    succeeded, failed, warner = [], [], Warner(app, tx)
    for index, command in enumerate(commands):
        savepoint = tx.savepoint()
        try:
            succeeded.append(Succeeded(index, set_if_plain(tx, app, command) or _run(tx, app, warner, command)))
        except Refusal as refusal:
            tx.roll_back(savepoint)
            failed.append(Failed(index, refusal.code, refusal.detail, refusal.field))
        if not dry_run:
            tx.settle(len(commands) - index)
    return Outcome(tx.position, succeeded=succeeded, failed=failed)
