"""Casbin models, seeded policies for them, and both sides of the comparison."""

import random
import re
from collections import Counter
from typing import NamedTuple
from urllib.parse import quote

import casbin
from casbin.persist.adapter import load_policy_line

from grantlog.rules_file.reader import read
from projections.decision import decide
from projections.questions import ask
from projections.rules_file.building import build
from service.converters.casbin.converter import convert
from service.converters.source import Source

NOW = 1_800_000_000
ALLOW = "some(where (p.eft == allow))"
NOT_DENY = "!some(where (p.eft == deny))"
BOTH = f"{ALLOW} && {NOT_DENY}"
PRIORITY = "priority(p.eft) || deny"

EQUAL = "r.obj == p.obj && r.act == p.act"
ANY_ACTION = '(r.act == p.act || p.act == "*")'
METHODS = ["GET", "POST", "HEAD", "DELETE"]

REQUESTS = 60
NAMES = ["ann", "Ann", "bob", "admin", "default", "guest", "admin@d1", "ann-2", "anyone", "é b", "*", ""]
WORDS = {
    "sub": NAMES,
    "obj": ["data1", "data2", "Data1", "topic:a/#", "a b", "*"],
    "act": ["read", "write", "Read", "other", "read all", "read%20all", "manage_acl", "*"],
    "dom": ["d1", "d2", "D1", "d1/x", 'a"b', "*"],
}
SEGMENTS = ["a", "a", "a", "b", "ab", "A", "a.b", "${user}", "a b", "%41", "é"]


class Kind(NamedTuple):
    matcher: str
    request: str = "sub, obj, act"
    roles: str = ""
    effect: str = ALLOW
    wildcards: tuple = ()
    """What the segments of a policy's paths may be too. With none, its objects are words."""
    actions: tuple = ()
    objects: tuple = ()
    exact: float = 0.9
    """At least this share of policies must convert exactly."""
    first: str = ""

    @property
    def fields(self):
        return self.request.split(", ")

    @property
    def policy(self):
        return [*filter(None, [self.first]), *self.fields, *["eft"] * (self.effect != ALLOW)]

    @property
    def text(self):
        roles = f"[role_definition]\n{self.roles}\n" if self.roles else ""
        return (
            f"[request_definition]\nr = {self.request}\n[policy_definition]\np = {', '.join(self.policy)}\n{roles}"
            f"[policy_effect]\ne = {self.effect}\n[matchers]\nm = {self.matcher}\n"
        )


