"""Random acl.conf files give the same answers in a naive EMQX and in Grantlog, and never allow more."""

import os
import random
from collections import Counter
from dataclasses import replace

import msgspec
import pytest

from tests.converters.mqtt import naive_emqx
from tests.converters.mqtt.asking import InMemory, from_emqx, served
from tests.converters.mqtt.random_files import a_request, acl_conf, is_odd
from tests.enforcement.brokers import Emqx

FILES = int(os.environ.get("FILES", 20))


class Case:
    def __init__(self, seed, version):
        self.rng, self.version = random.Random(seed), version
        self.rules, self.filters = acl_conf(self.rng, version)
        self.no_match = self.rng.choice(["allow", "deny"])
        self.text = "".join(f"{naive_emqx.erlang(it)}.\n" for it in self.rules)
        self.conversion = from_emqx(self.text, self.no_match, version)

    def requests(self, count):
        return [a_request(self.rng, self.filters) for _ in range(count)]

    def judge(self, request, allowed):
        expected = naive_emqx.allows(self.rules, self.version, self.no_match, request)
        said = f"{request}\n{self.text}\n{self.conversion.text()}"
        assert expected or not allowed, f"wider for {said}"
        root = request.topic.removeprefix("$share/g/").partition("/")[0]
        unnamed_root = root.startswith("$") and root != "$SYS" and f'"{root}' not in self.text
        if not (self.conversion.losses or unnamed_root or is_odd(request.username, request.client_id, self.conversion)):
            assert allowed == expected, f"narrower for {said}"
        return allowed


def compare(version, files, spoil=lambda rules: {}):
    seen = Counter()
    for seed in range(files):
        case = Case(seed, version)
        rules = msgspec.structs.replace(case.conversion.rules, **spoil(case.conversion.rules))
        grantlog = InMemory(replace(case.conversion, rules=rules))
        seen["exact"] += not case.conversion.losses
        seen.update(case.judge(it, grantlog.may(*it)) for it in case.requests(100))
        for it in case.requests(10):
            empty = it._replace(username="")
            assert naive_emqx.allows(case.rules, version, case.no_match, empty) or not grantlog.may(*empty), (
                f"wider for {empty}\n{case.text}"
            )
    return seen


@pytest.mark.parametrize("version", [4, 5])
def test_random_files(version):
    seen = compare(version, FILES)
    assert seen["exact"] >= 0.6 * FILES and min(seen[True], seen[False]) >= 25 * FILES, seen


@pytest.mark.parametrize(
    ("fault", "spoil"),
    [
        ("wider", lambda rules: {"denies": []}),
        ("wider", lambda rules: {"grants": [msgspec.structs.replace(it, condition=None) for it in rules.grants]}),
        ("narrower", lambda rules: {"grants": rules.grants[1:]}),
    ],
)
def test_the_comparison_can_fail(fault, spoil):
    with pytest.raises(AssertionError, match=f"^{fault} for"):
        compare(5, 40, spoil)


async def test_the_route_gives_those_answers(api):
    seen = Counter()
    for seed in range(2):
        case = Case(seed, 5)
        broker = await served(api, f"app{seed}", case.conversion, Emqx)
        for it in case.requests(40):
            told = {"peerhost": it.ip, "qos": str(it.qos), "retain": str(it.retain).lower()}
            seen[case.judge(it, await broker.act(it.action, it.username or "", it.topic, it.client_id, **told))] += 1
    assert min(seen[True], seen[False]) >= 10
