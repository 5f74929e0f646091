import json

import pytest

from tests.dialects.urbs.client import Client, L, S
from tests.dialects.urbs.operator import EVENTS
from tests.harness.api import eventually, running_node


async def calls(operator, count):
    """Each envelope's event, users and value."""
    await eventually(lambda: len(operator.hooks) >= count)
    return [(hook["event"], hook["users"], json.loads(hook["content"])["value"]) for hook in operator.hooks]


async def test_the_envelope_names_members_as_they_were_also_after_an_outage_and_a_restart(operator, database_url):
    members = [f"member-{number}" for number in range(2_100)]
    config = operator.config(format="urbs-console")
    operator.hook_status = 503
    async with running_node(database_url, apps=config) as api:
        urbs = await Client(await api.create_app()).stock()
        await urbs.group("team", ["gone", *members])
        await urbs.do("DELETE", "/groups/team/members?user=gone")
        await urbs.post(f"{S}:assign", users=["uma", "una"], groups=["team", "empty"], value="wide")
        [pulled] = await urbs.union("member-7")
        await urbs.do("DELETE", "/groups/team/members?user=member-0")
        await urbs.post("/groups/team/members:batch", users=["late"])
        await urbs.post(f"{S}:recall", release=1)
        await urbs.do("DELETE", "/groups/team")
        await eventually(lambda: operator.refused_hooks)

    operator.hook_status = 200
    later = [*members[1:], "late"]
    async with running_node(database_url, apps=config):
        assert await calls(operator, 8) == [
            (event, users, value)
            for event, group, value in (("setting.publish", members, "wide"), ("setting.recall", later, ""))
            for users in (["uma", "una"], group[:1000], group[1000:2000], group[2000:])
        ]
    five = ("product", "module", "name", "value", "assignedAt")
    assert json.loads(operator.hooks[1]["content"]) == {field: pulled[field] for field in five}


async def test_only_the_listed_setting_events_are_sent(operator, start_node):
    api = await start_node(apps=operator.config(format="urbs-console", events=["setting.remove"]))
    urbs = await Client(await api.create_app()).stock()
    await urbs.group("team", ["uma", "gone"])
    await urbs.app.run("add_member", group="group:team", member="group:inner")
    await urbs.app.run("add_member", group="group:inner", member="user:ute")
    await urbs.do("DELETE", "/groups/team/members?user=gone")
    await urbs.do("PUT", S, uids=["dee"])
    await urbs.do("DELETE", f"{S}/users/nobody")
    for path in (L, S):
        await urbs.post(f"{path}:assign", users=["una"], groups=["team"], value="wide")
        await urbs.do("DELETE", f"{path}/groups/team")
        await urbs.do("DELETE", f"{path}/users/una")
    assert await calls(operator, 2) == [("setting.remove", ["uma", "ute"], ""), ("setting.remove", ["una"], "")]


async def test_the_five_field_body_is_sent_once_however_many_it_concerns(urbs, operator):
    await urbs.group("team", ["uma", "una"])
    await urbs.post(f"{S}:assign", users=["ute"], groups=["team", "empty"], value="wide")
    await urbs.post(f"{S}:recall", release=1)
    await eventually(lambda: len(operator.hooks) >= 2)
    assert [hook["value"] for hook in operator.hooks] == ["wide", ""]


async def operate(urbs):
    """Ends with a removal, which every hook here lists."""
    rule = await urbs.by("cyd").post(f"{S}/rules", kind="userPercent", rule={"value": 5}, value="wide", desc="A few")
    await urbs.by("cyd").do("PUT", f"{S}/rules/{rule['hid']}", rule={"value": 0}, desc="")
    await urbs.by("cyd").do("DELETE", f"{S}:cleanup")
    await urbs.by("cyd").post(f"{S}/rules", kind="userPercent", rule={"value": 7})
    await urbs.by("ann").post(f"{L}/rules", kind="childLabelUserPercent", rule={"value": 9})
    await urbs.by("ann").do("DELETE", f"{L}:cleanup")
    await urbs.post(f"{S}:assign", users=["uma"], value="wide")
    await urbs.do("PUT", f"{S}/users/uma:rollback")
    await urbs.do("DELETE", f"{S}/users/uma")


OF_SETTING = {"product": "shop", "module": "cart", "setting": "layout", "operator": "cyd"}
OF_LABEL = {"product": "shop", "label": "beta", "operator": "ann"}
OPERATIONS = [
    ("rule.create", OF_SETTING | {"kind": "userPercent", "percent": 5, "desc": "A few"}),
    ("rule.update", OF_SETTING | {"kind": "userPercent", "percent": 0}),
    ("cleanup", OF_SETTING),
    ("rule.create", OF_SETTING | {"kind": "userPercent", "percent": 7}),
    ("rule.create", OF_LABEL | {"kind": "childLabelUserPercent", "percent": 9}),
    ("cleanup", OF_LABEL),
]


@pytest.mark.parametrize(
    ("format", "listed"),
    [
        ("urbs-console", ["rule.create", "rule.update", "cleanup"]),
        ("urbs-console", ["rule.update"]),
        ("urbs", ["rule.create", "cleanup"]),
        ("urbs", []),
    ],
)
async def test_rules_and_cleanups_are_told_to_a_hook_that_lists_them(operator, start_node, format, listed):
    api = await start_node(apps=operator.config(format=format, events=[*listed, EVENTS[2]]))
    urbs = await Client(await api.create_app()).stock()
    await operate(urbs)
    await eventually(lambda: "assignedAt" in json.dumps(operator.hooks))
    expected = [(name, content) for name, content in OPERATIONS if name in listed]
    if format == "urbs":
        assert operator.hooks[:-1] == [content for _, content in expected]
    else:
        assert [(it.pop("event"), json.loads(it.pop("content"))) for it in operator.hooks[:-1]] == expected
        assert not any(operator.hooks[:-1])
    assert (await urbs.app.get("webhooks/thrid")).ok()["format"] == format
