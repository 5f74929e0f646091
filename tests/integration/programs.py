"""Private instances of Debian's RabbitMQ, nginx and Caddy, configured by the files in docker/."""

import os
import shutil
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

DOCKER = Path(__file__).parents[2] / "docker"


def free_ports(count):
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]


def program(name, *folders):
    found = shutil.which(name, path=os.pathsep.join([*folders, os.environ["PATH"], "/usr/sbin"]))
    assert found, f"{name} is not installed; .ci/run names its Debian package"
    return found


def configured(name, replacements, folder=DOCKER):
    """A file of docker/ with its addresses and keys replaced. Each must occur, or a test could use a default port."""
    text = (folder / name).read_text()
    for old, new in replacements.items():
        assert old in text, f"{old} is not in {name}"
        text = text.replace(old, str(new))
    return text


@contextmanager
def running(command, output, ports, env=None):
    """Run a program until the block ends, once it listens on these ports and only on loopback."""
    with output.open("w") as file:
        process = subprocess.Popen(
            command, cwd=output.parent, env=env, stdin=subprocess.DEVNULL, stdout=file, stderr=file
        )
    root = psutil.Process(process.pid)
    try:
        deadline = time.monotonic() + 150
        while not {port for _, port in _listeners(root)} >= set(ports):
            assert process.poll() is None and time.monotonic() < deadline, output.read_text(errors="replace")
            time.sleep(0.2)
        assert {host for host, _ in _listeners(root)} <= {"127.0.0.1", "::1"}
        yield
    finally:
        family = _family(root)
        process.terminate()
        for survivor in psutil.wait_procs(family, timeout=15)[1]:
            with suppress(psutil.NoSuchProcess):
                survivor.kill()
        process.wait()


def _family(root):
    try:
        return [root, *root.children(recursive=True)]
    except psutil.NoSuchProcess:
        return []


def _listeners(root):
    found = []
    for process in _family(root):
        with suppress(psutil.NoSuchProcess):
            found += [each.laddr for each in process.net_connections("tcp") if each.status == psutil.CONN_LISTEN]
    return found


@contextmanager
def running_rabbitmq(folder, grantlog, key, password, mqtt, management, files=DOCKER):
    """`grantlog` is HOST:PORT; `mqtt` and `management` are the ports to listen on."""
    amqp, distribution, epmd = [port for port in free_ports(5) if port not in (mqtt, management)][:3]
    replacements = {
        "= 5672": f"= 127.0.0.1:{amqp}",
        "= 1883": f"= 127.0.0.1:{mqtt}",
        "= 15672": f"= {management}",
        "0.0.0.0": "127.0.0.1",
        "grantlog:8080": grantlog,
        "GRANTLOG_CHECK_KEY": key,
        "RABBITMQ_MANAGEMENT_PASSWORD": password,
    }
    (folder / "rabbitmq.conf").write_text(configured("rabbitmq/rabbitmq.conf", replacements, files))
    for name in ("advanced.config", "enabled_plugins"):
        shutil.copy(files / "rabbitmq" / name, folder)
    (folder / "rabbitmq-env.conf").touch()
    env = {
        "PATH": os.environ["PATH"],
        "HOME": str(folder),
        "LANG": "C.UTF-8",
        "ERL_EPMD_ADDRESS": "127.0.0.1",
        "ERL_EPMD_PORT": str(epmd),
        "RABBITMQ_NODENAME": "grantlog-test@localhost",
        "RABBITMQ_DIST_PORT": str(distribution),
        "RABBITMQ_CONF_ENV_FILE": str(folder / "rabbitmq-env.conf"),
        "RABBITMQ_CONFIG_FILE": str(folder / "rabbitmq.conf"),
        "RABBITMQ_ADVANCED_CONFIG_FILE": str(folder / "advanced.config"),
        "RABBITMQ_ENABLED_PLUGINS_FILE": str(folder / "enabled_plugins"),
        "RABBITMQ_MNESIA_BASE": str(folder / "data"),
        "RABBITMQ_LOG_BASE": str(folder / "log"),
        "RABBITMQ_LOGS": "-",
        "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": "+S 2 +sbwt none +sbwtdcpu none +sbwtdio none -start_epmd false"
        " -kernel inet_dist_use_interface {127,0,0,1}",
    }
    # Debian's wrapper on the PATH switches to the rabbitmq user and to the system's folders.
    server = program("rabbitmq-server", "/usr/lib/rabbitmq/bin")
    with (
        running([program("epmd")], folder / "epmd.out", [epmd], env),
        running([server], folder / "rabbitmq.out", [amqp, mqtt, management, distribution], env),
    ):
        yield


def _gateway_replacements(grantlog, key, upstream, route):
    return {"grantlog:8080": grantlog, "api:8000": upstream, "GRANTLOG_CHECK_KEY": key, "/forward-auth": f"/{route}"}


@contextmanager
def running_nginx(folder, grantlog, key, upstream, route="forward-auth", files=DOCKER, directives=""):
    """Yields its URL. `grantlog` and `upstream` are HOST:PORT, and `directives` are added to the server."""
    [port] = free_ports(1)
    replacements = {"listen 80;": f"listen 127.0.0.1:{port}; {directives}"} | _gateway_replacements(
        grantlog, key, upstream, route
    )
    # Many sites switch this on for another server's sake, and the file must be safe there too.
    site = "underscores_in_headers on;\n" + configured("nginx/grantlog.conf", replacements, files)
    with nginx_serving(folder, site, port):
        yield f"http://127.0.0.1:{port}"


@contextmanager
def running_caddy(folder, grantlog, key, upstream, route="forward-auth", files=DOCKER, directives=""):
    """Like `running_nginx`, but `directives` are added to `forward_auth`."""
    [port] = free_ports(1)
    replacements = {":80 {": f":{port} {{\n\tbind 127.0.0.1"} | _gateway_replacements(grantlog, key, upstream, route)
    replacements["copy_headers"] = f"{directives}\ncopy_headers"
    options = "{\n\tadmin off\n\tauto_https off\n}\n"
    (folder / "Caddyfile").write_text(options + configured("caddy/Caddyfile", replacements, files))
    command = [program("caddy"), "run", "--config", folder / "Caddyfile", "--adapter", "caddyfile"]
    with running(command, folder / "caddy.out", [port], {"HOME": str(folder)}):
        yield f"http://127.0.0.1:{port}"


def nginx_serving(folder, site, port):
    (folder / "grantlog.conf").write_text(site)
    temporary = "".join(f"{kind}_temp_path {kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    (folder / "nginx.conf").write_text(
        "daemon off; master_process off; pid nginx.pid; error_log stderr; events {}"
        f"http {{ access_log off; {temporary} include grantlog.conf; }}"
    )
    return running([program("nginx"), "-p", folder, "-c", folder / "nginx.conf"], folder / "nginx.out", [port])
