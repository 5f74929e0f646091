"""What a schema means, written from docs/modelling/schema.md with no code from the product.

For one caller it writes down a formula for every relation of every resource, and repeats them all until nothing moves.
"""

import json
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from tests.decision.naive import as_meant, counts, is_many
from tests.decision.naive_model import Model, seconds

FALSE, UNKNOWN, TRUE = range(3)
GROUP_TYPES = "group", "role"
IMPLIED_ROLES = "role:default", "role:guest"
LIST = ("list",)
"""The other expressions are ("is", relation), ("from", relation, link), and ("or" | "and" | "but not", *operands)."""
BODIES = {"qos <= most": lambda qos, most: qos <= most, "qos > most": lambda qos, most: qos > most}
"""Of the one condition, `c`."""


class Relation(NamedTuple):
    expression: tuple
    forms: tuple = ()
    """Its bracketed list, such as `user`, `user:*` and `group#member with c`."""

    def admits(self, subject, condition=None):
        form = form_of(subject)
        if condition is None:
            return form in self.forms
        conditional = {type_of(it) for it in self.forms if it.endswith(" with c")}
        return type_of(form) in conditional and form in {it.removesuffix(" with c") for it in self.forms}

    def written(self, part=None):
        match part or self.expression:
            case ("list",):
                return f"[{', '.join(self.forms)}]"
            case "is", relation:
                return relation
            case "from", relation, link:
                return f"{relation} from {link}"
            case operator, *operands:
                text = f" {operator} ".join(map(self.written, operands))
                return f"({text})" if part else text


@dataclass
class Schema:
    types: dict
    """By type and name, each `Relation`."""
    body: str

    def relation(self, resource, action):
        return self.types.get(type_of(resource), {}).get(action)

    @cached_property
    def text(self):
        lines = []
        for kind, relations in self.types.items():
            lines += [f"type {kind}", *["  relations"] * bool(relations)]
            lines += [f"    define {name}: {it.written()}" for name, it in relations.items()]
        return "\n".join([*lines, "condition c(qos: int, most: int) {", f"  {self.body}", "}"])

    @cached_property
    def keeps_members(self):
        def is_enough(part):
            return part == LIST or (part[0] == "or" and any(map(is_enough, part[1:])))

        return all(is_enough(it.expression) for kind in GROUP_TYPES if (it := self.relation(kind, "member")))

    @property
    def derives_members(self):
        return any(it.expression != LIST for kind in GROUP_TYPES if (it := self.relation(kind, "member")))

    @cached_property
    def cuts_both_ways(self):
        """Whether more of one list helps some `but not` to hold, and hinders some. Plain members aside."""
        found = set()
        for kind, name, part in self.parts():
            if part[0] == "but not":
                self.read(kind, name, part, True, found)
        both = [it[:2] for it in found if it[2:] == (LIST, True) and (*it[:3], False) in found]
        return any(name != "member" or self.types[kind][name].expression != LIST for kind, name in both)

    def parts(self):
        found = [(kind, name, it.expression) for kind, its in self.types.items() for name, it in its.items()]
        for kind, name, part in found:
            found += [(kind, name, it) for it in part[1:] if isinstance(it, tuple)]
        return found

    def read(self, kind, name, part, helps, found):
        """Add the parts that this one reads, and which way. Through grants, a list reads `member` of any group."""
        if (kind, name, part, helps) in found:
            return
        found.add((kind, name, part, helps))
        match part:
            case ("list",):
                usersets = [it.removesuffix(" with c").split("#") for it in self.types[kind][name].forms if "#" in it]
                below = [*usersets, *((it, "member") for it in GROUP_TYPES)]
            case "is", other:
                below = [(kind, other)]
            case "from", other, link:
                below = [(kind, link), *((type_of(it), other) for it in self.types[kind][link].forms)]
            case operator, *operands:
                below = []
                for number, each in enumerate(operands):
                    self.read(kind, name, each, helps != (operator == "but not" and number == 1), found)
        for each in below:
            if relation := self.relation(*each):
                self.read(*each, relation.expression, helps, found)


