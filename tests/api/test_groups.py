async def names(app, **query):
    return [(it["group"], it["members"]) for it in (await app.get("groups", **query)).ok()["groups"]]


async def test_groups_are_listed_with_their_sizes_now_and_in_the_past(app):
    for group, member in ("role:ops", "group:night"), ("group:night", "user:ann"), ("group:night", "user:bob"):
        await app.run("add_member", group=group, member=member)
    before = await app.position()
    await app.run("remove_member", group="role:ops", member="group:night")
    await app.run("add_member", group="group:day", member="user:ann")

    assert await names(app) == [("group:day", 1), ("group:night", 2)]
    assert await names(app, at=before) == [("group:night", 2), ("role:ops", 1)]
    assert await names(app, at=before, kind="role") == [("role:ops", 1)]
    assert await names(app, name="igh") == [("group:night", 2)]
    assert await names(app, at=0) == []

    first = (await app.get("groups", limit=1)).ok()
    assert await names(app, cursor=first["next"]) == [("group:night", 2)]


async def test_listing_groups_needs_the_audit_right_and_a_known_kind(app):
    assert (await app.get("groups", auth=await app.key("check"))).refusal == (403, "forbidden")
    assert (await app.get("groups", kind="user")).json["field"] == "kind"
