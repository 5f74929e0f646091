"""Shortcuts give the same answers, and work does not grow with what is unrelated. Nothing here is timed."""

import asyncio
import gc
import json
import re

import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from grantlog.domain.refusals import Invalid
from projections import pacing, questions
from projections.past import partial_view
from service.runtime import gc_tuning
from tests.harness.api import ADMIN
from tests.harness.cluster import sql
from tests.harness.searches import share

pieces = st.sampled_from([*"a/.:+#$,\n\0 é*?%-", "/p", "..", ",yam", ",yta/", "$share/", "_", "x" * 70])
tails = st.lists(pieces, max_size=4).map("".join)


def starting_with(*starts):
    return st.tuples(st.sampled_from(starts), tails).map("".join)


@seed(2031)
@settings(max_examples=share(1500), deadline=None, database=None)
@given(
    st.none() | st.just("user:ann") | starting_with("", "user:", "token:"),
    st.sampled_from(["subscribe", "publish"]) | tails,
    starting_with("topic:", "topic:a", "alias:", "path:", "path:/", "doc"),
    st.sampled_from([None, "", "t"]),
    st.booleans(),
)
def test_a_plain_question_is_read_as_any_other(subject, action, resource, token, presence_suffix):
    def read():
        try:
            return questions.ask(subject, action, resource, token, presence_suffix)
        except Invalid as refusal:
            return str(refusal)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(questions, "_plain", lambda text: None)
        the_long_way = read()
    assert read() == the_long_way


async def test_a_check_about_the_past_reads_no_unrelated_event(app, database_url):
    def rows_read(plan):
        own = (plan["Actual Rows"] + plan.get("Rows Removed by Filter", 0)) * plan["Actual Loops"]
        return max([own, *map(rows_read, plan.get("Plans", ()))])

    for batch in range(3):
        unrelated = [{"type": "add_member", "group": "group:g", "member": f"user:{batch}-{n}"} for n in range(300)]
        grant = {"type": "grant", "subject": "anyone", "actions": ["read"]}
        (await app.send(*unrelated, *({**grant, "resource": f"doc:{batch}-{n}"} for n in range(700)))).ok()
    sql(database_url, "ANALYZE")
    for query, arguments in [
        (partial_view._SETTINGS, "3001"),
        (partial_view._BROAD, "0, 3001, '{anyone,user:1-1}'"),
        (partial_view._ON_RESOURCE, "0, 3001, 'doc:1-1', '{anyone}'"),
    ]:
        async with app.api.node.database.connection() as connection:
            await connection.execute(f"PREPARE q AS {query}")
            for _ in range(10):  # From the sixth run on, Postgres may settle on one plan for all values.
                plan = await connection.fetchval(f"EXPLAIN (ANALYZE, FORMAT JSON) EXECUTE q('demo', {arguments})")
                assert 1 <= rows_read(json.loads(plan)[0]["Plan"]) <= 2, plan
            await connection.execute("DEALLOCATE q")


def test_a_slow_full_collection_sets_its_survivors_aside(monkeypatch):
    callbacks, threshold = list(gc.callbacks), gc.get_threshold()
    monkeypatch.setattr(pacing, "chores", [])
    try:
        with gc_tuning.loading():
            assert not gc.isenabled()
        for limit, scanned_again in ((3600, True), (-1, False)):
            monkeypatch.setattr(gc_tuning, "_LONGEST_SCAN_SECONDS", limit)
            grown = []
            gc.collect()
            assert any(each is grown for each in gc.get_objects()) == scanned_again
    finally:
        gc.callbacks[:] = callbacks
        gc.set_threshold(*threshold)
        gc.unfreeze()


async def test_replies_stay_framed_on_one_connection_however_they_are_made(app):
    await app.grant("user:ann", "read", "doc:1")
    body = json.dumps({"subject": "user:ann", "action": "read", "resource": "doc:1"})
    head = f"POST {app.path}/check HTTP/1.1\r\nHost: x\r\nAuthorization: {ADMIN}\r\nContent-Length: {len(body)}\r\n"
    refused = head.replace(ADMIN, "Bearer wrong")
    reader, writer = await asyncio.open_connection(*app.api.url.removeprefix("http://").split(":"))
    requests = [head] * 100 + [refused, head + "Expect: 100-continue\r\n", head + "Connection: close\r\n"]
    writer.write("".join(f"{each}\r\n{body}" for each in requests).encode())
    replies = []
    while line := await reader.readline():
        headers = await reader.readuntil(b"\r\n" if b" 100 " in line else b"\r\n\r\n")
        length = re.search(rb"Content-Length: (\d+)", headers)
        replies.append(
            (line.split()[1], length and json.loads(await reader.readexactly(int(length[1]))).get("allowed"))
        )
    writer.close()
    assert replies == [(b"200", True)] * 100 + [(b"401", None), (b"100", None), (b"200", True), (b"200", True)]
