"""Setting and revoking grants."""

from grantlog.aggregates.grant import Grant, GrantRule
from grantlog.aggregates.scoped_rule import RuleKey
from grantlog.commands.scoped_rules import GrantInTheWay, RemoveRule, SetRule
from grantlog.domain.command import Result
from grantlog.domain.transaction import Transaction


def revoke_exactly(tx: Transaction, key: RuleKey) -> None:
    """Revoke one grant if it is held. On a bare type, `Revoke` would take the tag grants too."""
    with tx.change(Grant, key) as grant:
        grant.remove()


def require_no_terms(tx: Transaction, key: RuleKey, field: str) -> None:
    """Call before setting a grant for a dialect, which would drop the start or the condition of one that is there."""
    if (rule := tx.facts(GrantRule).get(key)) is not None and rule.is_on_terms(tx.now):
        what = "has a condition" if rule.condition else "has yet to start"
        raise GrantInTheWay(f"the grant on {rule.resource} {what}; change it natively, or revoke it first", field=field)


class SetGrant(SetRule, frozen=True, tag="grant"):
    """Give a subject these actions on a resource, in place of any grant it has there with the same tags.

    It allows only from `starts_at`, and only while `condition` is true. With `merge` the actions are added to the
    grant that is there, which keeps its other terms.
    """

    RULE = Grant


class Revoke(RemoveRule, frozen=True, tag="revoke"):
    """Take away some or all actions of a grant. On a bare type without `tags`, tag grants go too.

    Revoking what is not held is no error: the result lists the actions that were.
    """

    RULE = Grant

    def execute(self, tx: Transaction) -> Result:
        return {"revoked": self._remove(tx)}