G, IN_DOMAINS = "g = _, _", {"request": "sub, dom, obj, act", "roles": "g = _, _, _"}
RBAC = f"g(r.sub, p.sub) && {EQUAL}"
KEY_MATCH = f"g(r.sub, p.sub) && keyMatch(r.obj, p.obj) && {ANY_ACTION}"
KEY_MATCH2 = "regexMatch(r.act, p.act) && keyMatch2(r.obj, p.obj) && g(r.sub, p.sub)"
STARS = {"wildcards": ("*", "*", "a*", "a.*", "*b", ":id", "a?"), "actions": (*METHODS, "*")}
PARAMETERS = {
    "wildcards": ("*", "*", ":id", ":id", "a:id", ":id.b", "a+", "(a|b)", "[ab]b", "a*", "{id}"),
    "actions": (*METHODS, "(GET)|(POST)", "GET|HEAD", ".*", "^(POST|DELETE)$", "P.*"),
}
KINDS = {
    "acl": Kind(f"r.sub == p.sub && {EQUAL}"),
    "superuser": Kind(f"p.sub == r.sub && {EQUAL} || r.sub == 'admin'"),
    "without users": Kind(EQUAL, "obj, act"),
    "without resources": Kind("r.sub == p.sub && r.act == p.act", "sub, act"),
    "without actions": Kind("g(r.sub, p.sub) && r.obj == p.obj", "sub, obj", G),
    "rbac": Kind(RBAC, roles=G),
    "a super role and open objects": Kind(f"{RBAC} || g(r.sub, 'admin') || r.obj in ('data1', 'a b')", roles=G),
    "resource roles": Kind("g(r.sub, p.sub) && g2(r.obj, p.obj) && r.act == p.act", roles=f"{G}\ng2 = _, _"),
    "domains": Kind(f"g(r.sub, p.sub, r.dom) && r.dom == p.dom && {EQUAL}", **IN_DOMAINS),
    "any domain": Kind(f"g(r.sub, p.sub, r.dom) && keyMatch(r.dom, p.dom) && {EQUAL}", **IN_DOMAINS, effect=BOTH),
    "wildcards": Kind(f"keyMatch(r.sub, p.sub) && keyMatch(r.obj, p.obj) && {ANY_ACTION}", effect=BOTH),
    "allow and deny": Kind(RBAC, roles=G, effect=BOTH),
    "deny of a superuser": Kind(f"{RBAC} || r.sub == 'ann'", roles=G, effect=BOTH),
    "deny override": Kind(RBAC, roles=G, effect=NOT_DENY),
    "priority": Kind(f"g(r.sub, p.sub) && keyMatch(r.obj, p.obj) && {ANY_ACTION}", roles=G, effect=PRIORITY, exact=0.7),
    "numbered priority": Kind(RBAC, roles=G, effect=PRIORITY, first="priority", exact=0.7),
    "keyMatch": Kind(KEY_MATCH, roles=G, **STARS),
    "keyMatch2": Kind(KEY_MATCH2, roles=G, **PARAMETERS, exact=0.55),
    "keyMatch3": Kind(KEY_MATCH2.replace("keyMatch2", "keyMatch3"), roles=G, **PARAMETERS, exact=0.55),
    "keyMatch with denies": Kind(KEY_MATCH, roles=G, effect=BOTH, **STARS, exact=0.3),
    "keyMatch2 with denies": Kind(KEY_MATCH2, roles=G, effect=NOT_DENY, **PARAMETERS, exact=0.15),
    "plain paths with denies": Kind(RBAC, roles=G, effect=BOTH, wildcards=("a",), actions=METHODS, exact=0.5),
    "expressions": Kind(
        "r.sub == p.sub && regexMatch(r.obj, p.obj) && regexMatch(r.act, p.act)",
        effect=BOTH,
        objects=("data1", "^data[12]$", "^.ata", r"^data\d$", "ata", "^(a b|data2)$", "(?i)data1", "^b/|^d", ".*"),
        actions=("read", "^read$", "^(read|write)$", ".*", "^.ead$", "(?i)read"),
        exact=0,
    ),
}


def policy_of(kind, seed):
    """Its text, and requests near to it. Each policy draws on a few names, so that its lines meet."""
    rng = random.Random(seed)
    pools = {field: rng.sample(words, 4 if field == "sub" else 3) for field, words in WORDS.items()}
    if kind.wildcards:
        pools["obj"] = [_path(rng, kind.wildcards) for _ in range(4)]
    for field, own in (("act", kind.actions), ("obj", kind.objects)):
        pools[field] = rng.sample(own, 3) if own else pools[field]
    pools |= {"eft": ["allow"] * 6 + ["deny"] * 4 + ["Deny"], "priority": ["1", "2", "10"]}
    lines = []
    for _ in range(rng.choice([0, 3, 4, 5, 6, 8])):
        fresh = ["p", *(rng.choice(pools[it]) for it in kind.policy)]
        lines.append([rng.choice(pair) for pair in zip(fresh, rng.choice([fresh, *lines]), strict=True)])
    links = []
    for name, signs in re.findall(r"(g2?) = (.*)", kind.roles):
        fields = ["sub" if name == "g" else "obj"] * 2 + ["dom"] * (signs.count("_") - 2)
        links += [[name, *(rng.choice(pools[it]) for it in fields)] for _ in range(rng.randrange(6))]
    asked = {field: [*pools[field], "stranger"] for field in WORDS}
    if kind.wildcards:
        asked["act"] = METHODS
    elif kind.objects:
        asked["obj"], asked["act"] = [*WORDS["obj"], "data12", "data٣", "b/a"], [*WORDS["act"], "reader", "unread"]
    requests = []
    for _ in range(REQUESTS):
        line = dict(zip(kind.policy, rng.choice(lines)[1:], strict=True)) if lines else {}
        near = {
            it: line[it] if line.get(it) in asked[it] and rng.random() < 0.7 else rng.choice(asked[it]) for it in WORDS
        }
        if kind.wildcards:
            near["obj"] = _near(rng, line.get("obj") or rng.choice(pools["obj"]))
        requests.append(tuple(near[it] for it in kind.fields))
    return "".join(", ".join(line) + "\n" for line in lines + links), list(dict.fromkeys(requests))


