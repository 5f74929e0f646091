"""Models and policies as people save them, and what is said of those that cannot be read."""

import random
import re

import pytest
from click.testing import CliRunner

from grantlog.rules_file.reader import read
from projections.rules_file.building import build
from service.cli.convert import convert
from service.converters.source import BadSource
from tests.converters.casbin.policies import KINDS, NOW, RBAC, G, Kind, converted, policy_of
from tests.harness.searches import share

MODEL = KINDS["rbac"].text
POLICY = "p, staff, café, read\np, bob, a b, write\ng, ann, staff\n"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(policy, model=MODEL, encoding="utf-8"):
        (tmp_path / "policy.csv").write_bytes(policy.encode(encoding))
        (tmp_path / "model.conf").write_bytes(model.encode(encoding))
        return CliRunner().invoke(convert, ["casbin", "policy.csv", "--model", "model.conf"], catch_exceptions=False)

    return run


def test_the_exit_status_says_how_it_went(run):
    exact, inexact, refused = run(POLICY), run(f"{POLICY}p, bob, , read"), run("p, bob")
    assert (exact.exit_code, exact.stderr) == (0, "")
    assert "#   subject   user:SUB" in exact.stdout
    assert read(exact.stdout).rules.groups == {"role:staff": ["user:staff", "user:ann"]}
    assert (inexact.exit_code, read(inexact.stdout).rules) == (1, read(exact.stdout).rules)
    assert inexact.stderr.startswith("policy.csv:4: Grantlog has no resource with an empty name\n")
    assert (refused.exit_code, refused.stdout) == (2, "")
    assert "policy.csv:1:1: the model gives p 3 values, and this line has 1" in refused.stderr


@pytest.mark.parametrize(
    ("policy", "model", "encoding"),
    [
        (POLICY.replace("\n", "\r\n"), MODEL.replace("\n", "\r\n"), "utf-8-sig"),
        (POLICY, MODEL, "utf-16"),
        (re.sub(r"([^,\n]+)", r'"\1"', POLICY), MODEL, "utf-8"),
        (f"  # p, eve, café, read\n\n,,,\n{POLICY}", f"; first\n{MODEL}".replace("act\n", "act # why\n"), "utf-8"),
        (re.sub(r"([^,\n ][^,\n]*)", r'"\1"', POLICY), MODEL.replace(" && ", " \\\n  && "), "utf-8"),
        (POLICY.replace(", ", " ,\t").replace("\n", ",, \n"), MODEL.replace(" ", ""), "utf-8"),
    ],
)
def test_files_as_editors_save_them_convert_the_same(run, policy, model, encoding):
    assert read(run(policy, model, encoding).stdout).rules == read(run(POLICY).stdout).rules


def test_a_value_may_hold_commas_in_quotes_or_brackets():
    rules = converted(MODEL, 'p, "Lee, ""Al""", f(a, [b, c]), read').rules
    assert [(it.subject, it.resource) for it in rules.grants] == [('user:Lee, "Al"', "object:f(a, [b, c])")]


@pytest.mark.parametrize(
    ("matcher", "at", "reason"),
    [
        ("r.sub == r.obj.Owner", "r.obj", "reads an attribute"),
        ("r.sub == p.sub && eval(p.obj)", "eval", "the function eval cannot be converted"),
        ("r.sub == p.sub && r.act != p.act", "!=", "'!=' cannot be converted"),
        ("r.sub == p.sub && !keyMatch(r.obj, p.obj)", "!", "'!' cannot be converted"),
        ("r.act == p.act && r.sub == r.obj", "r.sub", "two fields of the request"),
        ("r.act == p.act && g(p.sub, r.sub)", "g(", "a field of the request first"),
        ("r.act == p.act && g(r.sub, p.sub, r.obj)", "g(", "takes 2 arguments"),
        ("r.sub == p.user", "p.user", "not a field"),
        ("r.obj in ('data')", "in", "disagree"),
        ("r.sub == 'a.p.b'", "'", "in different ways"),
        ("r.sub == p.sub & r.obj == p.obj", "&", "has no place here"),
        ("r.sub == 'root", "'", "never closed"),
        ("r.sub == p.sub || true", "true", "expected a comparison"),
    ],
)
def test_a_matcher_that_is_not_understood_is_refused_with_its_place(matcher, at, reason):
    with pytest.raises(BadSource, match=f"model.conf:10:{matcher.index(at) + 5}: .*{reason}"):
        converted(Kind(matcher, roles=G).text, POLICY)


