"""What an import file was found to hold."""

from dataclasses import dataclass, field

from grantlog.domain.command import Command
from grantlog.doubts.doubt import Doubt


@dataclass
class Listed:
    """Commands, errors and doubts, each under the number of the line on which it starts."""

    commands: dict[int, Command] = field(default_factory=dict)
    errors: list[tuple[int, str]] = field(default_factory=list)
    doubts: list[tuple[int, Doubt]] = field(default_factory=list)
    """What only the layout of the file shows to be suspect. Those lines are among the commands, as written."""
    quotable: bool = False
    """Whether a message may repeat what the file says. A line of JSON may hold a password."""
