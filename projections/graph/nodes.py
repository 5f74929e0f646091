"""The part of the graph that one walk has seen."""

from enum import Flag, auto
from typing import NamedTuple, TypeAlias

import msgspec

from grantlog.aggregates.deny import DenyRule
from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.grant import GrantRule
from grantlog.aggregates.membership import Member
from grantlog.conditions import Failure
from projections.graph.plans import Step

Ground: TypeAlias = GrantRule | EntryRule | Member
"""A fact that leads from one node to another, or to the caller."""


class Why(Flag):
    FAILED = auto()
    """A condition could not be judged."""
    TOO_DEEP = auto()
    WIDE = auto()
    """`but not` cannot be judged for many resources at once."""
    DENIED = auto()
    OPEN = auto()
    """In a listing: it depends on a context that the query does not have."""


class Unknown(NamedTuple):
    """Neither true nor false. It never allows, and never lifts a `but not`."""

    why: Why
    text: str
    """For `OPEN` a condition, otherwise a clause that says what went wrong."""
    failure: Failure | None = None
    deny: DenyRule | None = None


class Node(msgspec.Struct, eq=False, gc=False):
    """One step on one resource. `above`, `ground` and `unknown` are of the edge by which it was found."""

    resource: str
    step: Step
    depth: int
    sure: bool
    """Whether that edge and all above it are unconditional `or`s, so that the root holds if it does."""
    above: "Node | None" = None
    ground: Ground | None = None
    unknown: Unknown | None = None


class Edge(msgspec.Struct, eq=False, gc=False):
    """`node` holds if `lower` does; without one, it leads to the caller. A userset leads to itself with no ground."""

    node: Node
    lower: Node | None
    ground: Ground | None
    unknown: Unknown | None = None


class Join(msgspec.Struct, eq=False, gc=False):
    """`node` holds if all of `needed` do, and `excluded` does not."""

    node: Node
    needed: tuple[Node, ...]
    excluded: Node | None
    unknown: Unknown | None = None
