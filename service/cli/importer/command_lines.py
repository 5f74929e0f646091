"""Commands as JSON Lines."""

from collections.abc import Iterable

import msgspec
from msgspec.structs import replace

from grantlog.commands.native import COMMANDS, NativeCommand
from grantlog.domain.command import Command
from grantlog.domain.refusals import Invalid
from grantlog.integrity.published import RepeatedKey, read_json
from service.cli.importer.listed import Listed
from service.http.decoding import decode
from service.text_files.lines import Unreadable

_decoder = msgspec.json.Decoder(NativeCommand)


def read_commands(lines: Iterable[str], *, merge: bool = False) -> Listed:
    """Raises `Unreadable` for JSON of another shape, of which every line would be an error.

    `merge` is set on every command that has such a field.
    """
    listed = Listed()
    for number, line in enumerate(lines, 1):
        if not (line := line.strip()):
            continue
        if not (listed.commands or listed.errors):
            if line.startswith("[") or line == "{":
                raise Unreadable("is not JSON Lines; write each command on one line, as `jq -c` does, with no array")
            if '"specversion":' in line and '"previoushash":' in line:
                raise Unreadable("is an export, which holds events; import takes commands")
        try:
            command = _command(line)
            listed.commands[number] = replace(command, merge=True) if merge and hasattr(command, "merge") else command
        except Invalid as error:
            listed.errors.append((number, _problem(error)))
    return listed


def _problem(error: Invalid) -> str:
    if error.field == "type":
        return f"type: must be one of {', '.join(sorted(COMMANDS))}"
    return error.detail if error.field == "body" else str(error)


def _command(line: str) -> Command:
    command = decode(line.encode(errors="surrogatepass"), _decoder)
    try:
        read_json(line)
    except RepeatedKey as key:
        raise Invalid(ascii(key.args[0])[1:-1], "is given twice") from None
    return command
