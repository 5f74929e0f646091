"""Random histories, on which the live view, a view rebuilt from the log and a naive evaluator must agree.

On some of them, so must every audit query, at every position.
"""

import asyncio
import itertools
import os
from collections import Counter

from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from grantlog.timekeeping.expiry import record_expiries
from projections.decision import decide
from projections.questions import ask
from projections.views.all_apps import Views
from tests.decision.hindsight import Hindsight, Point, compare_diff
from tests.decision.naive import Model, Refused
from tests.decision.names import changed_hands, given_to
from tests.harness.api import Clock, running_node

USERS = ["user:ann", "user:bob"]
GROUPS = ["group:g", "group:h", "role:r", "role:default"]
TOKENS = ["token:0", "token:1"]
"""Stand for the latest two tokens that were issued."""
MEMBERS = [*USERS, "thing:ann", *GROUPS, *TOKENS]
SUBJECTS = [*MEMBERS, "anyone", "authenticated", "role:guest"]
ACTIONS = ["subscribe", "publish"]
SINGLE = ["topic:a", "topic:a/b", "topic:$SYS/a", "doc:1", "path:/a/b"]
TYPES = ["topic", "doc", "path"]
PATTERNS = ["topic:#", "topic:a/#", "topic:+/b", "topic:$SYS/#", "topic:${user}/#"]
PATTERNS += ["path:/**", "path:/a/*", "path:/**/b", "path:/${user}-*/**"]
ASKED = [*SINGLE, "topic:a/+", "topic:a/#", "topic:#", "topic:ann/b", "doc", "path:/a", "path:/ann-x/b"]

one_of = st.sampled_from
tags = st.lists(one_of(["x", "y"]), unique=True)
actions = st.lists(one_of(ACTIONS), min_size=1, unique=True)
ttls = one_of([None, 0, 5, 20])
entries = {"resource": one_of(SINGLE), "action": one_of(ACTIONS), "subject": one_of(SUBJECTS)}


def command(type, optional=None, **fields):
    return st.fixed_dictionaries({"type": st.just(type), **fields}, optional=optional)


grant = command(
    "grant", subject=one_of(SUBJECTS), actions=actions, resource=one_of(SINGLE + TYPES + PATTERNS), ttl=ttls
)
tag_grant = command("grant", subject=one_of(SUBJECTS), actions=actions, resource=one_of(TYPES), tags=tags, ttl=ttls)
owners = st.lists(one_of([*USERS, "group:g"]), unique=True, max_size=2)
create = command("create_resource", resource=one_of(SINGLE), owners=owners, tags=tags)
issue = command("issue_token", {"subject": one_of(USERS)}, ttl=ttls)
add_member = command("add_member", group=one_of(GROUPS), member=one_of(MEMBERS))
commands = st.one_of(
    grant,
    tag_grant,
    create,
    issue,
    add_member,
    command("put_entry", **entries),
    command("remove_entry", **entries),
    command("set_trigger", enabled=one_of([True, True, False])),
    command("update_resource", resource=one_of(SINGLE), tags=tags),
    command("delete_resource", resource=one_of(SINGLE)),
    command("remove_member", group=one_of(GROUPS), member=one_of(MEMBERS)),
    command("revoke_token", id=one_of(TOKENS)),
    command("delete_subject", subject=one_of([*USERS, *GROUPS])),
)
undoings = st.fixed_dictionaries({"on_conflict": one_of(["refuse", "skip"]), "limit": one_of([1, 1_000])})


