"""Where JWTs name users or things, any name may be somebody's, though the log has never seen it."""

import pytest

from tests.dialects.callers import ORG, Caller, Easemob


@pytest.mark.parametrize("kind", ["user", "thing"])
async def test_no_stranger_chooses_a_name_that_a_jwt_could_have(shared, start_node, kind):
    issuer = {"issuer": "us", "audience": "shop", "secret": "s" * 32, "kind": kind}
    app = shared.on(await start_node(apps={"demo": {"jwt": [issuer]}}))
    kii, easemob = Caller(app.api, "/kii/api/apps/demo", None), Easemob(app.api, f"/easemob/{ORG}/demo", None)
    await app.grant("role:guest", "post", "path:/users")
    await app.grant("role:guest", "post", "path:/devices")

    async def registered(kii, easemob, name):
        replies = [
            await kii("POST", "/users", {"loginName": f"{name}-1", "password": "a password"}),
            await easemob("POST", "/users", {"username": f"{name}-2", "password": "a password"}),
            await kii("POST", "/things", {"_vendorThingID": name, "_password": "a password"}),
        ]
        assert not [reply.body for reply in replies if reply.status >= 300 and b"JWT" not in reply.body]
        return [reply.status < 300 for reply in replies]

    assert await registered(kii, easemob, "ann") == [kind != "user", kind != "user", kind != "thing"]
    assert await registered(kii.using(app.basic), await Easemob.of(app), "bob") == [True] * 3
    pseudo = {"Content-Type": "application/vnd.kii.RegistrationAndAuthorizationRequest+json"}
    assert (await kii("POST", "/users", {}, pseudo)).status == 201
