"""What is remembered of one client, since a broker shows a password once and checks a subscription once."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from grantlog.aggregates.suspension import works
from grantlog.domain.refusals import Invalid
from grantlog.names import topics
from grantlog.storage.vault import digest_id
from hooks.brokers.origin import Origin
from projections.decision import decide
from projections.jwts import Jwt
from projections.questions import Context, Question, ask
from projections.views.app_view import AppView

ClientKey = tuple[str, str]
"""A client ID and a username. Kept apart by both, no subject can overwrite what is known of another."""


UNKNOWN_FILTER = f"{topics.TOKEN_PREFIX}_#"
"""Noted in place of filters that the broker may still hold. It may match anything, and is too malformed to allow."""


USERNAME_PREFIXED, TOPIC_PREFIXED = "username_prefixed", "topic_prefixed"
"""Keys that a context has only if a name is judged as another: `user:ann` or `token:ID`, and `,yamTOKEN_NAME`."""


ANY_JWT = "jwt"
"""Among the `subjects` of every client that logged in with a JWT."""


def jwts_ending_by(second: int) -> str:
    """Among the `subjects` of the clients whose JWTs expire at this time, or less than a second before."""
    return f"jwt:{second}"


class Reader(NamedTuple):
    """How a broker takes the names of topics."""

    reached: Callable[[str], list[str]] = lambda name: [name]
    """From a topic or filter as it is noted, all those that it reaches at the broker. Raises `Invalid`."""
    dotted: bool = False
    """Whether it cannot tell a dot from a slash."""


class Login(msgspec.Struct, frozen=True):
    username: str
    owner: str | None
    """The user or thing, `token:ID` for a token that has no holder, or None for a caller with no identity."""
    token_id: str | None = None
    password_id: str | None = None
    registration: int | None = None
    """The position at which the owner was registered, which tells it from a later subject of the same name."""
    vouched: bool = False
    """The broker let it in by other means, and only its word says who this is."""
    expires_at: float | None = None
    """The deadline of the token that it logged in with."""
    origin: Origin = Origin()
    jwt: Jwt | None = None
    """What the JWT that it logged in with says. The JWT itself is not kept."""

    @property
    def subject(self) -> str | None:
        """Whom to ask about. A token counts as itself and as its holder."""
        return self.owner if self.token_id is None else f"token:{self.token_id}"

    def stands(self, app: AppView, now: float) -> bool:
        """Whether the same credential would log in now."""
        if self.token_id is not None:
            return works(app, app.tokens.get(self.token_id), now)
        return self.lasts(app, now) and self.owner not in app.suspended

    def lasts(self, app: AppView, now: float) -> bool:
        """Whether it stands, or would but for a suspension."""
        if self.jwt is not None:
            return self.jwt.fault_in(app, now) is None
        if self.token_id is not None:
            token = app.tokens.get(self.token_id)
            return token is not None and token.is_live(now)
        registered = app.subjects.get(self.owner)
        return self.vouched or (registered is not None and registered.password_id == self.password_id)

    def is_orphaned(self, app: AppView, now: float) -> bool:
        """Whether the owner is gone for good."""
        if self.token_id is not None and self.owner == self.subject:
            return not self.lasts(app, now)
        registered = app.subjects.get(self.owner)
        return self.registration is not None and (registered is None or registered.position != self.registration)

    def leaves(self, app: AppView, now: float, heir: "Login", filters: Iterable[str]) -> tuple[str, ...]:
        """Its filters as they count for the session's next holder. A token in one serves only whoever showed it."""
        if (heir.username, heir.owner) == (self.username, self.owner) and not self.is_orphaned(app, now):
            return tuple(filters)
        return tuple(dict.fromkeys(UNKNOWN_FILTER if carried_token(name) else name for name in filters))


