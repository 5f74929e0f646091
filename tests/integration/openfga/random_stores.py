"""Small random models and tuples, with every operator, usersets, wildcards and conditions."""

import random
from typing import NamedTuple

from grantlog.domain.refusals import Invalid
from grantlog.schema.parser import parse

USERS = ["user:ann", "user:bob", "user:cy"]
# Groups and roles are special to Grantlog, as are these two roles, and topics.
IDS = {
    "group": ["a", "b", "c"],
    "role": ["default", "guest", "c"],
    "topic": ["a", "b", "c"],
    "doc": ["a", "b", "c"],
}
RELATIONS = {"group": ["member", "admin"], "role": ["member"], "topic": ["view", "unsubscribe"]}
RELATIONS["doc"] = ["own", "edit", "view"]
USERSETS = [(kind, relation) for kind, relations in RELATIONS.items() for relation in relations]
CONDITION = "condition below(x: int, most: int) {\n  x < most\n}\n"


class RandomStore(NamedTuple):
    model: str
    tuples: list


def objects_of(kind):
    return [f"{kind}:{it}" for it in IDS[kind]]


def random_store(seed, cyclic):
    """Unless `cyclic`, a tuple leads only to an object that sorts after its own.

    With cycles, `but not` subtracts only a plain list: OpenFGA's answer to a cycle there depends on its strategy.
    """
    rng = random.Random(seed)
    while True:
        model, admitted = _model(rng, cyclic)
        try:
            parse(model)
        except Invalid:
            continue
        return RandomStore(model, _tuples(rng, admitted, cyclic))


def _model(rng, cyclic):
    lines, admitted = ["model", "  schema 1.1", "type user"], {}

    def bracket(place, forms):
        listed = admitted[place] = [(it, rng.random() < 0.2) for it in forms]
        return f"[{', '.join(it + ' with below' * conditional for it, conditional in listed)}]"

    def expression(place, others, depth, is_first):
        if depth and rng.random() < 0.6:
            operator = rng.choice(["or", "or", "and", "but not"])
            count = 2 if operator == "but not" else rng.choice([2, 2, 3])
            parts = [expression(place, others, depth - 1, is_first and not it) for it in range(count)]
            if cyclic and operator == "but not":
                parts[1] = "banned"
            text = f" {operator} ".join(parts)
            return text if depth == 2 else f"({text})"
        if is_first and rng.random() < 0.85:
            usersets = [f"{kind}#{relation}" for kind, relation in USERSETS if rng.random() < 0.15]
            usual = [it for it, chance in [("user:*", 0.3), ("group#member", 0.4)] if rng.random() < chance]
            return bracket(place, dict.fromkeys(["user", *usual, *usersets]))
        return rng.choice(others)

    for kind, relations in RELATIONS.items():
        parents = rng.sample(sorted(RELATIONS), 2)
        lines += [f"type {kind}", "  relations", f"    define parent: {bracket((kind, 'parent'), parents)}"]
        lines += [f"    define banned: {bracket((kind, 'banned'), ['user'])}"] if cyclic else []
        linked = [f"{it} from parent" for parent in parents for it in RELATIONS[parent]]
        for index, relation in enumerate(relations):
            others = [*relations[:index] * 3, *linked]
            lines.append(f"    define {relation}: {expression((kind, relation), others, 2, True)}")
    return "\n".join([*lines, CONDITION]), admitted


def _tuples(rng, admitted, cyclic):
    found = {}
    # OpenFGA's engine takes exponential time on dense cycles.
    for _ in range(45 if cyclic else 90):
        (kind, relation), listed = rng.choice(list(admitted.items()))
        (form, conditional), resource = rng.choice(listed), rng.choice(objects_of(kind))
        named, mark, of = form.partition("#")
        user = form if form == "user:*" else rng.choice(USERS if form == "user" else objects_of(named)) + mark + of
        if user != f"{resource}#{relation}" and (cyclic or user.partition("#")[0] > resource):
            condition = {"condition": {"name": "below", "context": {"most": rng.choice([1, 3, 3])}}}
            key = {"user": user, "relation": relation, "object": resource}
            found[user, relation, resource] = key | condition if conditional else key
    return list(found.values())
