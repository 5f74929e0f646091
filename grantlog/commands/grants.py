"""Setting and revoking grants."""

from grantlog import names
from grantlog.aggregates.grant import Grant, GrantKey, GrantRule, grant_key
from grantlog.domain.command import Command, Result
from grantlog.domain.refusals import Conflict, Invalid
from grantlog.domain.transaction import Transaction
from grantlog.names import levels
from grantlog.timekeeping.clock import deadline, format_deadline


class GrantInTheWay(Conflict):
    code = "grant_in_the_way"


def _key(subject: str, resource: str, tags: list[str] | None) -> GrantKey:
    levels.rule_resource(resource)
    if tags is not None and ":" in resource:
        raise Invalid("tags", "go with a bare type as the resource, such as datastream")
    return grant_key(subject, resource, None if tags is None else names.tags(tags))


def revoke_exactly(tx: Transaction, key: GrantKey) -> None:
    """Revoke one grant if it is held. On a bare type, `Revoke` would take the tag grants too."""
    with tx.change(Grant, key) as grant:
        grant.revoke()


class SetGrant(Command, frozen=True, tag="grant"):
    """Give a subject these actions on a resource, in place of any grant it has there with the same tags.

    With `merge` they are added to that grant, which keeps its deadline, its note and `ignore_case`.
    """

    subject: str
    actions: list[str]
    resource: str
    ttl: int | None = None
    expires_at: str | None = None
    tags: list[str] | None = None
    ignore_case: bool = False
    note: str | None = None
    merge: bool = False

    def validated(self, tx: Transaction) -> tuple[GrantKey, list[str], str | None]:
        """Its key, actions and deadline. Nothing else can refuse a grant, unless it is to `merge`."""
        key = _key(tx.subject(self.subject), self.resource, self.tags)
        expires_at = deadline(tx.now, self.ttl, self.expires_at)
        if self.ignore_case and levels.reach_of(self.resource) != "path":
            raise Invalid("ignore_case", "applies only to path: resources")
        if self.note is not None:
            names.text(self.note, "note")
        return key, names.actions(self.actions), expires_at

    def execute(self, tx: Transaction) -> Result:
        key, actions, expires_at = self.validated(tx)
        with tx.change(Grant, key) as grant:
            if self.merge and grant.state is not None:
                actions, expires_at, ignore_case, note = self._merged(grant.state, actions, expires_at)
            else:
                ignore_case, note = self.ignore_case, self.note
            grant.set(actions, expires_at, ignore_case, note)
        return {"expires_at": expires_at, "actions": actions} if self.merge else {"expires_at": expires_at}

    def _merged(
        self, held: GrantRule, actions: list[str], expires_at: str | None
    ) -> tuple[list[str], str | None, bool, str | None]:
        """A grant has one deadline, note and way with case, so changing any takes naming every action it holds."""
        if self.ttl is None and self.expires_at is None:
            expires_at = format_deadline(held.expires_at)
        if not set(held.actions) <= set(actions):
            remedy = "leave this out, or list the actions that it holds too"
            if expires_at != format_deadline(held.expires_at):
                field = "expires_at" if self.ttl is None else "ttl"
                raise GrantInTheWay(f"the grant that is there has another deadline; {remedy}", field=field)
            if self.ignore_case and not held.ignore_case:
                raise GrantInTheWay(f"the grant that is there minds case; {remedy}", field="ignore_case")
            if self.note and held.note not in (None, self.note):  # It may be all that says how to remove an action.
                raise GrantInTheWay(f"the grant that is there has another note; {remedy}", field="note")
        together = names.actions(list(dict.fromkeys((*held.actions, *actions))))
        return together, expires_at, self.ignore_case or held.ignore_case, self.note or held.note


class Revoke(Command, frozen=True, tag="revoke"):
    """Take away some or all actions of a grant. On a bare type without `tags`, tag grants go too.

    Revoking what is not held is no error: the result lists the actions that were.
    """

    subject: str
    resource: str
    actions: list[str] | None = None
    tags: list[str] | None = None

    def execute(self, tx: Transaction) -> Result:
        keys = [_key(names.subject(self.subject), self.resource, self.tags)]
        actions = None if self.actions is None else names.actions(self.actions)
        if self.tags is None and ":" not in self.resource:
            held = tx.facts(GrantRule).find("subject", self.subject)
            keys += sorted(rule.key for rule in held if rule.resource == self.resource and rule.tags is not None)
        revoked: list[str] = []
        for key in keys:
            with tx.change(Grant, key) as grant:
                revoked += grant.revoke(actions)
        return {"revoked": list(dict.fromkeys(revoked))}
