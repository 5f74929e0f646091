"""What Mosquitto's files become. tests/integration compares random ones with the real broker."""

import json

import pytest

from grantlog.rules_file.model import Rule
from service.converters.source import BadSource
from tests.converters.mqtt.asking import InMemory, from_mosquitto

BOTH = ["publish", "subscribe"]


def acl(kind, topic, allow=True, **fields):
    return {"acltype": kind, "topic": topic, "allow": allow, **fields}


def secured(clients, roles, receive=True, **fields):
    file = {
        "clients": [{"username": name, "roles": [{"rolename": it} for it in its]} for name, its in clients.items()],
        "roles": [{"rolename": name, "acls": acls} for name, acls in roles.items()],
        "defaultACLAccess": {"publishClientReceive": receive, "unsubscribe": True},
    }
    return from_mosquitto(json.dumps(file | fields, indent=1))


def test_a_usual_file_gives_a_rule_for_each_line():
    found = from_mosquitto(
        "topic read news\n\n# Ann\nuser ann\ntopic a/#\ntopic deny a/b c\nuser thing:7\ntopic write é"
    )
    assert found.rules.grants == [
        Rule("role:guest", ["subscribe"], "topic:news"),
        Rule("user:ann", BOTH, "topic:a/#"),
        Rule("thing:7", ["publish"], "topic:é"),
    ]
    assert found.rules.denies[:-1] == [Rule("user:ann", BOTH, "topic:a/b c")]
    assert [found.comments["grants", at] for at in range(3)] == ["line 1", "line 5", "line 8"]
    assert not found.losses and not found.notes


def test_a_users_allow_beats_a_patterns_deny_and_its_deny_beats_a_patterns_allow():
    text = "pattern deny u/%u/key\npattern u/%u/#\nuser ann\ntopic write u/ann/key\ntopic deny u/ann/x"
    grantlog = InMemory(from_mosquitto(text))
    assert grantlog.may("ann", "publish", "u/ann/key") and not grantlog.may("ann", "subscribe", "u/ann/key")
    assert not grantlog.may("bob", "publish", "u/bob/key") and grantlog.may("bob", "publish", "u/bob/x")
    assert not grantlog.may("ann", "publish", "u/ann/x") and not grantlog.may(None, "publish", "u/ann/y")


def test_a_wildcard_in_either_id_shuts_a_client_out_of_patterns_only():
    grantlog = InMemory(from_mosquitto("pattern u/%u\npattern c/%c\nuser a+b\ntopic own\n"))
    assert grantlog.may("ann", "publish", "u/ann") and not grantlog.may("ann", "publish", "u/ann", "c#1")
    assert grantlog.may(None, "publish", "c/c1") and not grantlog.may("a+b", "publish", "c/c1")
    assert grantlog.may("a+b", "publish", "own", "c#1")


@pytest.mark.parametrize(
    "text", ["user user:bob\ntopic a", "user token:x\ntopic a", "\ntopic ${user}", "\ntopic ,yta/a"]
)
def test_an_allow_that_would_reach_something_else_is_left_out(text):
    found = from_mosquitto(text)
    assert not found.rules.grants and [it.line for it in found.losses_in_order] == [2]


def test_lines_that_seldom_mean_what_they_seem_to_get_a_note():
    found = from_mosquitto("user ann\ntopic read\ntopic a/%u\npattern read b")
    assert [it.resource for it in found.rules.grants] == ["topic:read", "topic:a/%u", "topic:b"]
    assert [it.partition(":")[0] for it in found.notes] == ["line 2", "line 3", "line 4"] and not found.losses


def test_a_deny_that_no_rule_can_name_is_kept_by_a_condition():
    found = from_mosquitto("topic a/#\ntopic deny a/${x}")
    grantlog = InMemory(found)
    assert not found.losses and grantlog.may(None, "publish", "a/b") and not grantlog.may(None, "publish", "a/${x}")


