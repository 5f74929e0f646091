"""However a deny loosens a path, it refuses at least what a grant on the same pattern allows."""

import random

from grantlog.rules_file.model import Rule, RulesFile
from grantlog.rules_file.problems import BadRules
from projections.decision import decide
from projections.questions import ask
from projections.rules_file.building import build
from tests.harness.searches import share

PIECES = ["e", "E", "\u0301", "\u00df", "\ufb01", "\u0130", ".", " ", "%41", "%2F", "%", "v1"]
WILDCARDS = ["*", "?", "/", "/**/", "${user}"]


def app_with(**rules):
    return build(RulesFile("rules", **rules), 0, warn=False).app


def rule(pattern, **fields):
    return [Rule("anyone", ["get"], f"path:{pattern}", **fields)]


def test_a_deny_refuses_whatever_a_grant_on_its_pattern_allows():
    chance, matched = random.Random(1), 0
    for _ in range(share(400)):
        parts = ["/", *chance.choices(PIECES + WILDCARDS * 2, k=chance.randint(2, 4))]
        try:
            granted = app_with(grants=rule("".join(parts), ignore_case=True))
            denied = app_with(grants=rule("/**"), denies=rule("".join(parts)))
        except BadRules:
            continue
        for _ in range(12):
            user = chance.choice(["e", "v1.", "\u0301"])
            fills = {"*": ["", *PIECES], "?": PIECES, "/**/": ["/", "/e/"], "${user}": [user]}
            path = "".join(chance.choice(fills.get(it, [it, it.upper()])) for it in parts).replace("%41", "%2541")
            question = ask(f"user:{user}", "get", f"path:{path}", encoded_slashes=True)
            if decide(granted, question, 0):
                matched += 1
                assert decide(denied, question, 0) is None, (parts, path)
    assert matched > share(1_000)
