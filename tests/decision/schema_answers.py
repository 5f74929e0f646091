"""Holds checks, trees and listings under a schema against the naive evaluator."""

from dataclasses import dataclass, field

from tests.decision.listings import MANY, Point
from tests.decision.naive import counts
from tests.decision.naive_model import rule_of, seconds
from tests.decision.naive_schema import Meaning, as_userset, is_group, type_of
from tests.decision.random_schemas import TARGETS, USERS

OUTCOMES = "false", "unknown", "true"


@dataclass
class SchemaPoint(Point):
    meanings: dict = field(default_factory=dict)

    targets = TARGETS

    def caller(self, subject, token_id=None, context="none"):
        named, sign, relation = (subject or "").partition("#")
        if not sign or named.startswith("user:"):
            return super().caller(subject, token_id, context)
        holder = named if relation == "member" and is_group(named) else "token:dead"
        return super().caller(holder, None, context)._replace(userset=subject)

    def meaning(self, subject, token_id=None, context="none"):
        if (key := (subject, token_id, context)) not in self.meanings:
            self.meanings[key] = Meaning(self.model, self.caller(*key))
        return self.meanings[key]

    def allows(self, subject, action, resource, token_id=None, context="none"):
        if (asked := (subject, action, resource, token_id, context)) not in self.answers:
            self.answers[asked] = self.meaning(subject, token_id, context).permits(action, resource)
        return self.answers[asked]

    def callers(self):
        tokens = [f"token:{id}" for id in self.model.tokens]
        bots = ["bot:b", "bot:zed"] if self.model.schema else []
        return [*USERS, "user:zed", "thing:ann", None, *bots, *tokens]

    def usersets(self):
        schema = self.model.schema
        return [it for it in ("group:g#member", "folder:1#viewer") if schema and schema.relation(*it.split("#"))]

    def allowed(self, context):
        """Every subject, action and resource that is."""
        return {(who, *it) for who in self.callers() for it in TARGETS if self.allows(who, *it, None, context)}

    def comes_under(self, subject):
        return {*super().comes_under(subject), f"{type_of(self.caller(subject).identity or '')}:*"}

    def compare(self, items, subject, target, context, due):
        """An item that takes a caller out, by name or as one of many, promises it nothing."""
        caller, under = self.meaning(subject, None, context).caller, self.comes_under(subject)
        assert items or not due, ("hidden", subject, target, context)
        if not self.allows(subject, *target, None, context):
            for it in items:
                is_out = not under.isdisjoint(it.get("excluded", ()))
                # A deny of a relation on the way is an exception too.
                is_out |= any(each["subject"] in caller.bound_as for each in it.get("except", ()))
                assert is_out or not self.promises(it, caller, *target), ("claimed", subject, target, context, it)
        elif items and context != "none" and subject not in MANY.values():
            is_named = any(subject not in it.get("excluded", ()) or it.get("pattern") for it in items)
            assert is_named, ("excluded", subject, target, context, items)


def compare_explanation(point, question, answer, seen):
    subject, action, resource, token_id, context = question
    meaning, found = point.meaning(subject, token_id, context), answer["explanation"]
    assert answer["allowed"] == point.allows(*question) == ("level" in found), (question, found)
    if answer["allowed"] and "rule" in found:
        assert is_real(point, found["rule"]), (question, found)
    if "denied_by" in found:
        assert rule_of(found["denied_by"]) in point.model.denies, (question, found)
    if "tree" in found and not meaning.refusing(resource, action):
        assert found["tree"]["outcome"] == OUTCOMES[meaning.value(resource, action)], (question, found)
        for branch in branches_in(found["tree"]):
            seen[f"{branch['kind']} {branch['outcome']}"] += 1
            assert "rule" not in branch or is_real(point, branch["rule"]), (question, branch)
            for link in branch.get("chain", ()):
                held = [it for it in meaning.members if (it["group"], it["member"]) == (link["group"], link["member"])]
                assert held or "position" not in link, (question, branch)
            if branch["kind"] == "relation" and "detail" not in branch and branch is not found["tree"]:
                value = meaning.solved((branch["resource"], branch["action"]))
                assert branch["outcome"] == OUTCOMES[value], (question, branch)
            if branch["outcome"] == "true" and branch["kind"] in ("relation", "operand"):
                assert branch.get("truncated") or [it["outcome"] for it in branch["branches"]] == ["true"], branch


def branches_in(branch):
    return [branch, *(it for each in branch.get("branches", ()) for it in branches_in(each))]


def is_real(point, rule):
    """Whether the model holds this rule of a reply, and it counts now."""
    model, until = point.model, seconds(rule.get("expires_at"))
    if rule["level"] != "acl":
        return rule_of(rule) in model.grants and counts(rule_of(rule), point.now)
    wanted = {"resource": rule["resource"], "action": rule["actions"][0], "subject": rule["subject"], "until": until}
    joined = [
        {"resource": it["group"], "action": "member", "subject": as_userset(it["member"]), "until": it["until"]}
        for it in model.members
    ]
    held = model.tuples + joined if rule.get("typed") else model.entries
    return counts(wanted, point.now) and any(wanted.items() <= it.items() for it in held)
