"""Keeps a recent copy of the views in Postgres, so that start-up follows the live state and not the history."""

import asyncio
import hmac
import logging
import random
import zlib
from contextlib import suppress

import msgspec

from grantlog.domain.refusals import Unavailable
from grantlog.storage.store import Store
from grantlog.storage.vault import Vault, new_id
from projections.views.all_apps import Views
from projections.views.checkpoint_format import Checkpoint, Header, code_version, empty_views, load_part

_FEWEST_EVENTS = 10_000
_EVENTS_PER_FACT = 0.1
_LOOK_EVERY_SECONDS = 5
_PARTS_PER_READ = 20
_MAC_BYTES = 32

_NEWEST = "SELECT position, id FROM grantlog_checkpoints WHERE code = $1 AND part = 0 ORDER BY position DESC LIMIT 1"
_PARTS = """
    SELECT data FROM grantlog_checkpoints
    WHERE code = $1 AND position = $2 AND id = $3 AND part >= $4 ORDER BY part LIMIT $5
"""

log = logging.getLogger(__name__)


class _Unusable(Exception):
    pass


class Checkpoints:
    """A checkpoint is used only if it is whole, made by this code, signed with this key and of this log.

    The signature matters because this table, unlike the log, can be edited: it would be a way to slip in a rule.
    """

    def __init__(self, store: Store, vault: Vault, views: Views) -> None:
        self._store = store
        self._database = store.database
        self._vault = vault
        self._views = views
        self._due_at = _FEWEST_EVENTS

    async def restore(self) -> None:
        """Move empty views to the newest checkpoint, if there is a usable one."""
        for position, checkpoint in await self._database.fetch(_NEWEST, code_version()):
            try:
                self._views.adopt(await self._read(position, checkpoint))
            except _Unusable as why:
                log.warning("checkpoint discarded", extra={"position": position, "cause": str(why)})
                await self._database.fetch("DELETE FROM grantlog_checkpoints WHERE id = $1", checkpoint)

    async def keep_saving(self) -> None:
        """Save whenever the events since the last checkpoint, by any node, reach a tenth of the live facts."""
        while True:
            # Nodes look at different moments, so that usually only one does the work.
            await asyncio.sleep(_LOOK_EVERY_SECONDS * random.uniform(0.5, 1.5))
            if self._views.position < self._due_at or self._views.broken:
                continue
            with suppress(Unavailable):
                newest = await self._database.fetch(_NEWEST, code_version())
                facts = sum(table.size for app in self._views.apps.values() for table in app.tables.values())
                self._due_at = (newest[0][0] if newest else 0) + max(_FEWEST_EVENTS, int(facts * _EVENTS_PER_FACT))
                if self._views.position >= self._due_at:
                    await self.save()

    async def save(self) -> None:
        if self._views.broken:
            return
        copy, checkpoint = Checkpoint(self._views), new_id()
        position = copy.header.position
        count = 0
        for count, part in enumerate(copy.parts(), 1):
            await self._write(position, checkpoint, count, part)
        await self._write(position, checkpoint, 0, msgspec.msgpack.encode((copy.header, count)))
        await self._database.fetch("DELETE FROM grantlog_checkpoints WHERE position < $1", position, timeout=60)
        log.info("checkpoint saved", extra={"position": position})

    async def _write(self, position: int, checkpoint: str, number: int, part: bytes) -> None:
        packed = await asyncio.to_thread(zlib.compress, part, 1)
        row = code_version(), position, checkpoint, number, self._mac(checkpoint, number, packed) + packed
        await self._database.fetch("INSERT INTO grantlog_checkpoints VALUES ($1, $2, $3, $4, $5)", *row)

    async def _read(self, position: int, checkpoint: str) -> Views:
        [first] = await self._parts(position, checkpoint, 0, 1)
        header, count = msgspec.msgpack.decode(first, type=tuple[Header, int])
        logged = await self._store.read(None, header.position - 1, 1, until=header.position)
        if [record.hash for record in logged] != [header.last_hash]:
            raise _Unusable("the log does not hold its last event")
        views = empty_views(header)
        for start in range(1, count + 1, _PARTS_PER_READ):
            for part in await self._parts(position, checkpoint, start, min(_PARTS_PER_READ, count + 1 - start)):
                load_part(views, part)
        return views

    async def _parts(self, position: int, checkpoint: str, start: int, count: int) -> list[bytes]:
        rows = await self._database.fetch(_PARTS, code_version(), position, checkpoint, start, count, timeout=60)
        if len(rows) < count:
            raise _Unusable("a part is missing")
        for number, (data,) in enumerate(rows, start):
            if not hmac.compare_digest(data[:_MAC_BYTES], self._mac(checkpoint, number, data[_MAC_BYTES:])):
                raise _Unusable("a part is missing or altered")
        return [zlib.decompress(data[_MAC_BYTES:]) for (data,) in rows]

    def _mac(self, checkpoint: str, number: int, packed: bytes) -> bytes:
        return self._vault.fingerprint(f"checkpoint {checkpoint} {number} ".encode() + code_version() + packed)
