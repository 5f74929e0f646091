"""Creating a topic in the scope of a user, a group, a thing or the app."""

from grantlog import names
from grantlog.aggregates.app import AppSettings
from grantlog.aggregates.ownership import OWNABLE
from grantlog.commands.entries import PutEntry
from grantlog.commands.owners import link_topic
from grantlog.commands.resources import TOPIC_ACTIONS, CreateResource
from grantlog.domain.command import Command, Result
from grantlog.domain.refusals import Invalid
from grantlog.domain.transaction import Transaction
from grantlog.names import scoped_topics


class CreateTopic(Command, frozen=True, tag="create_topic"):
    """Create a topic in the scope of a user, group or thing, or else of the app, with its default entries.

    The creator, the scope's user or thing, and the scope's owners own it. A group may subscribe and publish in
    its scope, and `authenticated` may subscribe in the app's; those entries can be removed.
    """

    name: str
    scope: str | None = None
    creator: str | None = None

    def execute(self, tx: Transaction) -> Result:
        scope, resource = self.scope, scoped_topics.topic_in(self.scope, self.name)
        settings = tx.facts(AppSettings).get(None)
        if settings is not None and settings.presence_suffix and resource.endswith("/p"):
            raise Invalid("name", "in this app, topics that end in /p are reserved for presence")
        creators = [] if self.creator is None else [names.subject(self.creator, "creator", names.IDENTITIES)]
        itself = [scope] if scope is not None and scope.startswith(names.IDENTITIES) else []
        CreateResource(resource, [*itself, *creators]).execute(tx)
        if scope is None:
            PutEntry(resource, "subscribe", names.AUTHENTICATED).execute(tx)
        elif scope.startswith(OWNABLE):
            link_topic(tx, resource, scope, self.creator)
            if scope.startswith("group:"):
                for action in TOPIC_ACTIONS:
                    PutEntry(resource, action, scope).execute(tx)
        return {"resource": resource}
