"""Why a request was turned down. A `code` is part of the public API and never changes."""

from typing import ClassVar


class Refusal(Exception):
    """A request that changed nothing. Its text goes to the caller, so it never holds a secret."""

    code: ClassVar[str]

    def __init__(self, detail: str, *, field: str | None = None) -> None:
        super().__init__(detail)
        self.detail = detail
        self.field = field
        self.index: int | None = None

    def within(self, array: str, index: int) -> None:
        """Say which item of a batch was refused."""
        self.index = index
        self.field = f"{array}[{index}].{self.field}" if self.field else f"{array}[{index}]"

    def __str__(self) -> str:
        return f"{self.field}: {self.detail}" if self.field else self.detail


class Invalid(Refusal):
    code = "invalid"

    def __init__(self, field: str, detail: str) -> None:
        super().__init__(detail, field=field)


class TooLarge(Refusal):
    code = "too_large"


class Unauthenticated(Refusal):
    code = "unauthenticated"


class Forbidden(Refusal):
    code = "forbidden"


class NotFound(Refusal):
    code = "not_found"


class Conflict(Refusal):
    code = "conflict"


class IdempotencyKeyReused(Refusal):
    code = "idempotency_key_reused"


class Overloaded(Refusal):
    """A bounded queue is full, or the caller is rate-limited."""

    code = "overloaded"
    retry_after = 1


class Unavailable(Refusal):
    """The log cannot be reached, or the view cannot be shown to be current."""

    code = "unavailable"


class OutcomeUnknown(Unavailable):
    """The one refusal that may have changed something: the connection broke during COMMIT."""

    code = "outcome_unknown"
