"""The errors that end `grantlog serve` with a message instead of a traceback."""


class CannotStart(Exception):
    """Its text says what to change, and holds no secret."""


class StoppedServing(Exception):
    """Only a new process can answer again. Its text says why."""
