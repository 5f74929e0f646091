"""State machines that send random commands to a node while time moves, and to the naive model beside it."""

import itertools

from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

from grantlog.timekeeping.clock import format_time
from grantlog.timekeeping.expiry import record_expiries
from projections.decision import decide
from projections.questions import ask
from projections.views.all_apps import Views
from projections.views.app_view import AppView
from projections.views.checkpoint_format import Checkpoint, empty_views, load_part
from tests.decision import strategies as some
from tests.decision.hindsight import Hindsight, as_checks
from tests.decision.invariants import assert_each_start_and_end_has_one_event, assert_nothing_opens_midway
from tests.decision.listings import Point, compare_diff
from tests.decision.naive_conditions import CONTEXTS
from tests.decision.naive_model import Model, Refused
from tests.decision.names import changed_hands, given_to
from tests.decision.strategies import SINGLE, TARGETS, TOKENS, TYPES, USERS, one_of

picks = st.integers(0, 999)


class Histories(RuleBasedStateMachine):
    """Each history has an app of its own, on one node that they all share."""

    PRESENCE_SUFFIX = False
    numbers = itertools.count()

    def __init__(self, run, api, clock, seen):
        super().__init__()
        self.run, self.api, self.clock, self.seen = run, api, clock, seen
        clock.advance(10 - clock() % 10)  # A condition reads the last digit.
        self.began = self.position
        self.app = run(api.create_app(f"app{next(self.numbers)}", presence_suffix=self.PRESENCE_SUFFIX))
        self.model = Model(presence_suffix=self.PRESENCE_SUFFIX)
        self.tokens, self.values = ["unknown"] * 2, {"unknown": "unknown"}
        self.spans = []
        """The positions before and after each single command, wait and undo."""
        self.turn = 0

    @property
    def position(self):
        return self.api.node.views.position

    @initialize(wide=st.lists(some.wide_grant, min_size=3, max_size=5), batch=st.lists(some.openings, min_size=8))
    def begin(self, wide, batch):
        self.run_batch(wide + batch[:14], atomic=False, dry_run=False)

    @rule(
        batch=st.lists(some.commands, min_size=1, max_size=4),
        atomic=st.booleans(),
        dry_run=one_of([False] * 4 + [True]),
    )
    def send(self, batch, atomic, dry_run):
        self.run_batch(batch, atomic, dry_run)

    @rule(kind=picks, which=picks)
    def change_something_that_exists(self, kind, which):
        if kinds := some.changes_to(self.model):
            choices = kinds[kind % len(kinds)]
            self.run_one(choices[which % len(choices)])

    @rule(seconds=one_of([1, 5, 15]))
    def wait(self, seconds):
        node, before = self.api.node, self.position
        self.clock.advance(seconds)
        self.compare(node.views)  # Before the expirer has had a turn.
        self.run(record_expiries(node.views, node.writer, self.clock))
        self.spans.append((before, self.position))
        self.compare()

    def run_one(self, command):
        self.run_batch([command], atomic=True, dry_run=False)

    def run_batch(self, batch, atomic, dry_run):
        batch, before = self.real(batch), self.position
        reply = self.run(self.app.send(*batch, atomic=atomic, dry_run=dry_run))
        results = dict(enumerate(reply.json.get("results", ())))
        results |= {each["index"]: each["result"] for each in reply.json.get("succeeded", ())}
        model, refusals = self.model, []
        for index, each in enumerate(batch):
            try:
                model = model.after(each, self.clock(), results.get(index, {}).get("id", f"never issued {index}"))
            except Refused as refusal:
                refusals.append((index, str(refusal)))
        if not atomic:
            assert [(each["index"], each["code"]) for each in reply.ok()["failed"]] == refusals
        elif refusals:
            assert (reply.json["index"], reply.json["code"]) == refusals[0]
        else:
            reply.ok()
        self.seen.update(code for _, code in refusals)
        if not dry_run and not (atomic and refusals):
            issued = {it["id"]: it["token"] for it in results.values() if "token" in it}
            self.model, self.tokens, self.values = model, [*issued, *self.tokens], self.values | issued
        if len(batch) == 1:
            self.spans.append((before, self.position))
        self.compare()

    def real(self, batch):
        def real(name, value):
            if name == "starts_at" and value is not None:
                return format_time(self.clock() + value)
            if value not in TOKENS:
                return value
            token_id = self.tokens[TOKENS.index(value)]
            return token_id if name == "id" else f"token:{token_id}"

        return [{name: real(name, value) for name, value in each.items()} for each in batch]

    def questions(self):
        """Subject, action, resource, token ID and the name of a context, which differs from call to call."""
        newest, older = self.tokens[:2]
        callers = [(None, None), *((subject, None) for subject in [*USERS, "thing:ann", "group:g"])]
        callers += [(None, newest), ("user:bob", older), (f"token:{older}", None)]
        contexts, self.turn = list(CONTEXTS), self.turn + 1
        return [
            (subject, *target, token_id, contexts[(self.turn + n + m) % len(contexts)])
            for n, (subject, token_id) in enumerate(callers)
            for m, target in enumerate(TARGETS)
        ]

    def compare(self, views=None):
        """Ask these views, or else the node."""
        questions, point = self.questions(), Point(self.position, self.clock(), self.model)
        checks = as_checks(questions, self.values)
        if views is None:
            answers = [it["allowed"] for it in self.run(self.app.post("checks", {"checks": checks})).ok()["results"]]
        else:
            asked = (ask(**it, presence_suffix=self.PRESENCE_SUFFIX) for it in checks)
            answers = [decide(views.app(self.app.id), it, self.clock()) is not None for it in asked]
        for question, allowed in zip(questions, answers, strict=True):
            assert allowed == point.allows(*question), (question, allowed)
        self.seen.update(answers)
        return point

    def teardown(self):
        node, rebuilt = self.api.node, Views()
        for record in self.run(node.store.read(self.app.id, self.began, 1_000_000)):
            rebuilt.apps.setdefault(self.app.id, AppView(self.app.id, rebuilt.journal)).apply(record.event())
        checkpoint = Checkpoint(rebuilt)
        loaded = empty_views(checkpoint.header)
        for part in checkpoint.parts():
            load_part(loaded, part)
        for views in rebuilt, loaded:
            self.compare(views)
            assert facts_of(views.app(self.app.id)) == facts_of(node.views.app(self.app.id))

        events, questions = self.run(self.app.events()), self.questions()

        def answers(model, now):
            point = Point(0, now, model)
            return {each for each in questions if point.allows(*each)}

        assert_each_start_and_end_has_one_event(events, self.clock())
        self.seen["midway"] += assert_nothing_opens_midway(events, self.spans, answers)
        self.seen.update(each["type"] for each in events)

    def undo_in_parts(self, route, body):
        """Returns the replies, up to a refusal. The model follows their events."""
        before, replies, body = self.position, [], {**body, "cursor": ""}
        while body["cursor"] is not None and (reply := self.run(self.app.post(route, body))).status != 409:
            replies.append(reply.ok())
            body["cursor"] = reply.json["next"]
        self.spans.append((before, self.position, "in parts"))
        for each in self.run(self.app.events(before)):
            self.model = self.model.after_event(each["type"], each["data"])
        self.compare()
        return replies


