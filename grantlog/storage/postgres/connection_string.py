"""Reads a connection string as libpq does: a URL or `keyword=value` pairs, then a service, then PG* variables.

No message quotes the string. With one character unescaped, any part of it may be the password.
"""

import difflib
import getpass
import os
import re
from pathlib import Path
from urllib.parse import unquote, unquote_plus

from grantlog.storage.postgres.failures import BadSetting

KEYWORDS = {
    "application_name": "PGAPPNAME",
    "channel_binding": "PGCHANNELBINDING",
    "client_encoding": None,
    "connect_timeout": "PGCONNECT_TIMEOUT",
    "dbname": "PGDATABASE",
    "fallback_application_name": None,
    "gssdelegation": "PGGSSDELEGATION",
    "gssencmode": "PGGSSENCMODE",
    "gsslib": "PGGSSLIB",
    "host": "PGHOST",
    "hostaddr": "PGHOSTADDR",
    "keepalives": None,
    "keepalives_count": None,
    "keepalives_idle": None,
    "keepalives_interval": None,
    "krbsrvname": "PGKRBSRVNAME",
    "load_balance_hosts": "PGLOADBALANCEHOSTS",
    "max_protocol_version": "PGMAXPROTOCOLVERSION",
    "min_protocol_version": "PGMINPROTOCOLVERSION",
    "oauth_client_id": None,
    "oauth_client_secret": None,
    "oauth_issuer": None,
    "oauth_scope": None,
    "options": "PGOPTIONS",
    "passfile": "PGPASSFILE",
    "password": "PGPASSWORD",
    "port": "PGPORT",
    "replication": None,
    "require_auth": "PGREQUIREAUTH",
    "requirepeer": "PGREQUIREPEER",
    "requiressl": None,
    "scram_client_key": None,
    "scram_server_key": None,
    "service": "PGSERVICE",
    "ssl_max_protocol_version": "PGSSLMAXPROTOCOLVERSION",
    "ssl_min_protocol_version": "PGSSLMINPROTOCOLVERSION",
    "sslcert": "PGSSLCERT",
    "sslcertmode": "PGSSLCERTMODE",
    "sslcompression": None,
    "sslcrl": "PGSSLCRL",
    "sslcrldir": "PGSSLCRLDIR",
    "sslkey": "PGSSLKEY",
    "sslkeylogfile": "SSLKEYLOGFILE",
    "sslmode": "PGSSLMODE",
    "sslnegotiation": "PGSSLNEGOTIATION",
    "sslpassword": None,
    "sslrootcert": "PGSSLROOTCERT",
    "sslsni": "PGSSLSNI",
    "target_session_attrs": "PGTARGETSESSIONATTRS",
    "tcp_user_timeout": None,
    "user": "PGUSER",
}
"""libpq's keywords, each with the variable that fills it in."""

_MAYBE_PLAIN = ("disable", "allow", "prefer")
_NEVER_EMPTY = (
    "channel_binding",
    "gssencmode",
    "load_balance_hosts",
    "sslcertmode",
    "sslmode",
    "sslnegotiation",
    "target_session_attrs",
)
_MALFORMED = (
    "database_url must look like postgresql://USER:PASSWORD@HOST:PORT/NAME, with any @ / ? or % in a part"
    " percent-encoded, or like host=HOST dbname=NAME user=USER"
)
_URL = re.compile(
    r"""postgres(?:ql)?://
        (?: (?![^@/]*\?\w+=) (?P<user>[^:@/]*) (?::(?P<password>[^@/]*))? @ )?
        (?P<hosts>[^/?@]*) (?:/(?P<dbname>[^?]*))? (?:\?(?P<query>.*))?""",
    re.VERBOSE | re.IGNORECASE,
)
_URL_HOST = re.compile(r"(?:\[(?P<bracketed>[^]]+)\]|(?P<plain>[^:\[\]]*))(?::(?P<port>[0-9]*))?")
_PAIR = re.compile(r"(\w+)\s*=\s*(?:'((?:[^'\\]|\\.)*)'|(?!')((?:[^\s\\]|\\.)*))\s*", re.DOTALL)


