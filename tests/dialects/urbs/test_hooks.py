import json

from tests.dialects.urbs.client import Client, L, S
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
