"""Apache Kafka in KRaft mode on loopback. Maven fetches it into .cache/ on first use."""

import hashlib
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from tests.harness.certificates import self_signed
from tests.harness.processes import ROOT

POM = Path(__file__).with_name("kafka-pom.xml")
COPY_JARS = "org.apache.maven.plugins:maven-dependency-plugin:3.11.0:copy-dependencies"
USERNAME, PASSWORD = "relay", "relay-test-password"


def _run(*command):
    assert shutil.which(command[0]), f"the Kafka tests need Java 17 or later and Maven; {command[0]} is not on PATH"
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr


def jars():
    folder = ROOT / ".cache" / f"kafka-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}"
    if not folder.exists():
        folder.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as partial:
            _run("mvn", "--quiet", "--batch-mode", "--file", POM, COPY_JARS, f"-DoutputDirectory={partial}/jars")
            Path(partial, "jars").rename(folder)
    return folder


def _free_addresses(count):
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [f"127.0.0.1:{each.getsockname()[1]}" for each in sockets]


class Broker:
    """`secure_address` needs TLS with `certificate` on both sides, and SASL. Topics are not made by writing to them."""

    def __init__(self, folder):
        self.process = None
        self.address, self.secure_address, controller = _free_addresses(3)
        self.certificate, self.key = self_signed(folder)
        (folder / "keystore.pem").write_text(self.key.read_text() + self.certificate.read_text())
        self._java = "java", "-Xmx512m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-cp", f"{jars()}/*"
        self._settings, self._output = folder / "server.properties", folder / "broker.out"
        security = "org.apache.kafka.common.security"
        self._settings.write_text(f"""
            process.roles=broker,controller
            node.id=1
            controller.quorum.voters=1@{controller}
            controller.listener.names=CONTROLLER
            listeners=PLAINTEXT://{self.address},SECURE://{self.secure_address},CONTROLLER://{controller}
            advertised.listeners=PLAINTEXT://{self.address},SECURE://{self.secure_address}
            listener.security.protocol.map=PLAINTEXT:PLAINTEXT,SECURE:SASL_SSL,CONTROLLER:PLAINTEXT
            log.dirs={folder}/data
            auto.create.topics.enable=false
            authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer
            allow.everyone.if.no.acl.found=true
            super.users=User:ANONYMOUS
            offsets.topic.replication.factor=1
            offsets.topic.num.partitions=1
            group.initial.rebalance.delay.ms=0
            ssl.keystore.type=PEM
            ssl.keystore.location={folder}/keystore.pem
            ssl.truststore.type=PEM
            ssl.truststore.location={self.certificate}
            listener.name.secure.ssl.client.auth=required
            sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-512
            listener.name.secure.plain.sasl.jaas.config={security}.plain.PlainLoginModule required \
                user_{USERNAME}="{PASSWORD}";
            listener.name.secure.scram-sha-512.sasl.jaas.config={security}.scram.ScramLoginModule required;
        """)
        scram = "--add-scram", f"SCRAM-SHA-512=[name={USERNAME},password={PASSWORD}]"
        _run(
            *self._java,
            "kafka.tools.StorageTool",
            "format",
            "-t",
            "Z3JhbnRsb2ctdGVzdHMtMQ",
            "-c",
            self._settings,
            *scram,
        )

    def start(self):
        with self._output.open("w") as output:
            self.process = subprocess.Popen([*self._java, "kafka.Kafka", self._settings], stdout=output, stderr=output)
        deadline = time.monotonic() + 150
        while True:
            assert self.process.poll() is None and time.monotonic() < deadline, self._output.read_text()
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", int(self.address.partition(":")[2]))) == 0:
                    return
            time.sleep(0.2)

    def kill(self):
        if self.process is not None:
            self.process.kill()
            self.process.wait()
