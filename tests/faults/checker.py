"""Judges a history. It uses none of the product's code, and needs nothing but the history."""

import hashlib
import json
from bisect import bisect_left
from collections import Counter, defaultdict
from datetime import datetime
from itertools import accumulate

from tests.faults.history import IMPLYING, TOKEN_SECONDS

LOCK_SECONDS = 8
CLOCK_SECONDS = 300
"""How long the run may go on before and after its faults. A wrong clock is a year out."""

_EVENT_OF = {"grant": "grant.set", "revoke": "grant.revoked", "put_entry": "acl.entry_put"}
_EVENT_OF |= {"deny": "deny.set", "put_tuple": "acl.entry_put", "set_schema": "schema.set"}


def violations(history):
    """For each property that does not hold, what breaks it."""
    found = {each.__name__: list(each(history)) for each in _PROPERTIES}
    return {name: broken for name, broken in found.items() if broken}


def no_acknowledged_command_is_lost(history):
    logged = _events_by_command(history)
    for command in history.commands:
        tokens = {(_position(event), event["data"].get("id")) for event in logged[command.id]}
        for attempt in command.acknowledgements:
            if (attempt.reply["position"], attempt.reply["results"][1]["id"]) not in tokens:
                yield f"{command.id} was acknowledged at {attempt.reply['position']}, where the log does not hold it"


def no_command_is_applied_twice_or_in_part(history):
    logged = _events_by_command(history)
    for command in history.commands:
        types = [event["type"] for event in logged[command.id]]
        if types not in ([], [_EVENT_OF[command.type], "token.issued"]):
            yield f"{command.id} appended {types}"
        if any(each.reply != command.acknowledgements[0].reply for each in command.acknowledgements):
            yield f"{command.id} was given different results"


def no_refused_command_is_applied(history):
    logged = _events_by_command(history)
    for command in history.commands:
        if logged[command.id] and all(map(_wrote_nothing, command.attempts)):
            yield f"{command.id} is in the log, though each attempt was told that nothing was written"


def of_racing_commands_one_wins(history):
    puts = Counter(event["data"]["subject"] for event in history.log if event["type"] == "acl.entry_put")
    yield from (f"the entry of {name} was put {count} times" for name, count in puts.items() if count > 1)
    for command in history.commands:
        if not puts[command.name] and any(attempt.status == 409 for attempt in command.attempts):
            yield f"{command.id} lost to a command that is not in the log"


def writers_never_collide(history):
    if history.collisions:
        yield f"Postgres refused {history.collisions} appends as duplicates"


def no_check_allows_after_a_revoke(history):
    for check in _checks_after_revokes(history):
        if check.attempt.reply["allowed"]:
            yield f"node {check.attempt.node} allowed {check.name} after its revoke or deny was acknowledged"


def checks_see_every_acknowledged_command(history):
    acknowledged = sorted(
        (attempt.ended, attempt.reply["position"]) for each in history.commands for attempt in each.acknowledgements
    )
    highest = [0, *accumulate((position for _, position in acknowledged), max)]
    for check in _answered(history):
        due, position = highest[bisect_left(acknowledged, (check.attempt.began,))], check.attempt.reply["position"]
        if position < due:
            yield f"node {check.attempt.node} answered at {position} after {due} was acknowledged"


def checks_agree_with_the_log(history):
    at = {(event["type"], event["data"].get("subject")): _position(event) for event in history.log}
    schemas = defaultdict(list)
    for event in history.log:
        if event["type"] == "schema.set":
            schemas[event["data"]["app"]].append((_position(event), IMPLYING in json.dumps(event["data"])))
    for check in _answered(history):
        reply = check.attempt.reply
        seen = {it for it in _EVENT_OF.values() if at.get((it, check.name), float("inf")) <= reply["position"]}
        if check.inherited_in is None:
            due = seen == {"grant.set"}
        else:
            versions = schemas[check.inherited_in]
            due = bool(seen) and versions[bisect_left(versions, (reply["position"] + 1,)) - 1][1]
        if reply["allowed"] != due:
            yield f"node {check.attempt.node} answered {reply} for {check.name}"


