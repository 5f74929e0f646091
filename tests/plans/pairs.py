"""Seeded random pairs of files, and the decision function's word at every position between them."""

import random
from itertools import product

from projections.decision import decide
from projections.past.log_ranges import pages
from projections.questions import ask
from projections.views.app_view import AppView
from tests.plans.files import applied, apply, deny, entry, grant, member, planned, resource, schema

USERS = ["user:a", "user:b", "user:c"]
GROUPS = ["group:g", "group:h", "role:r"]
DOCS = ["doc:1", "doc:2", "doc:3"]
ACTIONS = ["read", "write"]
TAGS = [[], ["x"], ["y"], ["x", "y"]]
CONDITIONS = ["context.n > 0", "context.n < 1", "'x' in resource.tags", "!('y' in resource.tags)"]
_TYPES = """
type user
type group
  relations
    define member: [user, group#member]
type doc
  relations
    define parent: [doc]
    define blocked: [user, group#member]%s
    define write: [user, group#member]%s
    define read: %s
"""
SCHEMAS = [
    _TYPES % ("", "", "[user, user:*, group#member] or write or read from parent"),
    _TYPES % ("", "", "([user, user:*, group#member] or write) but not blocked"),
    _TYPES % (" or blocked from parent", " but not blocked", "[user, user:*, group#member] but not write"),
]
QUESTIONS = [
    *product([*USERS, "user:other", None], [*ACTIONS, "owner", "blocked"], [*DOCS, "doc:other"]),
    *product([*USERS, None], ["publish"], ["topic:a/b", "topic:$SYS/b"]),
    *product(USERS, ["member"], GROUPS[:2]),
]


def _rule(random, kind, conditions):
    subject, terms = random.choice([*USERS, *GROUPS, *GROUPS, "anyone"]), {}
    place = random.choice([*DOCS, "doc", "doc", "doc", "topic:a/#", "topic:$SYS/#"])
    if place == "doc" and random.random() < 0.6:
        terms["tags"] = random.choice(TAGS[1:])
    if conditions and random.random() < 0.3:
        terms["condition"] = random.choice(CONDITIONS)
    if random.random() < 0.1:
        terms["starts_at"] = "2099-01-01T00:00:00Z"
    actions = ["publish"] if place.startswith("topic") else random.sample([*ACTIONS, "blocked"], random.randint(1, 2))
    return {**kind(subject, place, **terms), "actions": actions}


def _commands(random, has, count):
    found = [_rule(random, grant, "conditions" in has) for _ in range(2 * count)]
    found += [_rule(random, deny, "conditions" in has) for _ in range(count if "denies" in has else 0)]
    for name in random.sample(DOCS, random.randint(1, 3)):
        found.append(resource(name, tags=random.choice(TAGS), owners=random.sample(USERS, random.random() < 0.2)))
    for _ in range(count):
        found.append(member(random.choice(GROUPS), random.choice(USERS)))
        found.append(entry(random.choice(USERS), random.choice(DOCS), random.choice([*ACTIONS, "blocked"])))
    found.append(member(*random.sample(GROUPS, 2)))
    if "schema" in has:
        found.append(
            entry(f"{random.choice(GROUPS[:2])}#member", random.choice(DOCS), random.choice([*ACTIONS, "blocked"]))
        )
        found.append(entry(*random.sample(DOCS, 2), "parent"))
    return found


def _file(commands, text):
    """One command for each thing, without those that would be refused."""
    keys = "type", "subject", "resource", "action", "group", "member"
    unique = {(*map(it.get, keys), str(it.get("tags")) * (it["type"] != "create_resource")): it for it in commands}
    created = [it for it in unique.values() if it["type"] == "create_resource"]
    nested = [it for it in unique.values() if it.get("member") in GROUPS][:-1]

    def is_valid(it):
        if it["type"] != "put_entry" or text:
            return it not in created and it not in nested
        return it["subject"] in USERS and any(each["resource"] == it["resource"] for each in created)

    return [*([schema(text)] if text else []), *created, *filter(is_valid, unique.values())]


def files_of(seed):
    """The second has a random share of the first, so that some pairs differ in only a few things."""
    rng = random.Random(seed)
    has = {it for it, odds in (("denies", 0.75), ("conditions", 0.5), ("schema", 0.4)) if rng.random() < odds}
    texts = [rng.choice([*SCHEMAS, None]) if "schema" in has else None]
    texts.append(rng.choice([*SCHEMAS, None]) if "schema" in has and rng.random() < 0.5 else texts[0])
    old, share = _commands(rng, has, rng.randint(2, 6)), rng.choice([0.15, 0.4, 0.9])
    new = [it for it in old if rng.random() > share] + [it for it in _commands(rng, has, 4) if rng.random() < share]
    for number, it in enumerate(new):
        if it["type"] in ("grant", "deny") and it["resource"].startswith("doc") and rng.random() < share / 2:
            other = _rule(rng, grant, "conditions" in has)
            kept = {field: it[field] for field in ("type", "subject", "resource", "tags") if field in it}
            new[number] = {**{field: other[field] for field in other.keys() - {"tags"}}, **kept}
    at_run_time = [_rule(rng, rng.choice([grant, deny]) if "denies" in has else grant, False) for _ in range(2)]
    return _file(old, texts[0]), _file(new, texts[1]), at_run_time, rng.choice([1, 3, 1000])


ASKED = {(*question, n): ask(*question, context={"n": n}) for question in QUESTIONS for n in (0, 1)}


def allowed(view, now):
    return {words for words, question in ASKED.items() if decide(view, question, now) is not None}


async def check_pair(api, seed):
    old, new, at_run_time, part_size = files_of(seed)
    app, node = await api.create_app(f"seed-{seed}"), api.node
    await applied(app, *old)
    (await app.send(*at_run_time)).ok()
    plan = await planned(app, *new)
    done = (await apply(app, *new, plan=plan, take_over=True, part_size=part_size)).ok()
    assert (await planned(app, *new))["changes"] == [], seed
    view, states = AppView(app.id), []
    async for records in pages(node.store, app.id, 0, done["position"]):
        for event in (record.event() for record in records):
            if event.position in done["transactions"]:
                assert not any(it.note for it in view.denies.values()), (seed, "a hold outlasts its transaction")
            if event.position > done["since"]:
                states.append((event, allowed(view, node.now())))
            view.apply(event)
    last = allowed(view, node.now())
    first = states[0][1] if states else last
    for event, before in states:
        assert before <= first | last, (seed, f"before {event.TOPIC} {event.key}", before - first - last)
    assert bool(last - first) <= bool(plan["access"]["gained"]), (seed, last - first)
    assert bool(first - last) <= bool(plan["access"]["lost"]), (seed, first - last)
    if len(done["transactions"]) == 1:
        undone = (await app.post("revert", {"transaction": done["transactions"][0]})).ok()
        assert allowed(node.views.app(app.id), node.now()) == first, (seed, undone["skipped"])
    return any(getattr(event, "note", None) for event, _ in states)
