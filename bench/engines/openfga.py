"""OpenFGA, over HTTP."""

import asyncio
import json
import subprocess
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from pathlib import Path

from bench import drive
from bench.engines import shares
from bench.engines.engine import NEW_TUPLE, Engine, Model, Traffic, Tuple
from bench.peers import free_port, listening
from bench.rig import Rig
from bench.workload import Check
from bench.wrk import Load
from grantlog.openfga.to_model import model_of_text
from tests.harness.api import Api, connected

SETTINGS = [
    "--log-level=error",
    "--metrics-enabled=false",
    "--playground-enabled=false",
    "--max-tuples-per-write=1000",
    "--datastore-max-open-conns=40",
    "--datastore-min-open-conns=40",
    "--datastore-min-idle-conns=10",
    "--request-timeout=60s",
    "--check-query-cache-enabled",
    "--check-query-cache-ttl=1h",
    "--check-iterator-cache-enabled",
    "--check-iterator-cache-ttl=1h",
    "--check-cache-limit=1000000",
    "--experimentals=weighted_graph_check",
]


class OpenFga:
    def __init__(self, rig: Rig, database_url: str, api: Api, store: str, model_id: str) -> None:
        self.database_url = database_url
        self._rig, self._api, self._store, self._model = rig, api, store, {"authorization_model_id": model_id}

    def batch(self, tuples: Sequence[Tuple]) -> bytes:
        return json.dumps(self._writing(tuples)).encode()

    async def write(self, batch: bytes) -> None:
        (await self._api.post(f"{self._store}/write", data=batch)).ok()

    async def allows(self, check: Check) -> bool:
        return bool((await self._api.post(f"{self._store}/check", self._asking(check, False))).ok()["allowed"])

    def checks(self, checks: Sequence[Check], cached: bool) -> Traffic:
        bodies = [self._asking(it, cached) for it in checks]
        return self._load("check", bodies, '"allowed":true', [it.allowed for it in checks])

    def single_writes(self) -> Traffic:
        return self._load("write", [self._writing([NEW_TUPLE])], "{}", [1])

    def _load(self, route: str, bodies: Sequence[object], marker: str, expected: Sequence[int]) -> Load:
        return Load(self._rig.file(), f"{self._api.url}{self._store}/{route}", "none", bodies, marker, expected)

    def _writing(self, tuples: Sequence[Tuple]) -> object:
        return {**self._model, "writes": {"tuple_keys": [_key(*it) for it in tuples]}}

    def _asking(self, check: Check, cached: bool) -> object:
        key = _key(check.body["resource"], check.body["action"], check.body["subject"])
        return {**self._model, "tuple_key": key, "consistency": "MINIMIZE_LATENCY" if cached else "HIGHER_CONSISTENCY"}


def _key(resource: str, relation: str, subject: str) -> dict[str, str]:
    return {"object": resource, "relation": relation, "user": subject}


@asynccontextmanager
async def openfga(program: Path, rig: Rig, model: Model) -> AsyncIterator[Engine]:
    url, port = rig.database(), free_port()
    database = ["--datastore-engine=postgres", f"--datastore-uri={url}"]
    await asyncio.to_thread(subprocess.run, [program, "migrate", *database], check=True, capture_output=True)
    addresses = [f"--http-addr=127.0.0.1:{port}", f"--grpc-addr=127.0.0.1:{free_port()}"]
    async with listening([program, "run", *database, *addresses, *SETTINGS], port) as base, connected(base) as api:
        store = "/stores/" + (await api.post("/stores", {"name": "bench"})).ok(201)["id"]
        written = await api.post(
            f"{store}/authorization-models", model_of_text(drive.SCHEMA if model == "drive" else shares.SCHEMA)
        )
        yield OpenFga(rig, url, api, store, written.ok(201)["authorization_model_id"])
