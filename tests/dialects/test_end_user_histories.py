"""Random histories in which end users and strangers call every dialect, while settings change and names change hands.

Each event that such a call appends must be one that a naive reading of the app's rules lets that caller cause.
"""

import asyncio
import itertools
import os
from collections import Counter

from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from tests.dialects.callers import ORG, Caller, login_of
from tests.dialects.kii.client import PASSWORD, SEND, Kii
from tests.harness.api import Clock, running_node

USERS = ["ann", "bob", "eve"]
GROUPS = ["ops", "finance"]
SCOPES = ["groups/ops", "groups/finance", "users/ann"]
BASES = {
    "kii": "/kii/api/apps/{app}",
    "easemob": f"/easemob/{ORG}/{{app}}",
    "dotide": "/dotide/v1/{app}",
    "urbs": "/urbs/{app}/api/v1",
    "yunba": "/yunba",
    "native": "/v1/apps/{app}",
}

one_of = st.sampled_from
stated = one_of([None, None, None, ["kii"], ["kii", "easemob", "urbs"], ["easemob", "dotide"], []])


def group_requests(group, user):
    member = {"type": "add_member", "group": f"group:{group}", "member": f"user:{user}"}
    return {
        "create": ("kii", "PUT", f"/groups/{group}", {"name": group, "members": [user]}),
        "add": ("kii", "PUT", f"/groups/{group}/members/{user}", None),
        "leave": ("kii", "DELETE", f"/groups/{group}/members/me", None),
        "hand over": ("kii", "PUT", f"/groups/{group}/owner", {"owner": user}),
        "delete": ("kii", "DELETE", f"/groups/{group}", None),
        "add by easemob": ("easemob", "POST", f"/groups/{group}/users/{user}", None),
        "add by urbs": ("urbs", "POST", f"/groups/{group}/members:batch", {"users": [user]}),
        "add natively": ("native", "POST", "/commands", {"commands": [member]}),
    }


def user_requests(user):
    return {
        "register by kii": ("kii", "POST", "/users", {"loginName": user, "password": PASSWORD}),
        "register by easemob": ("easemob", "POST", "/users", {"username": user}),
        "quit by kii": ("kii", "DELETE", "/users/me", None),
        "quit by easemob": ("easemob", "DELETE", "/users/me", None),
        "become admin": ("easemob", "POST", "/roles/admin/users/me", None),
        "create stream": ("dotide", "POST", "/datastreams", {"id": "hall"}),
        "delete stream": ("dotide", "DELETE", "/datastreams/hall", None),
    }


def commands(scope="", group="", user=""):
    group, user, topic = f"group:{group}", f"user:{user}", f"topic:{scope}/topics/alarm"
    return {
        "guard topic": {"type": "grant", "subject": "user:guard", "actions": ["subscribe"], "resource": topic},
        "give doc": {"type": "grant", "subject": group, "actions": ["read"], "resource": "doc:1"},
        "give role": {"type": "add_member", "group": "role:editor", "member": group},
        "add member": {"type": "add_member", "group": group, "member": user},
        "stop guests": {"type": "remove_permission", "subject": "role:guest", "permission": "post:/users"},
        "stop users": {"type": "revoke", "subject": "role:default", "resource": "path:/**"},
    }


def some_of(choices):
    return st.lists(one_of(list(choices)), min_size=1, max_size=3, unique=True)


