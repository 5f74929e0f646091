"""What an import file was found to hold."""

from dataclasses import dataclass, field

from grantlog.command import Command


@dataclass
class Listed:
    """Commands and errors, each under the number of the line on which it starts."""

    commands: dict[int, Command] = field(default_factory=dict)
    errors: list[tuple[int, str]] = field(default_factory=list)
