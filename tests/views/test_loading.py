"""A start without a checkpoint reads only a part of the commonest events."""

from datetime import UTC, datetime

import pytest

from grantlog.aggregates.entry import EntryPut
from grantlog.aggregates.grant import GrantSet
from grantlog.aggregates.membership import MemberAdded
from grantlog.records import GENESIS, UnknownEvent, seal
from projections.views import loading

ENVELOPE = {"app": "demo", "position": 9, "transaction": 8, "actor": "admin", "timestamp": datetime.now(UTC)}
GRANT = {"subject": "user:ann", "actions": ["get"], "level": "path", "resource": "path:/a/*", "tags": None}
GRANT |= {"expires_at": None, "ignore_case": False, "note": None}
ENTRY = {"subject": "user:ann", "action": "read", "resource": "doc:1", "protected": True}


def stored(kind, fields):
    vars(event := object.__new__(kind)).update(ENVELOPE, **fields)
    return seal(event, GENESIS).record


@pytest.mark.parametrize("origin", [{}, {"rules_file": "base"}, {"rules_file": "base", "drift": True, "plan": "p"}])
def test_the_part_that_is_read_gives_the_same_fact(origin):
    for kind, fields in [
        (GrantSet, GRANT),
        (GrantSet, GRANT | {"expires_at": "2031-01-01T00:00:00.000000Z", "ignore_case": True, "note": "why"}),
        (GrantSet, GRANT | {"resource": "doc", "tags": ["a", "b"], "level": "tag"}),
        (EntryPut, ENTRY),
        (EntryPut, ENTRY | {"typed": True}),
        (MemberAdded, {"group": "group:staff", "member": "user:ann"}),
    ]:
        gist = loading._read(record := stored(kind, fields | origin))
        assert not isinstance(gist, kind)
        assert gist.evolve(None) == record.event().evolve(None)


def test_a_later_version_is_not_taken_for_this_one():
    with pytest.raises(UnknownEvent):
        loading._read(stored(GrantSet, GRANT | {"class_version": 2}))