class Histories(RuleBasedStateMachine):
    """Each history has an app of its own, on one node that they all share."""

    numbers = itertools.count()

    def __init__(self, run, api, clock, seen):
        super().__init__()
        self.run, self.api, self.clock, self.seen = run, api, clock, seen
        self.app = run(api.create_app(f"app{next(self.numbers)}"))
        self.model = Model()
        self.tokens = [{"id": "unknown", "token": "unknown"}] * 2

    @initialize(batch=st.lists(st.one_of(grant, tag_grant, create, issue, add_member), min_size=6, max_size=12))
    def begin(self, batch):
        self.run_batch(batch, atomic=False, dry_run=False)

    @rule(batch=st.lists(commands, min_size=1, max_size=4), atomic=st.booleans(), dry_run=one_of([False] * 4 + [True]))
    def send(self, batch, atomic, dry_run):
        self.run_batch(batch, atomic, dry_run)

    def run_batch(self, batch, atomic, dry_run):
        batch = [{name: self.real(name, value) for name, value in each.items()} for each in batch]
        reply = self.run(self.app.send(*batch, atomic=atomic, dry_run=dry_run))
        results = dict(enumerate(reply.json.get("results", ())))
        results |= {each["index"]: each["result"] for each in reply.json.get("succeeded", ())}
        model, refusals = self.model, []
        for index, each in enumerate(batch):
            try:
                model = model.after(each, self.clock(), results.get(index, {}).get("id", "never issued"))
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
            self.model = model
            self.tokens = [result for result in results.values() if "token" in result] + self.tokens
        self.compare()

    @rule(data=st.data())
    def take_away_something_that_exists(self, data):
        """Random names would seldom hit."""
        choices = [{"type": "remove_member", "group": group, "member": member} for group, member in self.model.members]
        for entry in self.model.entries:
            choices.append({"type": "remove_entry", **{name: entry[name] for name in entries}})
        for held in self.model.grants:
            revoke = {"type": "revoke", "subject": held["subject"], "resource": held["resource"]}
            choices += [revoke, {**revoke, "actions": ["publish"]}]
            if held["tags"] is not None:
                choices.append({**revoke, "tags": sorted(held["tags"])})
        if choices:
            self.run_batch([choices[data.draw(st.integers(0, 999)) % len(choices)]], atomic=True, dry_run=False)

    @rule(seconds=one_of([1, 5, 15]))
    def wait(self, seconds):
        node = self.api.node
        self.clock.advance(seconds)
        self.compare(self.live_answers_without_awaiting())
        self.run(record_expiries(node.views, node.writer, self.clock))
        self.compare()

    def real(self, name, value):
        if value not in TOKENS:
            return value
        token_id = self.tokens[TOKENS.index(value)]["id"]
        return token_id if name == "id" else f"token:{token_id}"

    def questions(self):
        """Subject, action, resource and token."""
        newest, older = self.tokens[:2]
        callers = [(None, None), *((subject, None) for subject in [*USERS, "thing:ann", "group:g"])]
        callers += [(None, newest), ("user:bob", older), (f"token:{older['id']}", None)]
        asked = [*itertools.product(ACTIONS, ASKED), *(("manage_acl", resource) for resource in SINGLE)]
        return [(subject, *each, token) for subject, token in callers for each in asked]

    def answers_of(self, view):
        questions = [ask(*asked, token and token["token"]) for *asked, token in self.questions()]
        return [decide(view, question, self.clock()) is not None for question in questions]

    def live_answers_without_awaiting(self):
        """Before the expirer has had a turn."""
        return self.answers_of(self.api.node.views.app(self.app.id))

    def compare(self, answers=None):
        questions = self.questions()
        if answers is None:
            checks = [
                {"subject": subject, "action": action, "resource": resource, "token": token and token["token"]}
                for subject, action, resource, token in questions
            ]
            answers = [
                each["allowed"] for each in self.run(self.app.post("checks", {"checks": checks})).ok()["results"]
            ]
        for (*asked, token), allowed in zip(questions, answers, strict=True):
            assert allowed == self.model.allows(*asked, self.clock(), token and token["id"]), (asked, token)
        self.seen.update(answers)

    def teardown(self):
        node, rebuilt = self.api.node, Views()
        rebuilt.catch_up(0, b"", self.run(node.store.read(None, 0, 1_000_000)))
        self.compare(self.answers_of(rebuilt.app(self.app.id)))
        assert facts_of(rebuilt.app(self.app.id)) == facts_of(node.views.app(self.app.id))
        self.seen.update(self.run(self.app.types()))


