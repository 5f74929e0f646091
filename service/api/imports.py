"""Keeps count of a bulk import. Its batches go to the commands route."""

from typing import Annotated

import msgspec

from grantlog import limits, names
from grantlog.domain.callers import Right
from grantlog.storage.import_runs import Imports, Run
from grantlog.timekeeping.clock import format_time
from service.http.paging import Position
from service.http.routing import Call, Routes

routes = Routes()


class ImportRequest(msgspec.Struct, forbid_unknown_fields=True):
    """`digest` is any text that identifies the file's content. `dry_run` begins nothing."""

    digest: str
    batches: Annotated[int, msgspec.Meta(ge=1, le=2**31)]
    reason: str | None = None
    restart: bool = False
    dry_run: bool = False


class ImportRun(msgspec.Struct):
    """`written` batches are committed. `time` and `right` let a client validate commands as the server will."""

    id: str | None
    reason: str | None
    written: int
    finished: bool
    time: str
    right: str


@routes.native("POST", "/v1/apps/{app}/imports", Right.MANAGE)
async def begin_import(call: Call, body: ImportRequest) -> ImportRun:
    """Begin or resume the import of a file.

    Send its batches in order, with the reply's `reason`, each under the Idempotency-Key `ID:N` with N from 0.
    `finished` means that the file has been imported and the app has not changed since.
    """
    node, app = call.node, call.app
    imports = Imports(node.database, app.id, call.caller)
    file = node.vault.fingerprint(names.text(body.digest, "digest", limits.SUBJECT_BYTES).encode())
    reason = names.text(body.reason, "reason") if body.reason else None
    run: Run | None = None
    if not body.dry_run:
        run = await imports.begin(file, body.batches, app.position, reason, body.restart)
    elif not body.restart:
        run = await imports.earlier_run(file, body.batches, app.position)
    circumstances = format_time(node.now()), call.caller.right.name.lower()
    return ImportRun(*run, *circumstances) if run else ImportRun(None, reason, 0, False, *circumstances)


class ImportEnd(msgspec.Struct, forbid_unknown_fields=True):
    """The position that the last batch was answered with."""

    position: Position


@routes.native("POST", "/v1/apps/{app}/imports/{id}/finish", Right.MANAGE)
async def finish_import(call: Call, body: ImportEnd) -> ImportEnd:
    """Finish an import. Once the app has changed, the same file begins a new one."""
    run = names.text(call.request.match_info["id"], "id", limits.SUBJECT_BYTES)
    await Imports(call.node.database, call.app.id, call.caller).finish(run, body.position)
    return body
