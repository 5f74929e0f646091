"""What an expression may read. Any use of a value, other than taking a named key of it, reads all of it."""

import sys
from collections.abc import Iterable, Iterator
from typing import TypeAlias

from grantlog.conditions.syntax import Node, Rejected
from grantlog.conditions.values import Selection

ROOTS = ("context", "subject", "resource", "now")
_FIELDS = {"subject": ("id", "attributes"), "resource": ("id", "attributes", "tags")}

# A variable, and the keys taken of it in turn.
Read: TypeAlias = tuple[str, ...]


def reads_of(node: Node) -> Iterator[Read]:
    """Raises `Rejected` for a field that a party does not have, and for a loop variable that hides a name."""
    if read := _read(node):
        root, *keys = read
        if keys and root in _FIELDS and keys[0] not in _FIELDS[root]:
            raise Rejected(node.offset, f"{root} has only {', '.join(_FIELDS[root])}")
        yield read
        return
    if node.kind == "loop" and node.name in ROOTS:
        raise Rejected(node.offset, f"a macro's variable cannot be called {node.name}")
    for child in node.children:
        yield from reads_of(child)


def _read(node: Node) -> Read | None:
    if node.kind == "identifier":
        return (sys.intern(node.name),) if node.name in ROOTS else None
    if node.kind in ("select", "has"):
        key = node.name
    elif node.kind == "call" and node.name == "_[_]" and node.children[1].kind == "string":
        key = node.children[1].name
    else:
        return None
    read = _read(node.children[0])
    return read and (*read, sys.intern(key))


def selection_of(paths: Iterable[tuple[str, ...]]) -> Selection:
    """What must be taken of a value to follow all of these paths into it."""
    rests: dict[str, list[tuple[str, ...]]] = {}
    for path in paths:
        if not path:
            return None
        rests.setdefault(path[0], []).append(path[1:])
    return {key: selection_of(rest) for key, rest in rests.items()}


def keys_under(reads: Iterable[Read], *prefix: str) -> frozenset[str] | None:
    """The keys that may be read of the map at a path. None is possibly any."""
    selection = selection_of(reads)
    for key in prefix:
        if selection is not None:
            selection = selection.get(key, {})
    return None if selection is None else frozenset(selection)
