"""A plain grant is set by a shorter way, which must do just what the ordinary one does."""

from datetime import UTC, datetime
from itertools import product

import pytest

from grantlog.aggregates.ownership import Owner
from grantlog.commands.denies import SetDeny
from grantlog.commands.grants import SetGrant
from grantlog.commands.schemas import SetSchema
from grantlog.domain.callers import ADMIN, Caller, Right
from grantlog.domain.transaction import Transaction
from grantlog.records import GENESIS, seal
from grantlog.storage.vault import Vault
from projections.plain_grants import is_plain, set_if_plain
from projections.views.all_apps import Views
from projections.warnings import Warner

VAULT = Vault("for tests")
PLAIN = SetGrant("group:staff", ["read"], "doc:1")
NAMES = "1", "a.b-c_d", "a/b", "a@b", "a b", "+", "a/#", "*", "é", "null", "Guest", "a_x000D_", "$SYS", "a\n", ""
NAMES += ",yta/b", "${user}", "n" * 129, "n" * 1_100


def app_on_trial(caller=ADMIN):
    views = Views()
    views.begin_trial()
    tx = Transaction(views, VAULT, "demo", caller, datetime(2030, 1, 2, tzinfo=UTC), 7)
    tx.annotate("a reason", "someone")
    tx.facts(Owner)
    return tx, views.apps["demo"]


def test_what_it_takes_comes_out_as_it_would_by_the_ordinary_way():
    subjects = [f"{kind}:{name}" for kind in ("user", "thing", "group", "role", "token", "usr") for name in NAMES]
    resources = [f"{kind}:{name}" for kind in ("doc", "topic", "alias", "path", "Topic", "topik") for name in NAMES]
    actions = ["read"], ["publish", "subscribe"], ["Publish"], ["read", "read"], [], ["*"], ["manage_acl"], ["all"]
    grants = [SetGrant(it, ["read"], "doc:1") for it in (*subjects, "anyone", "role:default")]
    grants += (SetGrant("user:ann", *each) for each in product(actions, (*resources, "doc")))
    taken = 0
    for grant in grants:
        quick, app = app_on_trial()
        if (result := set_if_plain(quick, app, grant)) is None:
            assert quick.events == [] and not is_plain(grant)
            continue
        ordinary, other = app_on_trial()
        assert result == Warner(other, ordinary).execute(grant), grant
        assert [seal(it, GENESIS).record for it in quick.events] == [seal(it, GENESIS).record for it in ordinary.events]
        assert list(app.grants.values()) == list(other.grants.values())
        taken += 1
    assert taken == 40


@pytest.mark.parametrize("field", SetGrant.__struct_fields__[3:])
def test_a_grant_with_any_other_field_is_not_plain(field):
    assert is_plain(PLAIN)
    assert not is_plain(SetGrant("group:staff", ["read"], "doc:1", **{field: True}))


@pytest.mark.parametrize(
    "earlier", [PLAIN, SetDeny("anyone", ["read"], "doc:1"), SetSchema("model\n  schema 1.1\ntype user\n")]
)
def test_it_leaves_what_the_apps_state_may_bear_on(earlier):
    tx, app = app_on_trial()
    earlier.execute(tx)
    assert set_if_plain(tx, app, PLAIN) is None


def test_it_is_only_for_a_manager():
    assert set_if_plain(*app_on_trial(Caller("key:auditor", Right.AUDIT)), PLAIN) is None
    assert set_if_plain(*app_on_trial(Caller("key:manager", Right.MANAGE)), PLAIN) == {"expires_at": None}
