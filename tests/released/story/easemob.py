"""Easemob and Usergrid: the same requests under each prefix."""

PASSWORD = "pass word"


def _login(name, password=PASSWORD):
    return {"grant_type": "password", "username": name, "password": password}


async def tell(recorder, kept):
    created = await recorder.client()("POST /v1/apps", {"id": "chat", "org": "acme", "open_registration": True}, 201)
    kept.chat_client = {"grant_type": "client_credentials", "client_id": "chat", "client_secret": created["secret"]}
    for prefix, name in (("usergrid", "uma"), ("easemob", "eve")):
        await _everything(recorder.client(f"/{prefix}/acme/chat", None), kept, name)
        await recorder.client(auth=None).get(f"/{prefix}/acme", 404)
    guest = recorder.client("/easemob/acme/chat", None)
    client = guest.bearing((await guest("POST /token", kept.chat_client))["access_token"])
    await guest("POST /users", {"username": "Ann", "password": PASSWORD, "email": "ann@example.org"})
    await client("POST /groups", {"path": "team", "title": "Team"})
    await client("POST /groups/team/users/ann")
    await client("POST /groups/team/permissions", {"permission": "get,put:/rooms/*"})
    kept.chat_ann = (await guest("POST /token", _login("ann")))["access_token"]
    await guest("POST /token", _login("ann", "wrong"), 400)
    await guest("POST /users", {"username": "ann", "password": PASSWORD}, 400)
    await guest.bearing(kept.chat_ann)("POST /roles", {"name": "mine"}, 401)
    await guest.bearing("wrong").get("/users/me", 401)
    await client.get("/roles/none", 404)


async def _everything(guest, kept, name):
    client = guest.bearing((await guest.get("/token", **kept.chat_client))["access_token"])
    user, role = f"/users/{name}", f"/roles/{name}s"
    await client("POST /users", {"username": name, "nickname": name.title()})
    await client(f"PUT {user}", {"nickname": "Changed"})
    await client(f"PUT {user}/password", {"newpassword": "the first"})
    await client(f"POST {user}/password", {"newpassword": PASSWORD})
    token = (await guest("POST /token", form={**_login(name), "ttl": "60000"}))["access_token"]
    await guest.get("/users/me", access_token=token)
    await guest.bearing(token).get("/messages", 404)
    await guest.get("/messages", 401)
    await client(f"PUT {user}/revoketoken", query={"token": token})
    await client(f"POST {user}/revoketoken", None, 404, query={"token": token})
    for method in ("PUT", "POST"):
        await client(f"{method} {user}/revoketokens")
    await client("POST /roles", {"name": f"{name}s", "title": "Some role", "inactivity": 60})
    await client(f"POST {role}", {"permission": "get:/a/*"})
    await client(f"POST {role}/permissions", {"permission": "put:/${user}/**"})
    await client(f"PUT {role}/permissions", {"permission": "post:/b"})
    await client(f"DELETE {role}/permissions", query={"permission": "post:/b"})
    await client.get(f"{role}/permissions")
    await client(f"POST {role}{user}")
    await client(f"PUT {user}{role}")
    for path in (f"{role}/users", f"{role}{user}", role, "/users/"):
        await client.get(path)
    for path in (f"{role}{user}", role, user, "/token"):
        await client(f"DELETE {path}")


async def reopen(recorder, kept):
    guest = recorder.client("/easemob/acme/chat", None)
    client = guest.bearing((await guest("POST /token", kept.chat_client))["access_token"])
    await guest("POST /token", _login("ann"))
    await guest.bearing(kept.chat_ann).get("/users/me")
    for path in ("/roles", "/roles/guest/permissions", "/groups/team/users", "/groups/team/permissions"):
        await client.get(path)
    await client("DELETE /groups/team/permissions", query={"permission": "get,put:/rooms/*"})
