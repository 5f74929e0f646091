"""Seeded random files for both brokers, from so few names that their lines often overlap."""

from tests.converters.mqtt.naive_emqx import Atom, Request

USERNAMES = ["ann", "bob", "a", "thing:lamp"]
CLIENT_IDS = ["c1", "c2", "b"]
ODD_USERNAMES = ["a/b", "ann+x", "#", "+", "$x"]
ODD_CLIENT_IDS = ["a/b", "c+1", "#", "+", "$x"]
ADDRESSES = ["10.0.0.1", "10.1.2.3", "127.0.0.1", "::1"]
BRIDGE_STATE = "$SYS/broker/connection/a/state"

_LEVELS = ["a", "a", "b", "b", "ann", "c1", "", "x y.z"]


def a_filter(rng, placeholders=(), wild=True):
    levels = [rng.choice(_LEVELS + ["+"] * 3 * wild) for _ in range(rng.choice([0, 1, 1, 2, 2, 3]))]
    if levels and placeholders and rng.random() < 0.6:
        levels[rng.randrange(len(levels))] = rng.choice(placeholders)
    if rng.random() < 0.15:
        levels[:1] = [rng.choice(["$SYS", "$x"])]
    if wild and rng.random() < 0.5 + 0.4 * (not levels):
        levels.append("#")
    return "/".join(levels) or "a"


def near(rng, filter, username, client_id, wild=False):
    """A topic, or if `wild` perhaps a filter, that this filter is likely to match."""
    for spellings, value in ((("%u", "${username}"), username), (("%c", "${clientid}", "${zone}"), client_id)):
        for each in spellings:
            filter = filter.replace(each, (value if rng.random() < 0.8 else None) or "bob")
    levels = []
    for level in filter.split("/"):
        if level == "#":
            levels += rng.choices(_LEVELS, k=rng.randrange(3))
        else:
            levels.append(rng.choice(_LEVELS) if "+" in level or "#" in level else level)
    if wild:
        levels = [it if rng.random() < 0.75 else "+" for it in levels]
        if rng.random() < 0.5:
            levels[rng.randrange(len(levels) + 1) :] = ["#"]
    return "/".join(levels) or "a"


def is_odd(username, client_id, conversion):
    """Whether a note of the result says that this client may get less."""
    has_placeholders = any("placeholder" in it for it in conversion.notes)
    unnamed_thing = username == "thing:lamp" and "or thing:" in " ".join(conversion.notes)
    return has_placeholders and (unnamed_thing or username in ODD_USERNAMES or client_id in ODD_CLIENT_IDS)


def a_client(rng):
    username = rng.choice([None, *USERNAMES] if rng.random() < 0.85 else ODD_USERNAMES)
    return username, rng.choice(CLIENT_IDS if rng.random() < 0.85 else ODD_CLIENT_IDS)


def acl_file(rng):
    """The text, and its filters."""
    lines, filters = [], []
    for _ in range(rng.randint(4, 16)):
        kind = rng.choice(["user", "topic", "topic", "topic", "pattern", "pattern"])
        if kind == "user":
            lines.append(f"user {rng.choice([*USERNAMES, 'ann+x', 'a/b'])}")
            continue
        filters.append(a_filter(rng, ["%u", "%c", "id-%c", "%u.%c"] if kind == "pattern" else ()))
        accesses = ["read ", "write ", "readwrite ", "deny ", *([] if " " in filters[-1] else [""])]
        lines.append(f"{kind} {rng.choice(accesses)}{filters[-1]}")
    return "\n".join(lines) + "\n", filters or ["#"]


