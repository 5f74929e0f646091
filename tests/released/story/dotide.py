"""Dotide: every route with and without its final slash."""

SETTINGS = {"client_id": "old-client"}
SCOPES = [{"permissions": ["read"], "tags": ["public"]}, {"permissions": ["read", "write"], "ids": ["door"]}]


async def tell(recorder, kept):
    kept.sensors = (await recorder.client()("POST /v1/apps", {"id": "sensors"}, 201))["secret"]
    for version, end in (("v1", ""), ("v2", "/")):
        await recorder.client(auth=None).get(f"/dotide/{version}{end}")
        client = recorder.client(f"/dotide/{version}/sensors", f"Basic sensors:{kept.sensors}")
        await client(f"POST /datastreams{end}", {"id": "heat", "name": "Heat", "properties": {"max": 1.5}}, 201)
        await client(f"PUT /datastreams/heat{end}", {"tags": ["public"]})
        token = (await client(f"POST /access_tokens{end}", {"scopes": SCOPES[1:]}, 201))["access_token"]
        await client.bearing(token).get(f"/datastreams/heat{end}", 404)
        await client(f"PUT /access_tokens/{token}{end}", {"scopes": SCOPES[:1]})
        await client.bearing(token).get(f"/datastreams/heat{end}", tf="unix")
        await client.using(None).get(f"/datastreams{end}", tags="public", access_token=token)
        await client.get(f"/access_tokens{end}")
        await client.get(f"/access_tokens/{token}{end}")
        await client(f"DELETE /access_tokens/{token}{end}")
        await client(f"DELETE /datastreams/heat{end}")
    await client("POST /datastreams", {"id": "door", "type": "number", "tags": ["public"]}, 201)
    await client("POST /datastreams", {"id": "door"}, 409)
    await client("POST /access_tokens", {"scopes": [{"permissions": ["fly"]}]}, 422)
    await client.get("/datastreams/door/datapoints", 404)
    kept.stream_token = (await client("POST /access_tokens", {"scopes": SCOPES}, 201))["access_token"]


async def reopen(recorder, kept):
    client = recorder.client("/dotide/v2/sensors", f"Basic old-client:{kept.sensors}")
    assert [each["access_token"] for each in await client.get("/access_tokens")] == [kept.stream_token]
    await client.bearing(kept.stream_token)("PUT /datastreams/door", {"name": "Door"})
