"""Validates a file's commands against an app, then sends them in batches that are each applied once."""

import asyncio
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import filterfalse
from typing import Any

import click

from grantlog.commands.schemas import SetSchema
from grantlog.conditions import to_stored
from grantlog.domain.callers import Caller, Right
from grantlog.domain.event import Event
from grantlog.domain.refusals import Invalid, Refusal
from grantlog.integrity.chain import Broken, Chains
from grantlog.integrity.export import read_export
from grantlog.records import UnknownEvent
from grantlog.schema.outline import Outline, outline_of
from grantlog.schema.parser import parse
from grantlog.timekeeping.clock import parse_time
from projections.import_trial import ImportTrial, depends_on_state
from projections.plain_grants import is_plain
from service.cli.client import Client, Refused, Unreachable, app_path
from service.cli.export import exported_lines
from service.cli.importer.batches import Batch, cut, digest
from service.cli.importer.listed import Listed
from service.cli.importer.misread import misread_lines
from service.cli.importer.order import Order, Stage, is_about_restrictions
from service.cli.importer.progress import progress
from service.cli.root import Failure

_SHOWN_ONCE = {"token", "key", "secret"}
_LIFTS_EARLY = (
    "loosens a deny that the app has, and would do so before the rest of this file is written;"
    " import this line afterwards, or lift actions with remove_deny alone"
)
_GIVES_EARLY = (
    "gives more by the rules that the app has, and would do so before all that this file restricts is written;"
    " see what with `grantlog schema set --dry-run`. First set a schema that gives no more, or set this one by itself"
)


@dataclass
class Outcome:
    written: int
    earlier: int
    """How many commands an earlier run had written."""
    position: int | None = None
    issued: list[dict[str, Any]] = field(default_factory=list)
    """The results that hold a new token, key or secret, each with its line."""
    warnings: list[dict[str, Any]] = field(default_factory=list)
    """Each with its line."""


