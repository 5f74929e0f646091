"""Creating, retagging and deleting resources."""

from msgspec import field

from grantlog import limits, names
from grantlog.aggregates.entry import AclEntry, EntryKey
from grantlog.aggregates.resource import CreatedResource, Resource, ResourceDeleted
from grantlog.aggregates.schema import schema_in
from grantlog.domain.cascade import ending_resource, has_dependents
from grantlog.domain.command import Command, Result
from grantlog.domain.refusals import Invalid
from grantlog.domain.transaction import Transaction
from grantlog.names import levels
from grantlog.schema.admission import require_known

TOPIC_ACTIONS = ("subscribe", "publish")
_OWNERS_GET = {"topic": TOPIC_ACTIONS}


def actions_of_owners(resource: str) -> tuple[str, ...]:
    """Those for which each owner has a protected entry."""
    return *_OWNERS_GET.get(resource.partition(":")[0], ()), names.OWNER_ACTION


def protect(tx: Transaction, key: EntryKey, cause: str) -> None:
    """Make an entry an owner's. An ordinary one that is there first ends for this cause."""
    with tx.change(AclEntry, key) as entry:
        if entry.state is not None and not entry.state.protected:
            entry.end(cause)
        if entry.state is None:
            entry.put(protected=True)


def valid_owners(tx: Transaction, owners: list[str]) -> list[str]:
    if len(owners) > limits.OWNERS:
        raise Invalid("owners", f"must list at most {limits.OWNERS} subjects")
    return [tx.subject(owner, "owners", names.NAMED_SUBJECTS) for owner in dict.fromkeys(owners)]


class CreateResource(Command, frozen=True, tag="create_resource"):
    """Create a resource. Each owner gets entries that only `set_owners` removes, and may manage its ACL."""

    resource: str
    owners: list[str] = field(default_factory=list)
    tags: list[str] = field(default_factory=list)
    attributes: dict[str, str] = field(default_factory=dict)

    def execute(self, tx: Transaction) -> Result:
        owners = valid_owners(tx, self.owners)
        require_known(tx, levels.single_resource(self.resource))
        with tx.change(Resource, self.resource) as resource:
            resource.create(owners, names.tags(self.tags), names.attributes(self.attributes))
        for owner in owners:
            for action in actions_of_owners(self.resource):
                with tx.change(AclEntry, (self.resource, action, owner)) as entry:
                    entry.put(protected=True)
        return {}


class UpdateResource(Command, frozen=True, tag="update_resource"):
    """Replace a resource's tags, its attributes or both. Tag grants follow at once."""

    resource: str
    tags: list[str] | None = None
    attributes: dict[str, str] | None = None

    def execute(self, tx: Transaction) -> Result:
        tags = None if self.tags is None else names.tags(self.tags)
        attributes = None if self.attributes is None else names.attributes(self.attributes)
        with tx.change(Resource, levels.single_resource(self.resource)) as resource:
            resource.update(tags, attributes)
        return {}


class DeleteResource(Command, frozen=True, tag="delete_resource"):
    """Delete a created resource, with its ACL, every grant set on exactly it, and the tuples that name it.

    One of a type that the schema defines need not have been created.
    """

    resource: str

    def execute(self, tx: Transaction) -> Result:
        name, schema = levels.single_resource(self.resource), schema_in(tx)
        is_defined = schema is not None and name.partition(":")[0] in schema
        if is_defined and tx.facts(CreatedResource).get(name) is None and has_dependents(tx, name):
            with ending_resource(tx, name, ResourceDeleted.TOPIC), tx.change(Resource, name) as resource:
                resource.delete_uncreated()
            return {}
        with tx.change(Resource, name) as resource:
            resource.delete()
        return {}
