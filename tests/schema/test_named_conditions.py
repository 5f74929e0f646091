"""A schema's conditions: the values that they take, store and are evaluated with."""

import json

import pytest

from grantlog.conditions import Failure, limits, named
from grantlog.domain.refusals import Invalid
from grantlog.schema.parser import parse

NOON = "2030-01-31T12:00:00Z"


def condition(parameters, expression):
    return parse(f"type user\ncondition c({parameters}) {{ {expression} }}").conditions["c"]


@pytest.mark.parametrize(
    ("kind", "equal", "values"),
    [
        ("bool", "true", [True]),
        ("string", "'é'", ["é"]),
        ("int", "-100", [-100, -100.0, "-100", "-1e2", "-100.0"]),
        ("int", "9007199254740993", [2**53 + 1, "9007199254740993"]),
        ("uint", "18446744073709551615u", [2**64 - 1, "18446744073709551615"]),
        ("double", "2.0", [2, 2.0, "2", "+.2e1"]),
        ("duration", "duration('90m')", ["1h30m", "1.5h", "+5400s", "5400000000µs"]),
        ("duration", "duration('-1ns')", ["-1ns", "-.001us"]),
        ("duration", "duration('0s')", ["0", "-0", "0h"]),
        ("timestamp", f"timestamp('{NOON}')", [NOON, "2030-01-31T13:30:00.000+01:30"]),
        ("timestamp", "timestamp('9999-12-31T23:59:59.999999999Z')", ["9999-12-31T23:59:59.9999999999Z"]),
        ("timestamp", "timestamp(0) - duration('500ms')", ["1969-12-31T23:59:59.5Z"]),
        ("ipaddress", "ipaddress('10.0.0.1')", ["10.0.0.1", "::FFFF:10.0.0.1"]),
        ("list<uint>", "[1u, 2u]", [[1, "2"]]),
        ("list<ipaddress>", "[ipaddress('::1')]", [["0::1"]]),
        ("list<timestamp>", f"[timestamp('{NOON}') + duration('1us')]", [["2030-01-31T13:00:00.000001000+01:00"]]),
        ("map<duration>", "{'a': duration('-1.5s')}", [{"a": "-1500ms"}]),
        ("map<list<double>>", "{'a': [1.0]}", [{"a": ["1"]}]),
        ("any", "{'a': [1.0, null]}", [{"a": [1, None]}]),
    ],
)
def test_a_value_is_converted_whether_it_is_stored_or_brought(kind, equal, values):
    same, other = condition(f"x: {kind}", f"x == {equal}"), condition(f"x: {kind}", f"x != {equal}")
    for value in values:
        stored = same.to_stored({"x": value}, "values")
        assert stored.isascii() and json.loads(stored) == {"x": value} and same.admits(stored)
        assert same.evaluate(None, {"x": value}) is same.evaluate(stored, None) is True
        assert other.evaluate(None, {"x": value}) is other.evaluate(stored, None) is False


@pytest.mark.parametrize(
    ("kind", "values"),
    [
        ("bool", [1, "true", None]),
        ("string", [1, None, ["a"], "admin\0x", "\ud800", "a" * 70_000]),
        ("int", [1.5, "1.5", True, "", " 1", "1_0", "0x1", "١", 2**63, "1e9999", float("nan"), None]),
        ("uint", [-1, "-1", 2**64]),
        ("double", ["1e999", "inf", "nan", True, 10**400, 2**1024 - 1, float("inf")]),
        ("duration", [5, "5", "", "h", ".s", "1d", "1h 2m", "1h-2m", "2562048h", "inf"]),
        ("timestamp", [0, "2030-01-31", NOON[:-1], NOON + "\n", "2030-02-30T00:00:00Z", "infinite-future"]),
        ("ipaddress", [1, "10.0.0.0/8", "010.0.0.1", "example.com"]),
        ("list<string>", ["a", {"a": "b"}, [1], ["a\0"], ["a"] * 3_000]),
        ("list<timestamp>", [["2030-01-31T12:00:00.000000001Z"], ["1969-12-31T23:59:59.5Z"]]),
        ("map<duration>", [[], {"a": "1ns"}, {"a\0": "1s"}]),
        ("any", [["a\0"], json.loads("[" * 20 + "]" * 20)]),
    ],
)
def test_a_value_of_another_type_is_an_error_even_if_unused(kind, values):
    always = condition(f"x: {kind}", "true")
    for value in values:
        failure = always.evaluate(None, {"x": value})
        assert isinstance(failure, Failure) and failure.detail.startswith("context.x ") and not failure.missing
        with pytest.raises(Invalid, match=r"^values: x "):
            always.to_stored({"x": value}, "values")
        assert not always.admits(json.dumps({"x": value}))


