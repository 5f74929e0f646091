"""How paths name collections and entities."""

from urllib.parse import quote

from grantlog import names
from grantlog.names import paths

_BELOW_A_GROUP = ("user", "users", "group", "groups", "role", "roles", "permissions")
_GROUP_PATH = f"[^/]+(?:/(?!(?:{'|'.join(_BELOW_A_GROUP)})(?:/|$))[^/]+)*"

REFERENCE = f"(?:(?<=/group/)|(?<=/groups/)){_GROUP_PATH}|[^/]+"
"""One segment. After `/groups/` it runs on, up to a word that names something of that group's."""
ANY_KIND = "/{kind:user|group|role}{s:s?}"
ANY_ENTITY = f"{ANY_KIND}/{{id:{REFERENCE}}}"
USER = "/user{s:s?}/{id:[^/]+}"


def is_segment(name: str) -> bool:
    return bool(name) and "/" not in name and name == name.strip() and paths.normalise(f"/{name}") == f"/{name}"


def is_group_path(name: str) -> bool:
    """Whether a request can spell it with plain slashes."""
    segments = name.split("/")
    return all(map(is_segment, segments)) and not any(names.fold(each) in _BELOW_A_GROUP for each in segments[1:])


def path_of(subject: str) -> str:
    """Percent-encoded, with the name as one segment. A deny reads an encoded slash both ways."""
    kind, _, name = subject.partition(":")
    return f"/{kind}s/{quote(name, safe='', errors='replace')}"


def permitted_path_of(subject: str) -> str:
    """`path_of` as permissions see it: a group's path has its slashes."""
    kind, _, name = subject.partition(":")
    return f"/groups/{quote(name, errors='replace')}" if kind == "group" and is_group_path(name) else path_of(subject)
