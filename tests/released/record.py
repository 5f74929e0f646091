"""Records what a release stores and answers, into a new folder that the tests here then hold today's code to.

It must run on the release's own code, so copy this folder into a checkout of that:

    git worktree add ../release TAG
    cp -r tests/released ../release/tests/
    out=$PWD/tests/released/format-2
    (cd ../release && make .venv/.test && .venv/bin/python -m tests.released.record "$out")

First add to `story/` whatever that release brought: the tests fail for a route, command or event type that the story
leaves out. Leave out known faults, since what is recorded must stay. Never record an existing folder again from
later code. Unlike the tests, this module looks inside the release, and follows its modules when they move.

    session.jsonl    The story, told to an empty database.
    database.sql     What that left behind.
    exports/         Each app's events, as the release published them.
    reopened.jsonl   What the release answered when it was started again on that database.
    settings.json    The configuration of both runs.
    surface.json     Its event types, commands, routes, command line and configuration keys.
"""

import asyncio
import json
import sys
from pathlib import Path

from msgspec import inspect

from tests.harness.cluster import running_cluster
from tests.released import command_line, story, transcript
from tests.released.dump import dump, load
from tests.released.recorder import ADMIN, Recorder
from tests.released.stage import running_stage, stage_for

_MIGRATIONS_TABLE = """\
CREATE TABLE grantlog_migrations (version integer PRIMARY KEY, applied timestamptz NOT NULL DEFAULT now());
"""


def schema():
    from grantlog.storage import migrations

    return "\n".join([_MIGRATIONS_TABLE, *migrations.known().values()])


def surface():
    from grantlog.catalog import EVENT_TYPES
    from grantlog.commands.native import COMMANDS
    from service.config import Config
    from service.wiring import FEATURES

    routes = [
        f"{method} {path}"
        for table in FEATURES.routes
        for method, path, *_ in [*((each.method, each.path) for each in table.endpoints), *table.plain]
    ]
    sections = (key for each in FEATURES.sections for key in _keys(inspect.type_info(each), "apps.demo."))
    return {
        "event_types": sorted(EVENT_TYPES),
        "commands": sorted(COMMANDS),
        "routes": routes,
        "settings": sorted([*_keys(inspect.type_info(Config)), *sections]),
        "command_line": command_line.accepted(),
    }


def _keys(kind, prefix=""):
    for field in getattr(kind, "fields", ()):
        yield prefix + field.encode_name
        for nested in (field.type, getattr(field.type, "item_type", None), *getattr(field.type, "types", ())):
            yield from _keys(nested, f"{prefix}{field.encode_name}.")


async def record(cluster, folder):
    (folder / "exports").mkdir(parents=True)
    (folder / "settings.json").write_text(json.dumps(story.SETTINGS, indent=2) + "\n")
    with cluster.database() as url:
        async with running_stage(url, story.SETTINGS, story.START) as stage:
            first = Recorder(stage)
            kept = await story.tell(first)
            for app in story.APPS:
                export = await stage.api.get(f"/v1/apps/{app}/export", auth=ADMIN)
                (folder / "exports" / f"{app}.jsonl").write_bytes(export.body)
            await stage.api.node.checkpoints.save()
        (folder / "database.sql").write_text(stored := dump(url, schema()), "utf-8")
    transcript.write(folder / "session.jsonl", first.lines)
    (folder / "surface.json").write_text(json.dumps(surface(), indent=2) + "\n")

    with cluster.database() as url:
        load(url, folder / "database.sql")
        async with running_stage(url, story.SETTINGS, stage.clock() + 3_600) as stage:
            second = Recorder(stage, stored + first.seen)
            await story.reopen(second, kept)
    transcript.write(folder / "reopened.jsonl", second.lines)


async def prove(cluster, folder):
    """The release itself must pass, or the recording holds something that was chance."""
    for name in ("session.jsonl", "reopened.jsonl"):
        with cluster.database() as url:
            if name == "reopened.jsonl":
                load(url, folder / "database.sql")
            async with stage_for(url, folder / name) as stage:
                await transcript.replay(stage, folder / name)


if __name__ == "__main__":
    with running_cluster() as cluster:
        asyncio.run(record(cluster, Path(sys.argv[1])))
        asyncio.run(prove(cluster, Path(sys.argv[1])))