class World:
    """What the events of one app add up to."""

    def __init__(self):
        self.org, self.is_open, self.dialects = None, False, None
        self.grants, self.members, self.owners, self.entries, self.tokens = set(), set(), set(), set(), set()
        self.in_urbs = set()

    def apply(self, type, it):
        match type.split("."):
            case "app", _:
                self.org, self.is_open = it.get("org", self.org), it["open_registration"]
                self.dialects = it.get("dialects")
                return
            case "grant", _:
                facts, fact = self.grants, (it["subject"], it["resource"])
            case "member", _:
                facts, fact = self.members, (it["group"], it["member"])
            case "owner", _:
                facts, fact = self.owners, (it["subject"], it["owner"])
            case "acl", _:
                facts, fact = self.entries, (it["subject"], it["action"], it["resource"])
            case "token", _:
                facts, fact = self.tokens, (it["holder"], it["id"])
            case "urbs", "group_set" | "group_forgotten":
                facts, fact = self.in_urbs, (it["group"],)
            case _:
                return
        (facts.add if type.endswith(("set", "added", "put", "issued")) else facts.remove)(fact)

    def names(self, subject):
        return any(subject in fact for fact in self.grants | self.members | self.owners | self.entries | self.tokens)

    def lets_register(self, caller, dialect):
        permission = ("role:default", "path:/**") if caller else ("role:guest", "path:/users")
        is_open = self.is_open or (dialect == "easemob" and caller)
        return is_open and (self.org is None or permission in self.grants)

    def leaves_to_managers(self, group):
        is_owned, has_role = any(group == it for it, _ in self.owners), any(group == it for _, it in self.members)
        return (group,) in self.in_urbs or (self.org is not None and (has_role or not is_owned))

    def lets_cause(self, caller, dialect, type, it, made, deleted):
        """`made` and `deleted` are the subjects and resources that the same request made and deleted."""
        subject, resource, group = it.get("subject"), it.get("resource", ""), it.get("group")
        kind, _, rest = resource.removeprefix("topic:").partition("s/")
        scope = f"{kind}:{rest.partition('/')[0]}"
        controls = scope == caller or (scope, caller) in self.owners
        if resource.startswith("datastream:"):
            return "dotide" in (self.dialects or ())
        if caller in deleted:
            return caller in (scope, *it.values()) and not type.endswith(("set", "added", "put"))
        if dialect != "kii" and type != "subject.registered":
            return False
        match type:
            case "subject.registered" if subject.startswith("group:"):
                return not self.names(subject) and (self.org is None or ("role:default", "path:/**") in self.grants)
            case "subject.registered":
                return not self.names(subject) and self.lets_register(caller, dialect)
            case "subject.deleted" | "owner.added" | "owner.removed":
                return subject in made or ((subject, caller) in self.owners and not self.leaves_to_managers(subject))
            case "member.added" | "member.removed":
                may = (group, caller) in self.owners or (type, it["member"]) == ("member.removed", caller)
                return group in made or it["member"] in deleted or (may and not self.leaves_to_managers(group))
            case "grant.revoked":
                return subject in deleted
            case "resource.created":
                return controls or ((scope, caller) in self.members and all(resource != r for _, r in self.grants))
            case "resource.deleted" | "acl.entry_put" | "acl.entry_removed" | "topic.linked" | "topic.unlinked":
                return resource in made or controls or (caller, "manage_acl", resource) in self.entries
        return False


