"""What must hold of a log, worked out from events in their public form and with no code from the product."""

from tests.decision.naive_model import Model, seconds

_KEY = "subject", "resource", "tags", "action", "group", "member", "id"
_SETTING = ("set", "set_on_terms", "added", "added_until", "entry_put", "entry_put_until", "issued")


def assert_each_start_and_end_has_one_event(events, now):
    starts, ends = {}, {}
    for event in events:
        (kind, _, what), data, time = event["type"].partition("."), event["data"], seconds(event["time"])
        key = kind, *(str(sorted(it) if isinstance(it := data.get(name), list) else it) for name in _KEY)
        if what == "started":
            assert starts.pop(key) == seconds(data["starts_at"]) <= time, event
        elif what == "expired" or data.get("cause") == "expired":
            assert key not in starts and ends.pop(key) <= time, event
        else:
            assert all(time < each[key] for each in (starts, ends) if key in each), event
            if not data.get("remaining"):
                starts.pop(key, None)
                ends.pop(key, None)
            if what in _SETTING and data.get("expires_at"):
                ends[key] = seconds(data["expires_at"])
            if what in _SETTING and (seconds(data.get("starts_at")) or 0) > time:
                starts[key] = seconds(data["starts_at"])
    assert all(now < time for time in (*starts.values(), *ends.values())), (starts, ends)


def assert_nothing_opens_midway(events, spans, answers):
    """No position in a span allows what neither of its ends allows. Returns how many positions that was.

    A span is the positions before and after one change. `answers(model, now)` tells which questions are allowed.
    An undo's span has a third item, and is looked at only between its parts.
    """
    models, count = [Model()], 0
    for event in events:
        models.append(models[-1].after_event(event["type"], event["data"]))
    for since, until, *in_parts in spans:
        inside = [n for n, event in enumerate(events) if since < event["data"]["position"] <= until]
        if len(inside) > 1:
            now = seconds(events[inside[-1]]["time"])
            ends = answers(models[inside[0]], now) | answers(models[inside[-1] + 1], now)
            for n in inside[1:]:
                if in_parts and events[n]["data"]["transaction"] != events[n]["data"]["position"]:
                    continue
                opened = answers(models[n], now) - ends
                assert not opened, (min(opened, key=str), n - inside[0], [events[it]["data"] for it in inside])
                count += 1
    return count
