"""Planning a rules file against an app, and applying the plan."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Annotated, Any

import msgspec

from grantlog import limits, names
from grantlog.commands.schemas import SetSchema
from grantlog.domain.callers import Right
from grantlog.domain.refusals import Conflict, Overloaded, Refusal, Unavailable
from grantlog.domain.transaction import Transaction
from grantlog.rules_file.commands import FileCommand
from grantlog.scheduling.freeing import Litter, empty
from grantlog.scheduling.turns import Turns
from grantlog.storage.retries import Retry
from projections.pacing import Steps, chunks, collect, finish, results, smallest
from projections.plans.access import AccessSummary
from projections.plans.changes import RuleChange, drift_in, urgency
from projections.plans.dry_run import MOST_WARNINGS, DryRun, PlanWarning, left_alone
from projections.plans.edits import Edit, edits_of
from projections.plans.schedule import Schedule, schedule_of
from projections.plans.staleness import Watch, plan_id
from projections.plans.wanted import Wanted
from projections.simulation.report import Simulation
from projections.transitions.parts import LARGEST_PART
from projections.transitions.setting import Applying
from projections.views.copies import dismantle
from service.api.simulation import simulate
from service.http.decoding import decode
from service.http.file_bodies import with_file_body
from service.http.routing import Call, Routes
from service.node import Node

routes = Routes()

_WAITING = 7
_COMMAND = msgspec.json.Decoder(FileCommand)
_COMMANDS = "Each is a set_schema (first, if any), create_resource, deny, add_member, put_entry or grant command."


class RulesConflict(Conflict):
    code = "rules_conflict"


class _File(msgspec.Struct, forbid_unknown_fields=True, kw_only=True):
    name: str
    commands: Annotated[list[msgspec.Raw], msgspec.Meta(max_length=limits.FILE_COMMANDS, description=_COMMANDS)]
    part_size: Annotated[int, msgspec.Meta(ge=1, le=LARGEST_PART)] = limits.BATCH

    def command_at(self, index: int) -> FileCommand:
        try:
            command: FileCommand = decode(bytes(self.commands[index]), _COMMAND)
        except Refusal as refusal:
            refusal.field = None if refusal.field == "body" else refusal.field
            refusal.within("commands", index)
            raise
        return command


class Planning(_File, kw_only=True):
    """`commands` would give an empty app the file's rules. `limit` bounds each list of changes in the reply."""

    limit: Annotated[int, msgspec.Meta(ge=1, le=10 * limits.PAGE)] = limits.PAGE
    simulate: bool = True


class Applied(msgspec.Struct):
    """`transactions` are those that it appended, all of which lie after `since`. There are none if the app matched."""

    position: int
    since: int
    changes: int
    transactions: list[int]


class ApplyPlan(_File, kw_only=True):
    """`plan` is the `id` of a plan of the same `name` and `commands`. With conflicts it needs `take_over`."""

    plan: str
    take_over: bool = False
    reason: str | None = None
    on_behalf_of: str | None = None


class Plan(msgspec.Struct, omit_defaults=True):
    """`counts` has all the changes, by their `change`, and how many are a `conflict`, undo `drift` or act `later`.

    `parts` is the number of transactions that an apply would take. It has a `simulation` as a dry run does.
    """

    id: str
    name: str
    position: int
    counts: dict[str, int]
    parts: int
    changes: list[RuleChange]
    access: AccessSummary
    warnings: list[PlanWarning]
    simulation: Simulation | None = None


def _turns(node: Node) -> Turns:
    """A plan holds a file and up to two copies of an app in memory, so a node works out one at a time."""
    return Turns(1, 1, _WAITING, Overloaded("too many plans are waiting"))


@routes.native("POST", "/v1/apps/{app}/plan", Right.AUDIT)
@with_file_body
async def plan(call: Call, body: Planning) -> Plan:
    """Show what it would take to make the app match a named rules file, and who would gain and lose by it."""
    node = call.node
    async with node.part(_turns):
        position, now = node.views.position, node.now()
        wanted = await _wanted(call, body, now)
        litter: list[Litter] = [body.commands, wanted.facts, wanted.indexes]
        try:
            return await _plan(call, body, wanted, position, now, litter)
        finally:
            await empty(*litter)


