"""Rules files as the routes take them."""

from tests.undo.test_undo_restrictions import deny, grant, member

__all__ = ["applied", "apply", "brief", "deny", "entry", "grant", "member", "planned", "resource", "schema"]


def resource(name, **fields):
    return {"type": "create_resource", "resource": name, **fields}


def entry(subject, name, action="read", **fields):
    return {"type": "put_entry", "subject": subject, "resource": name, "action": action, **fields}


def schema(text, **fields):
    return {"type": "set_schema", "schema": text, **fields}


async def planned(app, *commands, name="main", **fields):
    return (await app.post("plan", {"name": name, "commands": commands, **fields})).ok()


async def apply(app, *commands, name="main", plan=None, headers=None, **fields):
    plan = plan or await planned(app, *commands, name=name)
    return await app.post("apply", {"name": name, "commands": commands, "plan": plan["id"], **fields}, headers=headers)


async def applied(app, *commands, **options):
    """It also shows that nothing is left to do."""
    done = (await apply(app, *commands, **options)).ok()
    assert (await planned(app, *commands, name=options.get("name", "main")))["changes"] == []
    return done


def brief(plan):
    def line(change):
        it = change.get("after") or change["before"]
        names = [it[field] for field in ("subject", "member", "resource", "group") if field in it]
        return " ".join([change["change"], change["kind"], *names, *(f for f in ("conflict", "drift") if f in change)])

    return sorted(map(line, plan["changes"]))
