"""SpiceDB, over its HTTP gateway and over gRPC."""

import asyncio
import json
import subprocess
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

import grpc
from authzed.api.v1 import permission_service_pb2 as api_v1
from google.protobuf.json_format import ParseDict

from bench.engines.engine import NEW_TUPLE, Engine, Model, Traffic, Tuple
from bench.engines.grpc_load import GrpcLoad
from bench.peers import free_port, listening
from bench.rig import Rig
from bench.workload import Check
from bench.wrk import Load
from tests.harness.api import Api, connected

SETTINGS = [
    "--log-level=error",
    "--metrics-enabled=false",
    "--telemetry-endpoint=",
    "--skip-release-check",
    "--enable-memory-protection-middleware=false",
    "--datastore-prometheus-metrics=false",
    "--datastore-conn-pool-read-max-open=32",
    "--datastore-conn-pool-read-min-open=32",
    "--datastore-conn-pool-write-max-open=32",
    "--datastore-conn-pool-write-min-open=32",
    "--datastore-relaxed-isolation-level",
    "--datastore-revision-quantization-interval=60s",
    "--dispatch-cache-max-cost=2GiB",
]

_KEY = "Bearer bench"
_SERVICE = "/authzed.api.v1.PermissionsService/"
_HOLDERS = "user | group#member"
_COMMON = f"definition user {{}} definition group {{ relation member: {_HOLDERS}; }}"
_IN_DRIVE = f"""{{
    relation parent: folder; relation owner: user; relation editor: {_HOLDERS}; relation viewer: {_HOLDERS}
    permission as_editor = editor + owner + parent->as_editor
    permission as_viewer = viewer + editor + owner + parent->as_viewer
}}"""
_SCHEMAS = {
    "shares": f"{_COMMON} definition doc {{ relation editor: {_HOLDERS}; relation viewer: {_HOLDERS}; }}",
    "drive": f"{_COMMON} definition folder {_IN_DRIVE} definition doc {_IN_DRIVE}",
}


class OverHttp:
    def __init__(self, rig: Rig, database_url: str, api: Api, model: Model) -> None:
        self.database_url = database_url
        self._rig, self._api, self._model = rig, api, model

    def batch(self, tuples: Sequence[Tuple]) -> bytes:
        return json.dumps(_writing(tuples)).encode()

    async def write(self, batch: bytes) -> None:
        (await self._api.post("/v1/relationships/write", data=batch, auth=_KEY)).ok()

    async def allows(self, check: Check) -> bool:
        reply = await self._api.post("/v1/permissions/check", _asking(check, self._model, False), auth=_KEY)
        return bool(reply.ok()["permissionship"] == "PERMISSIONSHIP_HAS_PERMISSION")

    def checks(self, checks: Sequence[Check], cached: bool) -> Traffic:
        bodies = [_asking(it, self._model, cached) for it in checks]
        return self._load("permissions/check", bodies, "HAS_PERMISSION", [it.allowed for it in checks])

    def single_writes(self) -> Traffic:
        return self._load("relationships/write", [_writing([NEW_TUPLE])], "writtenAt", [1])

    def _load(self, route: str, bodies: Sequence[object], marker: str, expected: Sequence[int]) -> Load:
        return Load(self._rig.file(), f"{self._api.url}/v1/{route}", _KEY, bodies, marker, expected)


