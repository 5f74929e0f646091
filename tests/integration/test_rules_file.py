"""The seeded properties of rules files, over many more seeds, and a dump that takes many pieces."""

import asyncio
from collections import Counter

from grantlog.rules_file.reader import read
from tests.rules_file.test_dump import round_trip
from tests.rules_file.test_reader import judge_mangled


def test_mangled_input_gives_only_clear_errors():
    seen = Counter(map(judge_mangled, range(600, 8_000)))
    assert seen[True] > 4_000 and seen[False] > 200


def test_random_apps_read_back_to_the_same_answers():
    seen = Counter(it for seed in range(20, 220) for it in round_trip(seed))
    assert seen["same"] > 180


async def test_a_large_dump_is_of_one_position_while_the_app_changes(app):
    def grant(number):
        return {"type": "grant", "subject": f"user:{number}", "actions": ["read"], "resource": "doc:1"}

    for start in range(0, 20_000, 1_000):
        (await app.send(*map(grant, range(start, start + 1_000)))).ok()
    first, count = await app.position(), 20_000
    dumping = asyncio.create_task(app.get("rules-file"))
    while not dumping.done():
        (await app.send(grant(count))).ok()
        count += 1
    reply = await dumping
    wanted = 20_000 + int(reply.headers["Grantlog-Position"]) - first
    assert wanted < count
    assert {it.subject for it in read(reply.body).rules.grants} == {f"user:{it}" for it in range(wanted)}
