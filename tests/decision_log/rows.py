"""Puts rows into the decision log as another node would, and reads them back."""

from uuid import uuid4

from projections.decision_log import table
from projections.decision_log.row import Decision


def row(time, subject="user:ann", allowed=False, app="demo", **fields):
    usual = {"action": "read", "resource": "doc:1", "cause": "grant" if allowed else "no_rule", "via": "api"}
    usual |= {"client": None, "count": 1, "position": 1, "rule": None}
    return Decision(app=app, time=time, subject=subject, allowed=allowed, **usual | fields)


class OtherNode:
    def __init__(self, api):
        self.node, self.id, self.number = api.node, uuid4(), 0

    async def write(self, *rows, losses=(), last=False, again=False):
        self.number += not again
        now = self.node.now()
        async with self.node.database.connection() as connection:
            await table.write(connection, table.Batch(self.id, self.number, now, rows, losses, last), now)


async def listed(app, *fields, **query):
    """These fields of each row, oldest first."""
    rows = (await app.get("decisions", limit=1000, **query)).ok()["decisions"][::-1]
    return [tuple(it.get(name) for name in fields) if len(fields) > 1 else it.get(fields[0]) for it in rows]


async def gaps(app, **query):
    return [(it["reason"], it["count"]) for it in (await app.get("decisions", **query)).ok()["gaps"]]
