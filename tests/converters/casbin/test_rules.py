"""What particular policies become, and which of their lines are named."""

import pytest

from projections.decision import decide
from projections.questions import ask
from projections.rules_file.building import build
from tests.converters.casbin.policies import BOTH, KINDS, RBAC, G, Kind, converted, grantlog_of


def result(name, policy):
    kind = KINDS.get(name, name)
    conversion = converted(kind.text, policy)
    return conversion, grantlog_of(conversion, kind.fields)


@pytest.mark.parametrize(
    ("name", "pattern", "allowed", "denied"),
    [
        ("keyMatch", "/foo/*", "/foo/ /foo/a /foo/a/b/", "/foo /foox"),
        ("keyMatch", "/foo*", "/foo /foo/ /foox/a", "/fo /Foo"),
        ("keyMatch", "/foo/*/bar", "/foo/ /foo/a/other", "/foo"),
        ("keyMatch", "/foo/:id", "/foo/:id", "/foo/1"),
        ("keyMatch", "/a?/${user}", "/a?/${user}", "/ab/ann /a?/ann"),
        ("keyMatch", "*", "/ /a/b data", ""),
        ("keyMatch2", "/foo/:id", "/foo/1", "/foo /foo/ /foo/1/ /foo/1/2"),
        ("keyMatch2", "/foo/:id/bar", "/foo/1/bar", "/foo/1/bar/ /foo/bar"),
        ("keyMatch2", "/foo/:id/", "/foo/1/", "/foo/1 /foo/"),
        ("keyMatch2", "/foo/*/bar", "/foo/a/b/bar", "/foo/bar /foo/a/other"),
        ("keyMatch2", "/a.json", "/a.json /axjson /a/json", "/ajson"),
        ("keyMatch2", "/foo*", "/fo /fooo", "/foo/a"),
        ("keyMatch3", "/foo/{id}", "/foo/1", "/foo/1/2"),
    ],
)
def test_a_pattern_means_what_it_does_in_casbin(name, pattern, allowed, denied):
    conversion, allows = result(name, f"p, ann, {pattern}, GET\np, bob, /, GET")
    assert not conversion.losses
    assert [it for it in f"{allowed} {denied}".split() if allows("ann", it, "GET")] == allowed.split()


def test_usual_routes_need_no_condition():
    conversion, _ = result("keyMatch2", "p, ann, /books/:id, (GET)|(POST)\np, ann, /files/*, PUT")
    assert [(it.actions, it.resource, it.condition) for it in conversion.rules.grants] == [
        (["get", "post"], "path:/books/?*", None),
        (["put"], "path:/files/", None),
        (["put"], "path:/files/*/**", None),
    ]


def test_roles_named_default_and_guest_are_not_grantlogs():
    conversion, allows = result("rbac", "p, default, a, read\np, guest, a, read\ng, ann, default\ng, guest-2, guest")
    assert list(conversion.rules.groups) == ["role:default-2", "role:guest-2"]
    assert [it for it in ("ann", "default", "guest-2", "bob", "") if allows(it, "a", "read")] == [
        "ann",
        "default",
        "guest-2",
    ]


def test_roles_too_long_for_grantlog_stay_apart_and_keep_their_denies():
    one, two = "é" * 200 + "1", "é" * 200 + "2"
    policy = f"g, ann, {one}\ng, bob, {two}\ng, {one}, staff\ng, {two}, staff\np, staff, a, read, allow\n"
    conversion, allows = result("allow and deny", f"{policy}p, {one}, a, read, deny")
    assert (allows("ann", "a", "read"), allows("bob", "a", "read")) == (False, True)
    assert [loss.line for loss in conversion.losses_in_order] == [1, 2, 3, 4]


def test_one_subject_keeps_different_rights_in_one_place():
    many = "".join(f"p, ann, d1, a, act{number}\n" for number in range(70))
    conversion, allows = result("domains", f"{many}p, ann, d2, a, write")
    assert not conversion.losses
    asked = [("d1", "act0"), ("d1", "act69"), ("d2", "write"), ("d1", "write"), ("d2", "act0")]
    assert [allows("ann", domain, "a", action) for domain, action in asked] == [True, True, True, False, False]


def test_fields_may_have_any_names_and_order():
    kind = Kind(
        "p.does == r.does && (r.namespace == p.namespace && g(r.who, p.who, r.namespace)) && p.what == r.what",
        "namespace, who, what, does",
        "g = _, _, _",
    )
    conversion, allows = result(kind, "p, one, staff, a, read\ng, ann, staff, one")
    (rule,) = conversion.rules.grants
    assert (rule.subject, rule.actions, rule.resource) == ("role:staff@one", ["read"], "object:a")
    assert allows("one", "ann", "a", "read")
    assert not allows("two", "ann", "a", "read")


