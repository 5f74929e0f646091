"""What acl.conf becomes, line by line."""

import pytest

from grantlog.rules_file.model import Rule
from service.converters.source import BadSource
from tests.converters.mqtt.asking import InMemory, from_emqx

LOCAL_AND_OPEN = """
{allow, {username, {re, "^monitor$"}}, subscribe, ["$SYS/#"]}.
{allow, {ipaddr, "127.0.0.1"}, all, ["$SYS/#", "#"]}.
{deny, all, subscribe, ["$SYS/#", {eq, "#"}, {eq, "+/#"}]}.
{allow, all}.
"""


def test_a_file_like_the_stock_one_is_short_and_exact():
    found = from_emqx(LOCAL_AND_OPEN, no_match=None)
    assert not found.losses and len(found.rules.grants) == 4 and not found.rules.denies[:-1]
    grantlog = InMemory(found)
    assert [grantlog.may(None, "subscribe", it) for it in ("#", "+/#", "$SYS/a", "+/+/#", "a/#")] == [0, 0, 0, 1, 1]
    assert grantlog.may("monitor", "subscribe", "$SYS/#") and grantlog.may(None, "subscribe", "#", ip="127.0.0.1")


def test_an_earlier_allow_beats_a_later_deny():
    found = from_emqx('{allow, {user, "ann"}, publish, ["a/b"]}.\n{deny, all, publish, ["a/#"]}.\n{deny, all}.')
    assert (found.rules.grants, found.rules.denies[:-1]) == ([Rule("user:ann", ["publish"], "topic:a/b")], [])


def test_a_deny_refuses_only_the_subscriptions_that_it_matches():
    grantlog = InMemory(from_emqx('{deny, all, all, ["a/#"]}. {allow, all}.'))
    assert [grantlog.may("ann", "subscribe", it) for it in ("a/+", "$share/g/a/b", "+/b", "#")] == [0, 0, 1, 1]


def test_a_plus_that_matches_a_hash_is_kept_and_pointed_out():
    found = from_emqx('{allow, all, subscribe, ["a/+"]}.')
    assert "remove this unless it is meant" in found.comments["grants", 1]
    assert [InMemory(found).may("ann", "subscribe", it) for it in ("a/#", "a/b", "a/b/#", "a/b/c")] == [1, 1, 0, 0]


@pytest.mark.parametrize(
    ("no_match", "allowed", "lost"), [(None, False, [1]), ("deny", False, []), ("allow", True, [])]
)
def test_no_match(no_match, allowed, lost):
    found = from_emqx('{deny, all, publish, ["a"]}.', no_match)
    assert InMemory(found).may(None, "publish", "b") == allowed and [it.line for it in found.losses] == lost


@pytest.mark.parametrize(
    ("rule", "resource"),
    [
        ('publish, ["a/%u"]', "a/${user}"),
        ('pubsub, ["a/%c/x%u"]', "a/${client}/x%u"),
        ('publish, ["a/${clientid}-${username}"]', "a/${client}-${user}"),
        ('all, ["a/%u"]', "a/%u"),
        ('publish, [{eq, "a/%u"}]', "a/%u"),
        ('all, ["eq a/b"]', "a/b"),
        (r'publish, [<<"caf\x{e9}"/utf8, "/" "\101\s%">>]', "café/A %"),
    ],
)
def test_how_topics_are_spelt(rule, resource):
    assert [it.resource for it in from_emqx(f"{{allow, all, {rule}}}.").rules.grants] == [f"topic:{resource}"]


@pytest.mark.parametrize(("version", "allowed", "lost"), [(None, False, [1]), (4, True, []), (5, False, [])])
def test_only_version_4_lets_a_wildcard_reach_sys(version, allowed, lost):
    found = from_emqx('{allow, {user, "ann"}, subscribe, ["#"]}.', version=version)
    assert InMemory(found).may("ann", "subscribe", "$SYS/a") == allowed and [it.line for it in found.losses] == lost


