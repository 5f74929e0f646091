"""The schemas and commands that random histories with a schema are made of, and the questions that they are asked."""

import itertools

from grantlog.domain.refusals import Invalid
from grantlog.schema.parser import parse
from grantlog.timekeeping.clock import format_time
from tests.decision.naive_schema import BODIES, GROUP_TYPES, LIST, Relation, Schema, as_userset, type_of

RELATIONS = {
    "user": ["viewer"],
    "thing": [],
    "bot": [],
    "group": ["parent", "banned", "viewer", "member"],
    "role": ["banned", "member"],
    "folder": ["parent", "banned", "viewer"],
    "doc": ["parent", "banned", "editor", "viewer"],
    "topic": ["parent", "banned", "publish", "subscribe"],
}
NAMES = {
    "user": ["user:ann", "user:bob"],
    "thing": ["thing:ann"],
    "bot": ["bot:b"],
    "group": ["group:g", "group:h"],
    "role": ["role:r"],
    "folder": ["folder:1", "folder:2"],
    "doc": ["doc:1", "doc:2"],
    "topic": ["topic:a", "topic:a/b"],
}
USERS, GROUPS = NAMES["user"], [*NAMES["group"], *NAMES["role"]]
RESOURCES = [*NAMES["folder"], *NAMES["doc"], *NAMES["topic"]]
FILTERS = ["topic:#", "topic:a/#", "topic:+/b", "topic:${user}/#"]
CONDITIONS = ["context.qos <= 1", "context.qos <= 1", '"x" in resource.tags', 'subject.attributes.team == "red"']
TARGETS = [(action, name) for kind, names in NAMES.items() for name in names for action in RELATIONS[kind]]
TARGETS = [it for it in TARGETS if it[0] != "parent" or it[1] == "doc:1"]
TARGETS += itertools.product(["viewer", "read"], ["doc", "doc:unnamed"])
TARGETS += [("subscribe", f"topic:{it}") for it in ("a/#", "a/+", "a/c", "ann/b", "$SYS/b")]


