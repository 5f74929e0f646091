"""Which stored tuples count under a schema. One that does not stays in the app, for a later schema that admits it."""

from grantlog.aggregates.entry import EntryRule
from grantlog.schema.forms import form_of
from grantlog.schema.outline import Outline


def is_admitted(schema: Outline | None, entry: EntryRule) -> bool:
    """Whether its relation's bracketed list takes its subject and condition, and the condition its values."""
    relation = entry.resource.partition(":")[0], entry.action
    if schema is None or form_of(entry.subject, entry.condition) not in schema.admitted.get(relation, ()):
        return False
    return entry.condition is None or schema.model.conditions[entry.condition].admits(entry.values)
