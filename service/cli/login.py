"""Signing on and off, and the sessions of those who have."""

import base64
import hashlib
import queue
import re
import secrets
import threading
import webbrowser
from collections.abc import Callable
from contextlib import suppress
from ipaddress import ip_address
from typing import Any
from urllib.parse import parse_qsl, urlencode, urlsplit

import click

from service.cli.client import Client, key_from_environment, pass_client
from service.cli.output import counted, print_json, print_listing
from service.cli.root import Failure
from service.cli.saved_session import SavedSession

_WAIT_SECONDS = 600
_LAST_PAGE = b"""<!doctype html><html lang="en"><title>Grantlog</title><link rel="icon" href="data:,">
<p>You can close this tab. Your terminal says whether you are signed in."""


@click.command()
@click.option("--browser/--no-browser", default=True, help="Open the link, besides printing it. Default on.")
@click.option("--port", type=click.IntRange(0, 65_535), default=0, help="The loopback port to wait on. Default any.")
@pass_client
def login(client: Client, browser: bool, port: int) -> None:
    """Sign on in a browser. Later commands to this server then act as you."""
    anonymous, saved = client.showing(None), SavedSession(client.url)
    console = _console_of(anonymous)
    verifier = secrets.token_urlsafe(32)
    challenge = base64.urlsafe_b64encode(hashlib.sha256(verifier.encode()).digest()).decode().rstrip("=")

    def invite(port: int) -> None:
        link = f"{console}#/login?{urlencode({'port': port, 'challenge': challenge})}"
        click.echo(f"Sign in at {link}", err=True)
        if browser:  # Some browsers do not return until they are closed.
            threading.Thread(target=webbrowser.open, args=(link,), daemon=True).start()

    answer = _await_browser(port, f"/{challenge}", invite)
    if error := answer.get("error"):
        raise Failure(f"the provider did not sign you in ({re.sub('[^a-z_]', '', error)[:40]})")
    fields = {name: answer.get(name) for name in ("ticket", "code", "state", "iss")}
    reply = anonymous.request("POST", "/v1/sign-on/finish", {**fields, "verifier": verifier})
    with suppress(Failure):
        _end(client, saved)
    saved.save(reply["token"])
    if key_from_environment():
        click.echo("Warning: commands use GRANTLOG_KEY or GRANTLOG_ADMIN_KEY for as long as one is set", err=True)
    if client.as_json:
        print_json(reply["session"])
    else:
        click.echo(f"Signed in to {client.url} as {reply['session']['actor']}, until {reply['session']['expires']}")


@click.command()
@pass_client
def logout(client: Client) -> None:
    """End your session at this server, and delete its file."""
    had_one = _end(client, saved := SavedSession(client.url))
    saved.forget()
    if client.as_json:
        print_json({"signed_out": had_one})
    else:
        click.echo(f"Signed out of {client.url}" if had_one else f"You are not signed in to {client.url}")


@click.group("session")
def sessions() -> None:
    """List and end sessions. The admin sees everyone's, and anyone else their own."""


@sessions.command("list")
@click.option("--actor", help="Only this person's, such as person:ann@example.org.")
@pass_client
def list_sessions(client: Client, **query: object) -> None:
    """List sessions."""
    found = client.listing("/v1/sessions", "sessions", query)
    print_listing(client, found, ["id", "actor", "client", "created", "expires"])


@sessions.command()
@click.argument("session", metavar="ID|ACTOR")
@pass_client
def end(client: Client, session: str) -> None:
    """End one session, or all of a person's."""
    reply = client.request("POST", "/v1/sessions/end", {"actor" if ":" in session else "id": session})
    if not reply["ended"]:
        raise Failure("there is no such session; see `grantlog session list`")
    if client.as_json:
        print_json(reply)
    else:
        click.echo(f"Ended {counted(reply['ended'], 'session')}")


def _end(client: Client, saved: SavedSession) -> bool:
    """Whether there was a session to end."""
    if (token := saved.token(even_if_exposed=True)) is not None:
        client.showing(token).request("POST", "/v1/sign-on/end")
    return token is not None


def _console_of(client: Client) -> str:
    """Only ever the server's own. One that could name another's would be handed a sign-in that is good there."""
    if urlsplit(client.url).scheme != "https" and not _is_loopback(client.url):
        raise Failure("a session is not sent in the clear to another machine; use an https:// URL")
    if (console := client.request("GET", "/v1/sign-on")["console"]) is None:
        raise Failure(f"{client.url} has no single sign-on; use a key")
    if console != f"{client.url}/console/":
        named = str(console).removesuffix("/console/")
        raise Failure(f"this server says that people sign on at {named!r}; if you trust that, give it as GRANTLOG_URL")
    return str(console)


def _is_loopback(url: str) -> bool:
    host = urlsplit(url).hostname or ""
    with suppress(ValueError):
        return ip_address(host).is_loopback
    return host == "localhost"


def _await_browser(port: int, path: str, invite: Callable[[int], None]) -> dict[str, str]:
    """The query with which a browser first comes to this path on loopback. Any other page can try other paths."""
    from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

    answers: queue.Queue[dict[str, str]] = queue.Queue()

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            asked, _, query = self.path.partition("?")
            self.send_response(200 if asked == path else 404)
            self.send_header("Content-Type", "text/html")
            self.send_header("Cache-Control", "no-store")
            self.end_headers()
            if asked == path:
                self.wfile.write(_LAST_PAGE)
                answers.put(dict(parse_qsl(query)))

        def log_message(self, format: str, *args: Any) -> None:
            """The request holds the code."""

    try:
        server = ThreadingHTTPServer(("127.0.0.1", port), Handler)
    except OSError as error:
        raise Failure(f"cannot listen on port {port}: {error.strerror}") from None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            invite(server.server_port)
            return answers.get(timeout=_WAIT_SECONDS)
        except queue.Empty:
            raise Failure(f"nobody signed in within {_WAIT_SECONDS // 60} minutes") from None
        finally:
            server.shutdown()
