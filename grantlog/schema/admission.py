"""What a schema lets a command say."""

from collections.abc import Iterable
from difflib import get_close_matches

from grantlog import names
from grantlog.aggregates.schema import SchemaVersion
from grantlog.domain.aggregate import FactSource
from grantlog.domain.refusals import Invalid
from grantlog.schema.forms import MEMBER, form_of, typed_subject
from grantlog.schema.model import Admitted
from grantlog.schema.outline import Outline


def admit_tuple(schema: Outline, resource: str, action: str, subject: str, condition: str | None) -> None:
    """Raises `Invalid` unless a relation that the schema defines takes this tuple."""
    kind, _, name = resource.partition(":")
    if name == "*" or "#" in name:
        raise Invalid("resource", "a tuple is on one resource, whose name is not '*' and holds no '#'")
    if (admitted := schema.admitted.get((kind, action))) is None:
        raise Invalid("action", f"{action} of {kind} has no bracketed list, so it takes no entries")
    form = form_of(typed_subject(subject), condition)
    if subject == f"{resource}#{action}":
        raise Invalid("subject", "is the very userset that this entry would add to")
    if form not in admitted:
        field = "condition" if any(it[:3] == form[:3] for it in admitted) else "subject"
        raise Invalid(field, f"{action} of {kind} takes {', '.join(sorted(map(str, admitted)))}, and not {form}")


def is_plain_entry(schema: Outline, resource: str, action: str, subject: str) -> bool:
    """Whether the subject is to be read as it is without a schema: one that stands for many, or a token.

    The relation must admit those whom it stands for, and must not admit the name as a resource.
    """
    admitted, kind = schema.admitted.get((resource.partition(":")[0], action), frozenset()), subject.partition(":")[0]
    if subject in (names.ANYONE, names.AUTHENTICATED):
        return Admitted("user", wildcard=True) in admitted
    if "#" in subject or subject.endswith(":*") or any(it[:3] == (kind, None, False) for it in admitted):
        return False
    if subject.startswith(names.CONTAINERS):
        return Admitted(kind, MEMBER) in admitted
    return kind == "token" and Admitted("user") in admitted


def require_known(app: FactSource, resource: str, actions: Iterable[str] = (), field: str = "actions") -> None:
    """Raises `Invalid`, with the nearest known name, if the app's schema is strict and lacks one of these."""
    version = app.facts(SchemaVersion).get(None)
    if version is None or not version.strict:
        return
    types, kind = version.outline.model.types, resource.partition(":")[0]
    if kind not in types:
        raise Invalid("resource", f"the schema is strict, and has no type {kind}{_hint(kind, types)}")
    for action in actions:
        if action not in types[kind] and action not in (names.EVERY_ACTION, names.OWNER_ACTION):
            raise Invalid(field, f"the schema is strict, and {kind} has no action {action}{_hint(action, types[kind])}")


def _hint(name: str, known: Iterable[str]) -> str:
    return "".join(f"; the nearest is {it}" for it in get_close_matches(name, list(known), 1, 0))
