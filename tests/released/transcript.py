"""Requests and their replies as JSON Lines, and what it takes for a reply to be the same as a recorded one.

A line is `{"clock": SECONDS}`, which sets the node's time, or an exchange:

    request   "METHOD /path?query". One that starts with /counterpart/ goes to the test's own server.
    headers   Basic credentials are written plainly, as "Basic user:password".
    json, form, frames    The body; or how many server-sent events to read.
    settles   The reply follows from work in the background, so the request is repeated until it is the same.
    reply     Its status, headers and body.

A reply may have more headers, and an object more fields, than were recorded. That lets new routes, event types and
metrics into their catalogues. Positions are compared, so a released request must not append more events than it did:
during an upgrade, a released node would stop at one of a new type. Nothing else may differ, but for:

    <<hex24.7>>    A generated value of that shape. Its first sight binds it, for later requests and replies.
    <<prose>>      Any text: the wording of a message is no promise.
    <<number>>     Any number, such as how long something took.
    <<any order>>  As a list's last item: its order is chance.
"""

import asyncio
import json
import re
import time
from urllib.parse import quote

from yarl import URL

from tests.harness.api import basic

PROSE, NUMBER, ANY_ORDER = "<<prose>>", "<<number>>", "<<any order>>"
SHAPES = {
    "uuid": r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}",
    "whsec": r"whsec_[A-Za-z0-9+/]{43}=",
    **{f"hex{length}": f"[0-9a-f]{{{length}}}" for length in (64, 48, 40, 32, 24, 16, 12)},
}
_VARIABLE = re.compile(r"<<([\w.]+)>>")
_SETTLING_SECONDS = 30


class Differs(AssertionError):
    pass


def read(path):
    return [json.loads(line) for line in path.read_text("utf-8").splitlines()]


def write(path, lines):
    path.write_text("".join(json.dumps(line, ensure_ascii=False) + "\n" for line in lines), "utf-8")


def each_text(value, change):
    """A copy of a JSON value with `change` applied to every string in it."""
    if isinstance(value, dict):
        return {key: each_text(item, change) for key, item in value.items()}
    if isinstance(value, list):
        return [each_text(item, change) for item in value]
    return change(value) if isinstance(value, str) else value


def set_clock(clock, seconds):
    clock.advance(seconds - clock())


async def send(stage, exchange):
    """Send an exchange's request, which has no variables left in it, and return the reply in the recorded form."""
    method, target = exchange["request"].split(" ", 1)
    origin = stage.counterpart.url if target.startswith("/counterpart/") else stage.api.url
    headers = dict(exchange.get("headers", {}))
    if headers.get("Authorization", "").startswith("Basic "):
        headers["Authorization"] = basic(*headers["Authorization"].removeprefix("Basic ").split(":", 1))
    options = {"headers": headers, "json": exchange.get("json"), "data": exchange.get("form"), "allow_redirects": False}
    async with stage.api.session.request(method, URL(origin + target, encoded=True), **options) as response:
        if "frames" in exchange and response.status == 200:
            body = await _frames(response, exchange["frames"])
        else:
            body = _parsed(response.content_type, await response.text())
        headers = {name.lower(): value for name, value in response.headers.items()}
        return {"status": response.status, "headers": headers, "body": body}


def _parsed(content_type, text):
    if text.startswith("# HELP "):
        return dict(re.findall(r"^# TYPE (grantlog_\w+) (\w+)$", text, re.MULTILINE))
    if text and content_type.endswith(("ndjson", "jsonl")):
        return [json.loads(line) for line in text.splitlines()]
    return json.loads(text) if text and content_type.endswith("json") else text


async def _frames(response, count):
    frames = []
    while len(frames) < count:
        lines = (await response.content.readuntil(b"\n\n")).decode().splitlines()
        assert lines, "the stream ended"
        fields = dict(line.split(": ", 1) for line in lines if ": " in line)
        if "data" in fields:
            frames.append({**fields, "data": json.loads(fields["data"])})
    return frames


def compare(recorded, actual, bound, where="reply"):
    """Raise `Differs` unless `actual` keeps what was recorded. Adds newly seen variables to `bound`."""
    if isinstance(recorded, dict) and isinstance(actual, dict):
        for key, item in recorded.items():
            if key not in actual:
                raise Differs(f"{where}.{key} is gone; it was {item!r}")
            compare(item, actual[key], bound, f"{where}.{key}")
    elif isinstance(recorded, list) and isinstance(actual, list):
        _compare_lists(recorded, actual, bound, where)
    elif recorded == NUMBER:
        if type(actual) not in (int, float):
            raise Differs(f"{where} was a number and is {actual!r}")
    elif isinstance(recorded, str) and isinstance(actual, str) and "<<" in recorded:
        _compare_texts(recorded, actual, bound, where)
    elif type(recorded) is not type(actual) or recorded != actual:
        raise Differs(f"{where} was {recorded!r} and is {actual!r}")


def _compare_lists(recorded, actual, bound, where):
    in_order = recorded[-1:] != [ANY_ORDER]
    items, left = recorded if in_order else recorded[:-1], list(actual)
    if len(items) != len(actual):
        raise Differs(f"{where} had {len(items)} items and has {len(actual)}")
    for index, item in enumerate(items):
        if in_order:
            compare(item, actual[index], bound, f"{where}[{index}]")
        elif not _take(item, left, bound):
            raise Differs(f"{where} has nothing like {item!r}")


def _take(item, candidates, bound):
    for candidate in candidates:
        try:
            compare(item, candidate, trial := dict(bound))
        except Differs:
            continue
        bound.update(trial)
        candidates.remove(candidate)
        return True
    return False


def _compare_texts(recorded, actual, bound, where):
    pattern, fresh = "", []
    for index, part in enumerate(_VARIABLE.split(recorded)):
        if index % 2 == 0 or part in bound:
            pattern += re.escape(bound[part] if index % 2 else part)
        else:
            pattern += f"({SHAPES.get(part.partition('.')[0], '.+')})"
            fresh.append(part)
    if not (match := re.fullmatch(pattern, actual, re.DOTALL)):
        raise Differs(f"{where} was {recorded!r}, here {filled(recorded, bound)!r}, and is {actual!r}")
    bound.update((name, value) for name, value in zip(fresh, match.groups(), strict=True) if name != "prose")


def filled(value, bound, encode=str):
    """A copy of a JSON value with the variables that are bound put in."""

    def fill(found):
        return encode(bound[found[1]]) if found[1] in bound else found[0]

    return each_text(value, lambda text: _VARIABLE.sub(fill, text))


async def replay(stage, path):
    """Play a transcript to the stage's node. Raises `Differs` at the first reply that is not the same."""
    bound = stage.addresses()
    for number, line in enumerate(read(path), 1):
        if "clock" in line:
            set_clock(stage.clock, line["clock"])
        else:
            bound = await _play(stage, line, bound, f"{path.name}:{number}")


async def _play(stage, exchange, bound, where):
    request = filled({**exchange, "reply": None}, bound)
    request["request"] = filled(exchange["request"], bound, lambda value: quote(value, safe=""))
    deadline = time.monotonic() + (_SETTLING_SECONDS if exchange.get("settles") else 0)
    while True:
        reply = await send(stage, request)
        try:
            compare(exchange["reply"], reply, trial := dict(bound))
        except Differs as difference:
            if time.monotonic() >= deadline:
                got = f"{reply['status']} {json.dumps(reply['body'])[:2000]}"
                raise Differs(f"{where}: {exchange['request']}\n{difference}\nThe reply: {got}") from None
            await asyncio.sleep(0.02)
        else:
            return trial
