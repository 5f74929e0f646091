"""The views at one position, as bytes."""

import hashlib
from collections.abc import Iterator
from datetime import datetime
from functools import cache
from itertools import chain
from pathlib import Path
from sys import intern
from typing import Any

import msgspec

import grantlog
from grantlog.aggregates.scoped_rule import shared
from grantlog.catalog import AGGREGATES
from grantlog.domain.fact import Fact
from grantlog.domain.origin import Origin
from projections.pacing import chunks
from projections.views.all_apps import Views
from projections.views.app_view import AppView
from projections.views.snapshots import Snapshot

_FACTS_PER_PART = 2_000
_SHARED = (tuple[str, ...], Origin | None)


@cache
def code_version() -> bytes:
    """Changes with any line that could fold events differently."""
    digest = hashlib.sha256(msgspec.__version__.encode())
    for package in (Path(grantlog.__file__).parent, Path(__file__).parents[1]):
        for file in sorted(package.rglob("*.py")):
            digest.update(file.read_bytes())
    return digest.digest()


class Header(msgspec.Struct):
    position: int
    last_hash: bytes
    last_time: datetime
    apps: dict[str, tuple[int, bytes]]
    """The position and hash of each app's last event."""


class _Slice(msgspec.Struct, array_like=True):
    """Facts of one kind, a column for each field: they then load without a Python call apiece."""

    app: str
    aggregate: str
    columns: msgspec.Raw


_decode_part = msgspec.msgpack.Decoder(list[_Slice]).decode


class Checkpoint:
    """The views as they are now. They may move on while its parts are encoded, which can be done once."""

    def __init__(self, views: Views) -> None:
        apps = {app.id: (app.position, app.head) for app in views.apps.values()}
        self.header = Header(views.position, views.last_hash, views.last_time, apps)
        self._tables = [
            (app.id, AGGREGATES[kind].__name__, Snapshot(table))
            for app in views.apps.values()
            for kind, table in app.tables.items()
            if table.size
        ]

    def parts(self) -> Iterator[bytes]:
        slices, count = [], 0
        for app, aggregate, snapshot in self._tables:
            for facts in chunks(chain.from_iterable(snapshot.facts()), _FACTS_PER_PART):
                columns = msgspec.msgpack.encode(list(zip(*map(msgspec.structs.astuple, facts), strict=True)))
                slices.append(_Slice(app, aggregate, msgspec.Raw(columns)))
                if (count := count + len(facts)) >= _FACTS_PER_PART:
                    yield msgspec.msgpack.encode(slices)
                    slices, count = [], 0
        yield msgspec.msgpack.encode(slices)


def empty_views(header: Header) -> Views:
    """Views at the header's position, to be filled by `load_part`."""
    views = Views()
    views.position, views.last_hash, views.last_time = header.position, header.last_hash, header.last_time
    for app, last_event in header.apps.items():
        view = views.apps[app] = AppView(app, views.journal)
        view.position, view.head = last_event
    return views


def load_part(views: Views, part: bytes) -> None:
    for piece in _decode_part(part):
        kind, types, decoder = _layout(piece.aggregate)
        columns = [
            map(intern, column) if type is str else map(shared, column) if type in _SHARED else column
            for type, column in zip(types, decoder.decode(piece.columns), strict=True)
        ]
        views.apps[piece.app].facts(kind).load(list(map(kind, *columns)))


@cache
def _layout(aggregate: str) -> tuple[type[Fact], list[Any], msgspec.msgpack.Decoder[Any]]:
    [kind] = (kind for kind, owner in AGGREGATES.items() if owner.__name__ == aggregate)
    types = [field.type for field in msgspec.structs.fields(kind)]
    columns = tuple.__class_getitem__(tuple(list.__class_getitem__(type) for type in types))
    return kind, types, msgspec.msgpack.Decoder(columns)