def test_a_grant_whose_condition_is_too_long_is_left_out():
    denies = "".join(f"pattern deny a/{n}/{'x' * 50}\n" for n in range(100))
    found = from_mosquitto(f"user ann\ntopic a/#\npattern +/#\n{denies}")
    assert found.rules.grants == [Rule("user:ann", BOTH, "topic:a/#")]
    [loss] = found.losses_in_order
    assert loss.line == 3 and "longer than 4096 bytes" in loss.reason


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("topic read a # why", "1:12: .*a comment needs a line of its own"),
        ("\ntopic\tread a", r"2:1: .*U\+0009"),
        ("topic\xa0a", r"1:1: .*U\+00A0"),
        ("// Ours\n{}", "1:1: this is not JSON"),
        ("topic read\ta", "1:7: .*tab"),
        ("topic living room", "1:7: the access must be"),
        ("user  ", "1:5: `user` needs a username"),
        ("ann:$7$101$c2FsdA==$aGFzaA==", "1:1: a line must start with [^$]*$"),
        (" \n", "1:1: the file is empty"),
        ('{"clients": [}', "1:14: this is not JSON"),
        ('{"name": "x"}', "1:1: a dynamic-security file has"),
        ('{"roles": [],\n "Roles": []}', "1:1: this object has a key twice"),
        ('{"clients": [{"username": "a"},\n {"username": "a"}]}', "2:2: the object on line 1 has the same"),
        ('{"clients": [{"username": "a", "disabled": "true"}]}', '1:14: .*"disabled" to be true or false'),
        ('{"roles": [{"rolename": "a", "acls": [{"acltype": "publish"}]}]}', '1:39: "acltype" must be one of'),
        ("[" * 100_000, "1:1: the JSON is nested too deeply"),
    ],
    ids=lambda it: it[:20],
)
def test_bad_input_is_named(text, error):
    with pytest.raises(BadSource, match=f"^acl:{error}"):
        from_mosquitto(text)


def test_roles_and_groups_keep_their_names_but_for_those_that_mean_everyone():
    roles = {"default": [acl("publishClientSend", "a")], "sender": [acl("publishClientSend", "b")]}
    groups = [{"groupname": "g", "roles": [{"rolename": "sender"}], "clients": [{"username": "bob"}]}]
    rules = secured({"ann": ["default"], "bob": []}, roles, groups=groups).rules
    assert rules.groups == {"role:default-2": ["user:ann"], "group:g": ["user:bob"], "role:sender": ["group:g"]}
    assert rules.grants == [Rule("role:default-2", ["publish"], "topic:a"), Rule("role:sender", ["publish"], "topic:b")]


def test_of_two_roles_the_first_wins_for_each_client():
    roles = {"a": [acl("publishClientSend", "t/#")], "b": [acl("publishClientSend", "t/x", False)]}
    ranked = {"username": "bob", "roles": [{"rolename": "a"}, {"rolename": "b", "priority": 5}]}
    level = {"username": "ann", "roles": [{"rolename": "b"}, {"rolename": "a"}]}
    file = {"clients": [level, ranked], "roles": [{"rolename": name, "acls": acls} for name, acls in roles.items()]}
    grantlog = InMemory(from_mosquitto(json.dumps(file)))
    assert grantlog.may("ann", "publish", "t/x") and grantlog.may("bob", "publish", "t/y")
    assert not grantlog.may("bob", "publish", "t/x")


def test_a_delivery_needs_a_subscription_that_the_file_allows():
    acls = [acl("subscribePattern", "a/#"), acl("subscribeLiteral", "b/+"), acl("subscribePattern", "$share/g/c/#")]
    grantlog = InMemory(secured({"ann": ["r"]}, {"r": acls}))
    for topic, good, bad in [("a/1", "a/+", "#"), ("a/1", "a/1", "$share/g/a/1"), ("b/1", "b/+", "b/1")]:
        assert grantlog.may("ann", "subscribe", topic, through=good)
        assert not grantlog.may("ann", "subscribe", topic, through=bad)
    assert grantlog.may("ann", "subscribe", "$share/g/c/+") and not grantlog.may("ann", "subscribe", "c/1")


def test_filters_that_meet_in_no_topic_give_no_grant():
    acls = [acl("subscribePattern", "/#"), acl("publishClientReceive", "+")]
    grantlog = InMemory(secured({"ann": ["r"]}, {"r": acls}, receive=False))
    assert not grantlog.may("ann", "subscribe", "a") and not grantlog.may("ann", "subscribe", "a/b", through="#")


def test_what_only_version_2_1_reads_is_never_wider():
    acls = [
        acl("publishClientSend", "a/%u/key", False),
        acl("publishClientSend", "b/%c"),
        acl("publishClientSend", "a/#"),
    ]
    found = secured({"ann": ["r"]}, {"r": acls})
    assert len(found.losses) == 2 and not InMemory(found).may("ann", "publish", "a/ann/key")
    role = {"rolename": "r", "allowwildcardsubs": False, "acls": [acl("subscribePattern", "#")]}
    file = {"clients": [{"username": "ann", "roles": [{"rolename": "r"}]}], "roles": [role]}
    grantlog = InMemory(from_mosquitto(json.dumps(file | {"defaultACLAccess": {"publishClientReceive": True}})))
    assert grantlog.may("ann", "subscribe", "a") and not grantlog.may("ann", "subscribe", "a", through="+")
