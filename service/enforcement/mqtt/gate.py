"""Lets an MQTT client in, and judges what it does afterwards by the credential that it came in with."""

from functools import partial

from msgspec.structs import replace

from grantlog import limits, names
from grantlog.domain.refusals import Invalid
from grantlog.names import topics
from hooks.brokers.bound_ids import BoundIds
from hooks.brokers.client_store import Broker
from hooks.brokers.clients import Client, ClientKey, Login, carried_token
from hooks.brokers.origin import Origin
from projections.decision import decide, restriction_of
from projections.decision_log.causes import Verdict
from projections.questions import Context, Question
from projections.views.app_view import AppView
from service.auth.jwts import Jwts
from service.auth.passwords import Device, LoginFailed, LoginSuspended
from service.enforcement.mqtt import credentials
from service.enforcement.mqtt.denials import Decided, LoginEnded, OtherClientId
from service.enforcement.mqtt.settings import Brokers
from service.enforcement.mqtt.subscription_limits import fit, require_fit
from service.enforcement.mqtt.takeover import Takeover
from service.node import Node

# RabbitMQ caches a connection's last 12 allows. A topic is remembered for at least half this many others.
PUBLICATIONS = 128


class Gate:
    """One app at one kind of broker. The views must be fresh. A method returns to allow and raises to deny."""

    def __init__(self, node: Node, app: AppView, broker: Broker, requires_login: bool) -> None:
        """Unless it `requires_login`, a client that did not log in here is taken on the broker's word."""
        brokers = node.part(Brokers)
        self.node = node
        self.app = app
        self._broker = broker
        self._requires_login = requires_login
        self._notes_subscriptions = brokers.notes_subscriptions(app.id, broker)
        self._read = brokers.reader(app, broker)
        self._clients = brokers.client_store(app, broker)
        self._closer = brokers.closer(app, broker)
        self._mqtt = brokers.settings(app.id).mqtt

    async def log_in(self, username: str, password: str, client_id: str, origin: Origin | None = None) -> Login:
        """Verify the password or token, and remember it for this client ID. With no `origin`, the last one stays."""
        key = self._valid((client_id, username))
        given_id = client_id if origin is None or origin.client_id is None else origin.client_id
        device = Device(given_id, partial(self._last_password_id, key), self._mqtt.quick_logins)
        login = await credentials.verify(self.node, self.app, username, password, device)
        await self._require_own_id(login, given_id)

        def arriving(before: Client | None) -> Login:
            return replace(login, origin=origin or (before.login if before else login).origin)

        if client_id:
            await self._takeover().record(key, arriving)
        elif login.jwt is not None:
            # It would then be taken on the broker's word, without its groups' denies and for ever.
            raise Invalid("client ID", "is needed to remember a login by JWT")
        # The credential may have ended while it was verified, too early for the closer to find this client.
        await self.node.follower.fresh()
        if not login.stands(self.app, self.node.now()):
            raise LoginFailed
        if login.jwt is not None and not self.node.part(Jwts).holds_key_of(self.app.id, login.jwt):
            raise LoginFailed
        return login

    async def connect(self, username: str, client_id: str, address: str | None) -> None:
        """Open a connection, and remember its address. For a client that the broker vouches for, this is the login."""
        key = self._valid((client_id, username))
        client = await self._clients.get(key) or self._unknown(key)
        # One that is being closed, or has been, comes back by logging in.
        self._current(key, Client(client_id, client.login) if client.login.vouched else client)
        await self._require_own_id(client.login, client.given_id)

        def arriving(before: Client | None) -> Login:
            login = (before or client).login
            return replace(login, origin=login.origin.followed_by(address, self.node.now()))

        if client_id and self._closer:
            await self._takeover().record(key, arriving)
        elif client_id:
            await self._clients.change(key, lambda last: replace(self._current(key, last), login=arriving(last)))
        await self.identify(username, client_id)

    async def identify(self, username: str, client_id: str) -> Client:
        """The client, whose login stands."""
        key = self._valid((client_id, username))
        client = self._current(key, await self._clients.get(key))
        await self._require_own_id(client.login, client.given_id)
        return client

    async def resume(self, username: str, client_id: str, stored: bool) -> None:
        """Take messages from a queue of this client ID. Only a `stored` one outlives the client's own connection."""
        client = await self.identify(username, client_id)
        holders = await self._clients.with_id(client_id)
        inherited = [each for each in holders if stored or each.key != client.key]
        self._takeover().require_subscriptions(client.login, inherited)

    async def act(
        self,
        username: str,
        client_id: str,
        action: str,
        topic: str,
        origin: Origin | None = None,
        qos: int | None = None,
        retain: bool | None = None,
    ) -> None:
        """Publish, subscribe or unsubscribe. The last three are given if the broker tells them with each request."""
        key = self._valid((client_id, username))

        def current(stored: Client | None) -> Client:
            client = self._current(key, stored, leaving=action == "unsubscribe")
            return replace(client, login=replace(client.login, origin=origin)) if origin else client

        client = current(stored := await self._clients.get(key))
        if action != "unsubscribe":
            await self._require_own_id(client.login, client.given_id)
        context = client.context(topic, qos, retain)
        known = stored if action == "subscribe" and self._notes_subscriptions else client
        if not self._may(client, action, topic, context) or self._noting(client, action, topic, qos) == known:
            return self._decide(client, action, topic, context)
        if self._closer and action == "subscribe" and not fit([*{*client.subscriptions, topic}]):
            # Closing shortens the list to the subscriptions that the broker really has.
            await self._closer.close([client])
            raise LoginEnded
        # Note first and decide afterwards: a revoke is then either seen here, or finds the note.
        noted = await self._clients.change(key, lambda last: self._noting(current(last), action, topic, qos))
        await self.node.follower.fresh()
        client = current(noted)
        return self._decide(client, action, topic, client.context(topic, qos, retain))

    def _takeover(self) -> Takeover:
        return Takeover(self.node, self.app, self._broker)

    async def _last_password_id(self, key: ClientKey) -> str | None:
        client = await self._clients.get(key)
        return client.login.password_id if client else None

    async def _require_own_id(self, login: Login, given_id: str) -> None:
        """Asked at each request, since a client may be in on the broker's word, or from before the limit."""
        if login.owner is None or not self._mqtt.has_one_client_id(login.owner):
            return
        if not (given_id and await BoundIds(self.node.database, self.app).claim(login.owner, given_id)):
            raise OtherClientId

    def _may(self, client: Client, action: str, topic: str, context: Context) -> bool:
        return client.may(self.app, self.node.now(), self._read, action, topic, context)

    def _decide(self, client: Client, action: str, topic: str, context: Context) -> None:
        require_plain_token(topic)
        now = self.node.now()
        # `questions` would fall back on the owner's rights.
        if action != "unsubscribe" and not client.login.stands(self.app, now):
            raise LoginEnded
        allowed: list[tuple[Question, Verdict]] = []
        for question in client.questions(self.app, now, self._read, action, topic, context):
            if (verdict := decide(self.app, question, now)) is None:
                self.node.decisions.note(self.app, question, None, now, self._broker)
                if restriction_of(self.app, question, now):
                    raise Decided("a deny or a suspension applies to this")
                also = "it also matches a level with a dot in it, and no rule allows that"
                raise Decided(also if allowed else "no rule allows this")
            allowed.append((question, verdict))
        for question, allowing in allowed:
            self.node.decisions.note(self.app, question, allowing, now, self._broker)

    def _noting(self, client: Client, action: str, topic: str, qos: int | None = None) -> Client:
        """The client with whatever must be remembered, because its broker will not ask again."""
        client = replace(client, closed=False)
        cached = self._closer and self._closer.management.CACHES_ALLOWS
        if action == "publish" and cached and topic not in client.publications[-PUBLICATIONS // 2 :]:
            others = (each for each in client.publications if each != topic)
            return replace(client, publications=(*others, topic)[-PUBLICATIONS:])
        if action != "subscribe" or not self._notes_subscriptions:
            return client
        if qos is not None and qos not in (before := client.qos.get(topic, ())):
            client = replace(client, qos={**client.qos, topic: (*before, qos)})
        if topic in client.subscriptions:
            return client
        subscriptions = (*client.subscriptions, topic)
        return replace(client, subscriptions=subscriptions if fit(subscriptions) else self._of_too_many(subscriptions))

    def _of_too_many(self, subscriptions: tuple[str, ...]) -> tuple[str, ...]:
        """Those to remember. None may be forgotten, so the last is refused, unless closing can shorten the list."""
        if not self._closer:
            require_fit(subscriptions)
        return subscriptions

    def _current(self, key: ClientKey, client: Client | None, leaving: bool = False) -> Client:
        """A suspended client may still be `leaving` a subscription."""
        client = client or self._unknown(key)
        if client.closing or (client.closed and not client.login.vouched):
            raise LoginEnded
        if not client.login.stands(self.app, now := self.node.now()):
            if not client.login.lasts(self.app, now):
                raise LoginEnded
            if not leaving:
                raise LoginSuspended
        return client

    def _unknown(self, key: ClientKey) -> Client:
        if self._requires_login:
            raise LoginEnded
        client_id, username = key
        return Client(client_id, credentials.vouched(self.app, username))

    def _valid(self, key: ClientKey) -> ClientKey:
        if key[0]:
            names.text(key[0], "client ID", limits.SUBJECT_BYTES)
        if self._closer and not self._closer.management.can_name(key[0]):
            raise Invalid("client ID", "must be one by which the broker's management API can find the client")
        return key


def require_plain_token(topic: str) -> None:
    """Otherwise a filter could hide wildcards in the part that no rule sees."""
    if (carried := carried_token(topic)) and ("/" in carried[0] or topics.has_wildcard(carried[0])):
        raise Invalid("topic", "a name that carries a token is written ,yamTOKEN_NAME")