OPEN = "p, ann, /*, *, allow\n"
REGULAR = Kind("r.sub == p.sub && keyMatch2(r.obj, p.obj) && r.act == p.act", effect=BOTH)


@pytest.mark.parametrize(
    ("name", "policy", "reason", "refused"),
    [
        ("keyMatch with denies", f"{OPEN}p, ann, /admin, *, deny", "in another case", "/admin GET"),
        ("keyMatch with denies", f"{OPEN}p, ann, /v1.*, *, deny", "in another case", "/v1. GET"),
        ("keyMatch with denies", f"{OPEN}p, ann, /e*, *, deny", "in another case", "/e\u0301 GET"),
        ("keyMatch with denies", f"{OPEN}p, ann, *, GET, deny", "refuses head too", "/a GET"),
        ("keyMatch", "p, bob, /a, GET\np, ann, /a;b, GET", "always denies this", "/a;b GET"),
        ("keyMatch2", "p, bob, /a, GET\np, ann, /a/**, GET", "not one that can be converted", "/a/b GET"),
        ("keyMatch2", "p, bob, /a, GET\np, ann, /a, *", "not one that can be converted", "/a GET"),
        (REGULAR, "p, ann, *, read, allow\np, ann, (?i)A, read, deny", "not one that can be converted", "a read"),
        (REGULAR, f"p, ann, *, read, allow\np, ann, {'a.' * 3000}, read, deny", "needs a condition", "b read"),
        ("expressions", "p, ann, .*, ^read$, allow\np, ann, ata, ^read$, deny", "libraries differ", "data read"),
        ("expressions", "p, bob, .*, .*, allow\np, ann, .*, read, allow", "more than can be listed", "a reader"),
        ("wildcards", f"p, ann, *, *, allow\np, ann, a, {'x' * 200}, deny", "so long", f"a {'x' * 200}"),
        ("priority", "p, ann, a, read, allow\np, ann, a, *, deny\np, ann, *, *, allow", "line 1 may take", "a read"),
    ],
    ids=lambda it: str(it)[:20],
)
def test_a_line_that_is_not_kept_is_named_and_allows_no_more(name, policy, reason, refused):
    conversion, allows = result(name, policy)
    assert {loss.line for loss in conversion.losses} == {2}
    assert any(reason in loss.reason for loss in conversion.losses)
    assert not allows("ann", *refused.split())


def test_a_deny_after_the_allows_that_it_meets_is_no_loss():
    conversion, allows = result("priority", "p, ann, a, read, allow\np, ann, *, *, deny")
    assert (conversion.losses, allows("ann", "a", "read"), allows("ann", "b", "read")) == ([], True, False)


def test_under_subject_priority_a_deny_always_wins():
    kind = Kind(RBAC, roles=G, effect="subjectPriority(p.eft) || deny")
    policy = "p, staff, a, read, allow\np, ann, a, read, deny\ng, ann, staff\ng, bob, staff"
    conversion, allows = result(kind, policy)
    assert [loss.line for loss in conversion.losses] == [2]
    assert (allows("ann", "a", "read"), allows("bob", "a", "read")) == (False, True)


def test_what_casbin_passes_over_is_noted():
    conversion, allows = result("any domain", "p, staff, *, a, read, allow\np, ann, *, a, read, Deny\ng, ann, staff, *")
    assert not conversion.losses
    assert [note[:24] for note in conversion.notes] == ["left out line 2, whose e", "took the names on line 3"]
    assert (allows("ann", "*", "a", "read"), allows("ann", "d1", "a", "read")) == (True, False)


def test_an_empty_policy_is_noted_and_keeps_its_superuser():
    conversion, allows = result("superuser", "")
    assert conversion.notes[0].startswith("the policy has no p line")
    assert (allows("admin", "a", "read"), allows("ann", "a", "read")) == (True, False)


def test_whoever_an_allow_for_everyone_reaches_is_bound_by_each_deny_for_everyone():
    kind = Kind('(r.sub == p.sub || p.sub == "*") && regexMatch(r.obj, p.obj) && r.act == p.act', effect=BOTH)
    conversion, allows = result(kind, "p, *, ^.*$, read, allow\np, *, ^a.$, read, deny\np, *, ^b.$, read, deny")
    assert [allows(who, it, "read") for who in ("ann", "") for it in ("a1", "b1", "c1")] == [0, 0, 1] * 2
    app = build(conversion.rules, 0, warn=False).app
    assert not decide(app, ask("thing:lamp", "read", "object:b1"), 0)
