"""`--context`: what conditions read."""

import json
from functools import partial
from typing import Any

import click

_FORMS = """write KEY=VALUE or a JSON object, such as ip=10.0.0.1 or '{"qos": 1}'"""
_ALWAYS_TEXT = ("client_id", "host", "ip")


def _not_json(constant: str) -> None:
    raise ValueError(constant)


def _value(key: str, text: str) -> Any:
    """JSON if it is that, else text. What enforcement points send as text stays text, unless it is in quotes."""
    try:
        value = json.loads(text, parse_constant=_not_json)
    except (ValueError, RecursionError):
        if text.startswith(("{", "[", '"')):
            raise click.BadParameter(f"the value of {key} starts like JSON, but is not") from None
        return text
    if isinstance(value, str | list | dict):
        return value
    return text if key in _ALWAYS_TEXT or value in (float("inf"), float("-inf")) else value


def _read(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, Any] | None:
    context: dict[str, Any] = {}
    for each in given:
        if each.lstrip().startswith("{"):
            fields = _value("--context", each.lstrip())
        else:
            key, equals, text = each.partition("=")
            *outer, last = path = [part.strip() for part in key.split(".")]
            if not (equals and all(path)):
                raise click.BadParameter(_FORMS)
            fields = {last: _value(key, text)}
            for part in reversed(outer):
                fields = {part: fields}
        _join(context, fields)
    return context if given else None


def _join(context: dict[str, Any], fields: dict[str, Any]) -> None:
    for key, value in fields.items():
        if key not in context:
            context[key] = value
        elif isinstance(value, dict) and isinstance(context[key], dict):
            _join(context[key], value)
        else:
            raise click.BadParameter(f"{key} is given twice")


_option = partial(click.option, "--context", multiple=True, metavar="KEY=VALUE|JSON", callback=_read)
context_option = _option(help="What conditions read, such as ip=10.0.0.1. May be given several times.")
stored_context_option = _option(help="Values to store for the condition's parameters. May be given several times.")


def in_query(context: dict[str, Any] | None) -> str | None:
    return None if context is None else json.dumps(context)
