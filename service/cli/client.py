"""The CLI's HTTP client, and the options that every client command takes."""

import copy
import functools
import http.client
import json
import os
import re
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any
from urllib.parse import quote, urlencode, urlsplit

import click

from service.cli.options import FILE_NAME, given, json_option
from service.cli.root import Failure
from service.cli.saved_session import SavedSession
from service.runtime.data_folder import DEFAULT_DATA_DIR, DataFolder, read_line

_RETRY_WAITS = (0.2, 1.0, 2.0)
_HINTS = {
    "app_not_found": "APP was read as {app}. `grantlog app list` names the apps, and `grantlog app create` makes one.",
    "resource_not_found": "`grantlog resource create` makes one. A grant needs none.",
}
_FIRST_COMMAND = re.compile(r"^commands\[0\]\.?")


class Refused(Failure):
    """The server's answer was a problem document."""

    def __init__(self, status: int, problem: Mapping[str, Any]) -> None:
        super().__init__(f"{problem.get('detail', 'no detail')} ({problem.get('code', status)})")
        self.status = status
        self.problem = problem

    def as_typed(self, flags: Mapping[str, str], app: str | None) -> str:
        """Its message in the terms of the command line, which has no list of commands. `flags` is by field."""
        message = self.message
        if (field := self.problem.get("field")) and message.startswith(f"{field}: "):
            name = _FIRST_COMMAND.sub("", field)
            message = (f"{flags.get(name, name)}: " if name else "") + message.removeprefix(f"{field}: ")
        hint = app and _HINTS.get(self.problem.get("code", ""))
        return f"{message}\n{hint.format(app=app)}" if hint else message


def app_path(app: str, rest: str = "") -> str:
    return f"/v1/apps/{quote(app, safe='', errors='replace')}{rest and '/'}{rest}"


def key_from_environment() -> str | None:
    return os.environ.get("GRANTLOG_KEY") or os.environ.get("GRANTLOG_ADMIN_KEY")


