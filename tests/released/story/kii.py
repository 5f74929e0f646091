"""Kii, in an app that has chosen it by open registration."""

PASSWORD = "pass word"
SUBSCRIBE = "acl/SUBSCRIBE_TO_TOPIC"


async def tell(recorder, kept):
    created = await recorder.client()("POST /v1/apps", {"id": "kii", "open_registration": True}, 201)
    nobody = recorder.client("/kii/api/apps/kii", None)
    token = await nobody("POST /oauth2/token", {"client_id": "kii", "client_secret": created["secret"]})
    kept.kii_admin = token["access_token"]
    admin, users = nobody.bearing(kept.kii_admin), {}
    for name in ("ann", "bob"):
        await nobody("POST /users", {"loginName": name, "password": PASSWORD, "displayName": name.title()}, 201)
        anywhere = recorder.client("/kii/api", None, **{"X-Kii-AppID": "kii"})
        users[name] = (await anywhere("POST /oauth2/token", {"username": name, "password": PASSWORD}))["access_token"]
    kept.kii_ann = users["ann"]
    ann, bob = nobody.bearing(users["ann"]), nobody.bearing(users["bob"])
    await nobody("POST /users", {"loginName": "ann", "password": PASSWORD}, 409)
    await nobody("POST /oauth2/token", {"username": "ann", "password": "wrong"}, 400)
    await ann.get("/users/me")
    await ann.get("/users/LOGIN_NAME:bob")
    await ann.get("/users/nobody", 404)
    await nobody.get("/users/ann", 401)
    await nobody.bearing("wrong").get("/users/ann", 403)
    await ann.get("/buckets/b", 403)

    await ann("PUT /groups/team", {"name": "Team", "owner": "ann"}, 201)
    await ann("PUT /groups/team/members/bob")
    await bob.get("/groups/team")
    await bob.get("/groups/team/members")
    await bob.get("/groups", is_member="bob")
    await ann.get("/groups/", owner="ann")
    await bob("DELETE /groups/team", None, 401)
    other = (await ann("POST /groups", {"name": "Other", "owner": "ann"}, 201))["groupID"]
    await ann(f"PUT /groups/{other}/owner", {"owner": "bob"})
    await bob(f"DELETE /groups/{other}/members/ann")
    await bob(f"DELETE /groups/{other}")

    await nobody("POST /things", {"_vendorThingID": "lamp", "_password": PASSWORD}, 201)
    await ann("POST /things/lamp/ownership", {"userID": "ann", "thingPassword": PASSWORD})
    await ann("PUT /things/lamp/ownership/group:team")
    await ann("HEAD /things/lamp/ownership/group:team")
    await ann("DELETE /things/lamp/ownership/group:team")
    await ann.get("/things/VENDOR_THING_ID:lamp")

    for scope, owner in (("", admin), ("/users/me", ann), ("/groups/team", ann), ("/things/lamp", ann)):
        topic = f"{scope}/topics/news"
        entry = f"{topic}/{SUBSCRIBE}/UserID:bob"
        for request in (f"PUT {topic}", f"HEAD {topic}", f"GET {topic}", f"PUT {entry}", f"GET {entry}"):
            await owner(request)
        for path in (f"{topic}/acl", f"{topic}/{SUBSCRIBE}", f"{scope}/topics"):
            await owner.get(path)
        await owner(f"DELETE {entry}")
        await owner(f"DELETE {topic}")

    topic = "/groups/team/topics/chat"
    await bob(f"PUT {topic}")
    await bob(f"PUT {topic}", None, 409)
    await ann(f"PUT {topic}/acl/SEND_MESSAGE_TO_TOPIC/UserID:ANY_AUTHENTICATED_USER")
    await ann(f"PUT {topic}/{SUBSCRIBE}/GroupID:team", None, 409)
    await ann(f"DELETE {topic}/{SUBSCRIBE}/UserID:ann", None, 409)
    await ann.get(f"{topic}/{SUBSCRIBE}/UserID:ANONYMOUS_USER", 404)
    await ann("DELETE /things/lamp")
    await bob("DELETE /users/me")


async def reopen(recorder, kept):
    nobody = recorder.client("/kii/api/apps/kii", None)
    ann = nobody.bearing(kept.kii_ann)
    await nobody("POST /oauth2/token", {"username": "ANN", "password": PASSWORD})
    await nobody("POST /users", {"loginName": "cyd", "password": PASSWORD}, 201)
    await nobody.bearing(kept.kii_admin).get("/users/ann")
    await ann.get("/groups", owner="ann")
    await ann.get("/groups/team/topics/chat/acl")
    await ann("PUT /groups/team/owner", {"owner": "cyd"})
    await nobody.bearing(kept.kii_admin).get("/groups/team/topics/chat/acl")
