"""Whose a name is, worked out from events in their public form and with no code from the product."""

_HANDOVERS = ("subject.registered", "subject.deleted", "resource.created", "resource.deleted")
_GIVING = (
    "grant.set",
    "grant.set_on_terms",
    "acl.entry_put",
    "acl.entry_put_until",
    "member.added",
    "member.added_until",
)


def names_in(data):
    return {data.get(field) for field in ("subject", "resource", "group", "member", "holder")} - {None}


def changed_hands(events, transaction):
    """The names that may be someone else's than before this transaction."""
    own = [each for each in events if each["data"]["transaction"] == transaction]
    deleted = {name for each in own if each["type"].endswith(".deleted") for name in names_in(each["data"])}
    found = set()
    for each in events[events.index(own[-1]) + 1 :]:
        found |= names_in(each["data"]) if each["type"] in _HANDOVERS else names_in(each["data"]) & deleted
    return found


def given_to(appended):
    """The names that an undo's events give something to, or on."""
    return {name for each in appended if each["type"] in _GIVING for name in names_in(each)}
