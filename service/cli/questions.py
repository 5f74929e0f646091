"""`[SUBJECT] ACTION RESOURCE` as it is typed."""

from typing import NamedTuple

import click

from grantlog import names
from service.cli.output import print_warning


class Asked(NamedTuple):
    """An action may hold a colon, as `user:read` does, and a resource may be a bare type.

    So a word that is left out or misplaced makes another sound question, which scripts may ask. It gets its answer,
    and a warning only if that is no.
    """

    subject: str | None
    action: str
    resource: str

    def warn_if_mistyped(self) -> None:
        is_subject = self.action.startswith(names.NAMED_SUBJECTS) or self.action in (names.ANYONE, names.AUTHENTICATED)
        if self.subject is None and is_subject:
            missing = "ACTION" if ":" in self.resource else "RESOURCE"
            self._warn(f"{missing} seems to be missing", "missing_word", "no subject, ")
        else:
            self.warn_if_swapped()

    def warn_if_swapped(self) -> None:
        if ":" in self.action and ":" not in self.resource:
            self._warn("ACTION goes before RESOURCE", "swapped")

    def _warn(self, doubt: str, code: str, subject: str = "") -> None:
        read = f"{subject}the action {self.action} and the resource {self.resource}"
        print_warning({"code": code, "message": f"{doubt}; this asked about {read}"})


def _read(context: click.Context, _: click.Parameter, words: tuple[str, ...]) -> Asked:
    match words:
        case [action, resource]:
            return Asked(None, action, resource)
        case [subject, action, resource]:
            return Asked(subject, action, resource)
    raise click.UsageError("give SUBJECT, ACTION and RESOURCE, or only the last two", context)


question_argument = click.argument(
    "question", nargs=-1, required=True, metavar="[SUBJECT] ACTION RESOURCE", callback=_read
)
