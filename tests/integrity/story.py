"""A short history with most kinds of event, and ways to forge it."""

import json

from grantlog.records import chain_hash


async def tell(app, clock):
    """Ten events of `app`, at the positions 1 to 4 and 6 to 11. Position 5 creates the app `other`."""
    await app.grant("user:ann", "read", "doc:1")
    await app.run("add_member", group="group:ops", member="user:zoë")
    await app.grant("group:ops", "publish", "topic:site/#")
    clock.advance(10)
    await app.api.create_app("other")
    clock.advance(10)
    await app.grant("user:ann", "read,write", "doc:1")
    token = await app.run("issue_token")
    await app.grant(f"token:{token['id']}", "read", "doc")
    clock.advance(10)
    await app.run("revoke", subject="user:ann", resource="doc:1")
    await app.run("set_trigger", enabled=False)
    await app.run("set_trigger", enabled=True)
    return token["token"]


async def exported(app):
    reply = await app.get("export")
    assert reply.status == 200, reply.body
    return reply.body.decode().split("\n")[:-1]


def rehashed(event, previous=None):
    """The event with the hashes that a careful forger would give it."""
    previous = previous or event["previoushash"]
    digest = chain_hash(bytes.fromhex(previous), event["type"], event["time"], event["data"]).hex()
    return {**event, "previoushash": previous, "hash": digest, "id": f"{event['data']['position']}-{digest[:12]}"}


def rechained(events):
    forged = []
    for event in events:
        forged.append(rehashed(event, forged[-1]["hash"] if forged else None))
    return forged


def as_lines(events):
    return [json.dumps(event) for event in events]
