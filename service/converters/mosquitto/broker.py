"""What holds at Mosquitto whichever way its rules are written."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from service.converters.mqtt import filters
from service.converters.mqtt.clauses import PUBLISH, Clause
from service.converters.mqtt.filters import Name

TOPIC = Name("resource.id", "topic:")
"""Mosquitto asks about each message, so the resource is one topic."""

_BRIDGE_STATE = ("$SYS", "broker", "connection", "+", "state")


def within_reach(clauses: Iterable[Clause]) -> Iterator[Clause]:
    """Without what the broker refuses before it looks at any rule."""
    for clause in clauses:
        if clause.filter[0].startswith("$share"):
            continue
        if not (clause.allows and clause.action == PUBLISH and clause.filter[0].startswith("$SYS")):
            yield clause
        elif state := filters.intersection(clause.filter, _BRIDGE_STATE):
            remark = "under $SYS, Mosquitto lets a client publish only a bridge's state"
            yield replace(clause, filter=state, remark=remark)
