"""What a connection string asks for, checked. Whatever cannot be honoured is refused by name."""

import logging
import re
import socket
import stat
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path
from typing import NamedTuple

from grantlog.storage.postgres.connection_string import KEYWORDS, home_file, parse
from grantlog.storage.postgres.failures import BadSetting

LOGIN_METHODS = frozenset({"password", "md5", "gss", "sspi", "scram-sha-256", "oauth", "none"})

_TLS_VERSIONS = ("TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3")
_CHOICES = {
    "channel_binding": ("disable", "prefer", "require"),
    "gssdelegation": ("0", "1"),
    "gssencmode": ("disable", "prefer", "require"),
    "gsslib": ("gssapi", "sspi"),
    "load_balance_hosts": ("disable", "random"),
    "max_protocol_version": ("3.0", "3.2", "latest"),
    "min_protocol_version": ("3.0", "3.2", "latest"),
    "ssl_max_protocol_version": _TLS_VERSIONS,
    "ssl_min_protocol_version": _TLS_VERSIONS,
    "sslcertmode": ("disable", "allow", "require"),
    "sslmode": ("disable", "allow", "prefer", "require", "verify-ca", "verify-full"),
    "sslnegotiation": ("postgres", "direct"),
    "sslsni": ("0", "1"),
    "target_session_attrs": ("any", "read-write", "read-only", "primary", "standby", "prefer-standby"),
}
_NUMBERS = (
    "connect_timeout",
    "keepalives",
    "keepalives_count",
    "keepalives_idle",
    "keepalives_interval",
    "tcp_user_timeout",
)
_NOT_HONOURED = {
    "gssencmode=require": "Grantlog has no GSSAPI encryption; use sslmode=verify-full",
    "gssdelegation=1": "Grantlog does not delegate credentials",
    "min_protocol_version=3.2": "Grantlog speaks protocol 3.0",
    "min_protocol_version=latest": "Grantlog speaks protocol 3.0",
    "sslcertmode=require": "Grantlog cannot tell whether the server asked for a certificate",
    "target_session_attrs=standby": "Grantlog never reads from a standby",
    **dict.fromkeys((key for key in KEYWORDS if key.startswith("oauth_")), "Grantlog has no OAuth login"),
    **dict.fromkeys(("scram_client_key", "scram_server_key"), "give the password instead"),
}
_DEFAULT_HOSTS = ("/run/postgresql", "/var/run/postgresql", "/tmp", "/private/tmp", "localhost")

log = logging.getLogger(__name__)


class Host(NamedTuple):
    name: str
    """For the certificate and the password file. One that begins with `/` or `@` is the folder of a socket."""
    address: str
    port: int

    @property
    def is_local(self) -> bool:
        return self.address.startswith(("/", "@"))


