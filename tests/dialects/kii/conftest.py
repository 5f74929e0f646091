import pytest

from tests.dialects.kii.client import Kii
from tests.harness.api import bearer


@pytest.fixture
async def app(api):
    return await api.create_app(open_registration=True)


@pytest.fixture
def nobody(app):
    return Kii(app)


@pytest.fixture
async def admin(app, nobody):
    return await nobody.log_in(client_id=app.id, client_secret=app.secret)


def _user(name):
    @pytest.fixture(name=name)
    async def registered(app):
        """Without a password, whose hashing would take most of a test's time."""
        await app.run("register_subject", subject=f"user:{name}")
        return Kii(app, bearer((await app.run("issue_token", subject=f"user:{name}"))["token"]))

    return registered


ann, bob, eve = map(_user, ("ann", "bob", "eve"))
