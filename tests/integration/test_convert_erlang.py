"""The regular expressions that `convert emqx` keeps mean the same to a real Erlang, which comes with RabbitMQ."""

import random
import subprocess
from collections import Counter

from tests.converters.mqtt.asking import InMemory, from_emqx
from tests.converters.mqtt.naive_emqx import Atom, erlang
from tests.integration.programs import program

PIECES = [
    *"aab1é.-^$|*+?{]",
    *(".*", ".+", "[^a]", "[^a]+", "[a-c]", "[é]", "[a-]", r"[\d_]", "[[:alpha:]]", "{2}", "{1,}", "{,2}", "*+", "+?"),
    *("(a|b)", "(.+)", "(?:ab)", "(?i)", "(?=a)", r"(a)\1", r"\d", r"\D", r"\w", r"\W", r"\s", r"\S", r"\b", r"\B"),
    *(r"\.", r"\A", r"\z", r"\Z", r"\v", r"\h", r"\x61", r"\pL"),
]
NAMES = [
    "a",
    "b",
    "A",
    "aa",
    "ab",
    "a1",
    "1",
    "a b",
    "a.",
    "a-",
    "_",
    "é",
    "ê",
    "É",
    "éé",
    "aé",
    "éa",
    "日",
    "a{,2}",
    "K",
]
SCRIPT = """
{ok, Terms} = file:consult("terms"),
[Names | Rules] = Terms,
Bin = fun unicode:characters_to_binary/1,
Answers = fun({ok, Re}) -> [case re:run(Bin(N), Re) of nomatch -> $0; _ -> $1 end || N <- Names]; (_) -> "bad" end,
[io:format("~s~n", [Answers(re:compile(Bin(P)))]) || {_, {_, {re, P}}, _, _} <- Rules],
halt().
"""


def rule(permission, field, pattern):
    return erlang((Atom(permission), (Atom(field), (Atom("re"), pattern)), Atom("all"), ["t"])) + ".\n"


def test_random_expressions(tmp_path):
    rng, seen = random.Random(0), Counter()
    patterns = [
        rng.choice(["", "^"]) + "".join(rng.choices(PIECES, k=rng.randint(1, 3))) + rng.choice(["", "$"])
        for _ in range(800)
    ]
    (tmp_path / "terms").write_text(f"{erlang(NAMES)}.\n" + "".join(rule("allow", "user", it) for it in patterns))
    command = [program("erl"), "-noshell", "-eval", SCRIPT]
    printed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True, timeout=120).stdout
    for pattern, answers in zip(patterns, printed.split(), strict=True):
        allows, field = rng.random() < 0.5, rng.choice(["username", "clientid"])
        found = from_emqx(rule("allow" if allows else "deny", field, pattern), "deny" if allows else "allow")
        if answers == "bad":
            assert found.losses, pattern
            continue
        grantlog = InMemory(found)
        seen[not found.losses] += 1
        for name, answer in zip(NAMES, answers, strict=True):
            expected, allowed = (answer == "1") == allows, grantlog.may(name, "publish", "t", name)
            assert allowed <= expected if found.losses else allowed == expected, (pattern, name)
    assert min(seen[True], seen[False]) >= 120, seen
