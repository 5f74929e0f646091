"""Adding and removing permissions written `verbs:patterns`."""

from collections.abc import Iterable

from grantlog import names
from grantlog.aggregates.grant import GrantRule
from grantlog.aggregates.scoped_rule import rule_key
from grantlog.commands.grants import Revoke, SetGrant, require_no_terms
from grantlog.commands.scoped_rules import GrantInTheWay
from grantlog.domain.command import Command, Result, WrittenRule
from grantlog.domain.refusals import Invalid
from grantlog.domain.transaction import Transaction
from grantlog.easemob import permissions
from grantlog.easemob.permissions import Permission, Syntax


class AddPermission(Command, frozen=True, tag="add_permission"):
    """Add a permission such as `get,put:/users/*` to a subject's `path:` grants. It ignores case.

    With `syntax` easemob, a final `/*` reaches everything below. The result lists the subject's permissions.
    """

    subject: str
    permission: str
    syntax: Syntax = "usergrid"

    def written_rules(self) -> list[WrittenRule]:
        return _rules_in(self.permission, self.syntax)

    def execute(self, tx: Transaction) -> Result:
        added = permissions.parse(self.permission, self.syntax)
        held = permissions.held_by(tx.facts(GrantRule), tx.subject(self.subject), tx.now)
        if not any(each.typed and each.is_written(added.text) and each.resources == added.resources for each in held):
            for resource in added.resources:
                require_no_terms(tx, rule_key(self.subject, resource), "permission")
            for other in held:
                if not other.typed and other.resources[0] in added.resources:
                    self._require_room(tx, other.resources[0], added)
            _regrant(tx, self.subject, added.resources, [*held, added])
        return _listing(tx, self.subject)

    def _require_room(self, tx: Transaction, resource: str, added: Permission) -> None:
        rule = tx.facts(GrantRule).get(rule_key(self.subject, resource))
        if rule is not None and not permissions.can_share(rule) and not set(rule.actions) <= set(added.verbs):
            detail = "a grant of other actions on this pattern is timed or minds case; remove that first"
            raise GrantInTheWay(detail, field="permission")


class RemovePermission(Command, frozen=True, tag="remove_permission"):
    """Remove a permission by its text, in any case, and leave what the subject's other permissions give.

    Removing one that is not held is no error: the result lists those that are left.
    """

    subject: str
    permission: str

    def written_rules(self) -> list[WrittenRule]:
        return _rules_in(self.permission, "usergrid")

    def execute(self, tx: Transaction) -> Result:
        text = names.text(self.permission.strip(), "permission")
        held = permissions.held_by(tx.facts(GrantRule), names.subject(self.subject), tx.now)
        removable = (*held, *permissions.on_terms(tx.facts(GrantRule), self.subject, tx.now))
        touched = dict.fromkeys(resource for each in removable if each.is_written(text) for resource in each.resources)
        _regrant(tx, self.subject, touched, [each for each in held if not each.is_written(text)])
        return _listing(tx, self.subject)


def _rules_in(text: str, syntax: Syntax) -> list[WrittenRule]:
    try:
        permission = permissions.parse(text, syntax)
    except Invalid:
        return []
    return [WrittenRule(permission.verbs, resource) for resource in permission.resources]


def _regrant(tx: Transaction, subject: str, resources: Iterable[str], held: list[Permission]) -> None:
    """Make the grant on each of these resources give what `held` gives there."""
    for resource in resources:
        here = [each for each in held if resource in each.resources]
        if verbs := list(dict.fromkeys(verb for each in here for verb in each.verbs)):
            SetGrant(subject, verbs, resource, ignore_case=True, note=permissions.note_of(here)).execute(tx)
        else:
            Revoke(subject, resource).execute(tx)


def _listing(tx: Transaction, subject: str) -> Result:
    return {"permissions": permissions.listed(tx.facts(GrantRule), subject, tx.now)}
