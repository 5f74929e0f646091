"""No position inside a deletion allows what neither end allows."""

import pytest


@pytest.mark.parametrize("role, caller", [("role:default", "user:ann"), ("role:guest", None)])
async def test_a_role_that_nobody_can_leave_loses_its_denies_last(api, app, role, caller):
    for group in "group:barred", "group:readers":
        await app.run("add_member", group=group, member=role)
    await app.run("deny", subject="group:barred", actions=["read"], resource="doc:1")
    await app.grant("group:readers", "read", "doc")
    before = api.node.views.position
    await app.run("delete_subject", subject=role)
    for position in range(before, api.node.views.position + 1):
        assert not await app.allows(caller, "read", "doc:1", at=position)


async def test_such_a_role_is_kept_while_several_groups_bring_it_denies(app):
    for group in "group:a", "group:b":
        await app.run("add_member", group=group, member="role:default")
        await app.run("deny", subject=group, actions=["read"], resource="doc")
    assert await app.refused("delete_subject", subject="role:default") == (409, "conflict")
    await app.run("remove_member", group="group:a", member="role:default")
    await app.run("delete_subject", subject="role:default")
