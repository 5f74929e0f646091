import pytest

from grantlog.aggregates.token import APP_HOLDER
from grantlog.commands.tokens import issue_token
from grantlog.domain.callers import ADMIN
from tests.enforcement.brokers import Emqx, Mosquitto, RabbitMq


@pytest.fixture
async def key(app):
    return (await app.run("issue_key", name="enforcer", scope="check"))["key"]


@pytest.fixture
async def app_token(api, app):
    """A token such as a dialect issues for the app's own secret."""
    return await api.node.writer.submit(app.id, ADMIN, lambda tx: issue_token(tx, APP_HOLDER, None))


@pytest.fixture(params=[RabbitMq, Emqx, Mosquitto])
def broker(request, app, key):
    return request.param(app, key)


@pytest.fixture
async def ann(app):
    """A user with the password `secret`, who may use the topic `news`."""
    await app.run("register_subject", subject="user:ann", password="secret")
    await app.grant("user:ann", "publish,subscribe", "topic:news")
