"""The server's settings: a flag wins over `GRANTLOG_<FLAG>`, which wins over the YAML file."""

import os
import ssl
from collections.abc import Mapping, Sequence
from ipaddress import ip_network
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import msgspec

from grantlog import names
from grantlog.domain.refusals import Invalid
from service.runtime.config_file import read_file
from service.runtime.data_folder import DEFAULT_DATA_DIR
from service.runtime.spellings import respelt, unknown_key
from service.runtime.startup import CannotStart

# Other variables lose the line end that a secret store or a file from Windows adds. These may be in use with it.
_AS_GIVEN = ("data_dir", "kafka_password", "admin_key", "encryption_key")
_ONLY_IN_THE_FILE = ("apps", "sign_on")
_LISTEN = "listen must be HOST:PORT, such as 127.0.0.1:8080 or [::1]:8080"


class AppSection(msgspec.Struct, frozen=True):
    """Some of the keys under `apps.<id>`. A module that reads such keys declares them in a subclass, which is wired.

    Give every field a default, and nested structs `forbid_unknown_fields`.
    """


S = TypeVar("S", bound=AppSection)
T = TypeVar("T")


class Config(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    listen: str = "127.0.0.1:8080"
    data_dir: str = DEFAULT_DATA_DIR
    database_url: str | None = None
    workers: Annotated[int, msgspec.Meta(ge=1, le=256)] = 1
    tls_cert: str | None = None
    tls_key: str | None = None
    staleness: Annotated[float, msgspec.Meta(ge=0, le=3600)] = 5.0
    poll_interval: Annotated[float, msgspec.Meta(ge=0.01, le=3600)] = 0.5
    notify: bool = True
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    allow_hook_network: tuple[str, ...] = ()
    hook_timeout: Annotated[float, msgspec.Meta(ge=0.1, le=300)] = 15.0
    decision_days: Annotated[int, msgspec.Meta(ge=1, le=400)] = 7
    kafka: str | None = None
    kafka_topic: Annotated[str, msgspec.Meta(pattern=r"^[A-Za-z0-9._-]{1,249}\Z")] = "grantlog.events"
    kafka_decisions_topic: Annotated[str, msgspec.Meta(pattern=r"^[A-Za-z0-9._-]{1,249}\Z")] | None = None
    kafka_after: Annotated[int, msgspec.Meta(ge=0, le=2**53)] | None = None
    kafka_partitions: Annotated[int, msgspec.Meta(ge=1, le=10_000)] = 6
    kafka_replicas: Annotated[int, msgspec.Meta(ge=1, le=100)] | None = None
    kafka_tls: bool = False
    kafka_ca_file: str | None = None
    kafka_cert_file: str | None = None
    kafka_key_file: str | None = None
    kafka_sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = "PLAIN"
    kafka_username: str | None = None
    kafka_password: str | None = None
    admin_key: str | None = None
    encryption_key: str | None = None
    sign_on: dict[str, Any] | None = None
    apps: dict[str, dict[str, Any]] = msgspec.field(default_factory=dict)

    def __repr__(self) -> str:
        return "Config(...)"

    @property
    def address(self) -> tuple[str, int]:
        return _host_and_port(self.listen, _LISTEN)

    def kafka_brokers(self) -> list[str]:
        brokers = [broker.strip() for broker in (self.kafka or "").split(",")]
        for broker in brokers:
            _host_and_port(broker, "kafka must be HOST:PORT, or several with commas between them")
        return brokers

    def kafka_tls_context(self) -> ssl.SSLContext | None:
        """Naming any of the files turns TLS on. The broker's certificate and name are always verified."""
        if not (self.kafka_tls or self.kafka_ca_file or self.kafka_cert_file or self.kafka_key_file):
            return None
        try:
            context = ssl.create_default_context(cafile=self.kafka_ca_file)
        except OSError as error:
            raise CannotStart(f"kafka_ca_file must be a file of PEM certificates: {error}") from None
        if self.kafka_cert_file or self.kafka_key_file:
            try:
                context.load_cert_chain(self.kafka_cert_file or "", self.kafka_key_file, password="")
            except OSError as error:
                raise CannotStart(
                    f"kafka_cert_file and kafka_key_file must be a PEM certificate and its unlocked key: {error}"
                ) from None
        return context

    def sections(self, section: type[S]) -> dict[str, S]:
        """This section of each app that the file names."""
        return {app: converted(keys, section, f"apps.{app}") for app, keys in self.apps.items()}

    def validate_apps(self, sections: Sequence[type[AppSection]]) -> None:
        """Raises `CannotStart` unless every key under `apps.<id>` is a valid one of these sections."""
        known = {key for section in sections for key in section.__struct_encode_fields__}
        for app, keys in self.apps.items():
            try:
                names.app_id(app, f"apps.{app}")
            except Invalid as error:
                raise CannotStart(f"configuration: {error}") from None
            if unknown := sorted(keys.keys() - known):
                raise CannotStart(f"configuration: apps.{app}: {unknown_key(unknown[0], known)}")
        for section in sections:
            self.sections(section)


def converted(keys: Mapping[str, Any], shape: type[T], where: str) -> T:
    """The keys that the file has under `where`. Raises `CannotStart`."""
    try:
        return msgspec.convert(respelt(keys, shape, where), shape, strict=False)
    except msgspec.ValidationError as error:
        raise CannotStart(f"configuration: {where}: {_plain(error)}") from None


def load(file: str | None, flags: Mapping[str, object]) -> Config:
    """A flag that was not given is None or empty."""
    file = file or os.environ.get("GRANTLOG_CONFIG")
    values = read_file(Path(file)) if file else {}
    for key in Config.__struct_fields__:
        if key not in _ONLY_IN_THE_FILE and (value := os.environ.get(f"GRANTLOG_{key.upper()}")):
            values[key] = value if key in _AS_GIVEN else value.strip()
    if isinstance(values.get("sign_on"), dict) and (secret := os.environ.get("GRANTLOG_SIGN_ON_CLIENT_SECRET")):
        values["sign_on"]["client_secret"] = secret.strip()
    values.update({key: value for key, value in flags.items() if value not in (None, ())})
    if (networks := _joined(values.get("allow_hook_network"))) is not None:
        values["allow_hook_network"] = networks.replace(",", " ").split()
    if (brokers := _joined(values.get("kafka"))) is not None:
        values["kafka"] = brokers
    if isinstance(values.get("listen"), int):
        raise CannotStart(_LISTEN)
    try:
        config = msgspec.convert(respelt(values, Config), Config, strict=False)
    except msgspec.ValidationError as error:
        raise CannotStart(f"configuration: {_plain(error)}") from None
    if config.database_url is not None and not config.database_url.strip():
        raise CannotStart("configuration: database_url is blank; give one, or leave it out")
    if (config.tls_cert is None) != (config.tls_key is None):
        raise CannotStart("configuration: give both tls_cert and tls_key, or neither")
    for network in config.allow_hook_network:
        try:
            ip_network(network, strict=False)
        except ValueError:
            raise CannotStart(f"configuration: allow_hook_network: {network!r} is not like 10.0.0.0/8") from None
    if config.kafka_decisions_topic and (config.kafka is None or config.kafka_decisions_topic == config.kafka_topic):
        raise CannotStart("configuration: kafka_decisions_topic needs kafka, and must differ from kafka_topic")
    if config.kafka is not None:
        config.kafka_brokers()
        config.kafka_tls_context()
        if (config.kafka_username is None) != (config.kafka_password is None):
            raise CannotStart("configuration: give both kafka_username and kafka_password, or neither")
    return config


def _joined(value: object) -> str | None:
    """A setting with several values may be a list, one text with commas, or a flag given again."""
    if isinstance(value, list | tuple) and all(isinstance(each, str) for each in value):
        return ",".join(value)
    return value if isinstance(value, str) else None


def _host_and_port(text: str, complaint: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not host or "/" in host or not (port.isascii() and port.isdigit()) or int(port) > 65_535:
        raise CannotStart(complaint)
    return host.strip("[]"), int(port)


def _plain(error: msgspec.ValidationError) -> str:
    return str(error).replace("`$.", "`")