@pytest.mark.parametrize(
    ("model", "policy", "error"),
    [
        (MODEL.replace("&& r.act", "\\\n  && r.verb"), POLICY, "model.conf:11:6: r.verb is not a field"),
        (MODEL.replace("&& r.act", "\\\n# no\n&& r.act"), POLICY, "model.conf:12:1: expected `m = …`"),
        (MODEL.replace("== allow", "== deny"), POLICY, "model.conf:8:5: the effect must be one of"),
        (MODEL.replace("_, _", "_, _, (_, _)"), POLICY, "model.conf:6:5: only the role definitions"),
        (MODEL.replace(RBAC, "(" * 500 + RBAC + ")" * 500), POLICY, "model.conf:10:38: the matcher is nested"),
        (MODEL.replace(RBAC, " && ".join(["r.sub in ('a', 'b')"] * 9)), POLICY, "model.conf:10:5: the matcher has"),
        (POLICY, MODEL, "model.conf:1:1: a Casbin model starts with a section"),
        ("", POLICY, "model.conf:1:1: a Casbin model needs `r = …`"),
        (MODEL, f"{POLICY}p, ann, a, read, deny", "policy.csv:4:1: the model gives p 3 values, and this line has 4"),
        (MODEL, "g, ann, staff, domain", "policy.csv:1:1: the model gives g 2 values"),
        (MODEL, 'p,ann,a," read"', "policy.csv:1:1: remove the space inside the quotes"),
        (MODEL, "p;ann;a;read", "policy.csv:1:1: .*separated by commas"),
        (MODEL, 'p, "ann, a, read', "policy.csv:1:4: this quote must be closed"),
        (KINDS["numbered priority"].text, "p, high, ann, a, read, deny", "policy.csv:1:1: a priority must be"),
    ],
    ids=lambda it: it[-30:],
)
def test_a_mistake_is_refused_with_its_place(model, policy, error):
    with pytest.raises(BadSource, match=error):
        converted(model, policy)


PIECES = [*"\"'\\,()[]{}*+?|^$.:/#;=!& \t\n\0é%", "&&", "||", "r.", "p.", " in ", "g(", "{1,", "\\d", "(?", "x" * 300]


def mangled(rng, text):
    for _ in range(rng.randint(1, 3)):
        at, other = rng.randint(0, len(text)), rng.randint(0, len(text))
        put = rng.choice(["", rng.choice(PIECES), rng.choice(PIECES), text[other : other + 12]])
        text = text[:at] + put + text[at + rng.choice([0, 0, 1, 5]) :]
    return text


@pytest.mark.parametrize("spoilt", ["model.conf", "policy.csv"])
def test_mangled_input_gives_a_clear_error_or_rules_that_load(spoilt):
    outcomes = []
    for seed in range(share(500)):
        rng = random.Random(seed)
        kind = rng.choice(list(KINDS.values()))
        files = {"model.conf": kind.text, "policy.csv": policy_of(kind, seed)[0]}
        files[spoilt] = mangled(rng, files[spoilt])
        try:
            conversion = converted(*files.values())
        except BadSource as error:
            name, line, column = re.fullmatch(r"(\S+):(\d+):(\d+): .{10,}", str(error)).groups()
            assert 1 <= int(column) <= len(files[name].split("\n")[int(line) - 1]) + 1, seed
            outcomes.append(False)
        else:
            build(read(conversion.text()).rules, NOW, warn=False)
            outcomes.append(True)
    assert 0.02 < sum(outcomes) / len(outcomes) < 0.98
