"""docker/compose.yaml, as far as it can be checked without a container engine."""

import os
import re
import shutil
import subprocess
import sys

import pytest
import yaml

from service import config, wiring
from tests.integration.programs import DOCKER

COMPOSE = DOCKER / "compose.yaml"
SERVICES = yaml.safe_load(COMPOSE.read_text())["services"]
REQUIRED = "POSTGRES_PASSWORD", "GRANTLOG_ADMIN_KEY", "GRANTLOG_ENCRYPTION_KEY", "RABBITMQ_MANAGEMENT_PASSWORD"
SECRETS = {name: f"value-of-{name.lower()}" for name in (*REQUIRED, "GRANTLOG_CHECK_KEY")}
VARIABLE = re.compile(r"\$\{(\w+)(:\?[^}]+|:-)\}")


def schema_errors(file):
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", file]
    done = subprocess.run(command, capture_output=True, text=True)
    return done.returncode and done.stdout + done.stderr


def environment_of(service, secrets=SECRETS):
    given = SERVICES[service]["environment"]
    return {name: VARIABLE.sub(lambda found: secrets.get(found[1], ""), value) for name, value in given.items()}


def start(service, root, secrets=SECRETS):
    """Run a service's command on its mounts under `root`. It prints the program that it would end by running."""
    for folder in ("tmp", "etc/grantlog", "etc/rabbitmq"):
        (root / folder).mkdir(parents=True, exist_ok=True)
    for mount in SERVICES[service]["volumes"]:
        source, target = mount.split(":")[:2]
        if source.startswith("."):
            shutil.copy(DOCKER / source, f"{root}{target}")
    [script] = SERVICES[service]["command"]
    assert script.count("exec ") == 1 and "$" not in script
    command = [*SERVICES[service]["entrypoint"], script.replace(" /", f" {root}/").replace("exec ", "echo ")]
    env = {"PATH": os.environ["PATH"], **environment_of(service, secrets)}
    return subprocess.run(command, env=env, capture_output=True, text=True)


def test_it_fits_the_compose_schema(folder):
    assert not schema_errors(COMPOSE)
    (folder / "compose.yaml").write_text(COMPOSE.read_text().replace("read_only:", "readonly:"))
    assert "readonly" in schema_errors(folder / "compose.yaml")


def test_ports_are_published_on_loopback_only():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert ports and all(re.fullmatch(r"127\.0\.0\.1:\d+:\d+", port) for port in ports)


def test_no_secret_has_a_default():
    settings = [each for service in SERVICES.values() for each in service["environment"].items()]
    secrets = [VARIABLE.fullmatch(value) for name, value in settings if re.search("PASSWORD|KEY|SECRET", name)]
    assert all(secrets)
    assert {found[1] for found in secrets if found[2] != ":-"} == set(REQUIRED)


@pytest.mark.parametrize("node", ["node1", "node2"])
def test_a_nodes_settings_pass_the_config_loader(node, folder, monkeypatch):
    done = start(node, folder)
    *program, file = done.stdout.split()
    assert program == ["grantlog", "serve", "--config"], done
    env = environment_of(node)
    monkeypatch.setattr(os, "environ", env)
    loaded = config.load(file, {})
    monkeypatch.undo()
    wiring.validate(loaded)

    for name, value in env.items():
        if name.startswith("GRANTLOG_"):
            assert getattr(loaded, name.removeprefix("GRANTLOG_").lower()) == value
    assert loaded.apps["demo"]["rabbitmq"]["management"]["password"] == SECRETS["RABBITMQ_MANAGEMENT_PASSWORD"]
    assert [f"PLAINTEXT://{each}" for each in loaded.kafka_brokers()] == [
        environment_of("kafka")["KAFKA_ADVERTISED_LISTENERS"]
    ]
    postgres = environment_of("postgres")
    assert loaded.database_url == "postgresql://{0}@postgres:5432/{0}".format(postgres["POSTGRES_USER"])
    assert env["PGPASSWORD"] == postgres["POSTGRES_PASSWORD"]
    assert SERVICES[node]["networks"]["default"]["aliases"] == ["grantlog"]


def test_rabbitmq_starts_with_both_placeholders_filled(folder):
    assert start("rabbitmq", folder).stdout == "rabbitmq-server\n"
    expected = (DOCKER / "rabbitmq/rabbitmq.conf").read_text()
    for name in ("GRANTLOG_CHECK_KEY", "RABBITMQ_MANAGEMENT_PASSWORD"):
        assert name in expected
        expected = expected.replace(name, SECRETS[name])
    assert (folder / "etc/rabbitmq/rabbitmq.conf").read_text() == expected


@pytest.mark.parametrize("key", ["", "short", "long enough/but&not#plain"])
def test_rabbitmq_does_not_start_without_a_usable_key(folder, key):
    done = start("rabbitmq", folder, SECRETS | {"GRANTLOG_CHECK_KEY": key})
    assert (done.returncode, done.stdout) == (2, "") and "Set GRANTLOG_CHECK_KEY" in done.stderr
    assert not (folder / "etc/rabbitmq/rabbitmq.conf").exists()
