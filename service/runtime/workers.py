"""`--workers`: keeps several nodes accepting on one socket. Each has its own views, like a node on another machine."""

import logging
import multiprocessing
import os
import signal
import socket
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from multiprocessing.process import BaseProcess
from multiprocessing.synchronize import Event

from service.config import Config
from service.runtime import logs
from service.runtime.startup import CannotStart, StoppedServing
from service.runtime.worker_metrics import Crew

RunNode = Callable[[Config, socket.socket, Callable[[], None], Callable[[], None], Crew], None]

_CANNOT_START, _STOPPED_SERVING = 2, 3

log = logging.getLogger(__name__)


def supervise(
    run: RunNode, config: Config, listener: socket.socket, announce: Callable[[], None], tend: Callable[[], None]
) -> None:
    """Replaces a worker that dies. What stops one from serving stops them all, so that raises `StoppedServing`."""
    context = multiprocessing.get_context("spawn")

    def start(number: int) -> tuple[BaseProcess, Event]:
        ready, crew = context.Event(), Crew(number, doors[number], [door.getsockname()[1] for door in doors])
        process = context.Process(target=_work, args=(run, config, listener, crew, ready, os.getpid()))
        process.start()
        return process, ready

    with ExitStack() as cleanup:
        doors = [cleanup.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(config.workers)]
        workers = [start(number) for number in range(config.workers)]
        try:
            for process, ready in workers:
                while not ready.wait(0.1):
                    if not process.is_alive():
                        raise CannotStart("a worker could not start")
            announce()
            while True:
                time.sleep(1)
                tend()
                for number, (process, _) in enumerate(workers):
                    if (status := process.exitcode) == _STOPPED_SERVING:
                        raise StoppedServing("a worker did, and the log lines above say why")
                    if status is not None:
                        workers[number] = start(number)
        finally:
            for number in (signal.SIGTERM, signal.SIGINT):
                signal.signal(number, signal.SIG_IGN)
            listener.close()
            for process, _ in workers:
                process.terminate()
            for process, _ in workers:
                process.join()


def _work(run: RunNode, config: Config, listener: socket.socket, crew: Crew, ready: Event, supervisor: int) -> None:
    def leave_with_supervisor() -> None:
        if os.getppid() != supervisor:
            os.kill(os.getpid(), signal.SIGTERM)

    logs.configure(config.log_level)
    try:
        with suppress(KeyboardInterrupt):
            run(config, listener, ready.set, leave_with_supervisor, crew)
    except CannotStart as error:
        log.critical("cannot start", extra={"cause": str(error)})
        raise SystemExit(_CANNOT_START) from None
    except StoppedServing:
        raise SystemExit(_STOPPED_SERVING) from None
