"""The comparison lets additions through, and nothing else."""

import pytest

from tests.released.transcript import Differs, compare

ID, OTHER_ID = "a" * 24, "b" * 24


@pytest.mark.parametrize(
    ("recorded", "actual"),
    [
        ({"results": [{"ok": True}]}, {"results": [{"ok": True, "warnings": []}], "dialects": None}),
        (["<<hex24.1>>", "token:<<hex24.1>>", "<<hex24.2>>"], [ID, f"token:{ID}", OTHER_ID]),
        (["<<prose>>", "<<prose>>", "<<number>>"], ["one", "another", 1.5]),
        ([1, 2, "<<any order>>"], [2, 1]),
    ],
)
def test_the_same(recorded, actual):
    compare(recorded, actual, {})


@pytest.mark.parametrize(
    ("recorded", "actual"),
    [
        ({"allowed": False}, {"allowed": True}),
        ({"allowed": True}, {"allowed": 1}),
        ({"next": None}, {}),
        ({}, []),
        ([], ["user:ann"]),
        ([1, 2], [2, 1]),
        (["<<hex24.1>>", "<<hex24.1>>"], [ID, OTHER_ID]),
        ("<<hex32.1>>", ID),
        ("<<prose>>", ""),
        ("<<number>>", "1"),
        ([1, 1, "<<any order>>"], [1, 2]),
        ([1, "<<any order>>"], [1, 2]),
    ],
)
def test_not_the_same(recorded, actual):
    with pytest.raises(Differs):
        compare(recorded, actual, {})
