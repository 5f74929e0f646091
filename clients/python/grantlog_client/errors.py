"""Every way in which a call can end without an answer. No message holds a key or a token."""


class GrantlogError(Exception):
    pass


class Refused(GrantlogError):
    """A node turned the request down, and would again. Nothing was changed.

    `code` is stable, and empty if the reply came from something else, such as a proxy. `index` is the item at fault.
    """

    def __init__(self, status: int, code: str, detail: str, field: str | None = None, index: int | None = None) -> None:
        super().__init__(status, code, detail, field, index)
        self.status, self.code, self.detail, self.field, self.index = status, code, detail, field, index

    def __str__(self) -> str:
        return f"{self.detail} ({self.code or self.status})"


class Unavailable(GrantlogError):
    """No node gave an answer. Nothing was changed."""


class OutcomeUnknown(GrantlogError):
    """The commands may have been committed. Run them again with this `idempotency_key`: they take effect only once."""

    def __init__(self, cause: str, idempotency_key: str) -> None:
        super().__init__(cause, idempotency_key)
        self.idempotency_key = idempotency_key

    def __str__(self) -> str:
        return f"the commands may have been committed: {self.args[0]}"


class BadWebhook(GrantlogError):
    """A call that Grantlog did not sign, or signed too long ago."""