class Inventor:
    def __init__(self, random):
        self.random, self.pick = random, random.choice
        self.schemas = {}
        """All that it has made, by their text."""
        self.gates = self.pick([0, 0.3, 0.6])
        self.derives_members = self.chance(0.4)
        self.denies = self.chance(0.5)
        self.focus = None

    def crowd(self):
        """From now on, mostly one user's rules on one resource, under a `but not`. By chance they would seldom meet."""
        self.focus, self.gates = self.pick(["doc", "topic", "topic"]), self.pick([0, 0, 0.5])
        self.derives_members &= self.gates > 0

    @property
    def unread(self):
        """The relations that no operand names. In most crowds, `banned` only ever excludes."""
        return ("parent", "banned") if self.focus and not self.gates else ("parent",)

    def name(self, kind):
        return NAMES[kind][0] if self.focus and self.chance(0.7) else self.pick(NAMES[kind])

    def chance(self, share):
        return self.random.random() < share

    def some(self, choices, most):
        return self.random.sample(choices, min(len(choices), self.random.randint(1, most)))

    def schema(self, like=None):
        """One that is valid, and perhaps differs from another in only a little."""
        while True:
            names = {kind: list(it) for kind, it in (like.types if like else self.names()).items()}
            types = {kind: dict(like.types[kind]) if like else {} for kind in names}
            every = [(kind, name) for kind in names for name in names[kind]]
            for kind, name in self.some(every, 2) if like else every:
                types[kind][name] = self.relation(names, kind, name)
            for kind in types:
                for name, it in types[kind].items():
                    types[kind][name] = it._replace(expression=self.linkable(types, kind, it.expression))
            schema = Schema(types, like.body if like and self.chance(0.8) else self.pick(list(BODIES)))
            try:
                parse(schema.text)
            except Invalid:
                continue
            return self.schemas.setdefault(schema.text, schema)

    def names(self):
        odds = {"user": 0.2, "role": 0.3, "group": 0.85, "topic": 0.7, self.focus: 1}
        found = {kind: names if self.chance(odds.get(kind, 1)) else [] for kind, names in RELATIONS.items()}
        return {kind: names for kind, names in found.items() if names or kind in ("user", "thing", "bot")}

    def relation(self, names, kind, name):
        if name == "parent":
            forms = self.some([it for it in ("folder", "folder", kind, "group", "user", "topic") if names.get(it)], 2)
            return Relation(LIST, self.with_conditions(forms))
        usersets = [f"{each}#{it}" for each in names for it in names[each] if it not in self.unread]
        groups = [f"{it}#member" for it in GROUP_TYPES if it in names]
        forms = ["user"] * self.chance(0.85) + self.some(["user:*", "user:*", "thing", "bot", "bot:*", *groups * 3], 2)
        forms += [self.pick(usersets)] * self.chance(0.4)
        if name == "member" and not self.derives_members:
            return Relation(LIST, self.with_conditions(forms if self.chance(0.3) else ["user", *self.some(groups, 2)]))
        if name in self.unread:
            return Relation(LIST, self.with_conditions([it for it in forms if "#" not in it or it in groups]))
        earlier = [it for it in names[kind][: names[kind].index(name)] if it not in self.unread]
        expression = self.expression(earlier, "parent" in names[kind], 0 if earlier else self.pick([0, 1, 2]))
        if kind == self.focus and name == names[kind][-1]:
            expression = "but not", expression, ("is", "banned")
        return Relation(expression, self.with_conditions(forms) if "list" in str(expression) else ())

    def with_conditions(self, forms):
        return tuple(dict.fromkeys([*forms, *(f"{it} with c" for it in forms if self.chance(0.15))]))

    def expression(self, earlier, has_link, depth):
        if depth >= 2 or self.chance(0.15 + depth / 2):
            linked = [("from", self.pick(["viewer", "viewer", "banned", "member"]), "parent")] * has_link
            return self.pick([LIST, LIST, *(("is", it) for it in earlier), *linked * 2])
        operator = self.pick(["and", "but not", "but not"]) if self.chance(self.gates) else "or"
        count = 2 if operator == "but not" else self.pick([2, 2, 3])
        operands = tuple(dict.fromkeys(self.expression(earlier, has_link, depth + 1) for _ in range(count)))
        return (operator, *operands) if operands[1:] else operands[0]

    def linkable(self, types, kind, part):
        """It asks a link for a relation that one of the linked types has."""
        if part[0] == "from":
            offered = [
                it for form in types[kind]["parent"].forms for it in types[type_of(form)] if it not in self.unread
            ]
            return part if part[1] in offered else ("from", self.pick(offered), "parent")
        return part if part[0] in ("list", "is") else (part[0], *(self.linkable(types, kind, it) for it in part[1:]))

    def opening(self, model, now):
        """A command that adds something. It may be refused."""
        makers = [self.a_tuple] * 9 * bool(model.schema) + [self.a_grant] * 3 + [self.a_member] * 2 + [self.another]
        return self.pick(makers)(model, now)

    def command(self, model, now):
        return self.pick([self.opening, self.opening, self.an_ending, self.a_deletion, self.a_schema])(model, now)

    def a_schema(self, model, now):
        like = model.schema if self.chance(0.8) else None
        return {"type": "set_schema", "schema": None if like and self.chance(0.1) else self.schema(like).text}

    def a_tuple(self, model, now):
        lists = [(kind, name, it) for kind, its in model.schema.types.items() for name, it in its.items() if it.forms]
        kind, action, relation = self.pick(lists + [it for it in lists if it[0] == self.focus] * 4)
        form, _, condition = self.pick(relation.forms + relation.forms[:1] * 2 * bool(self.focus)).partition(" with ")
        named, sign, of = form.partition("#")
        subject = form if form.endswith(":*") else self.name(named) + sign + of
        found = {"type": "put_entry", "resource": self.name(kind), "action": action, "subject": subject}
        if condition:
            found["condition"] = {"name": "c", "context": self.pick([{"most": 1}] * 4 + [{"most": 1, "qos": 0}, {}])}
        return found | self.deadline()

    def deadline(self):
        return {"ttl": self.pick([5, 20])} if self.chance(0.12) else {}

    def holder(self, model):
        tokens = [f"token:{id}" for id in model.tokens]
        return self.pick([*USERS * 2, *GROUPS * 2, "thing:ann", "anyone", "authenticated", "role:default", *tokens])

    def a_grant(self, model, now):
        kind = self.pick(["doc", "doc", "folder", "folder", "topic", "topic", "group"])
        actions = self.some([*RELATIONS[kind], RELATIONS[kind][-1], "read"], 2)
        resource = self.pick([kind, *NAMES[kind], *FILTERS * (kind == "topic")])
        found = {"type": "grant", "subject": self.holder(model), "actions": actions, "resource": resource}
        if self.denies and self.chance(0.35):
            found |= {"type": "deny", "actions": ["*"] if self.chance(0.2) else actions}
        if self.chance(0.15):
            found |= {"resource": kind, "tags": ["x"]}
        if self.chance(0.15):
            found["condition"] = self.pick(CONDITIONS)
        if self.chance(0.05):
            found["starts_at"] = format_time(now + 5)
        return found | self.deadline()

    def a_member(self, model, now):
        member = self.pick([*USERS * 3, *GROUPS, "thing:ann", "role:default", *(f"token:{id}" for id in model.tokens)])
        group = self.pick([*GROUPS * 4, "role:default"])
        return {"type": "add_member", "group": group, "member": member} | self.deadline()

    def another(self, model, now):
        resource, user = self.pick(RESOURCES), self.pick(USERS)
        entry = {"resource": resource, "action": self.pick(RELATIONS[type_of(resource)]), "subject": self.holder(model)}
        labels = {"resource": resource, "tags": self.pick([["x"], ["x"], []])}
        return self.pick(
            [
                {"type": "update_resource" if resource in model.resources else "create_resource", **labels},
                {"type": "create_resource", **labels, "owners": [user] * self.chance(0.3)},
                {"type": "put_entry", **entry},
                {"type": "put_entry", **entry},
                {"type": "issue_token", **self.pick([{}, {"subject": user}]), **self.deadline()},
                {"type": "register_subject", "subject": user, "attributes": {"team": self.pick(["red", "blue"])}},
                {"type": "suspend_subject", "subject": user} if self.chance(0.3) else self.a_member(model, now),
            ]
        )

    def an_ending(self, model, now):
        def each(type, facts, *fields):
            return [{"type": type, **{name: it[name] for name in fields}} for it in facts]

        joined = [
            {"resource": it["group"], "action": "member", "subject": as_userset(it["member"])} for it in model.members
        ]
        found = each("remove_entry", model.tuples + model.entries + joined, "resource", "action", "subject")
        found += each("remove_member", model.members, "group", "member")
        found += each("revoke", model.grants, "subject", "resource")
        found += each("remove_deny", model.denies, "subject", "resource")
        found += [{"type": "resume_subject", "subject": it} for it in sorted(model.suspended)] * 3
        found += [{"type": "revoke_token", "id": id} for id in model.tokens]
        return self.pick(found or [self.opening(model, now)])

    def end_of_focus(self, model, now):
        return {"type": "delete_resource", "resource": self.name(self.focus)}

    def a_deletion(self, model, now):
        if self.chance(0.5):
            return {"type": "delete_subject", "subject": self.pick([*USERS, *GROUPS, "role:default"])}
        return {"type": "delete_resource", "resource": self.pick([*RESOURCES * 2, "group:g", "bot:b", "user:bob"])}
