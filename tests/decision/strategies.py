"""The commands that random histories are made of, and the questions that they are asked."""

import itertools

from hypothesis import strategies as st

from tests.decision.naive_conditions import TWINS

USERS = ["user:ann", "user:bob"]
GROUPS = ["group:g", "group:h", "role:r", "role:default"]
TOKENS = ["token:0", "token:1"]
"""Stand for the latest two tokens that were issued."""
MEMBERS = [*USERS, "thing:ann", *GROUPS, *TOKENS]
BROAD = ["anyone", "authenticated", "role:guest"]
SUBJECTS = [*MEMBERS, *BROAD]
ACTIONS = ["subscribe", "publish"]
SINGLE = ["topic:a", "topic:a/b", "topic:$SYS/a", "doc:1", "path:/a/b"]
TYPES = ["topic", "doc", "path"]
PATTERNS = ["topic:#", "topic:a/#", "topic:+/b", "topic:$SYS/#", "topic:${user}/#", "topic:${thing}/b"]
PATTERNS += ["topic:${client}/#", "topic:a/${client}"]
PATTERNS += ["path:/**", "path:/a/*", "path:/**/b", "path:/${user}-*/**", "path:/${client}/b"]
ASKED = [*SINGLE, "topic:a/+", "topic:a/#", "topic:#", "topic:ann/b", "doc", "path:/a", "path:/ann-x/b"]
TARGETS = [
    *itertools.product(ACTIONS, ASKED),
    *(("manage_acl", resource) for resource in SINGLE[::3]),
    *(("subscribe", it) for it in ("topic:$share/g/a/+", "topic:$queue/a/b", "topic:a/p", "path:/A/b", "path:/a/b/")),
    ("HEAD", "path:/%61/b"),
]

one_of = st.sampled_from


def command(type, optional=None, **fields):
    return st.fixed_dictionaries({"type": st.just(type), **fields}, optional=optional)


def seldom(values):
    return one_of([None] * (2 * len(values)) + list(values))


tags = st.lists(one_of(["x", "y"]), unique=True)
attributes = one_of([{}, {"team": "red"}, {"team": "blue"}])
ttls = one_of([None, None, 0, 5, 20])
entries = {"resource": one_of(SINGLE), "action": one_of(ACTIONS), "subject": one_of(SUBJECTS)}
terms = {"ttl": ttls, "starts_at": seldom([-5, 5, 15]), "condition": seldom(TWINS), "merge": st.booleans()}
"""A start is in seconds from the time of sending."""
allowed = one_of([ACTIONS, ["subscribe"], ["publish", "HEAD"], ["presence"], [*ACTIONS, "presence", "HEAD"]])
denied = one_of([["*"], ["subscribe"], ["subscribe", "get"], ["publish", "manage_acl"], ["presence", "Publish"]])
anywhere = one_of(SINGLE + TYPES + PATTERNS)

grant = command("grant", subject=one_of(SUBJECTS), actions=allowed, resource=anywhere, **terms)
wide_grant = command(
    "grant",
    subject=one_of([*BROAD, *GROUPS]),
    actions=st.just([*ACTIONS, "presence", "HEAD"]),
    resource=one_of([*TYPES, "topic:#", "topic:$queue/#", "path:/**"]),
)
deny = command("deny", subject=one_of(SUBJECTS), actions=denied, resource=anywhere, **terms)
on_tags = {"subject": one_of(SUBJECTS), "resource": one_of(TYPES), "tags": tags, **terms}
by_tags = command("grant", actions=allowed, **on_tags) | command("deny", actions=denied, **on_tags)
owner = one_of([*USERS, "group:g"])
described = {"resource": one_of(SINGLE), "tags": tags, "attributes": attributes}
create = command("create_resource", owners=st.lists(owner, unique=True, max_size=2), **described)
issue = command("issue_token", {"subject": one_of(USERS)}, ttl=ttls)
add_member = command("add_member", group=one_of(GROUPS), member=one_of(MEMBERS), ttl=ttls)
register = command("register_subject", subject=one_of([*USERS, "thing:ann"]), attributes=attributes)
openings = st.one_of(grant, deny, by_tags, create, issue, add_member, register)
commands = st.one_of(
    openings,
    command("put_entry", **entries, ttl=ttls),
    command("remove_entry", **entries),
    command("set_trigger", enabled=one_of([True, True, False])),
    command("update_resource", **described),
    command("update_subject", subject=one_of(USERS), attributes=attributes),
    command("set_owners", resource=one_of(SINGLE), owners=st.lists(owner, unique=True, min_size=1, max_size=2)),
    command("delete_resource", resource=one_of(SINGLE)),
    command("remove_member", group=one_of(GROUPS), member=one_of(MEMBERS)),
    command("revoke_token", id=one_of(TOKENS)),
    command("suspend_subject", subject=one_of([*USERS, "thing:ann", *TOKENS])),
    command("resume_subject", subject=one_of([*USERS, *TOKENS])),
    command("delete_subject", subject=one_of([*USERS, *GROUPS])),
)
undoings = st.fixed_dictionaries({"on_conflict": one_of(["refuse", "skip"]), "limit": one_of([1, 1_000])})


def changes_to(model):
    """Commands on what exists, by kind. Random names would seldom hit."""
    found = {}

    def add(type, **fields):
        found.setdefault(type, []).append({"type": type, **fields})

    for it in model.members:
        add("remove_member", group=it["group"], member=it["member"])
        add("add_member", group=it["group"], member=it["member"], ttl=0 if it["until"] else 5)
        if not it["member"].startswith("token:"):
            add("delete_subject", subject=it["member"])
    for it in model.entries:
        add("remove_entry", **{name: it[name] for name in entries})
    for resource in model.resources:
        add("put_entry", resource=resource, action="publish", subject="authenticated", ttl=5)
        add("set_owners", resource=resource, owners=["user:bob"])
        add("delete_resource", resource=resource)
    for subject in [*USERS, "thing:ann", *(f"token:{id}" for id in model.tokens)]:
        add("suspend_subject", subject=subject)
    for subject in model.registered:
        add("update_subject", subject=subject, attributes={} if model.registered[subject] else {"team": "red"})
    add("set_trigger", enabled=not model.trigger)
    for subject in sorted(model.suspended):
        add("resume_subject", subject=subject)
    for put, remove, rules in ("grant", "revoke", model.grants), ("deny", "remove_deny", model.denies):
        for it in rules:
            place = {"subject": it["subject"], "resource": it["resource"]}
            add(remove, **place)
            place["tags"] = None if it["tags"] is None else sorted(it["tags"])
            add(remove, **place, actions=["publish"])
            add(put, **place, actions=["publish"], merge=True)
            add(put, **place, actions=["subscribe"], merge=True, ttl=5)
            add(put, **place, actions=ACTIONS, condition="context.qos <= 1")
            add(put, **place, actions=ACTIONS, starts_at=5)
    return list(found.values())
