"""Random policies give the same answers in pycasbin and in Grantlog, and an inexact result never allows more."""

import random
from dataclasses import replace

import msgspec
import pytest

from tests.converters.casbin.policies import BOTH, KINDS, RBAC, G, Kind, compare, converted, enforcer_of, grantlog_of

SEEDS = range(15)


@pytest.mark.parametrize("name", KINDS)
def test_random_policies(name):
    seen = compare(KINDS[name], SEEDS)
    assert seen["exact"] >= KINDS[name].exact * len(SEEDS)
    assert min(seen[True], seen[False]) >= 10


def changed(**parts):
    def spoil(conversion):
        rules = msgspec.structs.replace(
            conversion.rules, **{k: change(conversion.rules) for k, change in parts.items()}
        )
        return replace(conversion, rules=rules)

    return spoil


def unconditional(rules):
    return list(
        {(it.subject, it.resource): msgspec.structs.replace(it, condition=None) for it in rules.grants}.values()
    )


@pytest.mark.parametrize(
    ("name", "spoil", "fault"),
    [
        ("allow and deny", changed(denies=lambda rules: []), "wider"),
        ("domains", changed(grants=unconditional), "wider|narrower"),
        ("rbac", changed(groups=lambda rules: {}), "narrower"),
        ("keyMatch2 with denies", lambda conversion: replace(conversion, losses=[]), "narrower"),
    ],
)
def test_the_comparison_can_fail(name, spoil, fault):
    with pytest.raises(AssertionError, match=fault):
        compare(KINDS[name], range(100), spoil)


@pytest.mark.parametrize("seed", range(12))
def test_long_chains_of_roles_with_cycles_and_shortcuts(seed):
    rng, kind = random.Random(seed), Kind(RBAC, roles=G, effect=BOTH)
    length = rng.choice([9, 10, 11, 14, 40])
    links = [(at, at + 1) for at in range(length)]
    links += [(rng.randrange(length), rng.randrange(length)) for _ in range(rng.randrange(3))]
    policy = "".join(f"g, n{member}, n{role}\n" for member, role in links)
    policy += f"p, n{length}, doc, read, allow\np, n{length - 1}, doc, write, deny\n"
    policy += "".join(f"p, n{at}, doc, write, allow\n" for at in range(0, length, 4))
    conversion = converted(kind.text, policy)
    ours, in_python, in_go = grantlog_of(conversion, kind.fields), *(enforcer_of(kind.text, policy) for _ in "ab")
    in_go.get_role_manager().max_hierarchy_level += 1
    for request in ((f"n{at}", "doc", action) for at in range(length + 1) for action in ("read", "write")):
        assert ours(*request) == (in_python.enforce(*request) and in_go.enforce(*request)), request
        assert conversion.losses or in_python.enforce(*request) == in_go.enforce(*request)