class OverGrpc:
    """Batches go by its bulk import, which is its quickest way in."""

    def __init__(self, database_url: str, port: int, channel: grpc.aio.Channel, model: Model) -> None:
        self.database_url = database_url
        self._port, self._channel, self._model = port, channel, model
        self._metadata = (("authorization", _KEY),)

    def batch(self, tuples: Sequence[Tuple]) -> bytes:
        return _encoded({"relationships": [*map(_relationship, tuples)]}, api_v1.ImportBulkRelationshipsRequest)

    async def write(self, batch: bytes) -> None:
        await self._channel.stream_unary(f"{_SERVICE}ImportBulkRelationships")(iter([batch]), metadata=self._metadata)

    async def allows(self, check: Check) -> bool:
        call = self._channel.unary_unary(f"{_SERVICE}CheckPermission")
        return _is_allowed(await call(self._check(check, False), metadata=self._metadata))

    def checks(self, checks: Sequence[Check], cached: bool) -> Traffic:
        messages = [self._check(it, cached) for it in checks]
        return self._load(
            "CheckPermission",
            lambda number: messages[number % len(checks)],
            lambda number, reply: _is_allowed(reply) == checks[number % len(checks)].allowed,
        )

    def single_writes(self) -> Traffic:
        message = _encoded(
            _writing([NEW_TUPLE._replace(resource="doc:new-@@@@@@@@")]), api_v1.WriteRelationshipsRequest
        )
        return self._load(
            "WriteRelationships",
            lambda number: message.replace(b"@" * 8, b"%08d" % number),
            lambda _, reply: bool(reply),
        )

    def _load(self, method: str, message: Callable[[int], bytes], is_right: Callable[[int, bytes], bool]) -> GrpcLoad:
        return GrpcLoad(self._port, _SERVICE + method, _KEY, message, is_right)

    def _check(self, check: Check, cached: bool) -> bytes:
        return _encoded(_asking(check, self._model, cached), api_v1.CheckPermissionRequest)


def _encoded(fields: dict[str, Any], kind: Any) -> bytes:
    return bytes(ParseDict(fields, kind()).SerializeToString())


def _is_allowed(reply: bytes) -> bool:
    response = api_v1.CheckPermissionResponse
    return bool(response.FromString(reply).permissionship == response.PERMISSIONSHIP_HAS_PERMISSION)


def _object(name: str) -> dict[str, str]:
    kind, _, identity = name.partition(":")
    return {"objectType": kind, "objectId": identity}


def _relationship(it: Tuple) -> dict[str, Any]:
    name, _, relation = it.subject.partition("#")
    subject = {"object": _object(name), "optionalRelation": relation}
    return {"resource": _object(it.resource), "relation": it.relation, "subject": subject}


def _writing(tuples: Sequence[Tuple]) -> dict[str, Any]:
    return {"updates": [{"operation": "OPERATION_CREATE", "relationship": _relationship(it)} for it in tuples]}


def _asking(check: Check, model: Model, cached: bool) -> dict[str, Any]:
    return {
        "consistency": {"minimizeLatency" if cached else "fullyConsistent": True},
        "resource": _object(check.body["resource"]),
        "permission": ("as_" if model == "drive" else "") + check.body["action"],
        "subject": {"object": _object(check.body["subject"])},
    }


@asynccontextmanager
async def spicedb(program: Path, over_grpc: bool, rig: Rig, model: Model) -> AsyncIterator[Engine]:
    url, port, grpc_port = rig.database(), free_port(), free_port()
    database = ["--datastore-engine=postgres", f"--datastore-conn-uri={url}"]
    migrate = [str(program), "datastore", "migrate", "head", "--skip-release-check", *database]
    await asyncio.to_thread(subprocess.run, migrate, check=True, capture_output=True)
    ways_in = ["--http-enabled", f"--http-addr=127.0.0.1:{port}", f"--grpc-addr=127.0.0.1:{grpc_port}"]
    command = [program, "serve", "--grpc-preshared-key=bench", *database, *ways_in, *SETTINGS]
    async with (
        listening(command, port) as base,
        connected(base) as api,
        grpc.aio.insecure_channel(f"127.0.0.1:{grpc_port}", [("grpc.enable_http_proxy", 0)]) as channel,
    ):
        await channel.channel_ready()
        (await api.post("/v1/schema/write", {"schema": _SCHEMAS[model]}, auth=_KEY)).ok()
        yield OverGrpc(url, grpc_port, channel, model) if over_grpc else OverHttp(rig, url, api, model)