class Importer:
    """Call `validate`, and then if it finds nothing `preview`, or `write` and `finish`."""

    def __init__(self, client: Client, app: str, listed: Listed, reason: str, restart: bool) -> None:
        self._client = client
        self._app = app
        self._listed = listed
        self._options = {"reason": reason, "restart": restart}
        present = self._present_schema() if listed.commands else {}
        self._is_strict = bool(present.get("strict"))
        self._schema = _final_schema(listed, present.get("schema"))
        self._order = Order(self._schema)
        self._unusual = {
            line: it for line, it in listed.commands.items() if self._schema is not None or not is_plain(it)
        }
        """The commands but for those grants that are valid at sight, raise no doubt and restrict nothing."""
        self._batches = cut(listed)
        self._reordered = False
        if len(self._batches) > 1 and (safe := self._safe_batches()):
            self._batches, self._reordered = safe, True
        self._request = self._request_for(self._batches)
        self._written = 0
        self._run_id = ""
        self._valid: list[int] = []
        self._refused: set[int] = set()
        self._foreseen: list[dict[str, Any]] = []

    def _request_for(self, batches: list[Batch]) -> dict[str, Any]:
        return {"digest": digest(batches), "batches": len(batches), **self._options}

    def _safe_batches(self) -> list[Batch] | None:
        """None to keep the file's order. Where an app has denies, a membership or a tag can be a restriction too."""
        commands = self._listed.commands
        restricts = any(map(is_about_restrictions, self._unusual.values()))
        stages = map(self._order.stage_of, self._unusual.values())
        if not restricts and self._schema is None and {Stage.TAGGING, Stage.NESTING, Stage.JOINING}.isdisjoint(stages):
            return None
        safe = cut(self._listed, self._order.of(commands))
        if restricts:
            return safe
        # An interrupted run keeps its order, whatever has become of the app's denies since.
        for batches in (safe, self._batches):
            run = self._ask(dry_run=True, request=self._request_for(batches))
            if run["written"] and not run["finished"]:
                return safe if batches is safe and safe != self._batches else None
        return safe if self._schema is not None or self._has_denies() else None

    def _present_schema(self) -> dict[str, Any]:
        try:
            return self._client.request("GET", app_path(self._app, "schema"))
        except Refused as refused:
            if refused.status not in (403, 404):  # The import's own first request says what else is wrong.
                raise
            return {}

    def _has_denies(self) -> bool:
        try:
            return bool(self._client.request("GET", app_path(self._app, "denies"), query={"limit": 100})["denies"])
        except Refused as refused:
            if refused.status != 404:  # As from a server that has no denies at all.
                raise
            return False

    def validate(self, foresee_warnings: bool) -> list[tuple[int, str]]:
        """Every error by line: the file's own, and what the server would refuse of the lines yet to be written.

        To foresee the server's warnings, for `preview`, it always reads the app's log.
        """
        if not self._batches:
            return sorted(self._listed.errors)
        run = self._ask(dry_run=True)
        while True:
            self._written = run["written"]
            lines = [line for batch in self._batches[self._written :] for line in batch.lines]
            unusual = list(filter(self._unusual.__contains__, lines))
            commands = map(self._unusual.__getitem__, unusual)
            needs_state = foresee_warnings or self._is_strict or any(map(depends_on_state, commands))
            caller = Caller("import", Right[run["right"].upper()])
            trial = ImportTrial(
                self._app, self._history() if needs_state else None, caller, parse_time(run["time"], "time")
            )
            # The last batch of an interrupted run may have committed while the history was being read.
            if not needs_state or (run := self._ask(dry_run=True))["written"] == self._written:
                tried = lines if needs_state else unusual
                refusals = asyncio.run(self._refusals(trial, tried)) if tried else []
                self._valid = list(filterfalse(self._refused.__contains__, lines))
                return sorted(self._listed.errors + refusals)

    def misread(self) -> list[tuple[int, str]]:
        """The lines that `validate` has passed, but that probably do not mean what they say."""
        return misread_lines(self._listed, self._valid, self._unusual, self._schema)

    def preview(self) -> Outcome:
        return replace(self._planned(), warnings=self._foreseen)

    def _planned(self) -> Outcome:
        earlier = sum(len(batch.lines) for batch in self._batches[: self._written])
        return Outcome(len(self._listed.commands) - earlier, earlier)

    def write(self) -> Outcome:
        run = self._ask(dry_run=False)
        self._run_id, self._written = run["id"], run["written"]
        outcome = self._planned()
        if run["finished"]:
            return outcome
        with progress("Importing", len(self._listed.commands)) as advance:
            # Written batches are sent too. The server only repeats their results, which may hold tokens not yet shown.
            for number, batch in enumerate(self._batches):
                reply = self._send(batch, f"{self._run_id}:{number}", run["reason"])
                for line, result in zip(batch.lines, reply["results"], strict=True):
                    if "warnings" in result:
                        outcome.warnings += ({"line": line, **warning} for warning in result.pop("warnings"))
                    if not _SHOWN_ONCE.isdisjoint(result):
                        outcome.issued.append({"line": line, **result})
                outcome.position = reply["position"]
                advance(len(batch.lines))
        return outcome

    def finish(self, outcome: Outcome) -> None:
        """Call once the outcome has been shown: until then, another run can still show its secrets."""
        if outcome.position is not None:
            path = app_path(self._app, f"imports/{self._run_id}/finish")
            try:
                self._client.request("POST", path, {"position": outcome.position})
            except (Refused, Unreachable) as failure:
                click.echo(f"All is written, but the import is not marked as finished: {failure.message}", err=True)

    def _ask(self, dry_run: bool, request: dict[str, Any] | None = None) -> dict[str, Any]:
        body = {**(request or self._request), "dry_run": dry_run}
        try:
            return self._client.request("POST", app_path(self._app, "imports"), body)
        except Refused as refused:
            if refused.status == 409:
                raise Failure(f"{refused.message}. --restart writes the whole file again") from None
            raise

    def _history(self) -> Iterator[Event]:
        try:
            for record in read_export(exported_lines(self._client, self._app), Chains()):
                yield record.event()
        except (Broken, UnknownEvent) as error:
            raise Failure(f"cannot validate against the log of {self._app}: {error}") from None

    async def _refusals(self, trial: ImportTrial, lines: list[int]) -> list[tuple[int, str]]:
        refusals, too_early = [], self._ends_before_the_lifting()
        gives_early = self._schemas_before_restrictions()
        with progress("Validating", len(lines)) as advance:
            for line in lines:
                advance(1)
                try:
                    if line in gives_early and trial.would_give(self._schema):
                        refusals.append((line, _GIVES_EARLY))
                    warnings = await trial.run(self._listed.commands[line], line)
                except Refusal as refusal:
                    refusals.append((line, f"{refusal} ({refusal.code})"))
                    self._refused.add(line)
                else:
                    self._foreseen += ({"line": line, **warning} for warning in warnings)
                if line in too_early:
                    refusals += ((each, _LIFTS_EARLY) for each in trial.loosened())
        return refusals

    def _schemas_before_restrictions(self) -> set[int]:
        """The line that sets the file's schema, if a later batch may take away a part of what that gives."""
        commands = self._listed.commands
        later = (commands[line] for batch in self._batches[1:] for line in batch.lines)
        first = [line for line in self._batches[0].lines if isinstance(commands[line], SetSchema)][:1]
        return set(first) if first and any(map(self._order.may_restrict, later)) else set()

    def _ends_before_the_lifting(self) -> set[int]:
        """The last line of each batch after which more is written than the lifting of restrictions."""
        stage_of = self._order.stage_of
        stages = [min(stage_of(self._listed.commands[line]) for line in batch.lines) for batch in self._batches]
        last = max((number for number, stage in enumerate(stages) if stage < Stage.LIFTING), default=0)
        return {batch.lines[-1] for batch in self._batches[:last]}

    def _send(self, batch: Batch, key: str, reason: str | None) -> dict[str, Any]:
        try:
            return self._client.request("POST", app_path(self._app, "commands"), batch.body(reason), None, key)
        except (Refused, Unreachable) as failure:
            cause = failure.message
            if isinstance(failure, Refused) and (index := failure.problem.get("index")) is not None:
                cause = f"line {batch.lines[index]}: {cause.removeprefix(f'commands[{index}]').lstrip('.: ')}"
            written = f"Everything before line {batch.lines[0]} is written."
            if self._reordered:
                count = sum(len(each.lines) for each in self._batches[: self._batches.index(batch)])
                written = f"{count:,} of {len(self._listed.commands):,} commands are written, restrictions first."
            raise Failure(
                f"{cause}\n{written} Run the same command again, with the file unchanged, to go on."
            ) from None


def _final_schema(listed: Listed, present: str | None) -> Outline | None:
    """The file's last schema, or else the app's. One that is not valid is left for the trial to refuse."""
    text = [present, *(it.schema for it in listed.commands.values() if isinstance(it, SetSchema))][-1]
    if text is None:
        return None
    try:
        if text is not present:
            parse(text)
    except Invalid:
        return None
    return outline_of(to_stored(text))
