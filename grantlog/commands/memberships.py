"""Adding and removing members of groups and roles."""

from grantlog import names
from grantlog.aggregates.membership import Member, Membership
from grantlog.domain.command import Command, Result
from grantlog.domain.transaction import Transaction


class AddMember(Command, frozen=True, tag="add_member"):
    """Put a subject in a group or give it a role. Adding a member again changes nothing."""

    group: str
    member: str

    def execute(self, tx: Transaction) -> Result:
        group = names.subject(self.group, "group", names.CONTAINERS)
        member = tx.subject(self.member, "member", names.NAMED_SUBJECTS)
        with tx.change(Membership, (group, member)) as membership:
            membership.add(tx.facts(Member))
        return {}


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
