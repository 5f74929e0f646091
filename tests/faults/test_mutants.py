"""The same workload and checker, against servers that each lack one protection."""

import sys

import pytest

from tests.faults import checker
from tests.faults.nemesis import schedule
from tests.faults.recording import record


@pytest.fixture
def broken_by(broker, pytestconfig, capsys):
    async def run(mutant, kinds):
        seed, command = pytestconfig.getoption("seed"), [sys.executable, "-m", "tests.faults.mutant", mutant]
        history = await record(broker, seed, schedule(seed, 6, kinds), command, settle_seconds=60)
        found = checker.violations(history)
        with capsys.disabled():
            print(
                f"\n{mutant}:", *(f"{name}: {len(each)}, as in: {each[0]}" for name, each in found.items()), sep="\n  "
            )
        return set(found)

    return run


async def test_without_the_head_read_a_revoked_grant_allows(broken_by):
    assert "no_check_allows_after_a_revoke" in await broken_by("no_head_read", ["black_hole"])


async def test_without_the_lock_writers_collide_and_only_the_unique_position_saves_the_log(broken_by):
    broken = await broken_by("no_lock", ["cut_after_commit"])
    assert "writers_never_collide" in broken
    assert not broken & {"of_racing_commands_one_wins", "no_acknowledged_command_is_lost", "the_chains_verify"}


async def test_without_the_lock_and_with_a_sequence_two_racing_commands_both_win(broken_by):
    assert "of_racing_commands_one_wins" in await broken_by("numbered_at_insert", ["cut_after_commit"])
