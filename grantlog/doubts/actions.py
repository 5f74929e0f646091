"""Doubts about the actions of a rule."""

import re
from collections.abc import Iterator, Sequence

from grantlog.doubts import lettering
from grantlog.doubts.doubt import Doubt
from grantlog.doubts.likeness import nearest
from grantlog.names.paths import METHODS

ASKED_BY_BROKERS = {"topic": ("subscribe", "publish", "presence"), "alias": ("set_alias", "publish")}
_NEAR_METHODS = frozenset({"host", "port", "cost", "past", "path", "match", "batch", "watch", "read", "heal", "lead"})
_SAME_AS = {
    **dict.fromkeys(("read", "r", "sub", "receive", "listen", "consume"), "subscribe"),
    **dict.fromkeys(("write", "w", "pub", "send", "produce"), "publish"),
    **dict.fromkeys(("readwrite", "rw", "pubsub", "all"), "publish and subscribe"),
}

_ONLY_VERBS = frozenset(
    {"read", "write", "edit", "create", "delete", "get", "put", "publish", "subscribe", "manage", "approve", "execute"}
)
_VERBS = _ONLY_VERBS | {
    *("view", "update", "list", "add", "remove", "modify", "share", "comment", "upload", "download", "open", "run"),
    *("send", "receive", "pub", "sub", "r", "w", "allow", "admin", "import", "export", "start", "pull", "push"),
    *METHODS,
}
_NEGATIONS = frozenset({"no", "not", "non", "never", "none", "except", "without", "cannot", "can't", "don't", "n/a"})
_FILLERS = frozenset({"and", "or", "but", "only", "also", "plus", "yes", "true", "false", "etc"})
EVERYTHING = frozenset({"all", "any", "everything"})
_NEGATED = re.compile(r"[-!~^¬–−]\w+|(?:no|not)[-_:](\w+)")
_JOINED = re.compile(r"[/\\+&;|，、；]")
_ENCLOSED = re.compile(r"""^[\[({<"'“‘]|[\])}>"'”’.?!:]$""")
_LIKE_A_RESOURCE = re.compile(r"(?:topic|alias|path):.+|\w+:\d.*|/.*")


def of_actions(actions: Sequence[str], kind: str, field: str) -> Iterator[Doubt]:
    """`kind` is the type of the rule's resource."""
    for action in actions:
        if action == "*":  # Where validation lets it through, it has a meaning.
            continue
        doubt = _of_wording(action, field) or next(lettering.of_name(action, field), None)
        if doubt is None and kind in ASKED_BY_BROKERS:
            doubt = _at_a_broker(action, kind, field)
        elif doubt is None and kind == "path":
            doubt = _at_a_gateway(action, actions, field)
        elif doubt is None and action.lower() in EVERYTHING:
            doubt = Doubt("unknown_action", field, "no action stands for all the others; list each one")
        if doubt:
            yield doubt


def are_swapped(actions: Sequence[str], bare_type: str, field: str) -> Doubt | None:
    """For a rule on a bare type, which is how an action reads in the place of a resource."""
    word = bare_type.lower()
    for action in actions:
        if (
            _LIKE_A_RESOURCE.fullmatch(action)
            or (word in _ONLY_VERBS and action.lower() not in _VERBS)
            or (word in _VERBS and (action in (*ASKED_BY_BROKERS, "path") or _has_a_type(action)))
        ):
            return Doubt("swapped", field, "looks like a resource, and the resource like an action; swap them")
    if word in _ONLY_VERBS:
        return Doubt("swapped", "resource", "looks like an action; a resource is written TYPE:NAME")
    return None


def _has_a_type(action: str) -> bool:
    """Not so `posts:read` or `blog:GetPost`."""
    return ":" in action and action.islower() and _VERBS.isdisjoint(action.split(":"))


def _of_wording(action: str, field: str) -> Doubt | None:
    word = action.lower()
    negated = _NEGATED.fullmatch(word)
    if word in _NEGATIONS or (negated and negated[1] in (None, *_VERBS)):
        return Doubt("not_an_action", field, "holds a negation, but each word here is an action; leave that one out")
    if word in _FILLERS or not any(map(str.isalnum, word)):
        return Doubt("not_an_action", field, "holds a word or sign that is no action; list only the actions")
    first, *rest = parts = _JOINED.split(action)
    # A slash alone may be part of one action, as in `pods/exec`.
    if rest and first and (first.lower() in _VERBS or len(rest) != action.count("/")):
        detail = "holds several actions joined into one, which no check asks for; list them separately"
        return Doubt("several_actions", field, detail, ",".join(filter(None, parts)))
    if _ENCLOSED.search(action):
        return Doubt("stray_punctuation", field, "holds punctuation, which counts as part of the action")
    return None


def _at_a_broker(action: str, kind: str, field: str) -> Doubt | None:
    known = ASKED_BY_BROKERS[kind]
    if action in known:
        return None
    if action == "unsubscribe":
        return Doubt(
            "unknown_action", field, "unsubscribe is always allowed and needs no rule; did you mean subscribe?"
        )
    meant = nearest(action, known) or (_SAME_AS.get(action.lower()) if kind == "topic" else None)
    detail = f"the only {kind} actions are {', '.join(known)}"
    return Doubt("unknown_action", field, f"{detail}; did you mean {meant}?" if meant else detail)


def _at_a_gateway(action: str, actions: Sequence[str], field: str) -> Doubt | None:
    """Other words are left alone: a program that makes its own checks may ask for any action on a path."""
    word = action.lower()
    if word == "head" and "get" not in actions:
        return Doubt("unknown_action", field, "gateways judge a HEAD request as get; did you mean get?")
    if action in METHODS or word in _NEAR_METHODS or not (meant := nearest(action, METHODS)):
        return None
    return Doubt("unknown_action", field, f"gateways ask for the HTTP method in lower case; did you mean {meant}?")
