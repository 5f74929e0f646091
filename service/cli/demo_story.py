"""The story that `grantlog demo` tells: a made-up company with two sites, its devices and its staff."""

from typing import Any, NamedTuple

Command = dict[str, Any]

SENSOR = "thing:sample-sensor-1"
TEMPERATURE = "topic:sites/north/sample-sensor-1/temp"
VALVE = "topic:sites/north/valve/set"
ALERTS = "topic:alerts"
ADA, BEN, CLEO, DAN = (f"user:sample-{name}" for name in ("ada", "ben", "cleo", "dan"))

NEW_TOKEN = "token:<new>"
"""Stands for the token that was issued last."""


class Step(NamedTuple):
    """One request. `actor` is `admin`, or a key or a token's holder that an earlier step has issued."""

    actor: str
    reason: str
    commands: list[Command]
    on_behalf_of: str | None = None


def _command(type: str, **fields: object) -> Command:
    return {"type": type, **fields}


def _grant(subject: str, actions: str, resource: str, **fields: object) -> Command:
    return _command("grant", subject=subject, actions=actions.split(), resource=resource, **fields)


def _members(group: str, *members: str) -> list[Command]:
    return [_command("add_member", group=group, member=member) for member in members]


def _site(site: str, *numbers: int) -> Step:
    group, sensors = f"group:{site}-devices", [f"sample-sensor-{number}" for number in numbers]
    streams = [
        _command("create_resource", resource=f"datastream:{sensor}", tags=[site, "temperature"]) for sensor in sensors
    ]
    return Step(
        "key:provisioning",
        f"Bring the {site} site online",
        [
            *_members(group, *(f"thing:{sensor}" for sensor in sensors)),
            *_members("group:all-devices", group),
            *streams,
            _grant(group, "publish", f"topic:sites/{site}/${{thing}}/#"),
        ],
    )


STORY = [
    Step(
        "admin",
        "Give each sample service a key of its own",
        [_command("issue_key", name=name, scope="manage") for name in ("provisioning", "helpdesk")],
    ),
    Step(
        "admin",
        "Define the roles",
        [
            _grant("role:observer", "subscribe", "topic:sites/#"),
            _grant("role:observer", "get", "path:/dashboards/**"),
            _grant("role:operator", "publish", "topic:sites/+/valve/set"),
            *_members("role:observer", "role:operator"),
            _grant("role:auditor", "read", "datastream"),
            _grant("role:default", "get put", "path:/profiles/${user}"),
            _grant("anyone", "subscribe", "topic:status"),
        ],
    ),
    _site("north", 1, 2, 3),
    _site("south", 4, 5),
    Step(
        "key:provisioning",
        "Let every device hear of new firmware",
        [_grant("group:all-devices", "subscribe", "topic:firmware")],
    ),
    Step(
        "key:helpdesk",
        "Set up the operations team",
        [
            *_members("group:operations", ADA, "group:night-shift"),
            *_members("group:night-shift", BEN, DAN),
            *_members("role:operator", "group:operations"),
        ],
    ),
    Step(
        "admin",
        "Open a channel for alerts, owned by the team's lead",
        [
            _command("create_resource", resource=ALERTS, owners=[ADA]),
            _command("issue_token", subject=ADA, ttl=3600),
        ],
    ),
    Step(
        ADA,
        "Devices raise alerts and the night shift hears them",
        [
            _command("put_entry", resource=ALERTS, action="publish", subject="group:all-devices"),
            _command("put_entry", resource=ALERTS, action="subscribe", subject="group:night-shift"),
        ],
    ),
    Step(
        "key:helpdesk",
        "Energy study of the north site",
        [_grant(CLEO, "read", "datastream", tags=["north", "temperature"])],
        ADA,
    ),
    Step("key:provisioning", "A screen for the lobby", [_command("issue_token", ttl=30 * 86_400)]),
    Step(
        "key:provisioning",
        "The lobby screen shows temperatures",
        [_grant(NEW_TOKEN, "subscribe", "topic:sites/+/+/temp")],
    ),
    Step("key:helpdesk", "Yearly audit", _members("role:auditor", CLEO)),
    Step(
        "key:provisioning",
        "Sensor 5 was water-damaged",
        [_command("remove_member", group="group:south-devices", member="thing:sample-sensor-5")],
    ),
    Step(
        "key:helpdesk",
        "Dan has left the company",
        [_command("remove_member", group="group:night-shift", member=DAN)],
        ADA,
    ),
    Step(
        "key:helpdesk",
        "Valve repair, ticket SAMPLE-42",
        [_grant("user:sample-contractor", "publish", VALVE, ttl=8 * 3600)],
        BEN,
    ),
    Step("admin", "A one-minute test; watch it expire", [_grant(CLEO, "subscribe", ALERTS, ttl=60)]),
]
