"""For a longer search, set HISTORIES to a factor, or HISTORIES_SEED."""

from itertools import compress

import msgspec
from msgspec.structs import replace

from grantlog.commands.native import NativeCommand
from grantlog.domain.refusals import Conflict
from projections.impact.differences import change_in
from projections.pacing import results
from projections.simulation.bearing import bearing_of
from projections.simulation.change import on_trial
from projections.simulation.removable import idle, removal_of
from projections.simulation.usage import grounds_of
from tests.decision.histories import facts_of
from tests.decision.test_schema_machine import histories
from tests.simulation.random_apps import RandomApp


def outcome(work):
    try:
        while True:
            next(work)
    except StopIteration as end:
        return end.value


def test_removing_all_that_is_idle_changes_no_answer():
    needed = dict.fromkeys(("idle GrantRule", "idle EntryRule", "idle Member", "used Member", "used EntryRule"), 20)
    for seed, seen in histories(40, needed):
        it = RandomApp(seed, seen)
        questions = it.questions(it.random.choice([30, 150, 600]))
        before, used = it.answers(questions), set()
        for question in compress(questions, before):
            has_context = it.inventor.chance(0.8)
            kept = question if has_context else replace(question, context=None)
            used.update((type(each), each.key) for each in grounds_of(it.app, kept, it.now, False, has_context))
        listed = list(results(idle(it.app, lambda fact, used=used: (type(fact), fact.key) in used)))
        seen.update([f"idle {type(each).__name__}" for each in listed] + [f"used {kind.__name__}" for kind, _ in used])
        # No check at all may be opened, whether it was recorded or not.
        others = it.questions(300)
        allowed = it.answers(others)
        it.random.shuffle(listed)
        for fact in listed:
            it.send(removal_of(fact))
        assert [each for each in listed if it.app.facts(type(each)).get(each.key)] == []
        assert [q for q, one, other in zip(questions, before, it.answers(questions), strict=True) if one != other] == []
        assert [q for q, one, other in zip(others, allowed, it.answers(others), strict=True) if other > one] == []


def test_a_change_is_tried_as_it_would_be_made_and_bears_only_on_what_it_says():
    for seed, seen in histories(8, {"changed": 100, "narrowed by subject": 10, "narrowed by resource": 10}):
        it = RandomApp(seed, seen)
        for _ in range(6):
            compare_change(it, [it.a_change() for _ in range(it.random.choice([1, 1, 3]))], seen)


def compare_change(it, commands, seen):
    questions, changes = it.questions(250), []

    def work(tx):
        start = tx.savepoint()
        for command in commands:
            msgspec.convert(command, NativeCommand).execute(tx)
        changes.append(change_in(tx, start))
        raise Conflict("only a trial")

    it.commit(work)
    if not changes:
        return
    [change], before, facts = changes, it.answers(questions), facts_of(it.app)
    holders = {token.as_subject: token.holder for token in it.app.tokens.values() if token.holder}
    bearing = outcome(bearing_of(it.app, change))
    with on_trial(it.views, it.app, change) as view:
        tried = it.answers(questions, view)
    assert facts_of(it.app) == facts and it.answers(questions) == before
    for command in commands:
        it.send(command)
    assert it.answers(questions) == tried
    for question in (q for q, one, other in zip(questions, before, tried, strict=True) if one != other):
        if not (bearing.subjects is None or (bearing.by_credentials and str(question.subject).startswith("token:"))):
            assert holders.get(question.subject, question.subject) in bearing.subjects, (commands, question)
        assert bearing.types is None or question.kind in bearing.types or question.resource in bearing.resources
        seen["changed"] += 1
    seen["narrowed by subject"] += bearing.subjects is not None
    seen["narrowed by resource"] += bearing.types is not None
