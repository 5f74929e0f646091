"""Where the Kafka relay writes, and how it connects."""

import ssl
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class KafkaSettings:
    brokers: Sequence[str]
    topic: str
    after: int | None
    partitions: int
    replicas: int | None
    timeout: float
    tls: ssl.SSLContext | None
    sasl_mechanism: str
    username: str | None
    password: str | None = field(repr=False)

    @property
    def client_options(self) -> dict[str, Any]:
        transport = "PLAINTEXT" if self.tls is None else "SSL"
        return {
            "bootstrap_servers": list(self.brokers),
            "client_id": "grantlog",
            "request_timeout_ms": int(self.timeout * 1000),
            "security_protocol": transport if self.username is None else f"SASL_{transport}",
            "ssl_context": self.tls,
            "sasl_mechanism": self.sasl_mechanism,
            "sasl_plain_username": self.username,
            "sasl_plain_password": self.password,
        }