class Client(msgspec.Struct, frozen=True):
    """Stored as JSON, so a new field needs a default."""

    id: str
    login: Login
    subscriptions: tuple[str, ...] = ()
    publications: tuple[str, ...] = ()
    """Topics that the broker may hold in its cache of allows, oldest first."""
    closing: str | None = None
    """Set, to an ID of the attempt, while its connection is being closed. It is denied everything meanwhile."""
    closed: bool = False
    """Its connection was closed, and it has not logged in since."""
    uncovered: bool = False
    """On the broker's word it was given a filter that no rule covers, and that matches topics which carry tokens."""
    qos: dict[str, tuple[int, ...]] = {}
    """Each QoS that a filter was allowed with, where the broker tells it."""

    @property
    def key(self) -> ClientKey:
        return self.id, self.login.username

    @property
    def given_id(self) -> str:
        """Its ID as the client gave it, which a broker may have changed."""
        return self.id if self.login.origin.client_id is None else self.login.origin.client_id

    @property
    def is_gone(self) -> bool:
        """Whether the broker is known to hold neither a connection nor a session of its."""
        return self.closed and not self.closing and not self.subscriptions

    def passed_to(self, app: AppView, now: float, heir: Login) -> "Client":
        return replace(self, login=heir, subscriptions=self.login.leaves(app, now, heir, self.subscriptions))

    def context(self, name: str, qos: int | None = None, retain: bool | None = None) -> Context:
        """What conditions see of its request for a topic or filter. What is unknown is left out."""
        told = {"client_id": self.given_id or None, "ip": self.login.origin.ip, "qos": qos, "retain": retain}
        known = {key: value for key, value in told.items() if value is not None}
        if self.login.username.startswith(("user:", "token:")):
            known[USERNAME_PREFIXED] = True
        if carried_token(name):
            known[TOPIC_PREFIXED] = True
        return known | {"exact": not topics.has_wildcard(name), "filter": "".join(_shared_and_plain(name))}

    def questions(
        self, app: AppView, now: float, read: Reader, action: str, name: str, context: Context
    ) -> Iterator[Question]:
        """All must be allowed. A stored session outlives its credential, on the owner's rights. Raises `Invalid`."""
        login = self.login
        subject, jwt = (login.subject, login.jwt) if login.stands(app, now) else (login.owner, None)
        for each in read.reached(name):
            told = {**context, "action": action, "topic": _shared_and_plain(each)[1]}
            question = ask(subject, action, f"topic:{each}", jwt, app.settings.presence_suffix, context=told)
            question.dotted = read.dotted
            yield question

    def may(self, app: AppView, now: float, read: Reader, action: str, name: str, context: Context) -> bool:
        try:
            return all(decide(app, each, now) for each in self.questions(app, now, read, action, name, context))
        except Invalid:
            return False

    def may_keep_subscriptions(self, app: AppView, now: float, read: Reader) -> bool:
        """Whether each would be allowed as it was made, from where the session's holder is."""
        # A broker that tells a subscription's QoS also tells that it is no retained message.
        return all(
            self.may(app, now, read, "subscribe", name, self.context(name, qos, None if qos is None else False))
            for name in self.subscriptions
            for qos in self.qos.get(name, (None,))
        )

    def keeps_session(self, app: AppView, now: float, read: Reader) -> bool:
        """Whether its subscriptions may go on delivering."""
        if self.subscriptions and self.login.is_orphaned(app, now):
            return False
        return self.may_keep_subscriptions(app, now, read)

    def has_lost_access(self, app: AppView, now: float, read: Reader) -> bool:
        """Whether the broker may still be giving it something that Grantlog no longer would."""
        if self.closing or not self.keeps_session(app, now, read):
            return True
        if self.closed:
            return False
        publishes = (self.may(app, now, read, "publish", name, self.context(name)) for name in self.publications)
        return not (self.login.stands(app, now) and all(publishes))

    def subjects(self, app: AppView) -> list[str]:
        """The users, things and tokens that its access rests on, and the names by which a JWT's end finds it."""
        found = {self.login.owner, self.login.subject}
        if self.login.jwt is not None:
            found |= {ANY_JWT, jwts_ending_by(math.ceil(self.login.jwt.expires_at))}
        for name in (*self.subscriptions, *self.publications):
            if carried := carried_token(name):
                token_id = digest_id(carried[0])
                found.add(f"token:{token_id}")
                if (token := app.tokens.get(token_id)) and token.holder:
                    found.add(token.holder)
        return sorted(filter(None, found))


def _unshared(name: str) -> str:
    return name.removeprefix(topics.SHARED).partition("/")[2] if name.startswith(topics.SHARED) else name


def _shared_and_plain(name: str) -> tuple[str, str]:
    """Its `$share/GROUP/` if it has one, and the rest without a token."""
    plain = _unshared(name)
    return name.removesuffix(plain), carried[1] if (carried := carried_token(name)) else plain


def carried_token(name: str) -> tuple[str, str] | None:
    """The token and the topic in `,yamTOKEN_TOPIC`, also behind `$share/GROUP/`."""
    if not (name := _unshared(name)).startswith(topics.TOKEN_PREFIX):
        return None
    token, _, topic = name.removeprefix(topics.TOKEN_PREFIX).partition("_")
    return token, topic