def _path(rng, wildcards):
    if rng.random() < 0.05 and "*" in wildcards and "{id}" not in wildcards:
        return "*"
    segments = [
        rng.choice(wildcards if rng.random() < 0.4 else SEGMENTS) for _ in range(rng.choice([0, 1, 1, 2, 2, 3]))
    ]
    return "/" + "/".join(segments) + "/" * (bool(segments) and rng.random() < 0.2)


def _near(rng, pattern):
    while True:
        path = re.sub(
            r"\*|:[^/]+|\{id\}|\(a\|b\)|\[ab\]|[.+?]",
            lambda found: rng.choice([found[0], "", "a", "b", "/", "a/b", "ann"]),
            pattern,
        )
        path = rng.choice([*[path] * 4, f"{path}/", f"{path}/a", f"{path}b", path.upper(), path.rpartition("/")[0]])
        if path and not re.search(r"//|/\.\.?(/|$)", path):
            return path


def enforcer_of(model, policy):
    class Lines(casbin.persist.Adapter):
        def load_policy(self, into):
            for line in policy.splitlines():
                load_policy_line(line.strip(), into)

    return casbin.Enforcer(casbin.Enforcer.new_model(text=model), Lines())


def checks_by(header):
    """From a request's values by field to the arguments of a check, by nothing but what the result says at its top."""
    said = " ".join(header.split())

    def field(pattern):
        return found[1].lower() if (found := re.search(pattern, said)) else None

    subject, target = field(r"subject user:(\w+)"), field(r"object:([A-Z_0-9]+)")
    action = field(r"action (\w+)(?: in lower case|, as one of)")
    listed = re.search(r"as one of: (.*)\. Ask for any other as (\S+)\.", said)
    renamed = {it.partition(" for ")[2][1:-1] or it: it.split()[0] for it in listed[1].split(", ")} if listed else {}

    def check(values):
        name = values.get(target)
        if action is None:
            verb = re.search(r" action (\S+)", said)[1]
        else:
            verb = renamed.get(values[action], listed[2]) if listed else values[action].lower()
        if name is None:
            resource = "object"
        else:
            resource = f"path:{quote(name)}" if "resource path:" in said and name[0] == "/" else f"object:{name}"
        context = {it: values[it] for it in re.findall(r'"(\w+)": ', said)}
        return f"user:{values[subject]}" if values.get(subject) else None, verb, resource, context

    return check


def converted(model, policy):
    return convert(Source("policy.csv", policy), Source("model.conf", model))


def grantlog_of(conversion, fields):
    """Answers a Casbin request with the real decision function, from the result as it is printed."""
    app, check = build(read(conversion.text()).rules, NOW, warn=False).app, checks_by(conversion.comments[()])

    def allows(*request):
        subject, action, resource, context = check(dict(zip(fields, request, strict=True)))
        return decide(app, ask(subject, action, resource, context=context), NOW) is not None

    return allows


def compare(kind, seeds, spoil=lambda conversion: conversion):
    """Fails if a result allows more than pycasbin, or claims to be exact and allows less. Gives what it counted."""
    seen = Counter()
    for seed in seeds:
        policy, requests = policy_of(kind, seed)
        conversion = spoil(converted(kind.text, policy))
        theirs, ours = enforcer_of(kind.text, policy).enforce, grantlog_of(conversion, kind.fields)
        seen["exact"] += not conversion.losses
        for request in requests:
            wanted, given = theirs(*request), ours(*request)
            assert wanted or not given, f"wider for {request}, seed {seed}:\n{policy}\n{conversion.text()}"
            assert given or not wanted or conversion.losses, f"narrower for {request}, seed {seed}:\n{policy}"
            seen[wanted] += 1
    return seen
