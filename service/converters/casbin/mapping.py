"""Says how a Casbin request becomes a check, for the top of the result."""

from textwrap import fill

from service.converters.casbin.actions import Actions
from service.converters.casbin.model import Model


def described(model: Model, actions: Actions, on_paths: bool, has_roles: bool) -> str:
    parts = {
        "subject": _subject(model, has_roles),
        "resource": _resource(model, on_paths),
        "action": _action(model, actions),
        "context": model.context and "{" + ", ".join(f'"{it}": {it.upper()}' for it in model.context) + "}",
    }
    rows = [
        fill(text, 112, initial_indent=f"  {name:<10}", subsequent_indent=" " * 12, break_on_hyphens=False)
        for name, text in parts.items()
        if isinstance(text, str)
    ]
    return "\n".join([f"Casbin's request ({', '.join(model.request).upper()}) is this check:", *rows])


def _subject(model: Model, has_roles: bool) -> str:
    if model.subject is None:
        return "Any, or none."
    name = model.subject.upper()
    text = f"user:{name}, or none if {name} is empty."
    if has_roles:
        text += (
            " A role's name is asked in the same way, so each role lists the user of its own name."
            " Remove those that you never ask about."
        )
    return text


def _resource(model: Model, on_paths: bool) -> str:
    if model.object is None:
        return "object"
    name = model.object.upper()
    if not on_paths:
        return f"object:{name}"
    return (
        f"path:{name} if {name} starts with a slash, and otherwise object:{name}. A checked path is decoded once and"
        " loses its query. One that servers read in two ways, as with .. or //, is always denied. Ask without"
        " encoded_slashes, and in an app that has no org, or more may be allowed."
    )


def _action(model: Model, actions: Actions) -> str:
    if model.action is None:
        return str(actions.other)
    name = model.action.upper()
    if actions.other is None:
        return f"{name} in lower case. Only these methods can be allowed: {', '.join(actions.named)}."
    listed = [word if it == word else f'{it} for "{word}"' for word, it in actions.named.items() if it]
    return f"{name}, as one of: {', '.join(listed)}. Ask for any other as {actions.other}." if listed else actions.other