class EndUsers(RuleBasedStateMachine):
    numbers = itertools.count()

    def __init__(self, run, api, seen):
        super().__init__()
        self.run, self.api, self.seen = run, api, seen
        self.world, self.position = World(), 0
        self.logins = {}
        self.kii_is_shown = False
        """Whether the log certainly shows Kii's work."""
        self.kii_may_be_shown = False

    @initialize(org=one_of([None, ORG]), is_open=st.booleans(), dialects=stated, member=one_of(USERS[:2]))
    def begin(self, org, is_open, dialects, member):
        self.app = self.run(self.api.create_app(f"app{next(self.numbers)}", org=org, open_registration=is_open))
        self.manage("update_app", dialects=dialects)
        self.manage("add_member", group="group:ops", member=f"user:{member}")
        self.manage("grant", subject="authenticated", actions=["write", "delete"], resource="datastream")

    def news(self):
        events = self.run(self.app.get("events", after=self.position, limit=1000)).ok()["events"]
        self.position = events[-1]["data"]["position"] if events else self.position
        return [(event["type"], event["data"]) for event in events]

    def follow(self, events):
        for type, it in events:
            self.world.apply(type, it)
            if type == "subject.deleted":
                self.logins.pop(it["subject"], None)

    def manage(self, type, **fields):
        self.seen[type, self.run(self.app.send({"type": type, **fields})).status] += 1
        self.follow(self.news())

    @rule(
        change=st.one_of(
            stated.map(lambda it: {"dialects": it}), st.booleans().map(lambda it: {"open_registration": it})
        )
    )
    def change_the_settings(self, change):
        self.manage("update_app", **change)

    @rule(scope=one_of(SCOPES), group=one_of(GROUPS), user=one_of(USERS), chosen=some_of(commands()))
    def change_the_rules(self, scope, group, user, chosen):
        for name in chosen:
            self.manage(**commands(scope, group, user)[name])

    @rule(group=one_of(GROUPS), registers=one_of([False, False, True]))
    def use_a_dialect_as_the_manager(self, group, registers):
        if registers:
            body = {"_vendorThingID": group, "_password": PASSWORD}
            self.kii_is_shown |= self.run(Kii(self.app, self.app.basic).send("POST", "things", body)).status == 201
        else:
            self.send(self.app.basic, "urbs", "POST", "/groups:batch", {"groups": [{"uid": group}]})
        self.follow(self.news())

    @rule(user=one_of(USERS[:2]), group=one_of(GROUPS), other=one_of(USERS), chosen=some_of(group_requests("", "")))
    def work_on_a_group(self, user, group, other, chosen):
        for name in chosen:
            self.call(f"user:{user}", *group_requests(group, other)[name])

    @rule(user=one_of(USERS[:2]), scope=one_of(SCOPES), guarded_before=one_of([0, 2, None]), steps=one_of([2, 3]))
    def work_on_a_topic(self, user, scope, guarded_before, steps):
        topic = f"/{scope}/topics/alarm"
        requests = ("PUT", topic), ("PUT", f"{topic}/acl/{SEND}/UserID:ANONYMOUS_USER"), ("DELETE", topic)
        for step, (method, path) in enumerate(requests[:steps]):
            if step == guarded_before:
                self.manage(**commands(scope)["guard topic"])
            self.call(f"user:{user}", "kii", method, path, None)

    @rule(user=one_of([None, None, *USERS]), other=one_of(["zed", *USERS]), chosen=some_of(user_requests("")))
    def do_something_else(self, user, other, chosen):
        for name in chosen:
            self.call(user and f"user:{user}", *user_requests(other)[name])

    @rule(user=one_of(USERS), by_itself=st.booleans(), dialect=one_of(["kii", "easemob"]))
    def let_a_users_name_change_hands(self, user, by_itself, dialect):
        """The former holder's token then does nothing, in any dialect."""
        former = self.login(f"user:{user}")
        if by_itself:
            self.call(f"user:{user}", *user_requests(user)[f"quit by {dialect}"])
        if f"user:{user}" in self.logins:
            self.manage("delete_subject", subject=f"user:{user}")
        self.call(None, *user_requests(user)[f"register by {dialect}"])
        for name in "quit by kii", "quit by easemob", "create stream":
            assert self.send(former, *user_requests(user)[name]).status in (401, 403, 404)
        as_secret = {"appkey": self.app.id, "seckey": former.split()[1], "method": "yam_set", "trigger": 0}
        assert self.send(former, "yunba", "POST", "", as_secret).json["status"] == 3
        assert self.news() == []
        self.seen["former holder"] += 1

    @rule(group=one_of(GROUPS), taker=one_of(USERS), use=one_of(["give doc", "give role", "urbs"]))
    def let_a_groups_name_change_hands(self, group, taker, use):
        self.manage("delete_subject", subject=f"group:{group}")
        self.call(f"user:{taker}", *group_requests(group, "bob")["create"])
        if use == "urbs":
            self.use_a_dialect_as_the_manager(group, registers=False)
        else:
            self.manage(**commands(group=group)[use])
        for change in "add", "hand over":
            self.call(f"user:{taker}", *group_requests(group, "ann")[change])

    def login(self, user):
        if user not in self.logins:
            self.logins[user] = self.run(login_of(self.app, user))
            self.follow(self.news())
        return self.logins[user]

    def send(self, auth, dialect, method, path, body):
        return self.run(Caller(self.api, BASES[dialect].format(app=self.app.id), auth)(method, path, body))

    def call(self, caller, dialect, method, path, body):
        reply, events, world = (
            self.send(caller and self.login(caller), dialect, method, path, body),
            self.news(),
            self.world,
        )
        made = {it.get("subject") or it["resource"] for type, it in events if type.endswith(("registered", "created"))}
        deleted = {it["subject"] for type, it in events if type == "subject.deleted"}
        for type, it in events:
            assert world.lets_cause(caller, dialect, type, it, made, deleted), (caller, dialect, method, path, type)
            self.seen[dialect, type] += 1
        assert reply.status < 300 or (reply.status < 500 and not events)

        is_for_kii = world.is_open and world.org is None
        if world.dialects is not None and dialect != "native":
            assert (reply.status == 403) == (dialect not in world.dialects), (dialect, world.dialects)
        elif dialect == "kii" and (is_for_kii or self.kii_is_shown):
            assert reply.status != 403
        elif dialect == "kii" and not self.kii_may_be_shown:
            assert reply.status == 403, f"{caller} reached {method} {path} in an app that never chose Kii"
        self.seen[dialect, reply.status] += 1
        if dialect == "kii" and made:
            self.kii_is_shown |= is_for_kii
            self.kii_may_be_shown |= path.startswith("/users/ann/topics")
        self.follow(events)


def test_no_end_user_gains_what_the_app_refuses(database_url):
    """For a longer search, set HISTORIES to a factor."""
    seen = Counter()
    with asyncio.Runner() as runner:
        node = running_node(database_url, Clock())
        api = runner.run(node.__aenter__())
        try:
            run_state_machine_as_test(
                seed(2031)(lambda: EndUsers(runner.run, api, seen)),
                settings=settings(
                    max_examples=25 * int(os.environ.get("HISTORIES", "1")),
                    stateful_step_count=15,
                    deadline=None,
                    database=None,
                    phases=[Phase.generate],
                    suppress_health_check=list(HealthCheck),
                ),
            )
        finally:
            runner.run(node.__aexit__(None, None, None))
    # The histories must be rich enough for the absence of a gain to mean something.
    kii = {
        ("kii", it) for it in ("subject.registered", "subject.deleted", "member.added", "resource.created", 401, 403)
    }
    assert kii | {("easemob", 403), ("dotide", 403), ("update_app", 200), "former holder"} <= seen.keys()
