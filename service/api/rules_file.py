"""An app as a rules file, and the JSON Schema of such files."""

from typing import Annotated, Any

import msgspec
from aiohttp import web

from grantlog import names
from grantlog.domain.callers import Right
from grantlog.domain.refusals import Invalid
from grantlog.rules_file.json_schema import json_schema
from projections.pacing import finish, slices
from projections.rules_file.dumping import Dumper
from service.http import streaming
from service.http.as_of import read_at
from service.http.operations import Reply
from service.http.routing import Call, Routes

routes = Routes()


class DumpQuery(msgspec.Struct, forbid_unknown_fields=True):
    """`name` is the file's, and by default the app's ID."""

    at: str | None = None
    name: str | None = None


@routes.native("GET", "/v1/rules-file.schema.json", None)
async def read_rules_file_schema(call: Call) -> dict[str, Any]:
    """Read the JSON Schema of a rules file, for editors."""
    return json_schema()


_FILE = Reply(
    "The rules file",
    str,
    "application/yaml",
    {"Grantlog-Position": "The position that it is of.", "Grantlog-Left-Out": "What a file cannot hold, as JSON."},
)


@routes.native("GET", "/v1/apps/{app}/rules-file", Right.AUDIT)
async def dump_rules_file(call: Call, query: DumpQuery) -> Annotated[web.StreamResponse, _FILE]:
    """Stream the app's rules as a rules file, as they are now or were `at` an earlier point.

    The header `Grantlog-Position` names that point. `Grantlog-Left-Out` is a JSON array of what a file cannot hold,
    each with `what`, `count` and `widens`. If the file cannot be finished, the connection is cut.
    """
    app = call.app
    name = app.id if query.name is None else names.app_id(query.name, "name")
    dumper, moment = await read_at(call.node, app, query.at, lambda view: Dumper(view) if view.exists else None)
    if dumper is None:
        raise Invalid("at", "is before the app was created")
    dump = await finish(dumper.dump(name, moment.now))
    left_out = msgspec.json.encode(
        [{"what": it.what, "count": it.number, "widens": it.widens} for it in dump.omissions]
    )
    headers = {"Grantlog-Position": str(moment.position), "Grantlog-Left-Out": left_out.decode()}
    response = await streaming.begin(call, _FILE.media_type, **headers)
    lines = slices(f"{line}\n" for line in dump.lines(f"The app {app.id}."))
    await streaming.send_whole(call, response, ("".join(some).encode() async for some in lines))
    return response
