"""The console's routes for viewers, and those that need no credentials."""

from http.cookies import SimpleCookie

from tests.dialects.urbs.client import S


async def test_viewers_are_searched_and_renamed(urbs):
    await urbs.post("/ac/users", users=[{"uid": "cyd"}, *({"uid": f"viewer-{it}", "name": "V"} for it in range(12))])
    assert (await urbs.send("PUT", "/ac/users/cyd", {"name": "Cyd Straße"})).ok() == {}
    for key, count in (("STRASSE", 1), ("cy", 1), ("viewer-1", 3), ("viewer", 10), ("%25", 0)):
        assert len(await urbs.get(f"/ac/users:search?key={key}")) == count, key
    assert (await urbs.refused("GET", "/ac/users:search"))[0] == 400
    assert (await urbs.refused("PUT", "/ac/users/nobody", {"name": "Not a viewer"}))[0] == 404
    await urbs.by("cyd").post(f"{S}:assign", users=["uma"])
    [entry] = await urbs.get(f"{S}/logs")
    assert (entry["action"], entry["operator"], entry["operatorName"]) == ("create", "cyd", "Cyd Straße")


async def test_versions_and_health_need_no_credentials(api, app):
    for path, name in (("/version", "urbs-console"), ("", "urbs-setting"), ("/", "urbs-setting")):
        told = (await api.get(f"/urbs/demo{path}", auth=None)).ok()
        assert told["name"] == name and all(told[it] for it in ("version", "buildTime", "gitSHA1"))
    assert (await api.get("/urbs/demo/healthz", auth=None)).ok() == {"dbConnect": True}
    await app.run("update_app", dialects=[])
    for path in ("/version", "/healthz", "/v1/canary"):
        assert (await api.get(f"/urbs/demo{path}", auth=None)).status == 403


async def test_canary_sets_its_cookies_and_redirects_only_within_its_own_domain(api, app):
    async def canary(query):
        headers = {"Host": "urbs.example.org:8080"}
        reply = await api.get(f"/urbs/demo/v1/canary?{query}", auth=None, headers=headers, allow_redirects=False)
        cookies = SimpleCookie("\n".join(reply.headers.getall("Set-Cookie", ())))
        return (
            reply.status,
            reply.headers.get("Location"),
            {name: (it.value, it["domain"]) for name, it in cookies.items()},
        )

    assert await canary("") == (200, None, {"X-Canary": ("beta", ""), "tb_gateway": ("traefik", "")})
    status, location, cookies = await canary("label=next&domain=.example.org")
    assert (status, location, cookies["X-Canary"]) == (302, "//example.org", ("next", "example.org"))
    for query in ("domain=elsewhere.example", "domain=ample.org", "domain=org", "domain=example.org/x", "label=a%3Bb"):
        assert await canary(query) == (400, None, {}), query