def every_subscriber_has_every_event_in_order(history):
    """Repeats are allowed. Order is that of first arrivals, within an app."""
    logged = {event["id"]: event for event in history.log}
    for subscriber, deliveries in history.deliveries.items():
        events = [delivery.event for delivery in deliveries]
        if strange := [event["id"] for event in events if logged.get(event["id"]) != event]:
            yield f"{subscriber} was sent {len(strange)} events that the log does not hold, such as {strange[0]}"
        first_arrivals = {event["id"]: event for event in events}
        if missing := [id for id in logged if id not in first_arrivals]:
            yield f"{subscriber} lacks {len(missing)} events, such as {missing[0]}"
        last = defaultdict(int)
        for event in first_arrivals.values():
            if _position(event) < last[event["source"]]:
                yield f"{subscriber} got {_position(event)} after {last[event['source']]}"
            last[event["source"]] = _position(event)


def the_chains_verify(history):
    heads, time = defaultdict(lambda: bytes(32)), ""
    for position, event in enumerate(history.log, 1):
        data = json.dumps(event["data"], sort_keys=True, separators=(",", ":"), ensure_ascii=False)
        digest = hashlib.sha256(heads[event["source"]] + f"{event['type']}\n{event['time']}\n{data}".encode())
        backwards = event["time"] < time and event["type"] != "clock.corrected"
        if (_position(event), event["hash"]) != (position, digest.hexdigest()) or backwards:
            yield f"the log breaks at {position}"
            break
        heads[event["source"]], time = digest.digest(), event["time"]
    for attempt in history.verifications:
        if attempt.status != 200 or not attempt.reply["ok"]:
            yield f"node {attempt.node} does not verify the log: {attempt.reply or attempt.code}"


def only_the_databases_clock_tells_the_time(history):
    """An event is stamped wrongly only while that clock is wrong, and then a correction in its app says so."""
    corrections = [event for event in history.log if event["type"] == "clock.corrected"]
    jumps = [fault for fault in history.faults if fault.kind == "jump_every_clock"]
    if len({event["data"]["until"] for event in corrections}) > len(jumps):
        yield f"the log's time was corrected more often than the {len(jumps)} jumps of the database's clock"
    for event in history.log:
        spans = (each["data"] for each in corrections if each["source"] == event["source"])
        if _is_right(history, event["time"]):
            if event["type"] == "token.expired":
                yield f"a token expired early at {_position(event)}, while the clock was right"
        elif not any(span["after"] < _position(event) <= span["until"] for span in spans):
            yield f"event {_position(event)} is stamped {event['time']}, and was never corrected"


def deadlines_follow_the_real_time(history):
    last = {event["data"]["id"]: event["data"] for event in history.log if event["type"].startswith("token.")}
    for token in last.values():
        if "expires_at" in token and not _is_right(history, token["expires_at"], TOKEN_SECONDS):
            yield f"token {token['id']} lives until {token['expires_at']}"


def a_stricken_node_soon_loses_the_lock(history):
    for fault in history.faults:
        if fault.lock_held is not None and fault.lock_held > LOCK_SECONDS:
            yield f"after {fault.kind}, node {fault.node} kept the lock for {fault.lock_held:.1f} s"


def failures_are_orderly(history):
    yield from history.errors
    attempts = [attempt for command in history.commands for attempt in command.attempts]
    for attempt in attempts + [check.attempt for check in history.checks]:
        if attempt.status not in (None, 200, 409) and not (attempt.status in (429, 503) and attempt.retry_after):
            yield f"node {attempt.node} answered {attempt.status} {attempt.code}"
    for command in history.commands:
        if command.type != "put_entry" and not command.acknowledgements:
            yield f"{command.id} was never acknowledged, however often it was sent"


_PROPERTIES = (
    no_acknowledged_command_is_lost,
    no_command_is_applied_twice_or_in_part,
    no_refused_command_is_applied,
    of_racing_commands_one_wins,
    writers_never_collide,
    no_check_allows_after_a_revoke,
    checks_see_every_acknowledged_command,
    checks_agree_with_the_log,
    every_subscriber_has_every_event_in_order,
    the_chains_verify,
    only_the_databases_clock_tells_the_time,
    deadlines_follow_the_real_time,
    a_stricken_node_soon_loses_the_lock,
    failures_are_orderly,
)


