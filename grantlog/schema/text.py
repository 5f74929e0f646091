"""From a schema, or a part of one, back to text. Parsing the text gives an equal schema."""

from grantlog.schema.model import AllOf, AnyOf, ButNot, Computed, Direct, Expression, Linked
from grantlog.schema.source import Source


def text_of(expression: Expression) -> str:
    """As it would follow `define NAME:`."""
    match expression:
        case Direct(admitted):
            return f"[{', '.join(map(str, admitted))}]"
        case Computed(relation):
            return relation
        case Linked(relation, link):
            return f"{relation} from {link}"
        case AnyOf(parts):
            return " or ".join(map(_operand, parts))
        case AllOf(parts):
            return " and ".join(map(_operand, parts))
        case ButNot(base, excluded):
            return f"{_operand(base)} but not {_operand(excluded)}"


def _operand(expression: Expression) -> str:
    text = text_of(expression)
    return f"({text})" if isinstance(expression, AnyOf | AllOf | ButNot) else text


def source_text(source: Source) -> str:
    """Laid out as OpenFGA's tools do, in the source's own order and with its comments."""
    blocks = [f"model\n  schema {source.version}\n"] if source.version else []
    for kind in source.types:
        lines = [_line(f"type {kind.name}", kind.comment), "  relations\n" if kind.relations else ""]
        lines += [_line(f"    define {name}: {text_of(each)}", comment) for name, each, comment in kind.relations]
        blocks.append("".join(lines))
    for name, parameters, expression, comment in source.conditions:
        listed = ", ".join(f"{each}: {kind}" for each, kind in parameters)
        blocks.append(_line(f"condition {name}({listed}) {{\n  {expression}\n}}", comment))
    return "\n".join(blocks)


def _line(text: str, comment: str) -> str:
    return f"{text} # {comment}\n" if comment else f"{text}\n"
