"""The language of conditions, against the real library."""

import runpy
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from packaging.tags import parse_tag

from grantlog.conditions import Failure, Party, compile_condition, condition_of, from_stored, to_stored, valid_context
from grantlog.domain.refusals import Invalid
from grantlog.names import UNPRINTABLE
from tests.harness.processes import ROOT
from tests.harness.searches import share

ANN = Party("user:ann", {"team": "red"})
DOC = Party("doc:1", {"team": "red"}, ("open",))


def evaluate(text, subject=ANN, **context):
    return compile_condition(text).evaluate(context, subject, DOC, 86_400.5)


@pytest.mark.parametrize(
    "text",
    [
        "context.qos <= 1.5 && context.ratio == 1 && context.ratio in [1, 2]",
        "subject.id == 'user:ann' && has(subject.id) && subject['attributes'].team == resource.attributes.team",
        "has(subject.attributes.team) && !has(subject.attributes.x) && 'open' in resource.tags",
        "now == timestamp('1970-01-02T00:00:00.5Z') && now.getHours('+02:00') == 2",
        "context.absent || true",
        "!(context.absent && false)",
        "context.claims.scope.split(' ').exists(s, s.upperAscii() == 'B')",
        "context.claims.scope.matches('^[a-z ]{1,64}$')",
    ],
)
def test_true(text):
    assert evaluate(text, qos=1, ratio=1.0, claims={"scope": "a b", "unread": "\0"}) is True


@pytest.mark.parametrize(
    ("text", "detail"),
    [
        ("true &&\n\tnope", "line 2, column 2: undeclared"),
        ("true && )", "line 1, column 9"),
        ("", "line 1"),
        ("1 + 1", "true or false"),
        ("subject.attributes.level > 3", "no matching overload"),
        ("subject.name == 'a'", "subject has only"),
        ("[1].all(context, true)", "cannot be called"),
        ("'a'.replace('a', 'b') == ''", "cannot call replace"),
        ("'a'.matches(context.p)", "literal"),
        ("'a'.matches('(')", "RE2"),
        ("now.getHours(context.zone) > 1", "literal"),
        ("now.getHours('Nowhere/Town') > 1", "time zone"),
        ("ipaddress(context.ip).in_cidr('10.0.0.0/33')", "CIDR"),
        ("(" * 40 + "true" + ")" * 40, "nested"),
        ("true" + " " * 4_096, "longer"),
        ("['ab']" + ".map(x, x + x + x + x)" * 12 + " == []", "cost"),
        ("[1,2,3,4,5,6,7,8].all(x, " * 7 + "true" + ")" * 7, "cost"),
    ],
)
def test_refused(text, detail):
    with pytest.raises(Invalid, match=detail):
        compile_condition(text)
    assert isinstance(condition_of(to_stored(text)).evaluate({}, ANN, DOC, 0), Failure)


@pytest.mark.parametrize(
    ("text", "missing"),
    [
        ("context.ip == ''", "context.ip"),
        ("context.claims['sub'] == ''", "context.claims.sub"),
        ("subject.id != ''", "subject.id"),
        ("subject['id'] != ''", "subject.id"),
        ("subject.attributes.team != ''", "subject.attributes.team"),
        ("context.claims[context.word]", None),
        ("int(context.word) > 0", None),
        ("ipaddress(context.word).in_cidr('::/0')", None),
        ("context.word", None),
        ("context.cut == 'admin'", None),
        ("context.huge > 0", None),
    ],
)
def test_a_failure_names_what_is_missing_and_no_value(text, missing):
    failure = evaluate(text, Party(None, {}), claims={}, word="secret", cut="admin\0x", huge=2**70)
    assert failure.missing == missing and "secret" not in failure.detail


@pytest.mark.parametrize(
    ("text", "small", "large"),
    [
        ("context.v.all(a, context.v.all(b, a + b >= 0))", [1, 2], list(range(1_000))),
        ("context.v.matches('(a|b){1,50}$')", "ab", "ab" * 30_000),
        ("context.v.contains(context.v)", "a", "a" * 60_000),
    ],
    ids=["loops", "regex", "search"],
)
def test_cost_is_bounded_by_what_is_read(text, small, large):
    assert evaluate(text, v=small) is True
    assert "costs too much" in evaluate(text, v=large).detail


