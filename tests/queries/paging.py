async def listed(app, route, name="access", limit=2, **query):
    """Every item of a listing, in small pages."""
    found, cursor = [], ""
    while cursor is not None:
        page = (await app.get(route, limit=limit, cursor=cursor, **query)).ok()
        found += page[name]
        cursor = page["next"]
    return found


def brief(changes):
    signs = {"gained": "+", "lost": "-"}
    return [f"{signs[each['change']]}{each['subject']} {each['action']} {each['resource']}" for each in changes]


async def diff(app, since, **query):
    return await listed(app, "diff", "changes", **{"from": since}, **query)
