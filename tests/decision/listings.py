"""Holds what listings and diffs say against the naive evaluator. They never hide access, and claim none falsely."""

from dataclasses import dataclass, field

from tests.decision.naive import as_meant
from tests.decision.naive_conditions import CONTEXTS, ON_CONTEXT
from tests.decision.naive_matching import is_filter
from tests.decision.naive_model import Model, rule_of
from tests.decision.strategies import TARGETS, USERS

STANDS_FOR = {"anyone": "token:dead", "authenticated": "thing:zed", "role:default": "user:zed", "role:guest": None}
"""For each broad subject, a caller that has little else."""
WILDCARDS = {"user:*": "user:zed", "thing:*": "thing:zed", "bot:*": "bot:zed"}
MANY = STANDS_FOR | WILDCARDS


@dataclass
class Point:
    """A model at a time. A context is given by its name in `CONTEXTS`."""

    position: int
    now: float
    model: Model
    at: object = None
    answers: dict = field(default_factory=dict)
    known: dict = field(default_factory=dict)

    targets = TARGETS

    def caller(self, subject, token_id=None, context="none"):
        if (key := (subject, token_id, context)) not in self.known:
            self.known[key] = self.model.caller(subject, token_id, self.now, CONTEXTS[context])
        return self.known[key]

    def allows(self, subject, action, resource, token_id=None, context="none"):
        if (asked := (subject, action, resource, token_id, context)) not in self.answers:
            self.answers[asked] = self.model.permits(self.caller(subject, token_id, context), action, resource)
        return self.answers[asked]

    def callers(self):
        """Groups are not callers, and a token is asked about as a subject."""
        return [*USERS, "thing:ann", *STANDS_FOR.values(), *(f"token:{id}" for id in self.model.tokens)]

    def comes_under(self, subject):
        """The subjects under which a listing may report this one."""
        kind = (self.caller(subject).identity or "").partition(":")[0]
        broad = {"user": {"authenticated", "role:default"}, "thing": {"authenticated"}}.get(kind, set())
        return {subject or "role:guest", "anyone", *broad}

    def has_a_guests_deny(self, subject):
        caller = self.caller(subject)
        return any(it["subject"] in caller.bound_as - caller.who for it in self.model.denies)

    def reaches(self, item, caller, action, resource):
        """Whether one item of a listing is about this, its condition and exceptions aside."""
        if item["action"] != action or "tags" in item:
            return False
        if item["level"] == "trigger" and ":" not in item["resource"]:
            return resource.partition(":")[0] == item["resource"]
        if action != "subscribe" and is_filter(resource):
            return False
        return self.model.covers({"resource": item["resource"], "tags": None}, as_meant(action, resource), caller)

    def promises(self, item, caller, action, resource):
        """Whether an item that reaches this says without reserve that it is allowed."""
        denies = map(rule_of, item.get("except", ()))
        return (
            not item.get("conditional")
            and caller.who.isdisjoint(item.get("suspended", ()))
            and not any(self.model.refuses(it, caller, action, as_meant(action, resource)) for it in denies)
        )

    def compare(self, items, subject, target, context, due):
        """`items` are those about this check. If it is `due`, there must be one."""
        asked = subject, *target, None, context
        assert items or not due, ("hidden", asked)
        if not self.allows(*asked):
            caller = self.caller(subject, None, context)
            assert not [it for it in items if self.promises(it, caller, *target)], ("claimed", asked, items)


def contexts_under(context):
    """A listing without a context speaks for all."""
    return list(CONTEXTS) if context == "none" else [context]


def compare_listing(point, items, subject, context, due=None):
    """`due(question)` tells what the items must hold, by default all that is allowed."""
    assert all(it.get("conditional", False) == ("condition" in it) for it in items)
    for each in contexts_under(context):
        caller = point.caller(subject, None, each)
        for target in point.targets:
            about, asked = [it for it in items if point.reaches(it, caller, *target)], (subject, *target, None, each)
            point.compare(about, subject, target, each, not about and (due or point.allows)(*asked))


def compare_who_can(point, items, target, context):
    subjects = [each["subject"] for each in items]
    assert subjects == sorted(set(subjects))
    assert target[0] == "parent" or not any(each.startswith(("group:", "role:r")) for each in subjects)
    for subject in {*point.callers(), *(each for each in subjects if each not in MANY)}:
        about = [it for it in items if it["subject"] in point.comes_under(subject)]
        for each in contexts_under(context):
            point.compare(about, subject, target, each, point.allows(subject, *target, None, each))
    for it in items:
        if context != "none" and it["subject"] not in MANY:
            assert not it.get("conditional") and point.allows(it["subject"], *target, None, context), it


def compare_diff(changes, old, new, context, seen):
    rules = [it for point in (old, new) for it in point.model.grants + point.model.denies]
    # Without a context, a rule is conditional on both sides, whatever became of what its condition reads.
    is_blind = context == "none" and any(it["condition"] not in (None, *ON_CONTEXT) for it in rules)
    for change, here, there in ("gained", new, old), ("lost", old, new):
        items = [each for each in changes if each["change"] == change]
        seen[change] += len(items)
        seen["partial"] += sum("partial" in each for each in items)

        def changed(subject, *asked, here=here, there=there):
            if is_blind or not here.allows(subject, *asked) or there.allows(subject, *asked):
                return False
            # What a guest's deny does to the bearer of a dead token is reported under guests.
            return not (here.has_a_guests_deny(subject) or there.has_a_guests_deny(subject)) or not changed(
                None, *asked
            )

        for subject in dict.fromkeys(old.callers() + new.callers()):
            its = [each for each in items if each["subject"] in here.comes_under(subject)]
            compare_listing(here, its, subject, context, changed)
        for it in items:
            # Nothing is reported that the other side allows too, as far as a check can ask about it.
            is_one_check = it["action"] == "subscribe" and it["resource"].startswith("topic:")
            if not (it.get("partial") or it["subject"].startswith("group:")) and (
                not it.get("pattern") or (is_one_check and "${" not in it["resource"])
            ):
                asked = MANY.get(it["subject"], it["subject"]), it["action"], it["resource"], None
                assert not any(there.allows(*asked, each) for each in contexts_under(context)), it