@pytest.mark.parametrize(
    ("ip", "cidr", "inside"),
    [
        ("10.1.2.3", "10.0.0.0/8", True),
        ("11.1.2.3", "10.0.0.0/8", False),
        ("::FFFF:a01:203", "10.0.0.0/8", True),
        ("10.1.2.3", "::ffff:10.0.0.0/104", True),
        ("fe80::1%eth0", "FE80::/10", True),
        ("::1", "0.0.0.0/0", False),
        ("010.1.2.3", "10.0.0.0/8", None),
        ("10.1.2.3:80", "10.0.0.0/8", None),
    ],
)
def test_addresses(ip, cidr, inside):
    result = evaluate(f"ipaddress(context.ip).in_cidr('{cidr}')", ip=ip)
    assert (None if isinstance(result, Failure) else result) is inside


@pytest.mark.parametrize(
    ("text", "attributes", "tags", "keys"),
    [
        ("subject['attributes']['a'] == context.b", {"a"}, False, {"b"}),
        ("[subject].exists(s, s.attributes.a == '')", None, False, set()),
        ("subject == resource", None, True, set()),
        ("subject.attributes[context.k] in resource.tags", None, True, {"k"}),
        ("has(subject.attributes.a) && size(.context) > 0", {"a"}, False, None),
    ],
)
def test_reads(text, attributes, tags, keys):
    condition = compile_condition(text)
    assert (condition.subject_attributes, condition.reads_tags, condition.context_keys) == (attributes, tags, keys)


def test_a_context_is_bounded():
    loop = []
    loop.append(loop)
    for bad in (loop, "é" * 40_000, [0] * 3_000, 2**63, "\0", "\ud800", {"\0": 1}, {1: 1}, float("nan"), b""):
        with pytest.raises(Invalid):
            valid_context({"a": bad})
    assert valid_context({"a": [1.5, None, "\n"]}) == {"a": [1.5, None, "\n"]}


def test_without_the_library_writing_is_refused_and_evaluating_fails():
    script = """
import sys, grantlog.conditions as c
assert "cel_expr_python" not in sys.modules
sys.modules["cel_expr_python"] = None
print(c.condition_of("true").evaluate(None, None, None, 0).detail)
c.compile_condition("true")
"""
    run = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert "cel-expr-python" in run.stdout and "Invalid: " in run.stderr and "needs the package" in run.stderr


def test_the_library_is_asked_for_only_where_it_has_a_wheel():
    conditions = runpy.run_path(ROOT / "setup.py")["conditions"]
    assert conditions(parse_tag("cp311-cp311-manylinux_2_27_x86_64"))
    assert not conditions(parse_tag("cp311-cp311-musllinux_1_2_x86_64") | parse_tag("cp315-cp315-macosx_11_0_arm64"))


@given(st.text() | st.text().map('json:"{}"'.format))
def test_stored_text_round_trips(text):
    assert from_stored(to_stored(text)) == text and not UNPRINTABLE.search(to_stored(text))


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from("ab"), inner),
    max_leaves=5,
)
FORMS = [
    *(f"(%s {operator} %s)" for operator in ("+", "-", "/", "%%", "==", "<", "in", "&&", "||")),
    *("%s[%s]", "[%s, %s]", "{%s: %s}", "%s.split(%s)", "%s.map(x, %s)", "%s.all(x, %s)", "%s.in_cidr(%s)"),
    *("(string(%s).trim() + %s.lowerAscii())", "(timestamp(%s) + duration(%s))", "(int(%s) * size(%s))"),
]
EXPRESSIONS = st.recursive(
    st.sampled_from(["context.a", "context.b", "context.a.b", "context", "subject", "now", "1", "'é'", "''", "null"]),
    lambda inner: st.builds(lambda form, a, b: form % (f"dyn({a})", f"dyn({b})"), st.sampled_from(FORMS), inner, inner),
    max_leaves=5,
)


@settings(deadline=None, max_examples=share(300))
@given(EXPRESSIONS | st.text(), JSON, JSON)
def test_an_error_stays_an_error_whatever_surrounds_it(text, a, b):
    def result(text):
        return condition_of(to_stored(text)).evaluate({"a": a, "b": b}, ANN, DOC, 0)

    assert isinstance(result(text), bool | Failure)
    assert isinstance(result(f"dyn({text}) != context.absent"), Failure)
