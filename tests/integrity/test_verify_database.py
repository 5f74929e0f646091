"""Each kind of tampering that Postgres's owner could do."""

import json
from contextlib import closing

import pytest

from grantlog.integrity.chain import KeptHead
from grantlog.integrity.verify_stored import verify_stored
from grantlog.records import chain_hash
from grantlog.storage.database import Database
from tests.harness.api import ADMIN_KEY, running_node
from tests.harness.cluster import sql, tamper
from tests.harness.processes import run_cli
from tests.integrity.story import tell

ROW = "notification_id"


def update(change, position=6):
    return f"UPDATE grantlog_events SET {change} WHERE {ROW} = {position}"


def edit(old, new, position=6):
    return update(f"state = convert_to(replace(convert_from(state, 'UTF8'), '{old}', '{new}'), 'UTF8')", position)


def copy(position, to):
    return f"""
        INSERT INTO grantlog_events SELECT gen_random_uuid(), 1, topic, state, {to}, hash, previous_hash,
            app, time, actor, subject, resource, broad FROM grantlog_events WHERE {ROW} = {position}"""


def delete(condition):
    return f"DELETE FROM grantlog_events WHERE {ROW} {condition}"


SWAP = ";".join([update(f"{ROW} = 99", 3), update(f"{ROW} = 3", 4), update(f"{ROW} = 4", 99)])
SWAP_VERSIONS = ";".join(update(f"originator_version = {v}", at) for v, at in [(9, 2), (1, 6), (2, 2)])
TAMPERING = [
    (edit("user:ann", "user:eve"), "altered", 6, "its hash"),
    (edit('"actor":"admin"', '"actor":"system"'), "altered", 6, "its hash"),
    (edit('"_data_":"2', '"_data_":"1'), "altered", 6, "its hash"),
    (edit("datetime_iso", "decimal_str"), "altered", 6, "its state"),
    (edit('{"actions"', '{"subject":"user:eve","actions"'), "altered", 6, "its state"),
    (update("state = 'junk'"), "altered", 6, "its hash"),
    (update("state = '{}'"), "altered", 6, "its hash"),
    (update(r"state = '\xff'"), "altered", 6, "its hash"),
    (update("topic = 'grant.revoked'"), "altered", 6, "its hash"),
    (update("topic = 'no.such'"), "altered", 6, "its hash"),
    (update("hash = sha256('')"), "altered", 6, "its hash"),
    (update("hash = ''", 11), "altered", 11, "its hash"),
    (update("previous_hash = sha256('')"), "altered", 6, "its hash"),
    (update("app = 'other'"), "altered", 6, "column app"),
    (update("time = time + '1 microsecond'"), "altered", 6, "column time"),
    (update("time = 'infinity'"), "altered", 6, "column time"),
    (update("time = '20000-01-01'"), "altered", 6, "column time"),
    (update("actor = 'system'"), "altered", 6, "column actor"),
    (update("subject = NULL"), "altered", 6, "column subject"),
    (update("resource = 'doc:2'"), "altered", 6, "column resource"),
    (update("broad = NOT broad"), "altered", 6, "column broad"),
    (update("originator_id = gen_random_uuid()"), "altered", 6, "column originator_id"),
    (update("originator_version = 7"), "altered", 6, "column originator_version"),
    (update("originator_version = 0", 3), "altered", 3, "column originator_version"),
    (SWAP_VERSIONS, "altered", 2, "column originator_version"),
    (delete("= 1"), "missing", 1, "event 1 is missing"),
    (delete("= 5"), "missing", 5, "event 5 is missing"),
    (delete("IN (7, 8)"), "missing", 7, "events 7 to 8 are missing"),
    (delete("= 10") + ";" + update(f"{ROW} = 10", 11), "reordered", 10, "event 11 stands at position 10"),
    (SWAP, "reordered", 3, "event 4 stands at position 3"),
    (copy(2, 12), "reordered", 12, "event 2 stands at position 12"),
    (copy(2, 0), "inserted", 0, "position 0"),
    (copy(2, -5), "inserted", -5, "position -5"),
]


@pytest.fixture
async def log(database_url, clock):
    """A database with a history and no node, and the head of its app `demo`."""
    async with running_node(database_url, clock) as api:
        app = await api.create_app()
        await tell(app, clock)
        head = (await app.get("")).ok()["head"]
    sql(database_url, "CREATE TABLE original AS TABLE grantlog_events")
    return database_url, head


async def fault(url, *heads, app=None):
    with closing(Database(url, 1)) as database:
        result = await verify_stored(database, app, map(KeptHead.parse, heads))
    assert result.ok == (result.fault is None)
    return result.fault