@pytest.mark.parametrize("who", ['{client_attr, "a", "b"}', '{clientid, {re, "^(?=x)"}}', '{zone, "z"}'])
def test_what_cannot_be_asked_narrows_an_allow_and_widens_a_deny(who):
    allow = from_emqx(f"""{{allow, {{'or', [{who}, {{user, "ann"}}]}}, all, ["a"]}}.""")
    deny = from_emqx(f"""{{deny, {{'and', [{who}, {{user, "bob"}}]}}, all, ["a"]}}.\n{{allow, all}}.""")
    for found in (allow, deny):
        assert [it.line for it in found.losses_in_order] == [1]
        assert InMemory(found).may("ann", "publish", "a") and not InMemory(found).may("bob", "publish", "a")


def test_a_deny_with_an_unknown_placeholder_covers_all_that_it_could_be():
    found = from_emqx('{deny, all, publish, ["${client_attrs.site}/key"]}. {allow, all}.')
    assert found.losses and [InMemory(found).may(None, "publish", it) for it in ("a/key", "$SYS/key")] == [0, 0]
    assert InMemory(found).may(None, "subscribe", "$SYS/key")


def test_an_expression_that_differs_outside_ascii_keeps_such_names_out():
    allow = from_emqx('{allow, {clientid, {re, "^.$"}}, all, ["a"]}.')
    deny = from_emqx('{deny, {clientid, {re, "^..$"}}, all, ["a"]}. {allow, all}.')
    for found in (allow, deny):
        assert found.losses and [InMemory(found).may(None, "publish", "a", it) for it in ("e", "é", "ee")] == [1, 0, 0]


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("{allow, all}", "1:12: the file ends too soon: expected a full stop"),
        ("{allow, all}\n{deny, all}.", "2:1: expected a full stop"),
        ("# no\n", "1:1: a comment starts with %"),
        ("{allow, all, all, [“a”]}.", "1:20: quotes must be straight"),
        ('{allow, all, all, ["a]}.', "1:20: this string never ends"),
        ("{permit, all}.", "1:2: a rule starts with allow or deny"),
        ('{allow, {user, "a"}}.', "1:9: a rule for some clients also needs"),
        ('{allow, all, all, "a"}.', "1:19: this must be a list"),
        ('{allow, {ipaddr, "10.1"}, all, []}.', "1:18: this must be an IP address"),
        ("{allow, all, {publish, [{qos, 3}]}, []}.", "1:31: a QoS is 0, 1 or 2"),
        ('{deny, all, all, [<<"é">>]}.', "1:19: this binary is not UTF-8"),
        (
            "{deny, all, all, []}.\n{deny, all, pubsub, []}.",
            "2:13: only EMQX 4 takes this, and only EMQX 5 takes line 1",
        ),
        ('{deny, all, publish, ["%u", "${username}"]}.', "1:1: .*give --emqx-version"),
        ("{allow, " + "{'or', [" * 5_000 + "]}" * 5_000 + ", all, []}.", r"1:\d+: .*nested more than 16"),
    ],
    ids=lambda it: it[:20],
)
def test_bad_input_is_named(text, error):
    with pytest.raises(BadSource, match=f"^acl.conf:{error}"):
        from_emqx(text)


@pytest.mark.parametrize(
    ("deny", "topic"),
    [
        ('{username, ""}, all, ["a"]', "a"),
        ('{username, {re, "^$"}}, all, ["a"]', "a"),
        ('{username, {re, "^[0-9]*$"}}, all, ["a"]', "a"),
        ('all, all, ["a/${username}/#"]', "a//b"),
        ('all, pubsub, ["x/%u", "a"]', "a"),
    ],
)
def test_a_deny_of_the_empty_username_binds_whoever_has_none(deny, topic):
    found = from_emqx(f"{{deny, {deny}}}.\n{{allow, all}}.")
    assert not InMemory(found).may("", "publish", topic) and InMemory(found).may("", "publish", "other")
    assert [it.line for it in found.losses_in_order] == [1]
    assert not from_emqx(f'{{deny, {deny}}}.\n{{allow, {{user, "ann"}}, publish, ["a/#"]}}.').losses
