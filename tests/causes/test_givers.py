from tests.causes.test_endings import SCHEMA, do, entry, grant, join
from tests.queries.paging import listed


async def givers(app, **query):
    found = await listed(app, "who-can", action="read", resource="doc:1", **query)
    return {it["subject"]: it["given"]["reason"] for it in found}


async def test_the_last_link_gave_it(app):
    await app.send(join("user:early", "group:g"), do("create_resource", resource="doc:1", owners=[]), reason="early")
    await app.send(grant("group:g"), grant("user:tagged", "doc", tags=["x"]), reason="rule")
    await app.send(join("user:late", "group:g"), reason="joined")
    await app.send(do("update_resource", resource="doc:1", tags=["x"]), reason="tag")
    token = (await app.send(do("issue_token", subject="user:late"), reason="login")).ok()["results"][0]["id"]
    await app.send(
        grant("group:g", actions=["write"], merge=True),
        do("update_resource", resource="doc:1", tags=["x", "y"]),
        reason="beside the point",
    )
    given = {"user:early": "rule", "user:late": "joined", "user:tagged": "tag", f"token:{token}": "login"}
    assert await givers(app) == await givers(app, since=0) == given
    await app.send(grant("group:g", ttl=60), reason="new terms")
    assert (await givers(app))["user:late"] == "new terms"


async def test_a_link_of_a_schema_can_be_the_last(app):
    await app.send(do("set_schema", schema=SCHEMA), entry("group:g#member", "read", "folder:f"))
    await app.send(join("user:ann", "group:g"), reason="joined early")
    await app.send(entry("folder:f", "parent", "doc:1"), reason="moved")
    await app.send(join("user:bob", "group:g"), reason="joined late")
    assert await givers(app) == {"user:ann": "moved", "user:bob": "joined late"}
