"""Work that every node in the tests' own process would repeat, and that proves nothing the second time."""

from functools import cache
from types import SimpleNamespace

import asyncpg
from aiohttp.web_urldispatcher import DynamicResource, Resource
from argon2 import PasswordHasher

from grantlog.passwords import hasher
from tests.harness.reused_database import FIRST_OWN_ID

_parse_route = DynamicResource.__init__
_look_up_types = asyncpg.Connection._introspect_types
_types = {}


def parse_each_route_once(monkeypatch):
    """A node has hundreds, and they push one another out of the cache of regular expressions."""

    def initialise(self, path, *, name=None):
        Resource.__init__(self, name=name)
        vars(self).update(_parsed(path))

    monkeypatch.setattr(DynamicResource, "__init__", initialise)


@cache
def _parsed(path):
    _parse_route(resource := object.__new__(DynamicResource), path)
    Resource.__init__(bare := object.__new__(DynamicResource))
    return {name: value for name, value in vars(resource).items() if name not in vars(bare)}


def look_up_each_type_once(monkeypatch):
    """asyncpg asks each new session what Postgres's own array types are, which is a third of what that session does."""

    async def look_up(self, ids, timeout):
        if (key := frozenset(ids)) in _types:
            return _types[key], SimpleNamespace(name="no statement")
        types, statement = await _look_up_types(self, ids, timeout)
        if max(key) < FIRST_OWN_ID:
            _types[key] = types
        return types, statement

    monkeypatch.setattr(asyncpg.Connection, "_introspect_types", look_up)


def hash_cheaply(monkeypatch):
    """Still Argon2, but with the least memory. A hash names its own settings, so any node can verify it."""
    monkeypatch.setattr(hasher, "PasswordHasher", lambda **settings: PasswordHasher(**settings | {"memory_cost": 8}))
