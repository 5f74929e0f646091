"""Shortcuts give the same answers, and work does not grow with what is unrelated. Nothing here is timed."""

import gc
import json

import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from grantlog.refusals import Invalid
from projections import excerpt, questions
from service import garbage
from tests.harness.cluster import sql

pieces = st.sampled_from([*"a/.:+#$,\n\0 é*?%-", "/p", "..", ",yam", ",yta/", "$share/", "_", "x" * 70])
tails = st.lists(pieces, max_size=4).map("".join)


def starting_with(*starts):
    return st.tuples(st.sampled_from(starts), tails).map("".join)


@seed(2031)
@settings(max_examples=1500, deadline=None, database=None)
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
        (excerpt._SETTINGS, "3001, 'app.created', 'trigger.changed'"),
        (excerpt._BROAD, "0, 3001, '{anyone,user:1-1}'"),
        (excerpt._ON_RESOURCE, "0, 3001, 'doc:1-1', '{anyone}'"),
    ]:
        async with app.api.node.database.connection() as connection:
            await connection.execute(f"PREPARE q AS {query}")
            for _ in range(10):  # From the sixth run on, Postgres may settle on one plan for all values.
                plan = await connection.fetchval(f"EXPLAIN (ANALYZE, FORMAT JSON) EXECUTE q('demo', {arguments})")
                assert 1 <= rows_read(json.loads(plan)[0]["Plan"]) <= 2, plan
            await connection.execute("DEALLOCATE q")


def test_a_slow_full_collection_sets_its_survivors_aside(monkeypatch):
    callbacks, threshold = list(gc.callbacks), gc.get_threshold()
    try:
        with garbage.loading():
            assert not gc.isenabled()
        for limit, scanned_again in ((3600, True), (-1, False)):
            monkeypatch.setattr(garbage, "_LONGEST_SCAN_SECONDS", limit)
            grown = []
            gc.collect()
            assert any(each is grown for each in gc.get_objects()) == scanned_again
    finally:
        gc.callbacks[:] = callbacks
        gc.set_threshold(*threshold)
        gc.unfreeze()
