"""What a fault run saw, as plain data. Times are seconds on the recording process's monotonic clock."""

import msgspec

TOKEN_SECONDS = 30 * 86_400
IMPLYING = "or editor"
"""While an app's schema holds this, its editors are viewers."""


class Attempt(msgspec.Struct):
    """One HTTP request. `status` is None if no reply came, and `code` then says why."""

    node: int
    began: float
    ended: float
    status: int | None
    code: str | None = None
    reply: dict | None = None
    retry_after: str | None = None


class Command(msgspec.Struct):
    """One request to change something, sent any number of times. `id` is its Idempotency-Key and its `reason`.

    It is a `type` on `name`, and then an `issue_token`. That appends an event each time it runs, so a second run
    shows even where the change itself would do nothing.
    """

    id: str
    app: str
    type: str
    name: str
    attempts: list[Attempt] = []

    @property
    def acknowledgements(self):
        return [attempt for attempt in self.attempts if attempt.status == 200]


class Check(msgspec.Struct):
    """A default check of the access that a `grant` on `name` gives, or with `inherited_in` its tuple in that app."""

    name: str
    attempt: Attempt
    inherited_in: str | None = None


class Fault(msgspec.Struct):
    """Recorded only once it has struck."""

    kind: str
    node: int
    began: float
    ended: float
    lock_held: float | None = None
    """For how long the stricken node kept the append lock."""


class Delivery(msgspec.Struct):
    at: float
    event: dict


class History(msgspec.Struct):
    seed: int
    epoch: float = 0
    """The real time at which the monotonic clock read 0."""
    commands: list[Command] = []
    checks: list[Check] = []
    faults: list[Fault] = []
    deliveries: dict[str, list[Delivery]] = {}
    """For each subscriber, in the order of arrival."""
    log: list[dict] = []
    """Every event at the end, read straight from Postgres."""
    verifications: list[Attempt] = []
    """Each node's answer to `GET /v1/verify` at the end."""
    collisions: int = 0
    """How often Postgres refused a row of the log as a duplicate."""
    errors: list[str] = []
    """What the nodes logged as errors, and any exit that no fault caused."""
