import pytest

from grantlog.timekeeping import expiry
from tests.dialects.callers import ORG


@pytest.fixture
def no_expirer(monkeypatch):
    """Keeps starts and deadlines unrecorded, as they are in the moment after they pass."""

    async def record_nothing(*arguments):
        pass

    monkeypatch.setattr(expiry, "record_expiries", record_nothing)


@pytest.fixture
async def shared(api):
    """An app that serves every dialect."""
    return await api.create_app(org=ORG, open_registration=True, dialects=["kii", "easemob", "dotide", "yunba"])
