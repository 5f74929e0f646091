"""One row of the decision log, and how to put its question again."""

from typing import Any, Literal

import msgspec
from msgspec import UNSET, UnsetType

from grantlog.timekeeping.clock import format_time
from projections.jwts import Jwt
from projections.questions import Question

Via = Literal[
    "api",
    "authzen",
    "gateway",
    "rabbitmq",
    "emqx",
    "mosquitto",
    "openfga",
    "kii",
    "dotide",
    "easemob",
    "urbs",
    "yunba",
]

LOGIN = "login"
"""The action of a failed login, whose row has no resource."""
MASK = "***"
"""Stands where a secret may have."""


class Asked(msgspec.Struct, omit_defaults=True, gc=False):
    """What a `Question` held beyond a row's columns. It is stored as JSON, so a new field needs a default."""

    subject: str | UnsetType | None = UNSET
    """The subject that was named, where the row has another: the one whom a token or a JWT stands for."""
    token_id: str | None = None
    jwt: Jwt | None = None
    objection: str | None = None
    context: dict[str, Any] | None = None
    also: tuple[str, str] | None = None
    dotted: bool = False
    literal: bool = False
    filtered: bool = False
    """As `decide` takes it."""
    context_lost: bool = False
    """Whether some of the context or of the JWT's claims was left out. Conditions may then come out differently."""
    repeatable: bool = True
    """False if the rules did not decide it alone, or a name had to be cut or masked."""


_PLAIN = Asked()
_decode = msgspec.json.Decoder(Asked).decode


class Decision(msgspec.Struct, gc=False):
    """`count` like decisions, of which the first was made at `time` and `position`."""

    app: str
    time: float
    subject: str | None
    """Who the caller was taken for: a live token's holder, or a JWT's subject, rather than the credential."""
    action: str
    resource: str | None
    """As it was judged, after wire names and paths were read."""
    allowed: bool
    cause: str
    via: str
    client: str | None
    count: int
    position: int
    rule: int | None
    """The position of the event that made the allowing rule, the deny or the suspension: that fact's `position`."""
    encoded: str | None = None
    """`asked` as JSON, or None if all of it is the default."""
    id: int = 0
    """Given when it is written. A row that is committed later has a higher one."""

    @property
    def asked(self) -> Asked:
        return _PLAIN if self.encoded is None else _decode(self.encoded)

    def question(self, even_so: bool = False) -> Question | None:
        """For `decide(app, question, row.time, row.asked.filtered)`. None for a login.

        It is None too if the row is not `repeatable`, unless it is wanted `even_so`.
        """
        it = self.asked
        if self.resource is None or not (it.repeatable or even_so):
            return None
        kind, _, name = self.resource.partition(":")
        subject = self.subject if it.subject is UNSET else it.subject
        flags = it.objection, it.context, it.also, it.dotted, it.literal, it.jwt
        return Question(subject, it.token_id, self.action, kind, name, self.resource, *flags)


class DecisionReply(msgspec.Struct, omit_defaults=True):
    """`rule` is the position of the event that made the rule, the deny or the suspension that settled it."""

    id: int
    time: str
    subject: str | None
    action: str
    resource: str | None
    allowed: bool
    cause: str
    via: str
    client: str | None
    count: int
    position: int
    rule: int | None
    token_id: str | None = None
    jwt: bool = False
    context: dict[str, Any] | None = None
    context_lost: bool = False

    @classmethod
    def of(cls, row: Decision) -> "DecisionReply":
        it = row.asked
        what = row.subject, row.action, row.resource, row.allowed, row.cause, row.via, row.client, row.count
        shown = None if it.jwt else it.token_id, it.jwt is not None, it.context, it.context_lost
        return cls(row.id, format_time(row.time), *what, row.position, row.rule, *shown)