class HistoriesWithPresence(Histories):
    PRESENCE_SUFFIX = True


class AuditedHistories(Histories):
    """These are also undone now and then, and at the end they are asked about every point of their past."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.points = []
        """What the commands made of the model, after each request and each wait."""
        self.compare()

    def compare(self, views=None):
        self.points.append(super().compare(views))

    def run_batch(self, batch, atomic, dry_run):
        foretold = self.run(self.app.send(*self.real(batch), atomic=atomic, dry_run=True)).json
        before = self.points[-1]
        super().run_batch(batch, atomic, dry_run=False)
        if not any(each["type"] == "issue_token" for each in batch):  # A token's ID is random.
            self.compare_preview(foretold, before)

    @initialize(shared=st.lists(some.anywhere, min_size=3, max_size=3), member=one_of(USERS))
    def give_groups_and_tags_a_meaning(self, shared, member):
        """By chance alone, a membership or a tag would seldom change anyone's access."""
        give = {"type": "grant", "actions": ["subscribe"]}
        for each in (
            {**give, "subject": "group:g", "resource": shared[0], "ttl": 5},
            {**give, "subject": "role:r", "resource": shared[1]},
            {**give, "subject": "group:g", "resource": "doc", "tags": ["x"]},
            {**give, "type": "deny", "subject": "role:r", "resource": shared[2]},
            {**give, "subject": "authenticated", "resource": "topic:a/#", "condition": "context.qos <= 1"},
            {**give, "type": "deny", "subject": "authenticated", "resource": "topic:a/b", "ttl": 5},
            {"type": "add_member", "group": "role:r", "member": "group:g"},
            {"type": "add_member", "group": "group:g", "member": member},
            {"type": "create_resource", "resource": "doc:1", "owners": [], "tags": ["x"]},
        ):
            self.run_one(each)

    @rule(which=picks, limit=one_of([2, 1_000]))
    def restore(self, which, limit):
        earlier = self.points[which % len(self.points)]
        self.undo("restore", {"at": earlier.position, "limit": limit}, earlier)

    @rule()
    def revert_the_last_transaction(self):
        last = self.run(self.app.events())[-1]["data"]["transaction"]
        if earlier := [point for point in self.points if point.position == last - 1]:
            self.undo("revert", {"transaction": last}, earlier[0])

    def undo(self, route, body, earlier):
        body, before = {**body, "on_conflict": "overwrite"}, self.points[-1]
        foretold = self.run(self.app.post(route, {**body, "dry_run": True})).ok()
        replies = self.undo_in_parts(route, body)
        assert replies[0]["events"] == foretold["events"]
        if len(replies) == 1:
            self.compare_preview(foretold, before)
        self.compare_with_the_past(earlier, [each for reply in replies for each in reply["skipped"]])
        self.seen["restored" if route == "restore" else "reverted"] += sum(len(it["events"]) for it in replies)

    def compare_with_the_past(self, earlier, skipped):
        self.seen.update(f"skipped {each['code']}" for each in skipped)
        if any(each["code"] == "still_needed" for each in skipped):
            return
        in_use = [it["event"]["resource"] for it in skipped if it["code"] == "resource_in_use"]
        gone = [(it["event"]["resource"], it["event"]["subject"]) for it in skipped if it["code"] == "owner_gone"]
        wanted = earlier.model.copy()
        wanted.entries = [
            it for it in wanted.entries if not it["protected"] or (it["resource"], it["subject"]) not in gone
        ]
        restored = Point(self.position, self.clock(), self.model.restored_to(wanted, in_use))
        for question in self.questions():
            assert self.points[-1].allows(*question) == restored.allows(*question), (question, skipped)

    def compare_preview(self, foretold, before):
        if "diff" in foretold and not foretold["diff"]["truncated"]:
            compare_diff(foretold["diff"]["changes"], before, self.points[-1], "none", self.seen)
            self.seen["previews"] += 1

    def teardown(self):
        if len(self.points) > 1:
            # Hypothesis leaves whole rules out of a history, and there are few of these histories.
            self.run_one({"type": "deny", "subject": "user:bob", "actions": ["*"], "resource": "topic:a"})
            self.revert_the_last_transaction()
            self.wait(5)
            self.restore(len(self.points) // 3, limit=2)
            self.run(Hindsight(self.app, self.points, self.questions(), self.values, self.seen).compare())
            super().teardown()


class NamesChangingHands(Histories):
    """Names are deleted, registered and used again, and any transaction may be reverted, whole or in parts."""

    @rule(
        name=one_of([*USERS, "group:g"]),
        resource=one_of(SINGLE + TYPES),
        how=one_of(["delete", "revoke"]),
        then=one_of(["register", "use", "nothing"]),
        undoing=some.undoings,
    )
    def lose_a_name_and_revert(self, name, resource, how, then, undoing):
        self.run_one({"type": "grant", "subject": name, "actions": ["subscribe"], "resource": resource})
        loss = {"type": "delete_subject"} if how == "delete" else {"type": "revoke", "resource": resource}
        self.run_one({**loss, "subject": name})
        transaction = self.run(self.app.events())[-1]["data"]["transaction"]
        if then == "register":
            self.run_one({"type": "register_subject", "subject": name})
        elif then == "use" and name in USERS:
            self.run_one({"type": "issue_token", "subject": name})
        elif then == "use":
            self.run_one({"type": "add_member", "group": name, "member": "thing:ann"})
        self.revert(transaction, undoing)

    @rule(which=picks, undoing=some.undoings)
    def revert_anything(self, which, undoing):
        events = self.run(self.app.events())
        self.revert(events[which % len(events)]["data"]["transaction"], undoing)

    def revert(self, transaction, undoing):
        events = self.run(self.app.events())
        replies = self.undo_in_parts("revert", {"transaction": transaction, **undoing})
        given = given_to(each for reply in replies for each in reply["events"])
        assert not given & changed_hands(events, transaction)
        self.seen.update(each["code"] for reply in replies for each in reply["conflicts"])
        self.seen["given back"] += len(given)


def facts_of(view):
    return {(kind, fact.key): fact for kind, table in view.tables.items() for fact in table.values()}