class Client:
    def __init__(self, url: str | None, data_dir: str, as_json: bool) -> None:
        self.as_json = as_json
        self._given_url = url
        self.folder = DataFolder(data_dir)
        self._is_signed_on = False
        self._added: Mapping[str, Mapping[str, object]] = {}

    @functools.cached_property
    def url(self) -> str:
        file = self.folder.url_file
        url = self._given_url or (read_line(file) if file.exists() else "http://127.0.0.1:8080")
        return (url if "://" in url else f"http://{url}").rstrip("/")

    def showing(self, key: str | None) -> "Client":
        """A client of the same server with these credentials, or with none."""
        other = copy.copy(self)
        other._key = key
        return other

    def adding(self, path: str, **fields: object) -> "Client":
        """A client that puts these fields into each body that it sends to this path."""
        other = copy.copy(self)
        other._added = {**self._added, path: fields}
        return other

    @functools.cached_property
    def _key(self) -> str | None:
        if key := key_from_environment():
            return key.strip()
        # A session that has ended is still shown, or its person would go on as the admin without knowing.
        if (token := SavedSession(self.url).token()) is not None:
            self._is_signed_on = True
            return token
        if urlsplit(self.url).hostname not in ("127.0.0.1", "::1", "localhost") and self._given_url:
            raise Failure(
                "set GRANTLOG_KEY or run `grantlog login`: the local admin key is not sent to another machine"
            )
        try:
            return read_line(self.folder.admin_key_file)
        except OSError as error:
            raise Failure(
                f"cannot read {self.folder.admin_key_file}: {error.strerror}."
                " Run this where `grantlog serve` runs, or set GRANTLOG_DATA_DIR, or GRANTLOG_URL and GRANTLOG_KEY"
            ) from None

    def open(
        self,
        method: str,
        path: str,
        body: object = None,
        query: Mapping[str, object] | None = None,
        headers: Mapping[str, str] | None = None,
        timeout: float | None = 60,
    ) -> http.client.HTTPResponse:
        """A successful reply, unread. A body of bytes is JSON already.

        It follows no redirect, which could carry the key elsewhere.
        """
        encoded = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        if encoded and path in self._added:
            encoded = json.dumps(self._added[path]).encode()[:-1] + b"," + encoded[1:]
        if parameters := given(**query or {}):
            path += "?" + urlencode(parameters, errors="replace")
        credentials = {} if self._key is None else {"Authorization": f"Bearer {self._key}"}
        sent = {**credentials, "Content-Type": "application/json", **(headers or {})}
        try:
            parts = urlsplit(self.url)
            connect = http.client.HTTPSConnection if parts.scheme == "https" else http.client.HTTPConnection
            connection = connect(parts.netloc, timeout=timeout)
            connection.request(method, parts.path + path, encoded, sent)
            response = connection.getresponse()
            if response.status < 300:
                return response
            refusal = response.read()
        except (OSError, http.client.HTTPException) as error:
            raise Unreachable(f"cannot reach {self.url}: {error}. Is `grantlog serve` running?") from None
        except ValueError:
            raise Failure("the server's URL or the key holds characters that HTTP cannot carry") from None
        if response.status in (502, 503, 504) and not refusal.startswith(b"{"):
            raise Unreachable(f"cannot reach {self.url}: a gateway in front of it answered {response.status}")
        problem = self._parse(refusal)
        if response.status == 401 and self._is_signed_on:
            problem["detail"] = f"your session at {self.url} has ended; run `grantlog login`, or `grantlog logout`"
        if problem.get("code") == "method_not_allowed" or problem.get("detail") == "there is no such route":
            problem["detail"] = f"{self.url} has no such route; is it an older server, or is there too much in its URL?"
        raise Refused(response.status, problem)

    def request(
        self,
        method: str,
        path: str,
        body: object = None,
        query: Mapping[str, object] | None = None,
        idempotency_key: str | None = None,
        timeout: float | None = 60,
    ) -> dict[str, Any]:
        """Sends again after a 429 or 503, under one Idempotency-Key, so nothing is applied twice."""
        headers = {} if method == "GET" else {"Idempotency-Key": idempotency_key or uuid.uuid4().hex}
        waits = iter(_RETRY_WAITS)
        while True:
            try:
                with self.open(method, path, body, query, headers, timeout) as response:
                    return self._parse(response.read() or b"{}")
            except Refused as refused:
                if refused.status not in (429, 503) or (wait := next(waits, None)) is None:
                    raise
                time.sleep(wait)
            except (OSError, http.client.HTTPException) as error:
                raise Unreachable(f"the reply from {self.url} was cut off: {error}") from None

    def listing(self, path: str, name: str, query: Mapping[str, object] | None = None) -> Iterator[dict[str, Any]]:
        """Every item of a paged listing."""
        cursor = None
        while True:
            page = self.request("GET", path, query={**(query or {}), "limit": 1000, "cursor": cursor})
            yield from page[name]
            if (cursor := page["next"]) is None:
                return

    def _parse(self, body: bytes) -> dict[str, Any]:
        try:
            if isinstance(value := json.loads(body), dict):
                return value
        except ValueError:
            pass
        raise Failure(f"{self.url} did not answer as Grantlog does")


class Unreachable(Failure):
    """No whole reply came."""


def whole_lines(response: http.client.HTTPResponse) -> Iterator[bytes]:
    """A streamed reply in pieces that each end with a line break. Raises `Unreachable` if it is cut off."""
    rest = b""
    with suppress(OSError, http.client.HTTPException):
        while chunk := response.read1(65_536):
            lines, line_break, rest = (rest + chunk).rpartition(b"\n")
            if line_break:
                yield lines + line_break
        if not (rest or response.length):
            return
    raise Unreachable("the reply was cut off before its end; run this again")


def pass_client(command: Callable[..., None]) -> Callable[..., None]:
    """Adds `--json`, `--url` and `--data-dir`, and passes a `Client` first."""

    @json_option
    @click.option("--url", metavar="URL", envvar="GRANTLOG_URL", help="The server. Also GRANTLOG_URL.")
    @click.option(
        "--data-dir",
        type=FILE_NAME,
        metavar="DIR",
        envvar="GRANTLOG_DATA_DIR",
        default=DEFAULT_DATA_DIR,
        help="A local server's folder.",
    )
    @functools.wraps(command)
    def with_client(as_json: bool, url: str | None, data_dir: str, **arguments: Any) -> None:
        try:
            command(Client(url, data_dir, as_json), **arguments)
        except Refused as refused:
            own = (it for it in click.get_current_context().command.params if it.name in arguments)
            flags = {str(it.name): it.opts[0] for it in own if isinstance(it, click.Option)}
            raise Failure(refused.as_typed(flags, arguments.get("app"))) from None

    return with_client
