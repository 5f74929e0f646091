"""What a file's rules come to, and how its tests are judged."""

import pytest

from grantlog.commands.grants import SetGrant
from grantlog.rules_file.reader import read
from projections.rules_file.testing import run_tests
from tests.rules_file.samples import DRIVE, NOW, PLANT, commands_of, granting


def misses(text):
    report = run_tests(read(text).rules, NOW)
    assert report.outcomes
    return [miss.detail for outcome in report.outcomes for miss in outcome.misses]


def warnings(text):
    document = read(text, "f")
    return [(it.code, document.place(it.path).line) for it in run_tests(document.rules, NOW).warnings]


@pytest.mark.parametrize("text", [PLANT, DRIVE], ids=["plant", "drive"])
def test_the_samples_pass_without_warnings(text):
    assert misses(text) == warnings(text) == []


def test_both_kinds_of_miss_are_found():
    tests = "tests: [{name: t, allow: [{subject: [user:ann, user:bob], action: read, resource: doc:1}], deny: [%s]}]\n"
    assert misses(granting() + tests % "user:ann read doc:1") == [
        "user:bob read doc:1 is denied, and should be allowed",
        "user:ann read doc:1 is allowed, and should be denied",
    ]


def test_rules_for_one_place_are_joined_if_their_terms_agree():
    text = granting("[doc:1, doc:2]", "expires_at: 2031-01-01T01:00:00+01:00")
    text += "  - {subject: user:ann, actions: [write, read], resource: doc:1, expires_at: 2031-01-01T00:00:00Z}\n"
    text += "  - {subject: user:ann, actions: [list], resource: doc, tags: [a, b]}\n"
    text += "  - {subject: user:ann, actions: [copy], resource: doc, tags: [b, a, b]}\n"
    assert commands_of(text) == [
        SetGrant("user:ann", ["read", "write"], "doc:1", expires_at="2031-01-01T01:00:00+01:00"),
        SetGrant("user:ann", ["read"], "doc:2", expires_at="2031-01-01T01:00:00+01:00"),
        SetGrant("user:ann", ["list", "copy"], "doc", tags=["a", "b"]),
    ]


def test_a_file_outlives_its_deadlines_and_tests_may_name_any_time_in_any_order():
    text = granting(subject="group:a") + (
        "groups:\n"
        "  group:a:\n"
        "    - {member: user:old, expires_at: 2020-01-01T00:00:00Z}\n"
        "    - {member: user:new, expires_at: 2040-01-01T00:00:00Z}\n"
        "tests:\n"
        "  - {name: later, at: 2040-01-01T00:00:00Z, deny: [user:new read doc:1, user:old read doc:1]}\n"
        "  - {name: now, allow: [user:new read doc:1], deny: [user:old read doc:1]}\n"
        "  - {name: before, at: 2019-12-31T23:59:59Z, allow: [user:new read doc:1, user:old read doc:1]}\n"
    )
    assert misses(text) == []
    assert warnings(text) == [("ended", 8)]
    assert len(commands_of(text)) == 2


def test_what_is_given_lasts_for_one_test():
    text = granting("doc", 'condition: subject.attributes.team == "red" && "x" in resource.tags', subject="role:r") + (
        "resources: {box:1: {}}\n"
        "tests:\n"
        "  - {name: before, deny: [user:a read doc:1]}\n"
        "  - name: with\n"
        "    given:\n"
        "      groups: {role:r: [user:a]}\n"
        "      resources: {doc:1: {tags: [x]}, box:1: {entries: [{subject: user:a, action: open}]}}\n"
        "      attributes: {user:a: {team: red}}\n"
        "    allow: [user:a read doc:1, user:a open box:1]\n"
        "  - {name: after, deny: [user:a read doc:1, user:a open box:1]}\n"
    )
    assert misses(text) == []


def test_what_is_given_is_judged_at_its_tests_time():
    given = "{groups: {role:r: [{member: user:a, expires_at: 2020-01-01T00:00:00Z}]}}"
    test = f"{{name: t, at: 2019-01-01T00:00:00Z, given: {given}, allow: [user:a read doc:1]}}"
    assert misses(granting(subject="role:r") + f"tests: [{test}]\n") == []


@pytest.mark.parametrize(
    ("settings", "check", "allowed"),
    [
        ("{}", "user:ann subscribe topic:a/p", False),
        ("{presence_suffix: true}", "user:ann subscribe topic:a/p", True),
        ("{trigger: false}", "publish topic:b", True),
        ("{org: acme}", "post path:/users", True),
        ("{org: acme, stock_roles: false}", "post path:/users", False),
    ],
)
def test_the_apps_settings_count(settings, check, allowed):
    text = granting("topic:a", actions="[presence]") + f"app: {settings}\ntests: [{{name: t, allow: [{check}]}}]\n"
    assert (misses(text) == []) == allowed


def test_warnings_have_their_lines_and_come_once_for_a_rule():
    assert warnings(granting("topic:a", actions="[pubilsh]", subject="[user:a, user:b]")) == [("unknown_action", 4)]
    tests = "tests:\n  - name: t\n    deny:\n      - user:ann raed doc:1\n      - user:ann delete doc:1\n"
    assert warnings(granting() + tests) == [("idle_check", 9)]
