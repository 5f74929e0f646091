"""A database that a release wrote keeps opening."""

import json
import sys

import pytest
from psycopg.conninfo import conninfo_to_dict

from tests.harness.processes import run_cli
from tests.released.dump import load
from tests.released.stage import stage_for
from tests.released.transcript import read, replay

# In a process of its own, where nothing else of Grantlog's has been imported.
STOCK_READER = """
import json
import grantlog.records
from eventsourcing.application import Application

class Grantlog(Application):
    pass

stock = Grantlog()
notifications = stock.recorder.select_notifications(1, 100_000)
events = [stock.mapper.to_domain_event(each) for each in notifications]
for event in {event.originator_id: event for event in events}.values():
    assert stock.repository.get(event.originator_id).version == event.originator_version
print(json.dumps([[each.id, each.topic, event.actor] for each, event in zip(notifications, events)]))
stock.close()
"""


@pytest.fixture
async def stage(release, database_url):
    """Today's node, started on the release's database."""
    load(database_url, release / "database.sql")
    async with stage_for(database_url, release / "reopened.jsonl") as stage:
        yield stage


@pytest.fixture
def exports(release):
    return sorted((release / "exports").iterdir())


@pytest.fixture
def events(exports):
    return sorted((event for export in exports for event in read(export)), key=lambda event: event["sequence"])


def test_it_holds_every_released_event_type(events, surface):
    assert sorted({event["type"] for event in events}) == surface["event_types"]


async def test_it_answers_as_the_release_did(release, stage):
    """Heads, checks, listings, the past, credentials, retries, imports, cursors, clients, deadlines, new commands."""
    await replay(stage, release / "reopened.jsonl")


async def test_every_event_is_published_byte_for_byte_as_it_was(release, stage, exports):
    admin = "Bearer " + json.loads((release / "settings.json").read_text())["admin_key"]
    for export in exports:
        assert (await stage.api.get(f"/v1/apps/{export.stem}/export", auth=admin)).body == export.read_bytes()


async def test_a_stock_application_reads_every_event_and_aggregate(stage, database_url, events):
    address = conninfo_to_dict(database_url)
    settings = {f"POSTGRES_{key.upper()}": address[key] for key in ("host", "port", "dbname", "user")}
    settings |= {"POSTGRES_PASSWORD": "unused", "PERSISTENCE_MODULE": "eventsourcing.postgres"}
    done = await run_cli(STOCK_READER, program=[sys.executable, "-c"], **settings)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == [[int(each["sequence"]), each["type"], each["data"]["actor"]] for each in events]
