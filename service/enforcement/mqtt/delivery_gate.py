"""The gate for a broker that asks about each delivery, as Mosquitto does."""

from msgspec.structs import replace

from grantlog.aggregates.deny import DenyRule
from grantlog.conditions import condition_of
from grantlog.domain.refusals import Invalid
from grantlog.names import topics
from hooks.brokers.clients import TOPIC_PREFIXED, Client, carried_token
from hooks.brokers.conditions import reads_filter
from projections.decision import decide, restriction_of
from projections.decision_log.causes import Unruled
from projections.impact.kinds import has_conditions
from projections.questions import Context, Question
from service.enforcement.mqtt.denials import Decided, Denied
from service.enforcement.mqtt.gate import Gate, require_plain_token
from service.enforcement.mqtt.settings import Brokers
from service.enforcement.mqtt.subscription_limits import is_full, newest


class DeliveryGate(Gate):
    async def subscribe_filtered(self, username: str, client_id: str, topic: str) -> None:
        """Subscribe at a broker that asks `receive` about every delivery, so that a wildcard needs no rule.

        It may overlap a deny, but not lie within one. A shared subscription is judged whole, with the presence that it
        matches: its members take turns, and a message that one is refused reaches no other.
        """
        if not topics.has_wildcard(topic):
            return await self.act(username, client_id, "subscribe", topic)
        client = await self.identify(username, client_id)
        require_plain_token(topic)
        [question] = client.questions(self.app, self.node.now(), self._read, "subscribe", topic, client.context(topic))
        shared = topic.startswith(topics.SHARED)
        verdict = decide(self.app, question, now := self.node.now(), filtered=not shared)
        covered = verdict is not None
        strict = self.node.part(Brokers).settings(self.app.id).mosquitto.strict_subscriptions
        if not covered and (strict or shared or self._is_denied_whole(question)):
            self.node.decisions.note(self.app, question, None, now, self._broker, filtered=not shared)
            raise Decided("no rule allows this")
        uncovered = not covered and not self._requires_login and topic[0] in "+#"

        def note(last: Client | None) -> Client:
            noted = self._noting(self._current(client.key, last), "subscribe", topic)
            return replace(noted, uncovered=noted.uncovered or uncovered)

        await self._clients.change(client.key, note)
        # The view may have moved meanwhile. Should no rule cover it now, each delivery is still decided.
        verdict = decide(self.app, question, now := self.node.now(), filtered=not shared)
        given, is_ruled = verdict or Unruled.EACH_DELIVERY, verdict is not None
        self.node.decisions.note(self.app, question, given, now, self._broker, filtered=not shared, repeatable=is_ruled)
        return None

    async def receive(self, username: str, client_id: str, topic: str) -> None:
        """Be sent a message. The token in its topic is the publisher's, unless this client subscribed with it."""
        client = await self.identify(username, client_id)
        contexts = self._delivery_contexts(client, topic)
        if (carried := carried_token(topic)) and not await self._subscribed_with(client, carried[0]):
            # The narrowest filter that matches this name without knowing the token.
            wildcard = "/".join(["+", *topic.split("/")[1:]])
            topic = carried[1]
            if carried_token(topic):
                raise Invalid("topic", "carries more than one token")
            if not self._may(client, "subscribe", wildcard, client.context(wildcard)):
                raise Denied("this would show the publisher's token, and no rule covers the wildcard that matched it")
        allowing = (each for each in contexts[1:] if self._may(client, "subscribe", topic, each))
        self._decide(client, "subscribe", topic, next(allowing, contexts[0]))

    def _of_too_many(self, subscriptions: tuple[str, ...]) -> tuple[str, ...]:
        """Each delivery is decided, so the oldest can be dropped."""
        return newest(subscriptions)

    def _delivery_contexts(self, client: Client, topic: str) -> list[Context]:
        """One for each subscription that would bring it this topic, as far as conditions can tell them apart.

        A delivery does not name its subscription. If none is on record, `exact` and `filter` are unknown.
        """
        filters = client.subscriptions if has_conditions(self.app) else ()
        unknown = {key: value for key, value in client.context(topic).items() if key not in ("exact", "filter")}
        bringing = [name for name in filters if _brings(name, topic)]
        if len(bringing) > 2 and not reads_filter(self.app):
            bringing = list({topics.has_wildcard(name): name for name in bringing}.values())
        carrying = {TOPIC_PREFIXED: True} if TOPIC_PREFIXED in unknown else {}
        return [{**client.context(name), **carrying} for name in bringing] or [unknown]

    def _is_denied_whole(self, question: Question) -> bool:
        """A condition that reads the resource or the topic may come out differently for each delivery."""
        found = restriction_of(self.app, question, self.node.now(), filtered=True)
        if isinstance(found, DenyRule) and found.condition:
            condition = condition_of(found.condition)
            return "resource" not in condition.reads and "topic" not in (condition.context_keys or ())
        return found is not None

    async def _subscribed_with(self, client: Client, token: str) -> bool:
        """It was seen to; or the broker's word counts, and no other subscription of its session explains a delivery."""

        def carries(name: str) -> bool:
            return (carried := carried_token(name)) is not None and carried[0] == token

        if any(map(carries, client.subscriptions)):
            return True
        if self._requires_login:
            return False
        holders = await self._clients.with_id(client.id)
        if any(each.uncovered or is_full(each) for each in holders):
            return False  # A full list may have dropped a wildcard.
        session = (name for each in holders for name in each.subscriptions)
        return not any(topics.has_wildcard(name) or carries(name) for name in session)


def _brings(name: str, topic: str) -> bool:
    """Whether a subscription to `name` is sent the topic."""
    if name.startswith(topics.SHARED):
        name = name.removeprefix(topics.SHARED).partition("/")[2]
    if not topics.has_wildcard(name):
        return name == topic
    return not (name[0] in "+#" and topic.startswith("$")) and topics.overlap(name.split("/"), topic.split("/"))
