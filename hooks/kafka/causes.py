"""Says why Kafka failed. The words are never an exception's own, so they hold no secret."""

import logging
import os
import socket
import ssl
import threading
from typing import Self

from aiokafka import errors
from aiokafka.cluster import ClusterMetadata

from hooks.kafka.settings import KafkaSettings

_MOST_CAUSES = 3
# What aiokafka raises once it has given up on the real error. One that is waited out is `TimeoutError`.
_VAGUE = TimeoutError, errors.KafkaConnectionError, errors.NodeNotReadyError, errors.UnknownTopicOrPartitionError


class LoggedErrors(logging.Handler):
    """Hears what aiokafka logs in this thread during a `with` block.

    Of a refused login, a bad certificate or an error that it retries, its log is all that it tells.
    No other module reads it, and tests/hooks/kafka/test_causes.py fails when its records change.
    """

    def __init__(self, settings: KafkaSettings, cluster: ClusterMetadata) -> None:
        super().__init__()
        self._settings, self._cluster = settings, cluster
        self._thread = threading.get_ident()
        self._causes: dict[str, str] = {}
        """The latest for each broker."""

    def __enter__(self) -> Self:
        logging.getLogger("aiokafka").addHandler(self)
        return self

    def __exit__(self, *_: object) -> None:
        logging.getLogger("aiokafka").removeHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread != self._thread or record.levelno < logging.WARNING or not isinstance(record.args, tuple):
            return
        *about, error = record.args or (None,)
        if isinstance(error, type) and issubclass(error, errors.BrokerResponseError):
            error = error()
        if isinstance(error, Exception) and not isinstance(error, errors.NodeNotReadyError):
            broker = self._broker(about)
            self._causes[broker] = describe(error, broker, self._settings)

    def cause_of(self, error: Exception) -> str:
        if self._causes and isinstance(error, _VAGUE):
            return "; ".join(sorted(set(self._causes.values()))[:_MOST_CAUSES])
        return describe(error, "the broker", self._settings)

    def _broker(self, about: list[object]) -> str:
        match about:
            case [str(host), int(port)]:
                return f"{host}:{port}"
            case [int(node)] if found := self._cluster.broker_metadata(node):
                return f"broker {node} (advertised as {found.host}:{found.port})"
        return "the broker"


def describe(error: BaseException, broker: str, settings: KafkaSettings) -> str:
    if isinstance(error, errors.KafkaConnectionError) and isinstance(error.__cause__, ssl.SSLError):
        error = error.__cause__
    match error:
        case errors.SaslAuthenticationFailed():
            return f"{broker} refused the SASL {settings.sasl_mechanism} login; check kafka_username and kafka_password"
        case errors.UnsupportedSaslMechanismError():
            return f"{broker} does not offer SASL {settings.sasl_mechanism}; check kafka_sasl_mechanism"
        case errors.IllegalSaslStateError():
            return f"{broker} does not expect SASL on this port, but kafka_username is set"
        case errors.TopicAuthorizationFailedError() | errors.ClusterAuthorizationFailedError():
            return f"the relay is not authorized for the topic {settings.topic} ({error.message}); check Kafka's ACLs"
        case errors.UnknownTopicOrPartitionError():
            return f"the topic {settings.topic} does not exist"
        case errors.NotEnoughReplicasError() | errors.NotEnoughReplicasAfterAppendError():
            return f"fewer replicas are in sync than the topic's min.insync.replicas ({error.message})"
        case TimeoutError() | errors.RequestTimedOutError():
            return f"{broker} did not answer within {settings.timeout:g} s"
        case errors.BrokerResponseError():
            return f"{broker} answered {error.message}"
        case ssl.SSLCertVerificationError():
            return f"the TLS certificate of {broker} was refused: {error.verify_message.rstrip('.')}"
        case ssl.SSLError():
            return f"TLS with {broker} failed ({error.reason}); {_what_to_check(settings)}"
        case socket.gaierror():
            return f"the name of {broker} does not resolve"
        case errors.KafkaConnectionError() | ConnectionResetError() | BrokenPipeError():
            return f"{broker} closed the connection; if it is up, {_what_to_check(settings)}"
        case OSError():
            return f"cannot connect to {broker}" + (f": {os.strerror(error.errno)}" if error.errno else "")
    return type(error).__name__


def _what_to_check(settings: KafkaSettings) -> str:
    """A broker hangs up without a word on a client that speaks the wrong protocol."""
    wants = ["TLS (kafka_tls)"] if settings.tls is None else ["no TLS", "a client certificate (kafka_cert_file)"]
    if settings.username is None:
        wants.append("SASL (kafka_username)")
    return f"check whether that port wants {' or '.join(wants)}"
