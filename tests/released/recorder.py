"""Sends a story's requests, and writes them down with their replies in the form that `transcript` describes."""

import re
from urllib.parse import quote, unquote, urlencode

from tests.harness.api import eventually
from tests.released.transcript import ANY_ORDER, NUMBER, PROSE, SHAPES, each_text, send, set_clock

ADMIN_KEY = "released-admin-key-0123456789"
ADMIN = f"Bearer {ADMIN_KEY}"

_GENERATED = re.compile("(?<![0-9A-Za-z])(?:{})(?![0-9A-Za-z])".format("|".join(SHAPES.values())))
_QUERY_VALUE = re.compile("(?<==)[^&]+")
_CURSORS = {"next", "cursor", "nextPageToken", "nextPaginationKey"}
_PROSE = {"detail", "message", "error_description", "retry-after"}
_BY_THE_WALL_CLOCK = {"timestamp", "duration"}
_PASSING_HEADERS = {
    *("date", "server", "host", "user-agent", "accept", "accept-encoding", "connection"),
    *("content-length", "transfer-encoding", "etag", "last-modified", "content-security-policy"),
    *("webhook-timestamp", "webhook-signature", "authorization"),
}


def any_order(*fields):
    """A `keep` for a reply whose lists are sorted by generated values."""
    return lambda body: body | {field: [*body[field], ANY_ORDER] for field in fields}


class Recorder:
    def __init__(self, stage, stored=""):
        """A generated value that is found in `stored` is in the database already, and is written as it is."""
        self.stage, self.lines = stage, [{"clock": int(stage.clock())}]
        self.seen = ""
        """Every reply so far, as text."""
        self._stored = stored
        self._names = {value: f"<<{name}>>" for name, value in stage.addresses().items()}
        self._cursors = {}
        self._reasons = set()
        """Those that the story gave. Any other is the service's own wording."""

    def wait(self, seconds):
        self.lines.append({"clock": int(self.stage.clock()) + seconds})
        set_clock(self.stage.clock, self.lines[-1]["clock"])

    def client(self, base="", auth=ADMIN, **headers):
        return Client(self, base, {**({"Authorization": auth} if auth else {}), **headers})

    async def exchange(self, exchange, status, until, keep):
        reply = await send(self.stage, exchange)
        if until:

            async def settled():
                reply.update(await send(self.stage, exchange))
                return until(reply["body"])

            await eventually(settled)
            exchange["settles"] = True
        expected = reply["status"] == status if status else 200 <= reply["status"] < 300
        assert expected, (exchange, reply)
        self.seen += str(reply)
        self._reasons.add(exchange.get("json", {}).get("reason"))
        line = each_text(exchange, self._with_variables)
        line["request"] = _QUERY_VALUE.sub(self._query_value, line["request"])
        body = keep(reply["body"]) if keep else reply["body"]
        if reply["status"] >= 400 and body and isinstance(body, str):
            body = PROSE
        self.lines.append({**line, "reply": each_text(self._lasting({**reply, "body": body}), self._with_variables)})
        return reply["body"]

    def _lasting(self, value):
        """Without what differs from one run to the next, and without the wording of messages."""
        if isinstance(value, list):
            return [self._lasting(item) for item in value]
        if not isinstance(value, dict):
            return value
        kept = {key: self._lasting(item) for key, item in value.items()}
        for key, item in kept.items():
            if key == "headers" and isinstance(item, dict):
                kept[key] = {name: text for name, text in item.items() if name not in _PASSING_HEADERS}
            elif key in _BY_THE_WALL_CLOCK and isinstance(item, int | float):
                kept[key] = NUMBER
            elif not (item and isinstance(item, str)) or item == NUMBER:
                continue
            elif key in _CURSORS:
                kept[key] = self._cursors[item] = f"<<cursor.{len(self.lines)}>>"
            elif key in _PROSE or (key == "error" and " " in item) or (key == "reason" and item not in self._reasons):
                kept[key] = PROSE
            elif key == "content-type":
                kept[key] = re.sub("(?<=version=)[^;]+", PROSE, item)  # Prometheus's library chooses it.
            elif key == "x-grantlog-reason":
                kept[key] = f"{item.partition(':')[0]}:{PROSE}"
        return kept

    def _with_variables(self, text):
        if text in self._cursors:
            return self._cursors[text]
        for address in self.stage.addresses().values():
            text = text.replace(address, self._names[address])
        return _GENERATED.sub(self._variable, text)

    def _query_value(self, found):
        value = unquote(found[0])
        return self._cursors.get(value) or self._names.get(value) or found[0]

    def _variable(self, found):
        value = found[0]
        if value in self._stored or not value.strip("0"):
            return value
        shape = next(shape for shape, pattern in SHAPES.items() if re.fullmatch(pattern, value))
        return self._names.setdefault(value, f"<<{shape}.{len(self._names)}>>")


class Client:
    """One caller, below one path. Each call returns the reply's body."""

    def __init__(self, recorder, base, headers):
        self._recorder, self._base, self._headers = recorder, base, headers

    def using(self, auth, **headers):
        return self._recorder.client(self._base, auth, **headers)

    def bearing(self, token):
        return self.using(f"Bearer {token}")

    def once(self, key):
        return Client(self._recorder, self._base, {**self._headers, "Idempotency-Key": key})

    async def __call__(self, request, json=None, status=None, *, query=None, until=None, keep=None, **more):
        """The reply must have this `status`, or else a 2xx. `until(body)` is waited for; `keep(body)` is recorded."""
        method, _, path = request.partition(" ")
        target = self._base + path + (f"?{urlencode(query, quote_via=quote, safe=':,')}" if query else "")
        exchange = {"request": f"{method} {target}", "headers": self._headers, **more}
        return await self._recorder.exchange(exchange | ({} if json is None else {"json": json}), status, until, keep)

    async def get(self, path, status=None, keep=None, until=None, **query):
        return await self(f"GET {path}", None, status, query=query, keep=keep, until=until)

    async def run(self, type, status=None, /, **fields):
        """One native command, and its result."""
        reply = await self("POST /commands", {"commands": [{"type": type, **fields}]}, status)
        return reply if status else reply["results"][0]

    async def grant(self, subject, actions, resource, status=None, **fields):
        return await self.run("grant", status, subject=subject, actions=actions.split(","), resource=resource, **fields)

    async def check(self, subject, action, resource, allowed, **fields):
        asked = {**({"subject": subject} if subject else {}), "action": action, "resource": resource, **fields}
        assert (await self("POST /check", asked))["allowed"] is allowed, asked
