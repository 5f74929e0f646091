"""A checked expression as a tree. The library shows it only as a serialised `cel.expr.CheckedExpr`."""

from collections import defaultdict
from typing import Any, Literal, NamedTuple


class Node(NamedTuple):
    """`name` is a string's value, or the name of the identifier, field, function or loop variable.

    A call's target is its first child. A map's children are keys and values in turn. A loop's are its range,
    initial value, test, step and result.
    """

    kind: Literal["string", "constant", "identifier", "select", "has", "call", "list", "map", "loop"]
    offset: int
    name: str = ""
    children: tuple["Node", ...] = ()


class Rejected(Exception):
    """A text cannot be used, because of what stands at an offset in it."""

    def __init__(self, offset: int, detail: str) -> None:
        super().__init__(detail)
        self.offset = offset

    def placed(self, text: str) -> str:
        """The message, after its line and column."""
        before = text[: self.offset].split("\n")
        return f"line {len(before)}, column {len(before[-1]) + 1}: {self}"


def tree_of(serialised: bytes) -> Node:
    """Raises `Rejected` for a kind of expression that conditions do not have."""
    checked = _fields(_fields(serialised)[2][0])
    entries = map(_fields, _fields(checked[5][0])[4])
    return _node(checked[4][0], {sum(entry[1]): sum(entry[2]) for entry in entries})


def _node(data: bytes, offsets: dict[int, int]) -> Node:
    expression = _fields(data)
    offset = offsets.get(sum(expression.pop(2, [])), 0)
    [(kind, [body])] = expression.items()
    fields = _fields(body)

    def text(number: int) -> str:
        return b"".join(fields[number]).decode(errors="replace")

    def nodes(*numbers: int, of: dict[int, list[Any]] = fields) -> tuple[Node, ...]:
        return tuple(_node(each, offsets) for number in numbers for each in of[number])

    match kind:
        case 3:
            return Node("string", offset, text(6)) if 6 in fields else Node("constant", offset, text(7))
        case 4:
            return Node("identifier", offset, text(1).removeprefix("."))
        case 5:
            return Node("has" if any(fields[3]) else "select", offset, text(2), nodes(1))
        case 6:
            return Node("call", offset, text(2), nodes(1, 3))
        case 7:
            return Node("list", offset, "", nodes(1))
        case 8 if not text(1):
            return Node("map", offset, "", tuple(node for each in fields[2] for node in nodes(3, 4, of=_fields(each))))
        case 9:
            return Node("loop", offset, text(1), nodes(2, 4, 5, 6, 7))
    raise Rejected(offset, "a condition cannot build a message")


def _fields(data: bytes) -> dict[int, list[Any]]:
    """A protobuf message's values by field number: integers for varints, else bytes."""
    fields: dict[int, list[Any]] = defaultdict(list)
    at = 0
    while at < len(data):
        tag, at = _varint(data, at)
        if tag & 7 == 0:
            number, at = _varint(data, at)
            fields[tag >> 3].append(number)
        else:
            length, at = _varint(data, at) if tag & 7 == 2 else ({1: 8, 5: 4}[tag & 7], at)
            fields[tag >> 3].append(data[at : at + length])
            at += length
    return fields


def _varint(data: bytes, at: int) -> tuple[int, int]:
    number = shift = 0
    while data[at] & 0x80:
        number |= (data[at] & 0x7F) << shift
        shift += 7
        at += 1
    return number | data[at] << shift, at + 1
