"""Adding and removing members of groups and roles."""

from msgspec import UNSET

from grantlog import names
from grantlog.aggregates.membership import Member, Membership
from grantlog.domain.command import Command, Result
from grantlog.domain.transaction import Transaction
from grantlog.timekeeping.clock import deadline, format_time


class AddMember(Command, frozen=True, tag="add_member"):
    """Put a subject in a group or give it a role. Adding a member again changes only a deadline that is given."""

    group: str
    member: str
    ttl: int | None = None
    expires_at: str | None = None

    def execute(self, tx: Transaction) -> Result:
        group = names.subject(self.group, "group", names.CONTAINERS)
        member = tx.subject(self.member, "member", names.NAMED_SUBJECTS)
        given = self.ttl is not None or self.expires_at is not None
        expires_at = deadline(tx.now, self.ttl, self.expires_at)
        with tx.change(Membership, (group, member)) as membership:
            membership.add(tx.facts(Member), expires_at if given else UNSET)
        held = membership.state.expires_at
        return {} if held is None else {"expires_at": format_time(held)}


class RemoveMember(Command, frozen=True, tag="remove_member"):
    """Take a direct member out of a group or role. It is an error if it is not one."""

    group: str
    member: str

    def execute(self, tx: Transaction) -> Result:
        group = names.subject(self.group, "group", names.CONTAINERS)
        member = names.subject(self.member, "member", names.NAMED_SUBJECTS)
        with tx.change(Membership, (group, member)) as membership:
            membership.remove()
        return {}
