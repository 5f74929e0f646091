"""Lets an MQTT client in, and judges what it does afterwards by the credential that it came in with."""

from msgspec.structs import replace

from grantlog import limits, names, topics
from grantlog.refusals import Forbidden, Invalid
from hooks.brokers.clients import Client, Login, carried_token
from hooks.brokers.register import Broker
from projections.app_view import AppView
from service.brokers import credentials
from service.brokers.settings import Brokers
from service.logins import LoginFailed
from service.node import Node

SUBSCRIPTIONS = 1_000
# RabbitMQ caches a connection's last 12 allows. A topic is remembered for at least half this many others.
PUBLICATIONS = 128


class Denied(Forbidden):
    code = "denied"


class LoginEnded(Forbidden):
    code = "login_ended"

    def __init__(self) -> None:
        super().__init__("this client's login no longer stands; it must connect again")


class ClientIdTaken(Forbidden):
    code = "client_id_taken"

    def __init__(self) -> None:
        super().__init__("this client ID belongs to another subject")


class SessionRevoked(Forbidden):
    code = "session_revoked"

    def __init__(self) -> None:
        super().__init__("this client ID's session may hold a subscription that is no longer allowed")


class Gate:
    """One app at one kind of broker. The views must be fresh. A method returns to allow and raises to deny."""

    def __init__(self, node: Node, app: AppView, broker: Broker) -> None:
        self.node = node
        self.app = app
        self._broker = broker
        self._register = node.part(Brokers).register(app, broker)
        self._closer = node.part(Brokers).closer(app, broker)

    async def log_in(self, username: str, password: str, client_id: str) -> Login:
        """Verify the password or token, and bind the client ID to it. The first subject to use an ID keeps it."""
        if client_id:
            names.text(client_id, "client ID", limits.SUBJECT_BYTES)
        login = await credentials.verify(self.node, self.app, username, password)
        await self._register.note_username(username)
        if client_id:
            if self._closer and (before := await self._register.get(client_id)):
                self._require_owner(before, login)
                if not self._inherits_cleanly(before, login):
                    await self._closer.close([before], login)
            await self._register.change(client_id, lambda before: self._admit(before, client_id, login))
        # The credential may have ended while it was verified, too early for the closer to find this client.
        await self.node.follower.fresh()
        if not login.stands(self.app, self.node.now()):
            raise LoginFailed
        return login

    async def identify(self, username: str, client_id: str) -> Client | None:
        """The client, whose login stands; or None if the broker let it in by other means and vouches for its name."""
        client = await self._register.get(client_id)
        if client is not None:
            return self._standing(client, username)
        if username:
            credentials.subject_of(username)
            if await self._register.knows_username(username):
                raise LoginEnded
        return None

    async def resume(self, username: str, client_id: str) -> None:
        """Take messages from the client's stored session."""
        client = await self.identify(username, client_id)
        if client is not None and not client.keeps_session(self.app, self.node.now()):
            raise SessionRevoked

    async def act(self, username: str, client_id: str, action: str, topic: str) -> None:
        """Publish, subscribe or unsubscribe."""
        client = await self.identify(username, client_id)
        if client is None or self._noting(client, action, topic) == client:
            return self._decide(client, username, action, topic)
        if not client.login.may(self.app, self.node.now(), action, [topic]):
            return self._decide(client, username, action, topic)
        if self._closer and action == "subscribe" and len(client.subscriptions) >= SUBSCRIPTIONS:
            # Closing shortens the list to the bindings that the broker really has.
            await self._closer.close([client])
            raise LoginEnded
        # Note first and decide afterwards: a revoke is then either seen here, or finds the note.
        client = await self._register.change(
            client_id, lambda current: self._noting(self._standing(current, username), action, topic)
        )
        await self.node.follower.fresh()
        return self._decide(self._standing(client, username), username, action, topic)

    async def receive(self, username: str, client_id: str, topic: str) -> None:
        """Be sent a message. The token in its topic counts only for a client that has subscribed with that token."""
        client = await self.identify(username, client_id)
        if client is not None and (carried := carried_token(topic)):
            shown = {each[0] for each in filter(None, map(carried_token, client.subscriptions))}
            topic = topic if carried[0] in shown else carried[1]
            if carried[0] not in shown and carried_token(topic):
                raise Invalid("topic", "carries more than one token")
        self._decide(client, username, "subscribe", topic)

    def _decide(self, client: Client | None, username: str, action: str, topic: str) -> None:
        # Otherwise a filter could hide wildcards in the part that no rule sees.
        if (carried := carried_token(topic)) and ("/" in carried[0] or topics.has_wildcard(carried[0])):
            raise Invalid("topic", "a name that carries a token is written ,yamTOKEN_NAME")
        subject = client.login.subject if client else credentials.subject_of(username) if username else None
        if not self.node.allows(self.app, subject, action, f"topic:{topic}"):
            raise Denied("no rule allows this")

    def _noting(self, client: Client, action: str, topic: str) -> Client:
        """The client with whatever must be remembered, because its broker will not ask again."""
        if action == "publish" and self._closer and topic not in client.publications[-PUBLICATIONS // 2 :]:
            others = (each for each in client.publications if each != topic)
            return replace(client, publications=(*others, topic)[-PUBLICATIONS:])
        if action != "subscribe" or topic in client.subscriptions:
            return client
        subscriptions = (*client.subscriptions, topic)
        if self._broker == "mosquitto":
            # It asks about each delivery, so dropping the oldest allows nothing more.
            return replace(client, subscriptions=subscriptions[-SUBSCRIPTIONS:])
        if len(subscriptions) > SUBSCRIPTIONS and not self._closer:
            raise Denied(f"a client ID may subscribe to at most {SUBSCRIPTIONS} different filters")
        return replace(client, subscriptions=subscriptions)

    def _standing(self, client: Client | None, username: str) -> Client:
        if client is None or client.closing or client.closed or client.login.username != username:
            raise LoginEnded
        if not client.login.stands(self.app, self.node.now()):
            raise LoginEnded
        return client

    def _admit(self, before: Client | None, client_id: str, login: Login) -> Client:
        if before is None:
            return Client(client_id, login)
        self._require_owner(before, login)
        if self._broker == "mosquitto":
            return Client(client_id, login, before.subscriptions if before.login.owner == login.owner else ())
        # RabbitMQ asks before it resumes a session, so there the owner can still be let in to start a clean one.
        asks_again = self._broker == "rabbitmq" and not before.login.is_orphaned(self.app, self.node.now())
        if self._closer:
            if not self._inherits_cleanly(before, login):
                raise SessionRevoked
        elif not (asks_again or login.may(self.app, self.node.now(), "subscribe", before.subscriptions)):
            raise SessionRevoked
        return Client(client_id, login, before.subscriptions, before.publications)

    def _require_owner(self, before: Client, login: Login) -> None:
        if before.login.owner != login.owner and not before.login.is_orphaned(self.app, self.node.now()):
            raise ClientIdTaken

    def _inherits_cleanly(self, before: Client, login: Login) -> bool:
        """Whether RabbitMQ holds nothing under this client ID that the new login may not have."""
        app, now = self.app, self.node.now()
        if before.login.is_orphaned(app, now):
            return before.closed and not before.closing and not before.subscriptions
        return not replace(before, login=login).has_lost_access(app, now)
