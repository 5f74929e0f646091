"""Structured logs: one JSON object per line on standard error."""

import json
import logging
import traceback

from aiohttp.http import HttpProcessingError

from grantlog.timekeeping.clock import format_time

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime"}


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line: dict[str, object] = {
            "time": format_time(record.created),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            "pid": record.process,
        }
        line.update((key, value) for key, value in vars(record).items() if key not in _STANDARD)
        if record.exc_info and (error := record.exc_info[1]) is not None:
            # Only the kind and the place: an exception's text may quote a request, secrets included.
            line["error"] = type(error).__name__
            line["stack"] = [f"{f.filename}:{f.lineno} {f.name}" for f in traceback.extract_tb(error.__traceback__)]
        return json.dumps(line, default=str)


def _worth_logging(record: logging.LogRecord) -> bool:
    """Malformed HTTP is answered with 400, and is the sender's problem."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


def configure(level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonLines())
    handler.addFilter(_worth_logging)
    # Libraries stay at warning: their debug lines show whole requests.
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    for package in ("grantlog", "projections", "hooks", "service"):
        logging.getLogger(package).setLevel(level.upper())