class AuditedHistories(Histories):
    """These are also undone now and then, and at the end they are asked about every point of their past."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.points = []
        """What the commands made of the model, after each request and each wait."""
        self.compare()

    def compare(self, answers=None):
        super().compare(answers)
        self.points.append(Point(self.api.node.views.position, self.clock(), self.model))

    def run_batch(self, batch, atomic, dry_run):
        real = [{name: self.real(name, value) for name, value in each.items()} for each in batch]
        foretold, before = self.run(self.app.send(*real, atomic=atomic, dry_run=True)).json, self.points[-1]
        super().run_batch(batch, atomic, dry_run=False)
        if not any(each["type"] == "issue_token" for each in batch):  # A token's ID is random.
            self.compare_preview(foretold, before)

    @initialize(shared=st.lists(one_of(SINGLE + TYPES + PATTERNS), min_size=2, max_size=2), member=one_of(USERS))
    def give_groups_and_tags_a_meaning(self, shared, member):
        """By chance alone, a membership or a tag would seldom change anyone's access."""
        give = {"type": "grant", "actions": ["subscribe"]}
        for each in (
            {**give, "subject": "group:g", "resource": shared[0], "ttl": 5},
            {**give, "subject": "role:r", "resource": shared[1]},
            {**give, "subject": "group:g", "resource": "doc", "tags": ["x"]},
            {"type": "add_member", "group": "role:r", "member": "group:g"},
            {"type": "add_member", "group": "group:g", "member": member},
            {"type": "create_resource", "resource": "doc:1", "owners": [], "tags": ["x"]},
        ):
            self.run_batch([each], atomic=False, dry_run=False)

    @rule(data=st.data())
    def restore(self, data):
        earlier = self.points[data.draw(st.integers(0, 999)) % len(self.points)]
        self.undo("restore", {"at": earlier.position, "on_conflict": "overwrite"}, earlier)

    @rule()
    def revert_the_last_transaction(self):
        last = self.run(self.app.events())[-1]["data"]["transaction"]
        if earlier := [point for point in self.points if point.position == last - 1]:
            self.undo("revert", {"transaction": last, "on_conflict": "overwrite"}, earlier[0])

    def undo(self, route, body, earlier):
        foretold, before = self.run(self.app.post(route, {**body, "dry_run": True})).ok(), self.points[-1]
        done = self.run(self.app.post(route, body)).ok()
        assert done["events"] == foretold["events"]
        in_use = [each["event"]["resource"] for each in done["skipped"] if each["code"] == "resource_in_use"]
        gone = [
            (it["event"]["resource"], it["event"]["subject"]) for it in done["skipped"] if it["code"] == "owner_gone"
        ]
        wanted = earlier.model.copy()
        wanted.entries = [
            it for it in wanted.entries if not it["protected"] or (it["resource"], it["subject"]) not in gone
        ]
        self.model = self.model.restored_to(wanted, in_use)
        self.compare()
        self.compare_preview(foretold, before)
        self.seen.update(f"{route} {event['type']}" for event in done["events"])
        self.seen.update(f"skipped {each['code']}" for each in done["skipped"])

    def compare_preview(self, foretold, before):
        if "diff" in foretold and not foretold["diff"]["truncated"]:
            compare_diff(foretold["diff"]["changes"], before, self.points[-1], self.questions(), self.seen)
            self.seen["previews"] += 1

    def teardown(self):
        if len(self.points) > 1:
            self.run(Hindsight(self.app, self.points, self.questions(), self.seen).compare())


