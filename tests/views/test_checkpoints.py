"""A checkpoint shortens start-up, and can never change an answer."""

import pytest

from projections.views import checkpoints
from projections.views.loading import Loader
from tests.harness.api import all_facts, eventually
from tests.harness.cluster import sql, tamper


@pytest.fixture
async def saved(app):
    """A checkpoint of several parts, and one revoke after it."""
    for batch in range(3):
        grant = {"type": "grant", "actions": ["read"], "resource": f"topic:{batch}/#", "ttl": 60}
        (await app.send(*({**grant, "subject": f"user:{number}"} for number in range(900)))).ok()
    await app.api.node.checkpoints.save()
    await app.run("revoke", subject="user:0", resource="topic:0/#")
    return app


@pytest.fixture
def replayed(monkeypatch):
    """The positions that views apply from the log."""
    positions, apply = [], Loader.apply

    def counting(loader, event):
        positions.append(event.position)
        apply(loader, event)

    monkeypatch.setattr(Loader, "apply", counting)
    return positions


async def test_a_node_replays_only_what_follows_the_checkpoint(saved, replayed, start_node, clock):
    restarted = saved.on(await start_node())
    assert replayed == [2702]
    assert all_facts(restarted.api.node.views) == all_facts(saved.api.node.views)
    assert [await restarted.allows(user, "read", "topic:0/x") for user in ("user:0", "user:1")] == [False, True]
    await restarted.grant("user:new", "read", "doc:1")
    assert len(restarted.api.node.views.due(clock() + 60, 10_000)) == 2699


@pytest.mark.parametrize(
    "damage",
    [
        "DELETE FROM grantlog_checkpoints",
        "DELETE FROM grantlog_checkpoints WHERE part = 1",
        "UPDATE grantlog_checkpoints SET data = set_byte(data, 50, get_byte(data, 50) # 1) WHERE part = 2",
        "UPDATE grantlog_checkpoints SET data = (SELECT data FROM grantlog_checkpoints WHERE part = 2) WHERE part = 1",
    ],
)
async def test_a_damaged_checkpoint_is_passed_over(saved, replayed, start_node, database_url, damage):
    sql(database_url, damage)
    restarted = await start_node()
    assert replayed == list(range(1, 2703))
    assert all_facts(restarted.node.views) == all_facts(saved.api.node.views)


async def test_a_checkpoint_of_other_code_is_passed_over(saved, replayed, start_node, monkeypatch):
    monkeypatch.setattr(checkpoints, "code_version", lambda: b"edited")
    await start_node()
    assert replayed == list(range(1, 2703))


async def test_a_checkpoint_ahead_of_the_log_is_passed_over(saved, start_node, database_url):
    tamper(database_url, "DELETE FROM grantlog_events WHERE notification_id > 901")
    assert not await saved.on(await start_node()).allows("user:1", "read", "topic:2/x")


async def test_checkpoints_are_made_as_the_log_grows_and_old_ones_go(start_node, database_url, monkeypatch):
    monkeypatch.setattr(checkpoints, "_FEWEST_EVENTS", 3)
    monkeypatch.setattr(checkpoints, "_LOOK_EVERY_SECONDS", 0.02)
    app = await (await start_node()).create_app()
    for _ in range(2):
        (await app.send(*[{"type": "issue_token"}] * 3)).ok()
        wanted = [(await app.position(),)]
        await eventually(
            lambda wanted=wanted: sql(database_url, "SELECT DISTINCT position FROM grantlog_checkpoints") == wanted
        )
