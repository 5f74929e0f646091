"""The fault run, and that the checker would notice if its history were a little worse."""

import asyncio
import statistics
from collections import Counter

import msgspec
import pytest

from tests.faults import checker
from tests.faults.history import Attempt, Check, History
from tests.faults.nemesis import KINDS, schedule
from tests.faults.recording import record
from tests.harness.processes import ROOT

pytestmark = pytest.mark.timeout(0)  # The run has a limit of its own, which grows with its faults.


@pytest.fixture(scope="module")
def history(broker, pytestconfig):
    seed, faults = pytestconfig.getoption("seed"), pytestconfig.getoption("faults")
    history = asyncio.run(asyncio.wait_for(record(broker, seed, schedule(seed, faults)), 300 + 15 * faults))
    file = ROOT / ".cache" / f"faults-{seed}.json"
    file.parent.mkdir(exist_ok=True)
    file.write_bytes(msgspec.json.encode(history))
    return msgspec.json.decode(file.read_bytes(), type=History)


def test_every_guarantee_holds(history):
    assert not {name: (len(broken), broken[:3]) for name, broken in checker.violations(history).items()}


def test_enough_happened(history, pytestconfig, capsys):
    figures = {"seed": history.seed, "seconds": round(history.faults[-1].ended - history.faults[0].began)}
    figures |= Counter(sorted(fault.kind for fault in history.faults))
    figures |= checker.evidence(history)
    if held := [fault.lock_held for fault in history.faults if fault.lock_held is not None]:
        figures["seconds until the lock was freed"] = f"median {statistics.median(held):.1f}, most {max(held):.1f}"
    with capsys.disabled():
        print("", *(f"{name:45} {value}" for name, value in figures.items()), sep="\n")
    assert not checker.shortfalls(history, pytestconfig.getoption("faults"), KINDS)


def test_an_empty_history_is_not_enough():
    assert not checker.violations(History(0))
    assert len(checker.shortfalls(History(0), 15, KINDS)) == 16 + len(KINDS)


def a_revoke(history):
    return next(each for each in history.commands if each.type == "revoke")


def events_of(history, command):
    return [event for event in history.log if event["data"].get("reason") == command.id]


def lose_a_command(history):
    for event in events_of(history, a_revoke(history)):
        history.log.remove(event)


def repeat_a_command(history):
    history.log += events_of(history, a_revoke(history))


def refuse_what_was_written(history):
    a_revoke(history).attempts = [Attempt(0, 0, 0, 503, "unavailable")]


def allow_after_a_revoke(history):
    revoke = a_revoke(history)
    after = revoke.acknowledgements[0].ended + 0.001
    history.checks.append(Check(revoke.name, Attempt(0, after, after, 200, reply={"allowed": True, "position": 1})))


def allow_by_an_old_schema(history):
    denials = (it for it in history.checks if it.inherited_in and (it.attempt.reply or {}).get("allowed") is False)
    next(denials).attempt.reply["allowed"] = True


def skip_a_webhook_call(history):
    skipped = history.log[10]
    history.deliveries["webhook"] = [each for each in history.deliveries["webhook"] if each.event != skipped]


def reorder_kafka(history):
    history.deliveries["kafka"].reverse()


def alter_an_event(history):
    history.log[10]["data"]["actor"] = "nobody"


def stamp_by_a_nodes_clock(history):
    history.log[3]["time"] = "2999-01-01T00:00:00.000000Z"


def forget_a_deadline(history):
    last = [event for event in history.log if event["type"].startswith("token.")][-1]
    last["data"]["expires_at"] = "2999-01-01T00:00:00.000000Z"


def keep_the_lock(history):
    history.faults[0].lock_held = 20


def answer_500(history):
    history.checks[0].attempt = Attempt(0, 0, 0, 500, "internal")


@pytest.mark.parametrize(
    ("spoil", "broken"),
    [
        (lose_a_command, checker.no_acknowledged_command_is_lost),
        (repeat_a_command, checker.no_command_is_applied_twice_or_in_part),
        (refuse_what_was_written, checker.no_refused_command_is_applied),
        (allow_after_a_revoke, checker.no_check_allows_after_a_revoke),
        (allow_after_a_revoke, checker.checks_see_every_acknowledged_command),
        (allow_after_a_revoke, checker.checks_agree_with_the_log),
        (allow_by_an_old_schema, checker.checks_agree_with_the_log),
        (skip_a_webhook_call, checker.every_subscriber_has_every_event_in_order),
        (reorder_kafka, checker.every_subscriber_has_every_event_in_order),
        (alter_an_event, checker.the_chains_verify),
        (stamp_by_a_nodes_clock, checker.only_the_databases_clock_tells_the_time),
        (forget_a_deadline, checker.deadlines_follow_the_real_time),
        (keep_the_lock, checker.a_stricken_node_soon_loses_the_lock),
        (answer_500, checker.failures_are_orderly),
    ],
)
def test_a_spoilt_history_fails(history, spoil, broken):
    spoil(spoilt := msgspec.json.decode(msgspec.json.encode(history), type=History))
    assert broken.__name__ in checker.violations(spoilt)
