"""How two denies with the same subject, resource and tags compare."""

import math

from msgspec.structs import replace

from grantlog import names
from grantlog.aggregates.deny import DenyRule
from grantlog.aggregates.scoped_rule import Terms


def is_as_strict(one: DenyRule, other: DenyRule, since: float = 0, until: float = math.inf) -> bool:
    """Whether it refuses all that the other does in that period. Conditions that differ count as unrelated."""
    return (
        (names.EVERY_ACTION in one.actions or set(other.actions) <= set(one.actions))
        and one.condition in (None, other.condition)
        and (one.starts_at or 0) <= max(other.starts_at or 0, since)
        and (one.expires_at or math.inf) >= min(other.expires_at or math.inf, until)
    )


def stricter(one: DenyRule, other: DenyRule) -> DenyRule:
    """One that refuses all that either does."""
    actions = tuple(dict.fromkeys((*one.actions, *other.actions)))
    start = min(one.starts_at or 0, other.starts_at or 0) or None
    end = max(one.expires_at or math.inf, other.expires_at or math.inf)
    condition = one.condition if one.condition == other.condition else None
    return replace(
        other,
        actions=(names.EVERY_ACTION,) if names.EVERY_ACTION in actions else actions,
        expires_at=None if end == math.inf else end,
        ignore_case=one.ignore_case or other.ignore_case,
        terms=None if start is None and condition is None else Terms(start, condition, False),
    )
