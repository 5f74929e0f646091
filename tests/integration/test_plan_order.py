import pytest

from tests.plans.pairs import check_pair


@pytest.mark.parametrize("first", range(8, 208, 50))
async def test_no_position_of_an_apply_allows_what_neither_end_does(api, first):
    assert {await check_pair(api, seed) for seed in range(first, first + 50)} == {True, False}
