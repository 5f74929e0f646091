"""Every aggregate and derivation, by name, and through them every type of event. No other event can be read."""

from collections.abc import Mapping

from eventsourcing.utils import register_topic

from grantlog.aggregates.api_key import ApiKey
from grantlog.aggregates.app import App
from grantlog.aggregates.client_token import CLIENT_TOKENS, ClientLogin
from grantlog.aggregates.clock_correction import ClockCorrection
from grantlog.aggregates.deny import Deny
from grantlog.aggregates.dialect_choice import DialectChoice
from grantlog.aggregates.entry import AclEntry
from grantlog.aggregates.grant import Grant
from grantlog.aggregates.jwts import JwtRevocation, JwtUse
from grantlog.aggregates.membership import Membership
from grantlog.aggregates.ownership import Ownership
from grantlog.aggregates.refresh_token import RefreshToken
from grantlog.aggregates.resource import Resource
from grantlog.aggregates.schema import AppSchema
from grantlog.aggregates.subject import Subject
from grantlog.aggregates.suspension import Suspension
from grantlog.aggregates.token import Token
from grantlog.aggregates.topic_link import TopicLink
from grantlog.aggregates.webhook import Webhook
from grantlog.domain.aggregate import Aggregate
from grantlog.domain.derivation import Derivation
from grantlog.domain.event import Event
from grantlog.domain.fact import Fact
from grantlog.dotide.signs import DOTIDE_IN_USE
from grantlog.kii.address import KiiAddress
from grantlog.kii.signs import KII_IN_USE
from grantlog.openfga.assertions import OpenFgaAssertions
from grantlog.openfga.store import OpenFgaStore
from grantlog.urbs.aggregates.assignment import UrbsAssignment
from grantlog.urbs.aggregates.group import UrbsGroup
from grantlog.urbs.aggregates.object import UrbsObject
from grantlog.urbs.aggregates.release import UrbsRelease
from grantlog.urbs.aggregates.rule import UrbsRule
from grantlog.urbs.aggregates.user import UrbsUser
from grantlog.urbs.aggregates.viewer import UrbsViewer

# A deletion cascades in this order, and subscribers see it. Add to the end.
_LISTED: tuple[type[Aggregate], ...] = (
    ApiKey,
    App,
    ClockCorrection,
    DialectChoice,
    ClientLogin,
    AclEntry,
    Grant,
    RefreshToken,  # Whether it outlives its token depends on the memberships that the token has.
    Membership,
    Ownership,
    Resource,
    Subject,
    Token,
    TopicLink,
    Webhook,
    UrbsAssignment,
    UrbsGroup,
    UrbsObject,
    UrbsRelease,
    UrbsUser,
    UrbsRule,
    UrbsViewer,
    Deny,
    Suspension,
    KiiAddress,
    AppSchema,
    OpenFgaStore,
    OpenFgaAssertions,
    JwtUse,
    JwtRevocation,
)
_DERIVED = (KII_IN_USE, DOTIDE_IN_USE, CLIENT_TOKENS)

AGGREGATES: Mapping[type[Fact], type[Aggregate]] = {aggregate.FACT: aggregate for aggregate in _LISTED}
EVENT_TYPES: Mapping[str, type[Event]] = {event.TOPIC: event for aggregate in _LISTED for event in aggregate.EVENTS}
DERIVATIONS: Mapping[type[Event], list[Derivation]] = {
    event: [it for it in _DERIVED if event in it.events] for derivation in _DERIVED for event in derivation.events
}
"""By the type of event that they follow from."""
MANAGED_RESOURCES = tuple(prefix for aggregate in _LISTED for prefix in aggregate.MANAGES)
"""How the names begin of the resources that come and go with an aggregate."""

# eventsourcing finds an event's class by its topic: in our upcasts, and in a stock `Application` that reads the log.
for _topic, _event in EVENT_TYPES.items():
    register_topic(_topic, _event)