def type_of(name):
    return name.partition(":")[0].partition("#")[0].partition(" ")[0]


def form_of(subject):
    named, sign, relation = subject.partition("#")
    return subject if subject.endswith(":*") else type_of(named) + sign + relation


def is_group(name):
    return ":" in name and type_of(name) in GROUP_TYPES


def as_userset(member):
    return f"{member}#member" if is_group(member) else member


@dataclass
class SchemaModel(Model):
    """It follows events only."""

    schemas: dict = field(default_factory=dict)
    """Those that may be set, by their text."""
    text: str | None = None
    tuples: list = field(default_factory=list)

    @property
    def schema(self):
        return self.schemas.get(self.text)

    def after_event(self, type, data):
        is_tuple = type.endswith("tuple_put") or data.get("typed")
        model = self.copy() if is_tuple else super().after_event(type, data)
        key = {name: data.get(name) for name in ("resource", "action", "subject")}
        if is_tuple:
            terms = {"condition": data.get("condition"), "values": json.loads(data.get("context") or "{}")}
            model.tuples.append({**key, **terms, "until": seconds(data.get("expires_at"))})
        elif type == "acl.entry_removed":
            model.tuples = [it for it in model.tuples if not key.items() <= it.items()]
        elif type.startswith("schema."):
            model.text = json.loads(data["schema"].removeprefix("json:")) if type == "schema.set" else None
        return model


