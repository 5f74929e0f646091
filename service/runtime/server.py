"""`grantlog serve`: the process, its socket and the embedded database."""

import asyncio
import logging
import signal
import socket
import ssl
from collections.abc import Callable
from contextlib import ExitStack, suppress

import uvloop
from aiohttp import web
from msgspec.structs import asdict, replace

from grantlog.domain.refusals import Unavailable
from grantlog.storage.database import UnusableDatabase
from grantlog.storage.postgres.failures import explain
from service import wiring
from service.config import Config
from service.runtime import application, gc_tuning, logs, workers
from service.runtime.data_folder import DataFolder
from service.runtime.embedded_postgres import EmbeddedPostgres, binaries, forget_pg_variables
from service.runtime.keys import with_keys
from service.runtime.spellings import placeholders
from service.runtime.startup import CannotStart, StoppedServing
from service.runtime.worker_metrics import Crew

_DRAIN_SECONDS = 20

log = logging.getLogger(__name__)


def serve(config: Config) -> None:
    """Run until SIGTERM or SIGINT, then finish the requests under way. Raises `CannotStart` or `StoppedServing`."""
    logs.configure(config.log_level)
    wiring.validate(config)
    for setting in placeholders(asdict(config)):
        log.warning("a setting looks like a variable, and is taken as it is written", extra={"setting": setting})
    _tls(config)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    folder = DataFolder(config.data_dir)
    with ExitStack() as cleanup, suppress(KeyboardInterrupt):
        listener = cleanup.enter_context(_bind(*config.address))
        postgres = None
        try:
            if config.database_url is None:
                binaries()
                forget_pg_variables()
                folder.expect_database()
                folder.create()
                postgres = EmbeddedPostgres(folder.postgres)
                cleanup.callback(postgres.stop)
                postgres.start()
                config = replace(config, database_url=postgres.url())
            ready = cleanup.enter_context(with_keys(config, folder))
        except OSError as error:
            raise CannotStart(f"cannot use the data folder {folder.path}: {error.strerror}") from None

        def announce() -> None:
            url = _url(listener, tls=config.tls_cert is not None)
            with suppress(OSError):
                folder.write_url(url)
            log.info("ready", extra={"url": url})
            where = "set by GRANTLOG_ADMIN_KEY or admin_key" if config.admin_key else f"in {folder.admin_key_file}"
            lines = f"Grantlog is listening on {url}", f"The admin key is {where}", f"The console is at {url}/console"
            print("\n".join(lines), flush=True)

        def tend() -> None:
            if postgres is not None:
                postgres.revive()

        if config.workers == 1:
            _run(ready, listener, announce, tend)
        else:
            workers.supervise(_run, ready, listener, announce, tend)


def _bind(host: str, port: int) -> socket.socket:
    """Bound but not yet listening, so that a port in use is reported at once and clients are not kept waiting."""
    try:
        family, _, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        listener = socket.socket(family)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
    except OSError as error:
        raise CannotStart(f"cannot listen on {host}:{port}: {error.strerror}; choose another with --listen") from None
    return listener


def _url(listener: socket.socket, tls: bool) -> str:
    host, port = listener.getsockname()[:2]
    return f"http{'s' * tls}://{f'[{host}]' if ':' in host else host}:{port}"


def _tls(config: Config) -> ssl.SSLContext | None:
    if config.tls_cert is None:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(config.tls_cert, config.tls_key, password="")
    except OSError as error:
        raise CannotStart(f"tls_cert and tls_key must be a PEM certificate and its unlocked key: {error}") from None
    return context


def _run(
    config: Config,
    listener: socket.socket,
    announce: Callable[[], None],
    tend: Callable[[], None],
    crew: Crew | None = None,
) -> None:
    uvloop.run(_run_node(config, listener, announce, tend, crew))


async def _run_node(
    config: Config, listener: socket.socket, announce: Callable[[], None], tend: Callable[[], None], crew: Crew | None
) -> None:
    try:
        with gc_tuning.loading():
            node = wiring.build_node(config)
            runner = await application.started(node, _DRAIN_SECONDS)
    except UnusableDatabase as error:
        raise CannotStart(str(error)) from None
    except Unavailable as error:
        raise CannotStart(explain(error.__cause__) if error.__cause__ else str(error)) from None
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    try:
        if crew is not None:
            node.metrics.crew = crew
            await crew.open(node.metrics.registry)
        await web.SockSite(runner, listener, backlog=2048, ssl_context=_tls(config)).start()
        announce()
        while not stop.is_set():
            with suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), 1)
            if node.views.broken:
                raise StoppedServing(node.views.broken)
            await asyncio.to_thread(tend)
        log.info("draining")
    finally:
        await runner.cleanup()
