"""The top command's class: how it lists the others, and how any of them ends in failure."""

import inspect
import re
import sys
import traceback
from collections.abc import Mapping, Sequence
from typing import Any

import click


class Failure(click.ClickException):
    """Exit status 2, since `grantlog check` uses 1 for a denial."""

    exit_code = 2


class Root(click.Group):
    """`sections` has the commands in the order of its help, by their heading."""

    def __init__(self, sections: Mapping[str, Sequence[click.Command]], **attributes: Any) -> None:
        super().__init__(commands=[command for section in sections.values() for command in section], **attributes)
        self._sections = sections
        _summarise(self)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        widest = max(map(len, self.commands))
        for heading, commands in self._sections.items():
            with formatter.section(heading):
                formatter.write_dl([(str(it.name).ljust(widest), it.get_short_help_str()) for it in commands])

    def invoke(self, ctx: click.Context) -> Any:
        """Click and Python would exit with 1 on these."""
        try:
            return super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit):
            raise
        except (KeyboardInterrupt, click.Abort):
            sys.exit(130)
        except BrokenPipeError:
            sys.stdout = sys.stderr
            sys.exit(141)
        except Exception:
            traceback.print_exc()
            sys.exit(2)


def _summarise(group: click.Group) -> None:
    """Each command's summary is its first sentence. Click would cut that to fit one line."""
    for command in group.commands.values():
        command.short_help = " ".join(re.split(r"(?<=\.)\s", inspect.cleandoc(command.help or ""))[0].split())
        if isinstance(command, click.Group):
            _summarise(command)
