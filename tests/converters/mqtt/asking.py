"""Puts a converted file's rules where the brokers' questions can be asked of them."""

import time

import msgspec

from grantlog.rules_file.reader import read
from hooks.brokers.clients import Client, Reader
from hooks.brokers.origin import Origin
from projections.rules_file.building import build
from service.converters import emqx, mosquitto
from service.converters.source import Source
from service.enforcement.mqtt.credentials import vouched
from tests.rules_file.samples import commands_of


def from_emqx(text, no_match="deny", version=None):
    return emqx.convert(Source("acl.conf", text), no_match, version)


def from_mosquitto(text):
    return mosquitto.convert(Source("acl", text))


class InMemory:
    """The file as it is printed and read again, asked as the gates ask but with no server."""

    def __init__(self, conversion):
        self.now = time.time()
        self.app = build(read(conversion.text()).rules, self.now, warn=False).app

    def may(self, username, action, topic, client_id="c1", ip="10.0.0.1", qos=0, retain=False, through=None):
        """`through` is the subscription that brings a delivery."""
        login = msgspec.structs.replace(vouched(self.app, username or ""), origin=Origin(ip))
        client = Client(client_id, login)
        return client.may(self.app, self.now, Reader(), action, topic, client.context(through or topic, qos, retain))


async def served(api, app_id, conversion, broker):
    """A new app with the rules, and a `broker` that asks its routes."""
    app = await api.create_app(app_id)
    if commands := msgspec.to_builtins(commands_of(conversion.text(), time.time())):
        (await app.send(*commands)).ok()
    return broker(app, (await app.run("issue_key", name="broker", scope="check"))["key"])
