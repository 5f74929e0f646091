"""Setting and removing denies."""

from grantlog.aggregates.deny import Deny
from grantlog.commands.scoped_rules import RemoveRule, SetRule
from grantlog.domain.command import Result
from grantlog.domain.transaction import Transaction


class SetDeny(SetRule, frozen=True, tag="deny"):
    """Deny a subject these actions, or `*` for all, in place of any deny that it has there with the same tags.

    A deny beats every allow. It applies from `starts_at`, unless `condition` is false. With `merge` the actions are
    added to the deny that is there, which keeps its other terms.
    """

    RULE = Deny


class RemoveDeny(RemoveRule, frozen=True, tag="remove_deny"):
    """Lift some or all actions of a deny. On a bare type without `tags`, tag denies go too.

    Removing what is not there is no error: the result lists the actions that were.
    """

    RULE = Deny

    def execute(self, tx: Transaction) -> Result:
        return {"removed": self._remove(tx)}
