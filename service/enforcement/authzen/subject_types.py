"""`apps.<id>.authzen`: what an app's AuthZEN clients call its kinds of subject."""

from typing import Literal

import msgspec

from grantlog import names
from projections.views.app_view import AppView
from service.config import AppSection
from service.node import Node

ANONYMOUS = "anonymous"

_OWN = {kind: kind for kind in (*(prefix.removesuffix(":") for prefix in names.NAMED_SUBJECTS), ANONYMOUS)}


class Authzen(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    subject_types: dict[str, Literal["user", "thing", "group", "role", "token", "anonymous"]] = {}

    def __post_init__(self) -> None:
        if self.subject_types.get(ANONYMOUS, ANONYMOUS) != ANONYMOUS:
            raise ValueError("subject_types cannot map anonymous, which would give an identity to callers without one")


class AuthzenSection(AppSection, frozen=True):
    authzen: Authzen = msgspec.field(default_factory=Authzen)


class SubjectTypes:
    """Get it with `node.part(SubjectTypes)`."""

    def __init__(self, node: Node) -> None:
        sections = node.config.sections(AuthzenSection)
        self._mapped = {app: {**_OWN, **section.authzen.subject_types} for app, section in sections.items()}

    def of(self, app: AppView) -> dict[str, str]:
        """For each subject type that the app takes, the kind of subject that it stands for, or `ANONYMOUS`."""
        mapped = self._mapped.get(app.id, _OWN)
        return mapped if app.schema is None else {kind: kind for kind in app.schema.model.types} | mapped