async def _plan(call: Call, body: Planning, wanted: Wanted, position: int, now: float, litter: list[Litter]) -> Plan:
    """It adds to `litter` what is large."""
    node, app = call.node, call.app
    litter.append(edits := await collect(edits_of(app, wanted, now)))
    warnings = list(islice(left_alone(wanted, edits), MOST_WARNINGS))
    reply = Plan(plan_id(wanted, position), body.name, position, {}, 0, [], AccessSummary(), warnings)
    if not edits:
        return reply
    schedule = await finish(schedule_of(app, edits, wanted))
    dry_run = DryRun(app, edits, call.caller.actor, now)
    litter += schedule.parts.items, dry_run.change
    try:
        await finish(dry_run.carry_out(schedule, Applying(wanted.origin, reply.id)))
        reply.warnings += await finish(dry_run.warnings(body.command_at))
        reply.access = await finish(dry_run.access(body.limit))
    finally:
        for copy in dry_run.copies:
            await collect(dismantle(copy))
    drifts = await drift_in(node.store, app.id, body.name, edits, position)
    shown = await collect(smallest(edits, body.limit, partial(urgency, drifts=drifts, now=now), None, None))
    reply.changes = await collect(RuleChange.of(it, drifts.get(it.place), now) for it in shown)
    (counts,) = await collect(_counted(edits, now))
    reply.counts, reply.parts = dict(counts + Counter(drift=len(drifts))), len(list(schedule.cut(body.part_size)))
    if body.simulate and dry_run.change:
        reply.simulation = await simulate(call, dry_run.change)
    return reply


@routes.native("POST", "/v1/apps/{app}/apply", Right.MANAGE)
@with_file_body
async def apply(call: Call, body: ApplyPlan) -> Applied:
    """Make the app match a rules file, as planned. It takes a transaction for every `part_size` changes.

    If it is cut off, the same request goes on from where it stopped.
    """
    node, app = call.node, call.app
    submit = partial(node.writer.submit, app.id, call.caller)
    async with node.part(_turns):
        began, now = node.views.position, node.now()
        wanted = await _wanted(call, body, now)
        if (retry := _retry(call, body, wanted)) is not None:
            with suppress(_NoEarlierResult):
                return await submit(_look_for_result, retry)
        watch = Watch(wanted, body.plan, began)
        edits = await collect(edits_of(app, wanted, now))
        await watch.read(node.store, app.id, node.views.position)
        (counts,) = await collect(_counted(edits, now))
        if counts["conflict"] and not body.take_over:
            raise RulesConflict(
                f"{counts['conflict']:,} of the changes would overwrite what was made at run time or by another file;"
                " the plan lists them, and take_over makes them"
            )
        schedule = await finish(schedule_of(app, edits, wanted))
    done = Applied(began, began, len(edits), [])
    parts = list(schedule.cut(body.part_size)) or [range(0)]
    for number, part in enumerate(parts):
        try:
            if call.request.transport is None or call.request.transport.is_closing():
                raise Unavailable("the caller has gone")
            await watch.read(node.store, app.id, node.views.position)
            work = partial(_write, body, watch, schedule, part, Applying(wanted.origin, body.plan), done)
            outcome = await submit(work, retry if part is parts[-1] else None)
        except Refusal as refusal:
            if number:
                refusal.detail += f". {number} of {len(parts)} parts were written, after position {done.since}"
            raise
        done = outcome if isinstance(outcome, Applied) else msgspec.convert(outcome, Applied)
        watch.read_to = done.position
    # Only now: after a failure, the writer may yet run a part.
    await empty(body.commands, wanted.facts, wanted.indexes, edits, schedule.parts.items)
    return done


def _write(
    body: ApplyPlan, watch: Watch, schedule: Schedule, part: range, applying: Applying, done: Applied, tx: Transaction
) -> Applied:
    watch.finish(tx)
    tx.annotate(body.reason, body.on_behalf_of)
    before = tx.position
    list(results(schedule.carry_out(tx, part, applying)))
    transactions = [*done.transactions, before + 1] if tx.events else done.transactions
    return Applied(tx.position, done.since if done.transactions else before, done.changes, transactions)


async def _wanted(call: Call, body: _File, now: float) -> Wanted:
    wanted = Wanted(call.app, names.app_id(body.name, "name"), now)
    if body.commands and isinstance(first := body.command_at(0), SetSchema):
        with suppress(Refusal):  # It comes again below, with its index.
            await first.prepared(call.node.hasher)

    def read() -> Steps[None]:
        for indexes in chunks(range(len(body.commands)), 250):
            yield from wanted.add([body.command_at(it) for it in indexes])

    try:
        await collect(read())
    finally:
        await collect(wanted.end())
    return wanted


def _counted(edits: Sequence[Edit], now: float) -> Steps[Counter[str]]:
    counts: Counter[str] = Counter()
    for chunk in chunks(edits, 500):
        counts.update(it.verb for it in chunk)
        counts.update("conflict" for it in chunk if it.conflicts)
        counts.update("later" for it in chunk if it.acts_later(now))
        yield None
    yield counts


def _retry(call: Call, body: ApplyPlan, wanted: Wanted) -> Retry | None:
    """`Call.submit` would read the whole of a large body again, without a pause."""
    if (key := call.request.headers.get("Idempotency-Key")) is None:
        return None
    request = b"apply " + wanted.digest + msgspec.json.encode(msgspec.structs.replace(body, commands=[]))
    return Retry(names.text(key, "Idempotency-Key", limits.SUBJECT_BYTES), call.node.vault.fingerprint(request))


class _NoEarlierResult(Exception):
    pass


def _look_for_result(tx: Transaction) -> Any:
    """The writer runs this only if the key is new. A key is kept with the last part, but judged before the first."""
    raise _NoEarlierResult
