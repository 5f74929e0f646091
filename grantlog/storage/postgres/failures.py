"""The ways in which the database fails, and what to say of each."""

import os
import ssl

import asyncpg

FAILURES = (OSError, TimeoutError, asyncpg.PostgresError, asyncpg.InterfaceError, asyncpg.InternalClientError)

UNREACHABLE = "the database cannot be reached"
DISK_FULL = "the database's disk is full"

_BY_SQLSTATE = {
    "08": UNREACHABLE,
    "25006": "the database is read-only, or a standby",
    "25P03": UNREACHABLE,
    "28": "the database refuses this node's login",
    "3D000": "the database does not exist",
    "42501": "the database denies this node's role a privilege that it needs",
    "42P01": "the database lacks one of Grantlog's tables",
    "53100": DISK_FULL,
    "53200": "the database is out of memory",
    "53300": "the database has too many connections",
    "53": "the database has run out of a resource",
    "55P03": "another session has held a lock in the database for too long",
    "57014": "the database cancelled a statement",
    "57P03": f"{UNREACHABLE} while it starts, recovers or stops",
    "57": UNREACHABLE,
    "58": "the database cannot read or write its files",
    "XX001": "the database's files are damaged",
    "XX002": "the database's files are damaged",
}


class BadSetting(OSError):
    """The connection string, or a file that it names, cannot be used. The text names the keyword and no password."""


class UnsafeServer(OSError):
    """The server does not meet a security option. The text names the option."""


def summary(failure: BaseException) -> str:
    """The kind of failure, in words that any caller may hear: they name no host, role, file or table."""
    failure = _root(failure)
    if isinstance(failure, BadSetting):
        return "the settings for the database cannot be used"
    if isinstance(failure, ssl.SSLCertVerificationError):
        return "the database's certificate is not trusted"
    if isinstance(failure, UnsafeServer | ssl.SSLError) and not isinstance(failure, ssl.SSLEOFError):
        return "the connection to the database cannot be secured"
    if isinstance(failure, TimeoutError):
        return f"{UNREACHABLE}, or did not answer in time"
    if not isinstance(failure, asyncpg.PostgresError):
        return UNREACHABLE
    if getattr(failure, "constraint_name", None) == "current_encryption_key":
        return "the database's encryption key was rotated, and this node has the old one"
    state = failure.sqlstate or ""
    return _BY_SQLSTATE.get(state) or _BY_SQLSTATE.get(state[:2], f"the database refused a statement ({state})")


def is_outage(failure: BaseException) -> bool:
    """Whether nothing more is known than that the database is away."""
    return summary(failure).startswith(UNREACHABLE)


def cause(failure: BaseException) -> str:
    """The particulars, for the operator. They leave out Postgres's DETAIL, which may quote a row."""
    failure = _root(failure)
    if isinstance(failure, ssl.SSLCertVerificationError):
        return f"{failure.verify_message}; see sslrootcert and sslmode"
    if isinstance(failure, ConnectionError) and failure.errno:
        return os.strerror(failure.errno)
    return getattr(failure, "message", None) or str(failure) or type(failure).__name__


def explain(failure: BaseException) -> str:
    """Both the kind and the particulars."""
    return str(failure) if isinstance(failure, BadSetting) else f"{summary(failure)}: {cause(failure)}"


def _root(failure: BaseException) -> BaseException:
    """A server that gives up says why and then hangs up, which asyncpg reports as a lost connection."""
    if isinstance(failure, asyncpg.ConnectionDoesNotExistError) and isinstance(
        failure.__cause__, asyncpg.PostgresError
    ):
        return failure.__cause__
    return failure
