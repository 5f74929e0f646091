"""Where a rule goes for the objects that a line matches, and the conditions that make it exact."""

import re
from itertools import groupby, takewhile
from typing import NamedTuple
from urllib.parse import quote

from grantlog.domain.refusals import Invalid
from grantlog.names import levels, paths
from service.converters.casbin.clauses import Shapes, text_of
from service.converters.casbin.patterns import ANY, SEGMENT, Shape
from service.converters.cel import quoted

OBJECT, PATH = "object", "path"

_NOT_LITERAL = re.compile(r"[*?]|\$\{")


class Place(NamedTuple):
    resource: str
    conditions: tuple[str, ...] = ()


def condition(variable: str, lead: str, shape: Shape) -> str:
    """CEL that is true if the variable is `lead` and then a text of this shape."""
    if shape.text is not None:
        return f"{variable} == {quoted(lead + shape.text)}"
    if shape.pieces == (*shape.prefix, ANY):
        return f"{variable}.startsWith({quoted(lead + shape.prefix)})"
    return f"{variable}.matches({quoted(f'^{lead}{shape.expression}$')})"


def is_path(shapes: Shapes) -> bool:
    return any(shape.prefix.startswith("/") for shape in shapes)


def objection(shapes: Shapes, on_paths: bool) -> str | None:
    """Why no check on such an object can be allowed, if none can."""
    if text_of(shapes) == "":
        return "Grantlog has no resource with an empty name"
    for shape in shapes if on_paths and is_path(shapes) else ():
        if shape.prefix.startswith("/"):
            try:
                paths.read(quote(shape.text or shape.prefix + "x"))
            except paths.Ambiguous as cause:
                return f"Grantlog always denies this, as {cause}"
    return None


def places_of(shapes: Shapes, on_paths: bool, deny: bool) -> list[Place]:
    """Together they cover just these objects. Those of a deny catch other spellings of a path too."""
    found = []
    if on_paths and all(shape.prefix[:1] in ("", "/") for shape in shapes):
        found += _on_paths(shapes, deny)
    if not (on_paths and is_path(shapes)):
        named = f"{OBJECT}:{text_of(shapes)}"
        found.append(Place(named) if text_of(shapes) and _is_valid(named) else _within(OBJECT, shapes))
    return found


def _within(resource: str, shapes: Shapes) -> Place:
    kind = resource.partition(":")[0]
    return Place(resource, tuple(condition("resource.id", f"{kind}:", shape) for shape in shapes))


def _on_paths(shapes: Shapes, deny: bool) -> list[Place]:
    if len(shapes) == 1 and (found := _as_patterns(shapes[0], deny)) and all(_is_valid(it.resource) for it in found):
        return found
    whole = takewhile(lambda it: not _NOT_LITERAL.search(it), shapes[0].prefix.split("/")[1:-1] if shapes else ())
    around = "/".join((f"{PATH}:", *whole, "**"))
    return [_within(around if _is_valid(around) else f"{PATH}:/**", shapes)]


def _as_patterns(shape: Shape, deny: bool) -> list[Place] | None:
    """If each segment is a literal or a parameter, and only the end is open."""
    is_open = shape.pieces[-1:] == (ANY,)
    fixed = Shape(shape.pieces[:-1]) if is_open else shape
    runs = [(slash, Shape(tuple(run))) for slash, run in groupby(fixed.pieces, lambda piece: piece == "/")]
    if not fixed.prefix.startswith("/") or any(slash and run.text != "/" for slash, run in runs):
        return None
    segments = []
    for run in (run for slash, run in runs if not slash):
        if run.pieces != (SEGMENT,) and (run.text is None or _NOT_LITERAL.search(run.text)):
            return None
        segments.append(run.text or "*")
    start, ends_in_slash = "/".join((f"{PATH}:", *segments)), runs[-1][0]
    if not is_open:
        return [_closed(segments, ends_in_slash)]
    if not segments:
        return [Place(f"{PATH}:/**")]
    if ends_in_slash:
        # `/a/**` would match `/a` too.
        return [_closed(segments, True), Place(f"{start}/*/**")]
    if segments[-1] == "*":
        return [Place(f"{start}/**")]
    # A deny compares whole segments in their plain spelling, in which `v1.*` misses `v1.`.
    return None if deny else [Place(f"{start}*/**")]


def _closed(segments: list[str], ends_in_slash: bool) -> Place:
    """A last `*` would match the parent too. A pattern with wildcards that ends otherwise ignores a trailing slash."""
    last = ["?*"] if segments[-1:] == ["*"] else segments[-1:]
    resource = "/".join((f"{PATH}:", *segments[:-1], *last)) + "/" * ends_in_slash
    if "*" not in segments or resource.endswith("*"):
        return Place(resource)
    return Place(resource, ("!" * (not ends_in_slash) + 'resource.id.endsWith("/")',))


def _is_valid(resource: str) -> bool:
    try:
        return bool(levels.rule_resource(resource))
    except Invalid:
        return False
