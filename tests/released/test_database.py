"""A database that a release wrote keeps opening."""

import json
from pathlib import Path

import pytest

from tests.released.dump import load
from tests.released.stage import stage_for
from tests.released.transcript import read, replay

pytestmark = pytest.mark.parametrize("release", sorted(Path(__file__).parent.glob("format-*")), ids=lambda p: p.name)


@pytest.fixture
async def stage(release, database_url):
    """Today's node, started on the release's database."""
    load(database_url, release / "database.sql")
    async with stage_for(database_url, release / "reopened.jsonl") as stage:
        yield stage


async def test_it_answers_as_the_release_did(release, stage):
    """Heads, checks, listings, the past, credentials, retries, imports, cursors, clients, deadlines, new commands."""
    await replay(stage, release / "reopened.jsonl")


async def test_every_event_is_published_byte_for_byte_as_it_was(release, stage):
    admin = "Bearer " + json.loads((release / "settings.json").read_text())["admin_key"]
    types = set()
    for export in (release / "exports").iterdir():
        assert (await stage.api.get(f"/v1/apps/{export.stem}/export", auth=admin)).body == export.read_bytes()
        types |= {line["type"] for line in read(export) if "specversion" in line}
    assert sorted(types) == json.loads((release / "surface.json").read_text())["event_types"]
