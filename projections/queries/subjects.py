"""How a user or thing stands to a scope, and whether a name is free to take."""

from grantlog import names
from grantlog.aggregates.ownership import Owner
from grantlog.aggregates.subject import Registration
from grantlog.aggregates.token import IssuedToken
from grantlog.catalog import AGGREGATES
from grantlog.names import scoped_topics
from projections.views.app_view import AppView


def is_member(app: AppView, group: str, member: str, now: float) -> bool:
    """Whether it is a direct member."""
    return (held := app.members.get((group, member))) is not None and held.is_live(now)


def acts_as(app: AppView, identity: str, subject: str, now: float) -> bool:
    """Whether it is that subject, or a member of it at any depth."""
    return subject in app.members.principals(identity, now)


def controls(app: AppView, identity: str, scope: str, now: float) -> bool:
    """Whether it is that user or thing, or an owner of that thing or group, directly or through a group."""
    owners = app.facts(Owner).find("subject", scope)
    return identity == scope or any(acts_as(app, identity, each.owner, now) for each in owners)


def belongs_to(app: AppView, identity: str, scope: str, now: float) -> bool:
    """Whether it controls the scope or is one of its members."""
    return acts_as(app, identity, scope, now) or controls(app, identity, scope, now)


def registered_as(app: AppView, subject: str) -> Registration | None:
    """The registration of this name in any case. There is at most one."""
    return next(iter(app.subjects.find("folded", names.fold(subject))), None)


def is_known(app: AppView, subject: str) -> bool:
    """Whether exactly this subject is registered, or is in use without that."""
    return app.subjects.get(subject) is not None or is_named(app, subject)


def is_in_use(app: AppView, subject: str) -> bool:
    """Whether whoever registered this name would gain what is another's, whose identity lives elsewhere.

    Any spelling counts: path rules can ignore case, and the dialects resolve a name to its registration.
    """
    return carries_anything(app, subject) or any(
        app.facts(kind).has_in_any_case(field, subject)
        for kind, aggregate in AGGREGATES.items()
        for field in aggregate.SUBJECT_FIELDS
    )


def carries_anything(app: AppView, scope: str, *, tokens: bool = True) -> bool:
    """Whether any rule, membership, ownership, topic or token names it, or any grant names its topics."""
    granted = scoped_topics.can_have_topics(scope) and app.grants.around(None, scoped_topics.prefix_of(scope), "", 1)
    return bool(granted) or is_named(app, scope, tokens=tokens)


def is_reached_by_filter(app: AppView, topic: str) -> bool:
    """Whether a grant on a filter may cover the topic, for anyone."""
    reaching = app.grants.find_reaching("topic", topic.removeprefix("topic:"), topic, app.resources.tags_of(topic))
    return any(next(iter(holders.values())).reach == "filter" for holders in reaching)


def is_named(app: AppView, subject: str, *, tokens: bool = True) -> bool:
    """Whether any rule, membership, ownership, topic or token names a subject of any kind."""
    return any(
        app.facts(kind).find(field, subject)
        for kind, aggregate in AGGREGATES.items()
        for field in aggregate.SUBJECT_FIELDS
        if tokens or kind is not IssuedToken
    )
