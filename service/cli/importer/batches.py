"""Cuts a file's commands into requests that the server accepts. The same commands always give the same cuts."""

import hashlib
from dataclasses import dataclass, field

import msgspec

from grantlog import limits
from service.cli.importer.listed import Listed

# The rest of a body is its reason, which escaping can make several times longer.
_BYTES = limits.BODY_BYTES - 8 * limits.TEXT_BYTES
# The server hashes a request's passwords one after another before it answers.
_PASSWORDS = 100
_encode = msgspec.json.Encoder().encode


@dataclass
class Batch:
    lines: list[int] = field(default_factory=list)
    commands: list[bytes] = field(default_factory=list)

    def body(self, reason: str | None) -> bytes:
        return b'{"reason":%b,"commands":[%b]}' % (_encode(reason), b",".join(self.commands))


def cut(listed: Listed) -> list[Batch]:
    """Encodes everything now, so that each request can follow the reply before it at once."""
    batches: list[Batch] = []
    size = passwords = 0
    for line, command in listed.commands.items():
        encoded = _encode(command)
        if len(encoded) > _BYTES:
            listed.errors.append((line, f"is larger than {_BYTES} bytes"))
        if (
            not batches
            or len(batches[-1].lines) == limits.BATCH
            or size + len(encoded) > _BYTES
            or passwords == _PASSWORDS
        ):
            batches.append(Batch())
            size = passwords = 0
        batches[-1].lines.append(line)
        batches[-1].commands.append(encoded)
        size += len(encoded) + 1
        passwords += getattr(command, "password", None) is not None
    return batches


def digest(batches: list[Batch]) -> str:
    """The same for a file that has only been saved another way."""
    total = hashlib.sha256()
    for batch in batches:
        total.update(batch.body(None))
    return total.hexdigest()
