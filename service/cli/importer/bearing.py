"""Whether more rules for a relation of a schema mean more access, less, or either."""

from enum import Enum, auto

from grantlog.schema.outline import Outline, Relation


class Bearing(Enum):
    GIVES = auto()
    EXCLUDES = auto()
    """It serves only on the right side of `but not`."""
    EITHER = auto()


def bearings_in(schema: Outline) -> dict[Relation, Bearing]:
    """What makes a member is `EITHER`, since a group may be denied something."""
    giving = [it for it in schema.expressions if it not in schema.subtracted or it in schema.gated]
    reached = {(relation, False) for relation in giving}
    waiting = list(reached)
    while waiting:
        upper, excluded = waiting.pop()
        new = {(it.lower, it.excluded != excluded) for it in schema.below.get(upper, ())} - reached
        reached |= new
        waiting += new
    found = dict.fromkeys(schema.relations, Bearing.GIVES)
    found |= {it: Bearing.EITHER if (it, False) in reached else Bearing.EXCLUDES for it in schema.subtracted}
    making_members = schema.under_membership & schema.relations.keys()
    return found | dict.fromkeys(making_members, Bearing.EITHER)
