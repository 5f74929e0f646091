"""The error that stops `grantlog serve` with a message instead of a traceback."""


class CannotStart(Exception):
    """Its text says what to change, and holds no secret."""
