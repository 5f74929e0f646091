"""Urbs's guide from start to end, on a real server with a real configuration file."""

from projections.urbs.settings import holdings
from tests.dialects.urbs.client import Client, L, M, P, S
from tests.dialects.urbs.operator import KEY
from tests.harness.api import eventually, running_node

CONFIG = """
apps:
  demo:
    superAdmins: ["root"]
    thrid:
      key: "{key}"
      user_auth:
        url: "{url}/verify"
        cookie_key: "sid"
      hook:
        url: "{url}/hooks"
        events: ["setting.publish","setting.recall","setting.remove"]
"""
FIVE = ("product", "module", "name", "value", "assignedAt")


async def test_the_guide_end_to_end(operator, start_server, database_url, folder):
    (folder / "grantlog.yaml").write_text(CONFIG.format(key=KEY, url=operator.url))
    server = await start_server("--database-url", database_url, "--config", "grantlog.yaml")
    app = await server.api.create_app()
    adapter = Client(app)
    root, a, b, user = map(adapter.by, ("root", "aaa", "bbb", "uma"))

    assert (await root.send("POST", "/ac/users", {"users": [{"uid": "aaa", "name": "A"}]})).ok() == {}
    product = await root.post("/products", name="shop", desc="A shop", uids=["aaa"])
    assert product["users"] == [{"uid": "aaa", "name": "A"}]
    assert (await a.do("PUT", P, desc="The shop"))["desc"] == "The shop"
    await a.post(f"{P}/modules", name="cart", uids=["bbb"])
    assert await a.refused("PUT", M, {"desc": "mine"}) == (403, "aaa")
    assert await a.refused("POST", f"{M}/settings", {"name": "layout", "uids": ["aaa"]}) == (403, "aaa")
    await a.post(f"{P}/modules", name="shared", uids=["aaa", "bbb"])
    await a.do("PUT", f"{P}/modules/shared", desc="ours")
    await b.do("PUT", M, desc="The cart")
    await b.post(f"{M}/settings", name="layout", values=["wide", "tall"], uids=["bbb"])
    await a.post(f"{P}/labels", name="beta", uids=["aaa"])

    async def pulled():
        return (await user.send("GET", "/users/settings:unionAll?product=shop", under="/v1")).ok()["result"]

    assert await adapter.post("/users:batch", users=["uma"]) is True
    assert await pulled() == []
    release = await b.post(f"{S}:assign", users=["uma"], value="wide")
    assert release == {"release": 1, "users": ["uma"], "groups": [], "value": "wide"}
    [setting] = await pulled()
    assert await eventually(lambda: operator.hooks) == [{field: setting[field] for field in FIVE}]
    assert [setting[field] for field in FIVE[:4]] == ["shop", "cart", "layout", "wide"]

    await b.post(f"{S}:recall", release=1)
    assert await pulled() == []
    await adapter.post(f"{P}/label/beta:assign", users=["uma"])
    assert [holder["user"] for holder in await a.get(f"{L}/users")] == ["uma"]
    await adapter.post(f"{S}:assign", users=["uma"], value="tall")
    assert await b.do("DELETE", f"{S}/users/uma") is True
    assert await pulled() == []
    await eventually(lambda: len(operator.hooks) >= 4)
    assert [hook["value"] for hook in operator.hooks] == ["wide", "", "tall", ""]
    trail = [(event["type"], event["data"]["actor"]) for event in await app.events() if event["type"].startswith("set")]
    assert trail == [
        ("setting.published", "user:bbb"),
        ("setting.recalled", "user:bbb"),
        ("setting.published", "app:demo"),
        ("setting.removed", "user:bbb"),
    ]
    assert not any(secret in server.output for secret in (KEY, "session-", "signed-"))


async def test_30_percent_of_10000_users_are_the_same_after_a_restart(database_url, start_server):
    uids = [f"user-{number}" for number in range(10_000)]

    def chosen(api):
        return {uid for uid in uids if holdings(api.node.views.app("demo"), f"user:{uid}", "shop", api.node.now())}

    async with running_node(database_url) as api:
        app = await api.create_app()
        urbs = await Client(app).stock()
        await urbs.post("/users:batch", users=uids)
        rule = await urbs.post(f"{S}/rules", kind="userPercent", rule={"value": 30}, value="wide")
        first = chosen(api)
        assert 2_800 <= len(first) <= 3_200

    async with running_node(database_url) as api:
        assert chosen(api) == first
        # Another process has other seeds for Python's own hash.
        urbs = Client(app.on((await start_server("--database-url", database_url)).api))
        assert {uid for uid in uids[::50] if await urbs.values(uid)} == first.intersection(uids[::50])
        await urbs.do("PUT", f"{S}/rules/{rule['hid']}", rule={"value": 55})
        await api.node.follower.fresh()
        assert first < chosen(api)
        assert 5_300 <= len(chosen(api)) <= 5_700
