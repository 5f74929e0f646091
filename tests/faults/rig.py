"""Three server processes, each behind a proxy of its own, on a Postgres that can be crashed or replaced."""

import asyncio
import json
import shutil
import signal
import subprocess
import time
from contextlib import AsyncExitStack, asynccontextmanager, suppress

import psutil

from service.runtime.embedded_postgres import EmbeddedPostgres, binaries
from tests.harness.clocks import WITH_A_CLOCK, NodeClock, PostgresClock
from tests.harness.cluster import running_cluster, scratch_folder, sql
from tests.harness.processes import KEYS, Server
from tests.harness.proxy import running_proxy
from tests.hooks.webhooks.receiver import running_receiver

LOCK = b"pg_advisory_xact_lock"
COMMIT = b"COMMIT\0"

# The writer must override synchronous_commit, or a crash loses what it has acknowledged.
_DURABLE = {"fsync": "on", "synchronous_commit": "off", "shared_buffers": "64MB"}
_STARTS = 30


def lock_holders(url):
    """The transactions that hold an advisory lock in this database."""
    return sql(
        url,
        "SELECT pid, virtualtransaction FROM pg_locks WHERE locktype = 'advisory' AND granted"
        " AND mode = 'ExclusiveLock' AND database = (SELECT oid FROM pg_database WHERE datname = current_database())",
    )


def _until(url, query, *arguments):
    deadline = time.monotonic() + 60
    while not sql(url, f"SELECT 1 FROM ({query}) AS found", *arguments):
        assert time.monotonic() < deadline, query
        time.sleep(0.05)


class Node:
    def __init__(self, number, proxy, clock, launch):
        self.number, self.proxy, self.clock = number, proxy, clock
        self.url = None
        """None while it is down, so that nothing is sent to a port that it has given up."""
        self.servers = []
        self._launch = launch

    async def start(self):
        """As a supervisor would: a node that finds no database exits, and is started again."""
        for _ in range(_STARTS):
            self.servers.append(server := self._launch(self))
            try:
                self.url = (await server.ready()).url
                return
            except AssertionError:
                if "the database cannot be reached" not in server.output and "a standby" not in server.output:
                    raise
        raise AssertionError(f"node {self.number} does not start:\n{server.output}")

    def signal(self, number):
        if number == signal.SIGKILL:
            self.url = None
        self.servers[-1].process.send_signal(number)

    def errors(self):
        lines = [line for server in self.servers for line in server.output.splitlines() if line.startswith("{")]
        found = [line for line in lines if json.loads(line)["level"].lower() in ("error", "critical")]
        if self.servers[-1].process.poll() is not None:
            found.append(f"node {self.number} exited")
        return found

    async def close(self):
        for server in self.servers:
            await server.stop(signal.SIGKILL)


class Rig:
    def __init__(self, postgres, nodes, receiver, broker, topic):
        self.postgres, self.nodes, self.receiver, self.broker, self.topic = postgres, nodes, receiver, broker, topic
        self.database_url = postgres.url()
        self.clock = PostgresClock(self.database_url)
        self.standbys = []

    def start_standby(self):
        """Returns once it has all that was committed, and every further commit waits for it."""
        folder = self.postgres.folder.with_name(f"standby-{len(self.standbys)}")
        copy = [binaries() / "pg_basebackup", "--write-recovery-conf", "--checkpoint=fast", "--no-sync"]
        subprocess.run([*copy, "--dbname", self.database_url, "--pgdata", folder], check=True, capture_output=True)
        (folder / ".s.PGSQL.5432.lock").unlink()
        self.standbys.append(standby := EmbeddedPostgres(folder, _DURABLE))
        standby.start()
        sql(self.database_url, "ALTER SYSTEM SET synchronous_standby_names = '*'")
        sql(self.database_url, "SELECT pg_reload_conf()")
        _until(self.database_url, "SELECT FROM pg_stat_replication WHERE sync_state = 'sync'")
        # The checkpointer tells the backends of the setting, and a checkpoint shows that it has read it.
        sql(self.database_url, "CHECKPOINT")
        [(written,)] = sql(self.database_url, "SELECT pg_current_wal_flush_lsn()")
        _until(self.database_url, "SELECT FROM pg_stat_replication WHERE flush_lsn >= %s", written)
        return standby

    def turn_to(self, standby):
        """The primary is dead, and its disk is lost."""
        shutil.rmtree(self.postgres.folder)
        self.postgres, self.database_url = standby, standby.url()
        self.clock.url = self.database_url
        for node in self.nodes:
            node.proxy.socket = standby.folder / node.proxy.socket.name

    def crash_postgres(self, how):
        """SIGKILL goes to every one of its processes, so that none can write out anything more."""
        if how == signal.SIGKILL:
            postmaster = psutil.Process(int((self.postgres.folder / "postmaster.pid").read_text().split()[0]))
            postmaster.suspend()
            for child in postmaster.children():
                with suppress(psutil.NoSuchProcess):
                    child.kill()
        self.postgres.stop(how)

    def collisions(self):
        log = "".join(file.read_text(errors="replace") for file in self.postgres.folder.parent.glob("*.log"))
        return log.count('duplicate key value violates unique constraint "grantlog_events')


@asynccontextmanager
async def running_rig(broker, topic, command=WITH_A_CLOCK):
    async with AsyncExitStack() as stack:
        cluster = stack.enter_context(running_cluster(_DURABLE))
        folder = stack.enter_context(scratch_folder())
        receiver = await stack.enter_async_context(running_receiver())
        config = folder / "grantlog.yaml"
        settings = {"kafka": broker.address, "kafka_topic": topic, "allow_hook_network": ["127.0.0.1/32"]}
        config.write_text(json.dumps(settings))

        def launch(node):
            url, env = node.proxy.url(cluster.postgres.url()), KEYS | node.clock.environment
            return Server(folder, "--config", config, "--database-url", url, command=command, env=env)

        proxies = [await stack.enter_async_context(running_proxy(cluster)) for _ in range(3)]
        nodes = [Node(n, proxy, NodeClock(folder / f"clock-{n}"), launch) for n, proxy in enumerate(proxies)]
        rig = Rig(cluster.postgres, nodes, receiver, broker, topic)
        stack.callback(lambda: [standby.stop() for standby in rig.standbys])
        for node in nodes:
            stack.push_async_callback(node.close)
        await asyncio.gather(*(node.start() for node in nodes))
        yield rig
