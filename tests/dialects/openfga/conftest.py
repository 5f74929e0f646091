import pytest

from tests.dialects.openfga.client import Store

DRIVE = """model
  schema 1.1
type user
type group
  relations
    define member: [user, group#member, user with open]
type folder
  relations
    define viewer: [user, user:*, group#member]
type doc
  relations
    define parent: [folder, folder with open]
    define banned: [user, group#member]
    define owner: [user, group]
    define viewer: ([user, user with open, group#member] or owner or viewer from parent) but not banned
condition open(hour: int, closes: int) { hour < closes }
"""


@pytest.fixture
async def store(api):
    store = await Store.create(api)
    store.first_model = await store.model(DRIVE)
    return store