def parse(text: str) -> dict[str, str]:
    """The keywords that have a value, `user` and `dbname` always among them. Raises `BadSetting`.

    A URL's parameter that is no keyword is kept too, as a setting for the server.
    """
    text = text.strip()
    given = _from_url(text) if re.match(r"[\w+]+:", text) else _from_pairs(text)
    if any("\0" in key + value for key, value in given.items()):
        raise BadSetting(_MALFORMED)
    found = {key: os.environ[name] for key, name in KEYWORDS.items() if name and os.environ.get(name)}
    if service := given.get("service", found.get("service")):
        found = _overlaid(found, {key: value for key, value in _from_service(service).items() if not given.get(key)})
    found = _overlaid(found, given)
    # It asks for TLS, and says nothing against a stricter sslmode.
    if found.pop("requiressl", "").startswith("1") and found.get("sslmode", "prefer").lower() in _MAYBE_PLAIN:
        found["sslmode"] = "require"
    if os.environ.get("PGREQUIRESSL", "").startswith("1"):
        found.setdefault("sslmode", "require")
    if "user" not in found:
        try:
            found["user"] = getpass.getuser()
        except (KeyError, OSError):
            raise BadSetting("database_url must name a user, since this process's own has no name") from None
    found.setdefault("dbname", found["user"])
    return found


def home_file(name: str) -> Path:
    """It may not exist, as the home folder may not."""
    return Path(os.path.expanduser("~"), name)


def _overlaid(below: dict[str, str], above: dict[str, str]) -> dict[str, str]:
    """An empty value brings back the default, but must not take a protection away unnoticed."""
    for key, value in above.items():
        if not value and (key in _NEVER_EMPTY or (key in below and key.startswith(("ssl", "require")))):
            raise BadSetting(f"{key} is empty; give it a value or leave it out")
    return {key: value for key, value in (below | above).items() if value}


def _from_url(text: str) -> dict[str, str]:
    url = _URL.fullmatch(text)
    if url is None:
        raise BadSetting(_MALFORMED)
    hosts, ports = [], []
    for each in url["hosts"].split(","):
        if (host := _URL_HOST.fullmatch(each)) is None:
            raise BadSetting(_MALFORMED)
        hosts.append(unquote(host["bracketed"] or host["plain"]))
        ports.append(host["port"] or "")
    found = {key: unquote(url[key]) for key in ("user", "password", "dbname") if url[key]}
    found |= {key: ",".join(values) for key, values in (("host", hosts), ("port", ports)) if any(values)}
    for pair in filter(None, (url["query"] or "").split("&")):
        key, equals, value = pair.partition("=")
        if not equals:
            raise BadSetting(_MALFORMED)
        key = unquote(key)
        # To libpq a plus is a plus. In settings for the server, URLs made for other drivers mean a space by it.
        value = unquote(value) if key in KEYWORDS and key != "options" else unquote_plus(value)
        key, value = _modern(key, value)
        if key not in KEYWORDS and (key.lower().startswith(("ssl", "gss")) or key.lower() in KEYWORDS):
            raise _unknown(key, "a parameter of database_url")
        found[key] = value
    return found


def _from_pairs(text: str) -> dict[str, str]:
    found: dict[str, str] = {}
    at = 0
    while at < len(text) or not found:
        if (pair := _PAIR.match(text, at)) is None:
            raise BadSetting(_MALFORMED)
        key, value = _modern(pair[1], re.sub(r"(?s)\\(.)", r"\1", pair[2] or pair[3] or ""))
        if key not in KEYWORDS:
            raise _unknown(key, f"the keyword at character {at + 1} of database_url")
        found[key], at = value, pair.end()
    return found


def _from_service(name: str) -> dict[str, str]:
    files = [Path(os.environ.get("PGSERVICEFILE") or home_file(".pg_service.conf"))]
    files.append(Path(os.environ.get("PGSYSCONFDIR") or "/etc/postgresql-common", "pg_service.conf"))
    for file in files:
        try:
            lines = [line.strip() for line in file.read_text("utf-8-sig", "replace").splitlines()]
        except FileNotFoundError:
            continue
        except OSError as error:
            raise BadSetting(f"cannot read the service file {file}: {error.strerror}") from None
        if f"[{name}]" not in lines:
            continue
        found: dict[str, str] = {}
        start = lines.index(f"[{name}]") + 1
        for number, line in enumerate(lines[start:], start + 1):
            if line.startswith("["):
                break
            if line and not line.startswith("#"):
                key, _, value = line.partition("=")
                key, value = _modern(key.strip(), value.strip())
                if key not in KEYWORDS or key == "service":
                    raise _unknown(key, f"the keyword in line {number} of {file}")
                found.setdefault(key, value)
        return found
    raise BadSetting(f"the service that database_url or PGSERVICE names is in neither {files[0]} nor {files[1]}")


def _modern(key: str, value: str) -> tuple[str, str]:
    """Older spellings, and other drivers'."""
    if (key, value) == ("ssl", "true"):
        return "requiressl", "1"
    return "dbname" if key == "database" else key, value


def _unknown(key: str, where: str) -> BadSetting:
    near = difflib.get_close_matches(key.lower(), KEYWORDS, 1)
    return BadSetting(f"{where} is unknown" + (f"; the nearest is {near[0]}" if near else ""))