def evidence(history):
    """How much happened that could have broken a property."""
    logged, commands = _events_by_command(history), history.commands
    last_fault = max((fault.ended for fault in history.faults), default=0)
    inherited = [check.attempt.reply["allowed"] for check in _answered(history) if check.inherited_in]
    counts = {
        "faults": len(history.faults),
        "events": len(history.log),
        "acknowledged commands": sum(bool(each.acknowledgements) for each in commands),
        "commands retried after an unknown outcome": sum(
            any(attempt.status != 200 and not _wrote_nothing(attempt) for attempt in each.attempts[:-1])
            for each in commands
        ),
        "commits cut off from their reply": sum(
            any(attempt.code == "outcome_unknown" for attempt in each.attempts) for each in commands
        ),
        "commands acknowledged more than once": sum(len(each.acknowledgements) > 1 for each in commands),
        "commands that lost a race": sum(each.attempts[-1].status == 409 for each in commands),
        "commands dropped after a 503": sum(
            each.attempts[-1].status == 503 and not logged[each.id] for each in commands
        ),
        "checks answered": len(_answered(history)),
        "checks that allowed": sum(check.attempt.reply["allowed"] for check in _answered(history)),
        "checks after a revoke": len(_checks_after_revokes(history)),
        "denies": sum(event["type"] == "deny.set" for event in history.log),
        "schema changes": sum(event["type"] == "schema.set" for event in history.log),
        "checks that a schema allowed": sum(inherited),
        "checks that a schema denied": len(inherited) - sum(inherited),
        "checks refused with 503": sum(check.attempt.status == 503 for check in history.checks),
        "tokens that a wrong clock expired": sum(event["type"] == "token.expired" for event in history.log),
        "deadlines moved by a correction": sum(event["type"] == "token.rescheduled" for event in history.log),
        "nodes that verified the log": len(history.verifications),
    }
    for subscriber, deliveries in history.deliveries.items():
        counts[f"{subscriber} deliveries amid faults"] = sum(each.at < last_fault for each in deliveries)
        counts[f"{subscriber} repeats"] = len(deliveries) - len({each.event["id"] for each in deliveries})
    return counts


def shortfalls(history, faults, kinds):
    """Why a history without violations would still show too little, for a run of so many faults."""
    least = {
        "faults": faults,
        "acknowledged commands": 5 * faults,
        "commands retried after an unknown outcome": faults,
        "commits cut off from their reply": faults // 10,
        "commands acknowledged more than once": faults // 2,
        "commands that lost a race": faults // 2,
        "checks that allowed": faults,
        "checks after a revoke": 10 * faults,
        "denies": faults,
        "checks that a schema allowed": faults,
        "checks that a schema denied": faults,
        "checks refused with 503": faults // 4,
        "tokens that a wrong clock expired": 1,
        "nodes that verified the log": 3,
        "webhook deliveries amid faults": 5 * faults,
        "kafka deliveries amid faults": faults,
    }
    counts, struck = evidence(history), {fault.kind for fault in history.faults}
    found = [f"{what}: {counts.get(what, 0)}, under {n}" for what, n in least.items() if counts.get(what, 0) < n]
    return found + [f"no fault of the kind {kind}" for kind in kinds if kind not in struck]


def _position(event):
    return event["data"]["position"]


def _is_right(history, text, later_by=0):
    """Whether a time lies within the run."""
    moment = datetime.fromisoformat(text).timestamp() - later_by - history.epoch
    return history.faults[0].began - CLOCK_SECONDS < moment < history.faults[-1].ended + CLOCK_SECONDS


def _wrote_nothing(attempt):
    return attempt.code in ("down", "unavailable", "overloaded", "entry_exists")


def _events_by_command(history):
    events = defaultdict(list)
    for event in history.log:
        events[event["data"].get("reason")].append(event)
    return events


def _answered(history):
    return [check for check in history.checks if check.attempt.status == 200]


def _checks_after_revokes(history):
    revokes = (each for each in history.commands if each.type in ("revoke", "deny") and each.acknowledgements)
    revoked = {each.name: each.acknowledgements[0].ended for each in revokes}
    return [check for check in _answered(history) if check.attempt.began > revoked.get(check.name, float("inf"))]