def security_file(rng):
    """The JSON's value, without passwords, and its filters."""
    kinds = ["publishClientSend", "publishClientReceive", "subscribePattern"] * 2 + ["subscribeLiteral"]
    roles, groups = ["r1", "r2", "default", "guest"], ["g1", "g2", "clients"]

    def ranked(key, names, most):
        chosen = rng.sample(names, rng.randint(0, most))
        return [{key: it} | ({"priority": rng.randint(-1, 1)} if rng.random() < 0.7 else {}) for it in chosen]

    def acls():
        found = {}
        for _ in range(rng.randint(2, 8)):
            topic = a_filter(rng, ["%u"] if rng.random() < 0.02 else ())
            acl = {"acltype": rng.choice(kinds), "topic": topic, "allow": rng.random() < 0.65}
            found[acl["acltype"], topic] = acl | ({"priority": rng.randint(-1, 1)} if rng.random() < 0.7 else {})
        return list(found.values())

    def client(name):
        extra = rng.choice([{}] * 8 + [{"disabled": True}, {"clientid": "c1"}])
        return {"username": name, "roles": ranked("rolename", [*roles, "missing"], 3), **extra}

    file = {
        "clients": [client(it) for it in [*USERNAMES, "ann+x"]],
        "groups": [
            {"groupname": it, "roles": ranked("rolename", roles, 2), "clients": ranked("username", USERNAMES, 3)}
            for it in groups
        ],
        "roles": [{"rolename": it, "acls": acls()} for it in roles],
        "defaultACLAccess": {
            "publishClientSend": rng.random() < 0.3,
            "publishClientReceive": rng.random() < 0.7,
            "subscribe": rng.random() < 0.3,
            "unsubscribe": True,
        },
    }
    if rng.random() < 0.6:
        file["anonymousGroup"] = rng.choice(groups)
    return file, [acl["topic"] for role in file["roles"] for acl in role["acls"]]


def acl_conf(rng, version):
    """The rules as terms, and their filters."""
    filters = []
    placeholders = ["%u", "%c"] if version == 4 else ["${username}", "${clientid}", "id-${clientid}"]

    def who(depth=0):
        kind = rng.choice(["all", "user", "user", "client", "ipaddr", "ipaddrs", *["and", "or"] * (depth < 2)])
        networks = ["10.0.0.0/8", "10.1.2.0/24", "127.0.0.1", "::1"]
        if kind == "all":
            return Atom("all")
        if kind in ("and", "or"):
            return Atom(kind), [who(depth + 1) for _ in range(rng.choice([0, 2, 2, 2, 3]))]
        if kind in ("ipaddr", "ipaddrs"):
            return Atom(kind), rng.choice(networks) if kind == "ipaddr" else rng.sample(networks, 2)
        value = rng.choice(USERNAMES if kind == "user" else CLIENT_IDS)
        if version == 4:
            return Atom(kind), Atom("all") if rng.random() < 0.1 else value
        if rng.random() < 0.03:
            return rng.choice([(Atom("zone"), "default"), (Atom(kind), (Atom("re"), rng.choice(["^(?!a)", "^..$"])))])
        if rng.random() < 0.35:
            value = Atom("re"), rng.choice(["^a", "^ann$", "b", r"^c\d+$", "^(ann|bob)$", "^t.*p$", "^a|1$", "^[^a]+$"])
        return Atom(rng.choice([kind, {"user": "username", "client": "clientid"}[kind]])), value

    def action():
        kind = Atom(rng.choice(["publish", "subscribe", "pubsub" if version == 4 else "all"]))
        options = [(Atom("qos"), rng.choice([0, 1, [0, 1], [1, 2]])), (Atom("retain"), rng.random() < 0.5)]
        return (kind, rng.sample(options, rng.randint(1, 2))) if version == 5 and rng.random() < 0.3 else kind

    def topic():
        if rng.random() < 0.15:
            filters.append(a_filter(rng))
            return Atom("eq"), filters[-1]
        unknown = version == 5 and rng.random() < 0.02
        filters.append(a_filter(rng, ["${zone}"] if unknown else placeholders if rng.random() < 0.4 else ()))
        return filters[-1]

    rules = []
    for _ in range(rng.randint(2, 8)):
        topics = Atom("all") if version == 5 and rng.random() < 0.05 else [topic() for _ in range(rng.randint(1, 3))]
        rules.append((Atom(rng.choice(["allow", "deny"])), who(), action(), topics))
    if rng.random() < 0.6:
        rules.append((Atom(rng.choice(["allow", "deny"])), Atom("all")))
    return rules, filters or ["#"]


def a_request(rng, filters):
    username, client_id = a_client(rng)
    username = "é" if rng.random() < 0.03 else username
    action, filter = rng.choice(["publish", "subscribe"]), rng.choice([*filters, "$SYS/#"])
    topic = near(rng, filter, username, client_id, action == "subscribe" and rng.random() < 0.6)
    if action == "subscribe" and rng.random() < 0.15 and "%" not in filter and "${" not in filter:
        topic = filter
    if action == "subscribe" and rng.random() < 0.1:
        topic = f"$share/g/{topic}"
    retain = action == "publish" and rng.random() < 0.5
    return Request(username, action, topic, client_id, rng.choice(ADDRESSES), rng.randrange(3), retain)
