"""Random files give the same publish and delivery answers in Debian's Mosquitto and at Grantlog's route for it."""

import getpass
import hashlib
import json
import os
import random
from base64 import b64encode
from collections import Counter
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import msgspec
import paho.mqtt.client as paho
import pytest

from tests.converters.mqtt import random_files
from tests.converters.mqtt.asking import from_mosquitto, served
from tests.enforcement.brokers import Mosquitto
from tests.integration.programs import free_ports, program, running

FILES = int(os.environ.get("FILES", 20))
FIRST = int(os.environ.get("FIRST_SEED", 0))
CLIENTS = 14
FEEDER, FED = "feeder", ("#", "$x/#", "$SYS/#")
SALT = b"twelve bytes"
PASSWORD = {
    "password": b64encode(hashlib.pbkdf2_hmac("sha512", b"secret", SALT, 1)).decode(),
    "salt": b64encode(SALT).decode(),
    "iterations": 1,
}


class Connection:
    """MQTT 5, which says why a publish is refused. Each call returns once the broker has answered."""

    def __init__(self, port, username, client_id):
        self._codes, self._delivered = {}, set()
        self._paho = client = paho.Client(paho.CallbackAPIVersion.VERSION2, client_id, protocol=paho.MQTTv5)
        client.on_connect = lambda _, __, ___, code, ____: self._codes.update({0: code})
        client.on_publish = lambda _, __, mid, code, ___: self._codes.update({mid: code})
        client.on_subscribe = client.on_unsubscribe = client.on_publish
        client.on_message = lambda _, __, message: self._delivered.add(message.topic)
        if username is not None:
            client.username_pw_set(username, "secret")
        client.connect("127.0.0.1", port)
        self.accepted = not self._answer(0).is_failure

    def publish(self, topic):
        return self.accepted and not self._answer(self._paho.publish(topic, "x", 1).mid).is_failure

    def subscribe(self, filters):
        if self.accepted:
            self._answer(self._paho.subscribe([(it, 0) for it in filters])[1])

    def delivered(self):
        if self.accepted:
            self._answer(self._paho.unsubscribe("nothing")[1])  # Its answer comes after all that is on the way.
        return set(self._delivered)

    def close(self):
        self._paho.disconnect()

    def _answer(self, mid):
        while mid not in self._codes:
            assert self._paho.loop(10) == paho.MQTT_ERR_SUCCESS or mid in self._codes
        return self._codes[mid]


@contextmanager
def mosquitto(folder, setting, text):
    [port] = free_ports(1)
    (folder / "rules").write_text(text)
    (folder / "mosquitto.conf").write_text(
        f"listener {port} 127.0.0.1\nuser {getpass.getuser()}\nallow_anonymous true\nset_tcp_nodelay true\n"
        f"sys_interval 0\n{setting} {folder / 'rules'}\n"
    )
    with running([program("mosquitto"), "-c", folder / "mosquitto.conf"], folder / "mosquitto.out", [port]):
        yield port


def acl_file(rng):
    """The file, its filters, the setting that names it, and the file with a client that may publish everything."""
    text, filters = random_files.acl_file(rng)
    return text, filters, "acl_file", text + f"user {FEEDER}\n" + "".join(f"topic {it}\n" for it in FED)


def dynamic_security(rng):
    file, filters = random_files.security_file(rng)
    file["clients"] = [it | PASSWORD for it in file["clients"]]
    role = {"rolename": FEEDER, "acls": [{"acltype": "publishClientSend", "topic": it, "allow": True} for it in FED]}
    feeder = {"username": FEEDER, "roles": [{"rolename": FEEDER}], **PASSWORD}
    fed = file | {"roles": [*file["roles"], role], "clients": [*file["clients"], feeder]}
    [plugin] = Path("/usr/lib").glob("*/mosquitto_dynamic_security.so")
    return json.dumps(file, indent=1), filters, f"plugin {plugin}\nplugin_opt_config_file", json.dumps(fed)


async def compare(api, folder, kind, seeds, spoil=lambda rules: {}):
    seen = Counter()
    for seed in seeds:
        rng = random.Random(seed)
        text, filters, setting, fed = kind(rng)
        conversion = from_mosquitto(text)
        spoilt = replace(conversion, rules=msgspec.structs.replace(conversion.rules, **spoil(conversion.rules)))
        grantlog = await served(api, f"app{seed}", spoilt, Mosquitto)
        seen["exact"] += not conversion.losses
        clients = list(dict.fromkeys(random_files.a_client(rng) for _ in range(CLIENTS)))
        topics = {
            client: sorted(
                {random_files.BRIDGE_STATE, *(random_files.near(rng, it, *client) for it in rng.choices(filters, k=12))}
            )
            for client in clients
        }
        with mosquitto(folder, setting, fed) as port:
            feeder = Connection(port, FEEDER, FEEDER)
            for client in clients:
                username, client_id = client[0] or "", client[1]
                own = [it for it in filters if "%" not in it]
                likely = [random_files.near(rng, it, *client, wild=rng.random() < 0.7) for it in topics[client]]
                subscriptions = rng.sample(sorted({"#", "$x/#", "$SYS/#", *own, *likely}), 3)
                connection = Connection(port, *client)
                connection.subscribe(subscriptions)
                sent = [it for it in topics[client] if feeder.publish(it)]
                delivered = connection.delivered()
                answers = [
                    ("publish", it, connection.publish(it), await grantlog.publish(username, it, client_id))
                    for it in topics[client]
                ]
                connection.close()
                standing = [it for it in subscriptions if await grantlog.subscribe(username, it, client_id)]
                for topic in sent:
                    if any(paho.topic_matches_sub(it, topic) for it in subscriptions):
                        brought = any(paho.topic_matches_sub(it, topic) for it in standing)
                        allowed = brought and await grantlog.act("receive", username, topic, client_id)
                        answers.append(("receive", topic, topic in delivered, allowed))
                for action, topic, expected, allowed in answers:
                    said = f"{seed}: {client} {action} {topic} by {subscriptions}\n{text}\n{conversion.text()}"
                    assert expected or not allowed, f"wider for {said}"
                    unnamed_root = topic.startswith("$x") and "$x" not in text
                    if not (conversion.losses or unnamed_root or random_files.is_odd(*client, conversion)):
                        assert allowed == expected, f"narrower for {said}"
                    seen[action, allowed] += 1
            feeder.close()
    return seen


@pytest.mark.timeout(60 * FILES)
@pytest.mark.parametrize("kind", [acl_file, dynamic_security])
async def test_random_files(api, tmp_path, kind):
    seen = await compare(api, tmp_path, kind, range(FIRST, FIRST + FILES))
    assert seen.pop("exact") >= 0.7 * FILES
    assert len(seen) == 4 and min(seen.values()) >= 5 * FILES, seen


@pytest.mark.parametrize("kind", [acl_file, dynamic_security])
@pytest.mark.parametrize(
    ("fault", "spoil"),
    [
        ("wider", lambda rules: {"denies": []}),
        ("wider", lambda rules: {"grants": [msgspec.structs.replace(it, condition=None) for it in rules.grants]}),
        ("narrower", lambda rules: {"grants": rules.grants[::2]}),
    ],
)
async def test_the_comparison_can_fail(api, tmp_path, kind, fault, spoil):
    with pytest.raises(AssertionError, match=f"^{fault} for"):
        await compare(api, tmp_path, kind, range(25), spoil)