class Meaning:
    """Of one model for one caller. Without `denies`, it is what tells whom a group's denies bind.

    A formula is a value, ("holds", atom), ("lacks", atom), or ("or" | "and", *formulas). An atom is a resource and an
    action, or those and the right side of a `but not`.
    """

    def __init__(self, model, caller, denies=True):
        self.model, self.caller, self.schema = model, caller, model.schema
        self.denies = model.denies if denies else []
        self.tuples = [it for it in model.tuples if counts(it, caller.now)]
        self.members = [it for it in model.members if counts(it, caller.now)]
        self.formulas, self.values = {}, {}
        groups = {it["subject"] for it in self.denies if is_group(it["subject"])}
        if self.schema and groups:
            undenied = Meaning(model, caller, denies=False)
            groups = {it for it in groups if undenied.solved((it, "member")) != FALSE}
            self.caller = caller._replace(bound_as=caller.bound_as | groups)

    def permits(self, action, resource):
        if self.schema is None:
            return self.model.permits(self.caller, action, resource)
        if self.caller.who & self.model.suspended or self.refusing(resource := as_meant(action, resource), action):
            return False
        return self.value(resource, action) == TRUE

    def refusing(self, resource, action):
        return [it for it in self.denies if self.model.refuses(it, self.caller, action, resource)]

    def value(self, resource, action):
        """Of what a check asks."""
        if type_of(resource) == "topic" and action != "subscribe" and ":" in resource and is_many(resource):
            return FALSE
        if action == "member" and not self.schema.relation(resource, action):
            return self.solved((resource, action, LIST))
        return self.solved((resource, action))

    def solved(self, atom):
        """The well-founded model: what is surely true and what may be, each worked out against the other."""
        if atom not in self.values:
            self.ground(atom)
            undecided, true = [it for it in self.formulas if it not in self.values], set()
            while True:
                possible = self.least(undecided, UNKNOWN, true)
                before, true = true, self.least(undecided, TRUE, possible)
                if true == before:
                    break
            self.values |= {it: (it in true) + (it in possible) for it in undecided}
        return self.values[atom]

    def least(self, atoms, enough, against):
        def holds(formula):
            match formula:
                case int():
                    return formula >= enough
                case "holds", atom:
                    return self.values[atom] >= enough if atom in self.values else atom in found
                case "lacks", atom:
                    return TRUE - self.values[atom] >= enough if atom in self.values else atom not in against
                case operator, *parts:
                    return (any if operator == "or" else all)(map(holds, parts))

        found = set()
        while more := {it for it in atoms if it not in found and holds(self.formulas[it])}:
            found |= more
        return found

    def ground(self, atom, sense="holds"):
        if atom not in self.formulas:
            self.formulas[atom] = None
            self.formulas[atom] = self.of_part(*atom) if atom[2:] else self.of_relation(*atom)
        return sense, atom

    def of_relation(self, resource, action):
        relation, makes_members = self.schema.relation(resource, action), action == "member" and is_group(resource)
        if self.caller.userset == f"{resource}#{action}":
            formula = TRUE
        elif relation:
            formula = self.of_part(resource, action, relation.expression)
        else:
            formula = self.of_members(resource, None) if makes_members else self.of_rules(resource, action)
        return ("and", formula, UNKNOWN) if not makes_members and self.refusing(resource, action) else formula

    def of_part(self, resource, action, part):
        match part:
            case ("list",):
                relation = self.schema.relation(resource, action)
                if relation is None:
                    return self.of_rules(resource, action)
                tuples = [("and", terms, self.of_subject(it)) for it, terms in self.admitted(resource, action)]
                if action == "member" and type_of(resource) in GROUP_TYPES:
                    return "or", self.of_members(resource, relation), *tuples
                return "or", self.of_rules(resource, action), *tuples
            case "is", other:
                return self.ground((resource, other))
            case "from", other, link:
                linked = [it for it in self.admitted(resource, link) if self.schema.relation(it[0], other)]
                return "or", *(("and", terms, self.ground((it, other))) for it, terms in linked)
            case "but not", base, excluded:
                by_one_name = UNKNOWN if is_many(resource) or resource.startswith("topic:$") else TRUE
                lacks = self.ground((resource, action, excluded), "lacks")
                return "and", self.of_part(resource, action, base), lacks, by_one_name
            case operator, *operands:
                return operator, *(self.of_part(resource, action, it) for it in operands)

    def admitted(self, resource, action):
        """The subject of each tuple that counts, and the value of its condition."""
        relation = self.schema.relation(resource, action)
        found = [it for it in self.tuples if (it["resource"], it["action"]) == (resource, action)]
        return [(it["subject"], self.of_terms(it)) for it in found if relation.admits(it["subject"], it["condition"])]

    def of_terms(self, held):
        values = {**(self.caller.context or {}), **held["values"]}
        if held["condition"] is None:
            return TRUE
        if not values.keys() >= {"qos", "most"}:
            return UNKNOWN
        return TRUE * BODIES[self.schema.body](int(values["qos"]), values["most"])

    def of_subject(self, subject):
        if "#" in subject:
            return self.ground(tuple(subject.split("#")))
        name = None if self.caller.userset else self.caller.identity
        return TRUE * (name is not None and subject in (name, f"{type_of(name)}:*"))

    def of_members(self, group, relation):
        found = []
        for member in (it["member"] for it in self.members if it["group"] == group):
            has_no_tuple = member in IMPLIED_ROLES or member.startswith("token:")
            if relation is None or has_no_tuple or relation.admits(as_userset(member)):
                found.append(TRUE * (member in self.caller.own and (member in IMPLIED_ROLES or not is_group(member))))
                found += [self.ground((member, "member"))] if is_group(member) else []
        return "or", *found

    def of_rules(self, resource, action):
        model, caller = self.model, self.caller
        found = [(it, True) for it in model.entries if (it["resource"], it["action"]) == (resource, action)]
        grants = [it for it in model.grants if action in it["actions"] and model.covers(it, resource, caller)]
        found += [(it, model.condition_of(it, caller, resource)) for it in grants]
        values = {True: TRUE, None: UNKNOWN, False: FALSE}
        live = [(it["subject"], values[outcome]) for it, outcome in found if counts(it, caller.now)]
        return "or", *(("and", self.of_holder(subject), value) for subject, value in live)

    def of_holder(self, subject):
        if subject in (self.caller.who if self.schema.keeps_members else self.caller.own):
            return TRUE
        return self.ground((subject, "member")) if is_group(subject) else FALSE