class Settings:
    def __init__(self, connection_string: str) -> None:
        """Raises `BadSetting`."""
        self._values = parse(connection_string)
        self.get = self._values.get
        self.user, self.database = self._values["user"], self._values["dbname"]
        self._check_values()
        self.sslmode = self.get("sslmode", "verify-full" if self.get("sslrootcert") == "system" else "prefer")
        self.hosts = self._hosts()
        self.login_methods = self._login_methods()
        self._check_combinations()

    def number(self, keyword: str, default: int = 0) -> int:
        return max(0, int(self.get(keyword, default)))

    def for_server(self) -> dict[str, str]:
        return {key: value for key, value in self._values.items() if key == "options" or key not in KEYWORDS}

    def password(self, host: Host) -> str:
        """Empty if there is none."""
        if password := self.get("password"):
            return password
        file = Path(self.get("passfile") or home_file(".pgpass"))
        names = {host.name, "localhost"} if host.is_local else {host.name}
        wanted = names, {str(host.port)}, {self.database}, {self.user}
        with suppress(OSError):
            if file.stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO):
                log.warning("the password file is not read, since others may read it too", extra={"file": str(file)})
                return ""
            for line in file.read_text("utf-8-sig", "replace").splitlines():
                if entry := re.fullmatch(r"(?!#)" + r"((?:[^:\\]|\\.)*):" * 4 + "(.*)", line.strip()):
                    *fields, password = (re.sub(r"\\([\\:])", r"\1", field) for field in entry.groups())
                    if all(field == "*" or field in values for field, values in zip(fields, wanted, strict=True)):
                        return password
        return ""

    def _check_values(self) -> None:
        for key, value in self._values.items():
            if key in _CHOICES:
                spelt = {choice.lower(): choice for choice in _CHOICES[key]}
                spelt |= {re.sub(r"[-.]", "_", lower): choice for lower, choice in spelt.items()}
                if value.lower() not in spelt:
                    raise BadSetting(f"{key} must be one of {', '.join(_CHOICES[key])}")
                value = self._values[key] = spelt[value.lower()]
            if key in _NUMBERS and not re.fullmatch(r"\s*[-+]?[0-9]{1,9}\s*", value):
                raise BadSetting(f"{key} must be a whole number")
            for name in (key, f"{key}={value}"):
                if name in _NOT_HONOURED:
                    raise BadSetting(f"{name} cannot be honoured: {_NOT_HONOURED[name]}")

    def _check_combinations(self) -> None:
        if self.get("sslrootcert") == "system" and self.sslmode != "verify-full":
            raise BadSetting("sslrootcert=system needs sslmode=verify-full, since anyone can get such a certificate")
        if self.get("sslnegotiation") == "direct" and self.sslmode in ("disable", "allow", "prefer"):
            raise BadSetting("sslnegotiation=direct needs sslmode=require, verify-ca or verify-full")
        if self.get("sslsni") == "0" and self.sslmode == "verify-full":
            raise BadSetting("sslsni=0 cannot be honoured with sslmode=verify-full: Python sends the name it checks")
        if self.get("ssl_min_protocol_version", "TLSv1.2") > self.get("ssl_max_protocol_version", "TLSv1.3"):
            raise BadSetting("ssl_max_protocol_version is below ssl_min_protocol_version, whose default is TLSv1.2")
        if self.get("requirepeer") and not hasattr(socket, "SO_PEERCRED"):
            raise BadSetting("requirepeer cannot be honoured on this system")
        if self.get("replication", "0").lower() not in ("0", "false", "off", "no"):
            raise BadSetting("replication cannot be honoured: Grantlog needs an ordinary session")

    def _hosts(self) -> list[Host]:
        names, addresses, ports = (self.get(key, "").split(",") for key in ("host", "hostaddr", "port"))
        if names == [""]:
            names = list(_DEFAULT_HOSTS) if addresses == [""] else addresses
        addresses = [""] * len(names) if addresses == [""] else addresses
        ports = ports * len(names) if len(ports) == 1 else ports
        if not len(names) == len(addresses) == len(ports):
            raise BadSetting("host, hostaddr and port must list equally many values, or port only one")
        return [_host(*map(str.strip, each)) for each in zip(names, addresses, ports, strict=True)]

    def _login_methods(self) -> frozenset[str]:
        if (listed := self.get("require_auth")) is None:
            return LOGIN_METHODS
        methods = frozenset(listed.split(","))
        if methods <= LOGIN_METHODS:
            return methods
        if methods <= {f"!{method}" for method in LOGIN_METHODS}:
            return LOGIN_METHODS - {method[1:] for method in methods}
        raise BadSetting(f"require_auth must list some of {', '.join(sorted(LOGIN_METHODS))}; all or none with a !")


def _host(name: str, address: str, port: str) -> Host:
    if with_port := re.fullmatch(r"\[(.+)\](?::([0-9]+))?", name) or re.fullmatch(r"([^/@:]+):([0-9]+)", name):
        name, port = with_port[1], with_port[2] or port
    if port and not (re.fullmatch(r"[0-9]{1,5}", port) and 0 < int(port) < 65_536):
        raise BadSetting("the port in database_url or PGPORT must be a number from 1 to 65535")
    if address:
        try:
            ip_address(address)
        except ValueError:
            raise BadSetting("hostaddr must be a numeric address") from None
    name = name or address or _DEFAULT_HOSTS[0]
    return Host(name, address or name, int(port or 5432))
