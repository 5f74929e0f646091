"""A few conditions, each with a twin in Python, and the contexts that they are tried in."""

from ipaddress import ip_address, ip_network
from typing import NamedTuple

CONTEXTS = {
    "none": None,
    "inside": {"client_id": "a", "ip": "10.0.0.1", "qos": 0},
    "outside": {"client_id": "b", "ip": "192.0.2.1", "qos": 2},
    "odd": {"client_id": "a/b", "ip": "nowhere", "qos": "1"},
}


class Scene(NamedTuple):
    """`subject` and `resource` are attributes. A question about many resources has none, and no tags."""

    context: dict | None
    subject: dict
    resource: dict | None
    tags: set | None
    now: float


def _inside(scene):
    return ip_address(scene.context["ip"]) in ip_network("10.0.0.0/8")


ON_CONTEXT = {
    "context.qos <= 1": lambda scene: scene.context["qos"] <= 1,
    'ipaddress(context.ip).in_cidr("10.0.0.0/8")': _inside,
    "has(context.qos) &&\n  context.qos == 2": lambda scene: (scene.context or {}).get("qos") == 2,
}
TWINS = {
    **ON_CONTEXT,
    'subject.attributes.team == "red"': lambda scene: scene.subject["team"] == "red",
    "subject.attributes.team != resource.attributes.team": lambda it: it.subject["team"] != it.resource["team"],
    '"x" in resource.tags': lambda scene: "x" in scene.tags,
    "int(now) % 10 < 5": lambda scene: int(scene.now) % 10 < 5,
}


def outcome(condition, scene):
    """True, False, or None for an error."""
    try:
        return TWINS[condition](scene)
    except (KeyError, TypeError, ValueError):
        return None
