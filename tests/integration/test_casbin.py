"""Many more random Casbin policies than `make test` has time for."""

import pytest

from tests.converters.casbin.policies import KINDS, compare

SEEDS = range(100, 400)


@pytest.mark.parametrize("name", KINDS)
def test_random_policies_give_the_same_answers_in_pycasbin(name):
    assert compare(KINDS[name], SEEDS)["exact"] >= KINDS[name].exact * len(SEEDS)
