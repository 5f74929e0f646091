"""`grantlog` in a process of its own, forked from one that has loaded it. Loading is most of what a run costs."""

import atexit
import gc
import importlib
import json
import os
import select
import signal
import socket
import struct
import subprocess
import sys
import threading
from contextlib import ExitStack, suppress

# None of Grantlog's own modules but those that the command would load anyway, or else a missing import could pass.
_FOR_SERVERS = ("service.cli.commands", "service.runtime.server")
_FOR_CLIENTS = (
    "service.cli.commands",
    "rich.console",
    "rich.table",
    "aiohttp",
    "asyncpg",
    "eventsourcing.domain",
    "yaml",
)
_NUMBER = struct.Struct("i")


class WarmProcesses:
    """Each starts when first needed, with this environment."""

    def __init__(self, env):
        self._env = env
        self._doors = {}
        self._held = ExitStack()
        self._lock = threading.Lock()

    def can_run_with(self, env):
        """Whether it differs only in variables that nothing reads while loading."""
        differing = {name for name, _ in env.items() ^ self._env.items()}
        return all(name.startswith(("GRANTLOG_", "PG", "PYTEST_")) for name in differing)

    def start(self, arguments, cwd, env, stdin, stdout, stderr):
        """The last three are open files."""
        modules = _FOR_SERVERS if arguments[:1] == ["serve"] else _FOR_CLIENTS
        line, far_end = socket.socketpair()
        with self._lock, far_end:
            if modules not in self._doors:
                self._doors[modules] = self._warm_up(modules)
            socket.send_fds(self._doors[modules], [b"."], [it.fileno() for it in (far_end, stdin, stdout, stderr)])
        line.sendall(json.dumps([arguments, os.path.abspath(cwd or "."), env]).encode())
        line.shutdown(socket.SHUT_WR)
        return Forked(arguments, line)

    def close(self):
        self._held.close()

    def _warm_up(self, modules):
        door, far_end = socket.socketpair()
        with far_end:
            command = [sys.executable, "-P", "-m", __name__, *modules]
            process = subprocess.Popen(command, env=self._env, stdin=far_end, stdout=subprocess.DEVNULL)
        self._held.enter_context(process)
        return self._held.enter_context(door)


class Forked:
    """As much of `subprocess.Popen` as tests use."""

    def __init__(self, arguments, line):
        self.args, self.returncode = arguments, None
        self._line = line
        self._lock = threading.Lock()
        self.pid = self._next_number()

    def poll(self):
        with suppress(subprocess.TimeoutExpired):
            return self.wait(0)

    def wait(self, timeout=None):
        if self.returncode is None:
            waiting = select.poll()
            waiting.register(self._line, select.POLLIN)
            if not waiting.poll(None if timeout is None else timeout * 1000):
                raise subprocess.TimeoutExpired(self.args, timeout)
            with self._lock:
                if self.returncode is None:
                    self.returncode = self._next_number()
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def __del__(self):
        self._line.close()

    def _next_number(self):
        data = self._line.recv(_NUMBER.size, socket.MSG_WAITALL)
        assert data, "the warm process has ended; its error is in the output of the first test that needed it"
        return _NUMBER.unpack(data)[0]


def _fork_on_request():
    """Tells each requester its child's ID, and later the exit status. Returns only in a child."""
    door, lines = socket.socket(fileno=os.dup(0)), {}

    def tell(line, number):
        with suppress(OSError):
            line.sendall(_NUMBER.pack(number))

    def reap():
        while lines and (ended := os.waitpid(-1, os.WNOHANG))[0]:
            with lines.pop(ended[0]) as line:
                tell(line, os.waitstatus_to_exitcode(ended[1]))

    woken, wake = socket.socketpair()
    wake.setblocking(False)
    signal.set_wakeup_fd(wake.fileno())
    signal.signal(signal.SIGCHLD, lambda *_: None)
    while True:
        if woken in select.select([door, woken], [], [])[0]:
            woken.recv(4096)
            reap()
            continue
        if not (files := socket.recv_fds(door, 1, 4)[1]):
            os._exit(0)
        line = socket.socket(fileno=files.pop(0))
        if not (pid := os.fork()):
            signal.set_wakeup_fd(-1)
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            for other in (door, woken, wake, *lines.values()):
                other.close()
            return line, files
        lines[pid] = line
        tell(line, pid)
        for file in files:
            os.close(file)


def _take_over(line, files):
    with line, line.makefile("rb") as request:
        arguments, cwd, env = json.load(request)
    sys.argv = ["grantlog", *arguments]
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    for number, file in enumerate(files):
        os.dup2(file, number)
        os.close(file)
    sys.stdin = open(0, closefd=False)  # noqa: SIM115
    sys.stdin.buffer.raw.name = "<stdin>"


def _run_and_leave():
    """As Python ends, but without taking every module apart, which would copy most of the warm process's memory."""
    from service.cli import main

    try:
        main()
    except SystemExit as leaving:
        if not isinstance(leaving.code, int):
            raise
        threading._shutdown()
        atexit._run_exitfuncs()
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(leaving.code)


if __name__ == "__main__":
    gc.disable()
    for module in sys.argv[1:]:
        importlib.import_module(module)
    gc.freeze()
    _take_over(*_fork_on_request())
    _run_and_leave()