def test_stored_values_override_the_context_and_each_parameter_needs_one():
    either = condition("x: int, y: int", "x == 1 || y == 1")
    stored = either.to_stored({"x": 2}, "values")
    assert either.evaluate(stored, {"x": 1, "y": 2}) is False
    assert either.evaluate(stored, {"x": "unread", "y": 1, "other": "\0"}) is True
    assert either.evaluate(stored, None) == Failure("context.y is missing", "context.y")
    assert either.evaluate(None, {"x": 1}).missing == "context.y"


def test_what_is_stored():
    both = condition("s: string, t: list<string>", "s in t")
    assert both.to_stored({}, "values") is None
    assert both.to_stored({"t": [], "s": "é"}, "values") == '{"s":"\\u00e9","t":[]}'
    for values, detail in [
        ({"u": 1}, "not a parameter of c, which has s, t"),
        ({"t": ["a\n"]}, "control characters"),
        ({"s": "a" * limits.STORED_VALUES_BYTES}, "longer than"),
        ([], "must be an object"),
    ]:
        with pytest.raises(Invalid, match=detail):
            both.to_stored(values, "values")


@pytest.mark.parametrize("stored", ['{"x":"a"}', '{"y":1}', "[]", "{"])
def test_values_stored_under_another_schema_never_allow(stored):
    assert condition("x: string", "true").admits('{"x":"a"}')
    always = condition("x: int", "true")
    assert not always.admits(stored)
    assert isinstance(always.evaluate(stored, {"x": 1}), Failure)


def test_times_are_exact_wherever_they_are_used():
    lasts = condition(
        "now: timestamp, since: timestamp, duration: duration",
        "'é😀 now' != '' && [now].all(now, now < since + duration) && [1].all(since, since == 1)",
    )
    stored = lasts.to_stored({"since": NOON, "duration": "1h2ns"}, "values")
    assert lasts.evaluate(stored, {"now": "2030-01-31T13:00:00.000000001Z"}) is True
    assert lasts.evaluate(stored, {"now": "2030-01-31T13:00:00.000000002Z"}) is False


def test_an_address_in_a_network():
    within = condition("ip: ipaddress, cidr: string", "ip != null && ip.in_cidr(cidr)")
    assert within.evaluate(None, {"ip": "::ffff:10.1.2.3", "cidr": "10.0.0.0/8"}) is True
    assert within.evaluate(None, {"ip": "11.1.2.3", "cidr": "10.0.0.0/8"}) is False
    assert "CIDR" in within.evaluate(None, {"ip": "10.1.2.3", "cidr": "ten"}).detail


def test_a_zone_may_be_a_parameter():
    at_one = condition("t: timestamp, zone: string", "t.getHours(zone) == 13")
    results = [at_one.evaluate(None, {"t": NOON, "zone": zone}) for zone in ("Europe/Paris", "+01:00", "UTC")]
    assert results == [True, True, False]
    for zone in ("Europe/Nowhere", "../zoneinfo/UTC", "localtime", ""):
        assert "must be a time zone" in at_one.evaluate(None, {"t": NOON, "zone": zone}).detail
        with pytest.raises(Invalid, match="must be a time zone"):
            at_one.to_stored({"zone": zone}, "values")


def test_a_pattern_may_be_a_parameter():
    differs = condition("s: string, pattern: string", "!s.matches(pattern)")
    assert differs.evaluate(None, {"s": "ab", "pattern": "^a.$"}) is False
    assert differs.evaluate(None, {"s": "ba", "pattern": "^a.$"}) is True
    assert isinstance(differs.evaluate(None, {"s": "a", "pattern": "("}), Failure)
    assert "too large" in differs.evaluate(None, {"s": "a", "pattern": "(a{30}){30}"}).detail
    assert "costs too much" in differs.evaluate(None, {"s": "a" * 5_000, "pattern": "a"}).detail


def test_cost_counts_stored_and_brought_values():
    pairs = condition("a: list<int>, b: list<int>", "a.all(x, b.all(y, x <= y))")
    few, many = [1] * 10, [1] * 500
    assert pairs.evaluate(None, {"a": few, "b": few}) is True
    assert "costs too much" in pairs.evaluate(None, {"a": few, "b": many}).detail
    assert "costs too much" in pairs.evaluate(pairs.to_stored({"a": many}, "values"), {"b": few}).detail


def test_an_error_repeats_no_value():
    lookup = condition("m: map<int>, key: string", "m[key] == 1")
    assert lookup.evaluate(None, {"m": {}, "key": "secret"}) == Failure("a map has no such key")


def test_decoded_values_are_kept_within_a_bound(monkeypatch):
    monkeypatch.setattr(named._decoded, "most", 2_500)
    even = condition("kept: int", "kept % 2 == 0")
    assert [even.evaluate(f'{{"kept":{n % 5}}}', None) for n in range(10)] == [n % 5 % 2 == 0 for n in range(10)]
    assert len(named._decoded.entries) == 3
