"""Cuts a file's commands into requests that the server accepts. The same commands always give the same cuts."""

import hashlib
from collections.abc import Iterable, Sequence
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


def cut(listed: Listed, runs: Iterable[Sequence[int]] | None = None) -> list[Batch]:
    """Encodes everything now, so that each request can follow the reply before it at once.

    `runs` has every line, in the order to write them. A run is cut only if no batch could hold it.
    """
    batches: list[Batch] = []
    size = passwords = 0
    encodings = dict(zip(listed.commands, map(_encode, listed.commands.values()), strict=True))
    if runs is None and _are_light(listed, encodings.values()):
        lines, commands, most = list(encodings), list(encodings.values()), limits.BATCH
        return [Batch(lines[at : at + most], commands[at : at + most]) for at in range(0, len(lines), most)]
    for run in zip(listed.commands) if runs is None else runs:
        more_lines = len(run)
        more_bytes = 0 if more_lines == 1 else sum(len(encodings[line]) + 1 for line in run) - 1
        for line in run:
            encoded = encodings[line]
            if len(encoded) > _BYTES and (error := (line, f"is larger than {_BYTES} bytes")) not in listed.errors:
                listed.errors.append(error)
            if (
                not batches
                or len(batches[-1].lines) + more_lines > limits.BATCH
                or size + max(more_bytes, len(encoded)) > _BYTES
                or passwords == _PASSWORDS
            ):
                batches.append(Batch())
                size = passwords = 0
            batches[-1].lines.append(line)
            batches[-1].commands.append(encoded)
            size += len(encoded) + 1
            passwords += getattr(listed.commands[line], "password", None) is not None
            more_lines, more_bytes = 1, 0
    return batches


def _are_light(listed: Listed, encodings: Iterable[bytes]) -> bool:
    """Whether only their number limits a batch."""
    has_passwords = any(hasattr(kind, "password") for kind in set(map(type, listed.commands.values())))
    return not has_passwords and (max(map(len, encodings), default=0) + 1) * limits.BATCH <= _BYTES


def digest(batches: list[Batch]) -> str:
    """The same for a file that has only been saved another way."""
    total = hashlib.sha256()
    for batch in batches:
        total.update(batch.body(None))
    return total.hexdigest()