def rehash(url, positions):
    """Give these events of one app sound hashes, each chained to the one before."""
    previous = None
    for position in positions:
        query = f"SELECT topic, state, previous_hash FROM grantlog_events WHERE {ROW} = {position}"
        [(topic, state, stored)] = sql(url, query)
        data, link = json.loads(state), previous or stored
        previous = chain_hash(link, topic, data.pop("timestamp")["_data_"], data)
        tamper(url, update("previous_hash = %s, hash = %s", position), link, previous)


async def test_each_kind_of_tampering_is_named(log):
    url, head = log
    for statement, kind, position, words in TAMPERING:
        tamper(url, statement)
        found = await fault(url)
        assert found and (found.kind, found.position) == (kind, position) and words in found.detail, (statement, found)
        assert (await fault(url, head, app="demo") is None) == (statement == delete("= 5")), statement
        tamper(url, "DELETE FROM grantlog_events; INSERT INTO grantlog_events TABLE original")
    assert await fault(url, head) is None


async def test_a_new_hash_is_found_by_the_next_link_and_a_new_chain_by_a_kept_head(log):
    url, head = log
    tamper(url, edit('"write"', '"admin"'))
    rehash(url, [6])
    found = await fault(url)
    assert (found.kind, found.position) == ("altered", 6)
    rehash(url, range(6, 12))
    assert await fault(url) is None
    assert (await fault(url, head)).kind == "head_not_found"
    assert (await fault(url, f"11:{head}")).kind == "rewritten"


@pytest.mark.parametrize("statement", [delete("> 9"), "TRUNCATE grantlog_events"])
async def test_a_cut_tail_is_found_by_a_kept_head(log, statement):
    url, head = log
    tamper(url, statement)
    assert await fault(url) is None
    assert (await fault(url, f"11:{head}")).kind == "cut_off"


async def test_time_running_backwards_between_apps_is_found_in_sound_chains(log):
    url, _ = log
    [(time,)] = sql(url, f"SELECT time FROM grantlog_events WHERE {ROW} = 5")
    tamper(url, edit(f'"_data_":"{time.year}', f'"_data_":"{time.year - 4}', 5))
    tamper(url, update("time = %s", 5), time.replace(year=time.year - 4))
    rehash(url, [5])
    assert (await fault(url)).detail == "time runs backwards from event 4 to event 5"


@pytest.mark.parametrize("position", [3, 4, 5])
async def test_a_second_row_at_one_position_cannot_hide_between_pages(log, monkeypatch, position):
    url, _ = log
    monkeypatch.setattr("grantlog.integrity.verify_stored._PAGE", 4)
    assert await fault(url) is None
    tamper(url, f"DROP INDEX grantlog_events_notification_id_idx; {copy(position, position)}")
    assert (await fault(url)).position == position


async def test_the_command_line_reads_a_database_on_which_no_node_starts(log, folder):
    url, head = log
    sound = await run_cli("verify", "--database-url", url, "--head", head, "--json", cwd=folder)
    assert (sound.returncode, json.loads(sound.stdout)["events"]) == (0, 11)
    tamper(url, delete("= 3"))
    broken = await run_cli("verify", cwd=folder, GRANTLOG_DATABASE_URL=url)
    assert (broken.returncode, broken.stdout) == (1, "FAILED: the database: event 3 is missing\n")


async def test_a_database_without_a_log_is_an_error_and_not_a_pass(database_url, folder):
    done = await run_cli("verify", "--database-url", database_url, cwd=folder)
    assert (done.returncode, done.stderr) == (2, "Error: this database holds no Grantlog log\n")


async def test_a_server_verifies_for_auditors_and_against_its_own_memory(app, api, clock, cli, database_url):
    await tell(app, clock)
    kept = (await app.get("")).ok()["head"]
    auditor = await app.key("audit")
    assert (await app.get("verify", auth=await app.key("check"))).refusal == (403, "forbidden")
    assert (await api.get("/v1/verify", auth=auditor)).status == 401
    assert (await app.get("verify", head="abc")).refusal == (400, "invalid")
    mine = (await app.get("verify", auth=auditor, head=kept)).ok()
    assert (mine["ok"], [(end["app"], end["events"]) for end in mine["apps"]]) == (True, [("demo", 12)])
    assert (await api.get("/v1/verify")).ok()["events"] == 13

    await api.create_app("last")
    tamper(database_url, edit('"write"', '"admin"'))
    done = await cli("verify", "--app", "demo", GRANTLOG_KEY=auditor.split()[1])
    assert done.returncode == 1
    assert "event 6 was altered" in done.stdout
    rehash(database_url, range(6, 14))
    assert (await api.get("/v1/verify")).ok()["fault"]["kind"] == "rewritten"

    tamper(database_url, delete("= 14"))
    stopped = await cli("verify", GRANTLOG_KEY=ADMIN_KEY)
    assert stopped.returncode == 2
    assert "--database-url" in stopped.stderr
