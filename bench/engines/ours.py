"""Grantlog with its default settings, through its own API. It has no cache of answers, so `cached` changes nothing."""

import json
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

from bench import drive
from bench.engines.engine import NEW_TUPLE, Engine, Model, Traffic, Tuple
from bench.rig import Rig
from bench.workload import Check, Command
from bench.wrk import Load
from tests.harness.api import App


class Grantlog:
    def __init__(self, rig: Rig, database_url: str, app: App, key: str, model: Model) -> None:
        self.database_url = database_url
        self._rig, self._app, self._key, self._model = rig, app, key, model

    def batch(self, tuples: Sequence[Tuple]) -> bytes:
        return json.dumps({"commands": [*map(self._command, tuples)]}).encode()

    async def write(self, batch: bytes) -> None:
        (await self._app.post("commands", data=batch, auth=self._key)).ok()

    async def allows(self, check: Check) -> bool:
        return bool((await self._app.post("check", check.body, auth=self._key)).ok()["allowed"])

    def checks(self, checks: Sequence[Check], cached: bool) -> Traffic:
        return self._load("check", [it.body for it in checks], '"allowed":true', [it.allowed for it in checks])

    def single_writes(self) -> Traffic:
        return self._load("commands", [{"commands": [self._command(NEW_TUPLE)]}], '"results"', [1])

    def _load(self, route: str, bodies: Sequence[object], marker: str, expected: Sequence[int]) -> Load:
        url = f"{self._app.api.url}{self._app.path}/{route}"
        return Load(self._rig.file(), url, self._key, bodies, marker, expected)

    def _command(self, it: Tuple) -> Command:
        if self._model == "drive":
            return {"type": "put_entry", "resource": it.resource, "action": it.relation, "subject": it.subject}
        subject = it.subject.removesuffix("#member")
        if it.relation == "member":
            return {"type": "add_member", "group": it.resource, "member": subject}
        return {"type": "grant", "subject": subject, "actions": [it.relation], "resource": it.resource}


@asynccontextmanager
async def grantlog(rig: Rig, model: Model) -> AsyncIterator[Engine]:
    url = rig.database()
    async with rig.serving(url) as (_, app):
        if model == "drive":
            await app.run("set_schema", schema=drive.SCHEMA)
        yield Grantlog(rig, url, app, await app.key("manage"), model)
