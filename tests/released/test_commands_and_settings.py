"""Scripts and configuration files that were written for a release are still accepted."""

import socket
import ssl

import aiohttp
import yaml

from tests.harness.api import ADMIN, ADMIN_KEY, ENCRYPTION_KEY
from tests.harness.certificates import self_signed
from tests.harness.processes import Server
from tests.released import command_line

SECRET = "whsec_" + "c2VjcmV0" * 4

EVERY_SETTING = """
listen: 127.0.0.1:0
data_dir: data
database_url: "{database_url}"
workers: 1
tls_cert: {cert}
tls_key: {key}
staleness: 2.5
poll_interval: 1
notify: false
log_level: debug
allow_hook_network: [127.0.0.1/32]
hook_timeout: 5
kafka: {closed}
kafka_topic: events
kafka_after: 0
kafka_partitions: 3
kafka_replicas: 1
kafka_tls: true
kafka_ca_file: {cert}
kafka_cert_file: {cert}
kafka_key_file: {key}
kafka_sasl_mechanism: SCRAM-SHA-512
kafka_username: grantlog
kafka_password: a password
admin_key: {admin_key}
encryption_key: {encryption_key}
apps:
  demo:
    client_id: old-client
    emqx: {{stored_sessions: true}}
    rabbitmq:
      vhost: iot
      exchange: mqtt
      management: {{url: "http://{closed}", username: grantlog, password: a password}}
    superAdmins: [root]
    thrid:
      key: a key
      user_auth: {{url: "http://{closed}/verify", cookie_key: sid, timeout: 2}}
      hook: {{url: "http://{closed}/hook", events: [setting.publish], format: urbs-console}}
    webhooks:
      - id: cache
        url: http://{closed}/cache
        secret: {secret}
        old_secret: {secret}
        events: ["grant.*"]
        resource_prefix: "doc:"
        format: cloudevents
        batch: 10
        description: The cache
        after: 0
"""


def test_every_command_takes_what_it_took(surface):
    today = command_line.accepted()
    for name, then in surface["command_line"].items():
        assert name in today
        now = today[name]
        for flag, traits in then["options"].items():
            assert set(traits.split()) <= set(now["options"].get(flag, "").split()), f"{name} {flag}"
        assert set(now["required"]) <= set(then["required"]), name
        assert now["fewest"] <= then["fewest"], name
        assert now["most"] is None or (then["most"] is not None and now["most"] >= then["most"]), name


async def test_a_server_starts_with_every_setting(surface, database_url, folder):
    cert, key = self_signed(folder)
    with socket.socket() as closed:
        # Nothing else can take this port, and it refuses every connection.
        closed.bind(("127.0.0.1", 0))
        values = {"cert": cert, "key": key, "secret": SECRET, "closed": f"127.0.0.1:{closed.getsockname()[1]}"}
        text = EVERY_SETTING.format(
            database_url=database_url, admin_key=ADMIN_KEY, encryption_key=ENCRYPTION_KEY, **values
        )
        assert set(surface["settings"]) <= set(_keys(yaml.safe_load(text)))
        (folder / "grantlog.yaml").write_text(text)
        server = Server(folder, "--config", "grantlog.yaml", env={})
        try:
            await server.ready()
            options = {"headers": {"Authorization": ADMIN}, "ssl": ssl.create_default_context(cafile=cert)}
            async with aiohttp.ClientSession() as session, session.get(f"{server.url}/v1/kafka", **options) as reply:
                assert (await reply.json())["topic"] == "events"
        finally:
            await server.close()


def _keys(settings, prefix=""):
    for key, value in settings.items():
        yield prefix + key
        for nested in value if isinstance(value, list) else [value]:
            if isinstance(nested, dict):
                yield from _keys(nested, f"{prefix}{key}.")
