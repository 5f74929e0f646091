"""One item of a listing of access."""

from typing import Literal

import msgspec

from grantlog.names.levels import Level
from projections.causes.replies import Deed
from projections.rules.claims import Target
from projections.rules.grounds import Link, RuleReply

MOST_EXCEPTIONS = 100


class Access(msgspec.Struct, omit_defaults=True, gc=False):
    """`subject` may do `action` on `resource`. With `pattern`, that is a type or a pattern as its rule writes it.

    `holder` is the user or thing that a token logs in. `rule` and `chain` are those of an explanation.
    With `needs_presence`, it may subscribe to the pattern's topics, but to the pattern as a whole only once it has
    `presence` on these too.

    If it is `conditional`, it holds only while `condition` does. `except` lists the denies that take out some of its
    callers or resources, and `suspended` the callers who can do nothing. `excluded` are those whom a `but not` of the
    schema takes out, always or under a condition. With `more_exceptions`, these were cut short.

    Under a schema, `link` is the newest of what else it rests on; what-can has none. Who-can and the stream of all
    access have `given`: the event that completed it for this subject.
    """

    subject: str
    action: str
    resource: str
    level: Level | Literal["trigger", "unsubscribe"]
    reason: str
    pattern: bool = False
    tags: tuple[str, ...] = ()
    ignore_case: bool = False
    holder: str | None = None
    rule: RuleReply | None = None
    chain: list[Link] | None = None
    needs_presence: tuple[str, ...] = ()
    conditional: bool = False
    condition: str | None = None
    exceptions: tuple[RuleReply, ...] = msgspec.field(default=(), name="except")
    suspended: tuple[str, ...] = ()
    more_exceptions: bool = False
    excluded: tuple[str, ...] = ()
    link: RuleReply | None = None
    given: Deed | None = None

    @property
    def target(self) -> Target:
        return Target(self.resource, self.action, self.tags, self.ignore_case)