class NamesChangingHands(Histories):
    """Names are deleted, registered and used again, and any transaction may be reverted, whole or in parts."""

    @rule(
        name=one_of([*USERS, "group:g"]),
        resource=one_of(SINGLE + TYPES),
        how=one_of(["delete", "revoke"]),
        then=one_of(["register", "use", "nothing"]),
        undoing=undoings,
    )
    def lose_a_name_and_revert(self, name, resource, how, then, undoing):
        self.run_one({"type": "grant", "subject": name, "actions": ["subscribe"], "resource": resource})
        loss = {"type": "delete_subject"} if how == "delete" else {"type": "revoke", "resource": resource}
        self.run_one({**loss, "subject": name})
        transaction = self.run(self.app.events())[-1]["data"]["transaction"]
        if then == "register":
            self.run(self.app.send({"type": "register_subject", "subject": name}))
        elif then == "use" and name in USERS:
            self.run_one({"type": "issue_token", "subject": name})
        elif then == "use":
            self.run_one({"type": "add_member", "group": name, "member": "thing:ann"})
        self.revert(transaction, undoing)

    @rule(data=st.data(), undoing=undoings)
    def revert_anything(self, data, undoing):
        events = self.run(self.app.events())
        self.revert(events[data.draw(st.integers(0, 999)) % len(events)]["data"]["transaction"], undoing)

    def run_one(self, command):
        self.run_batch([command], atomic=True, dry_run=False)

    def revert(self, transaction, undoing):
        events, appended = self.run(self.app.events()), []
        body = {"transaction": transaction, "cursor": "", **undoing}
        while body["cursor"] is not None and (reply := self.run(self.app.post("revert", body))).status != 409:
            appended, body["cursor"] = appended + reply.ok()["events"], reply.json["next"]
            self.seen.update(each["code"] for each in reply.json["conflicts"])
        assert not given_to(appended) & changed_hands(events, transaction)
        self.seen["given back"] += len(given_to(appended))
        for each in appended:
            if each.get("cause") != "token.expired" and not each["type"].endswith(".expired"):
                self.model = self.model.after_event(each["type"], each)
        self.compare()


def facts_of(view):
    return {(kind, fact.key): fact for kind, table in view.tables.items() for fact in table.values()}


def explore(machine, database_url, examples):
    """Returns a count of what happened. For a longer search, set HISTORIES to a factor."""
    clock, seen = Clock(), Counter()
    with asyncio.Runner() as runner:
        node = running_node(database_url, clock)
        api = runner.run(node.__aenter__())
        try:
            run_state_machine_as_test(
                seed(2031)(lambda: machine(runner.run, api, clock, seen)),
                settings=settings(
                    max_examples=examples * int(os.environ.get("HISTORIES", "1")),
                    stateful_step_count=20,
                    deadline=None,
                    database=None,
                    phases=[Phase.generate],
                    suppress_health_check=list(HealthCheck),
                ),
            )
        finally:
            runner.run(node.__aexit__(None, None, None))
    return seen


def test_views_agree_with_the_naive_evaluator(database_url):
    seen = explore(Histories, database_url, 80)
    # The histories must be rich enough for agreement to mean something.
    assert min(seen[True], seen[False]) > 5_000
    events = {"grant.revoked", "grant.expired", "token.revoked", "token.expired", "member.removed", "resource.deleted"}
    refusals = {"entry_protected", "entry_not_found", "membership_cycle", "token_not_found", "resource_exists"}
    assert events | refusals <= seen.keys()


def test_audit_queries_agree_with_the_naive_evaluator(database_url):
    seen = explore(AuditedHistories, database_url, 8)
    assert min(seen[each] for each in ("positions", "who", "what", "gained", "lost", "previews")) > 30
    assert {"restore grant.revoked", "restore grant.set", "revert grant.revoked", "revert grant.set"} <= seen.keys()


def test_undo_gives_nothing_to_a_names_new_holder(database_url):
    seen = explore(NamesChangingHands, database_url, 25)
    assert min(seen["name_changed_hands"], seen["given back"], seen["subject.registered"]) > 5
