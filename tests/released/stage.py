"""What a transcript is recorded and replayed on: a node, its clock, Kafka, and the operator's own server."""

import json
from contextlib import asynccontextmanager, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime

import confluent_kafka
import jwt
from aiohttp import web
from standardwebhooks import Webhook

from tests.harness.api import Clock, running_node
from tests.released.transcript import filled, read, set_clock


class Counterpart:
    """Receives webhooks at /hooks/NAME, and is Urbs's identity server at /identity.

    `GET /counterpart/NAME?secret=` lists the calls to a hook, and whether that secret signed each. So deliveries are
    recorded and compared as replies are.
    """

    def __init__(self):
        self.url = None
        self._calls = {}

    def routes(self):
        return [
            web.post("/hooks/{name}", self._receive),
            web.get("/counterpart/{name}", self._report),
            web.post("/identity", self._identify),
        ]

    async def _receive(self, request):
        # Delivery is at least once.
        calls, body = self._calls.setdefault(request.match_info["name"], {}), await request.text()
        calls.setdefault(body, {name.lower(): value for name, value in request.headers.items()})
        return web.json_response({"result": True})

    async def _report(self, request):
        calls, secret = self._calls.get(request.match_info["name"], {}), request.query["secret"]
        return web.json_response(
            [
                {"headers": headers, "body": json.loads(body), "signed": _is_signed(headers, body, secret)}
                for body, headers in calls.items()
            ]
        )

    async def _identify(self, request):
        body = await request.json()
        if body["signed"] != f"signed-{body['cookie']}":
            return web.json_response({"error": "Unauthorized"}, status=401)
        return web.json_response({"result": body["cookie"]})


def _is_signed(headers, body, secret):
    if not secret.startswith("whsec_"):
        token = headers["authorization"].removeprefix("Bearer ")
        claims = jwt.decode(token, secret, ["HS256"], options={"verify_iat": False, "verify_exp": False})
        return claims["name"] == "urbs-console"
    moment = datetime.fromtimestamp(int(headers["webhook-timestamp"]), UTC)
    return Webhook(secret).sign(headers["webhook-id"], moment, body) in headers["webhook-signature"].split()


@dataclass
class Stage:
    api: object
    clock: Clock
    counterpart: Counterpart

    def addresses(self):
        """The variables that are bound from the start."""
        return {"node": self.api.url, "counterpart": self.counterpart.url}


@contextmanager
def _running_kafka():
    """The address of librdkafka's test cluster, which lives as long as its client."""
    client = confluent_kafka.Producer({"test.mock.num.brokers": 1, "log_level": 3})
    try:
        [broker] = client.list_topics(timeout=60).brokers.values()
        assert broker.host == "127.0.0.1"
        yield f"{broker.host}:{broker.port}"
    finally:
        client.close()


@asynccontextmanager
async def running_stage(database_url, settings, seconds):
    """`settings` are keys of the YAML file, in which <<counterpart>> and <<kafka>> are those servers' addresses."""
    counterpart, application, clock = Counterpart(), web.Application(), Clock()
    application.add_routes(counterpart.routes())
    runner = web.AppRunner(application, access_log=None)
    await runner.setup()
    try:
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        counterpart.url = f"http://127.0.0.1:{runner.addresses[0][1]}"
        set_clock(clock, seconds)
        with _running_kafka() as kafka:
            settings = filled(settings, {"counterpart": counterpart.url, "kafka": kafka})
            async with running_node(database_url, clock, **settings) as api:
                yield Stage(api, clock, counterpart)
    finally:
        await runner.cleanup()


def stage_for(database_url, transcript):
    """A stage with the settings that this transcript was recorded with, at the time of its first line."""
    settings = json.loads(transcript.with_name("settings.json").read_text())
    return running_stage(database_url, settings, read(transcript)[0]["clock"])
