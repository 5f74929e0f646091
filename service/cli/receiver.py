"""A receiver on loopback that verifies deliveries, for trying webhooks out."""

from collections.abc import Callable
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from standardwebhooks import Webhook, WebhookVerificationError

from grantlog import limits


class Listener(ThreadingHTTPServer):
    """Passes each verified call's label and JSON body to `show`, and why any other was turned down to `refuse`."""

    def __init__(
        self, port: int, secret: str, show: Callable[[str, object], None], refuse: Callable[[str], None]
    ) -> None:
        super().__init__(("127.0.0.1", port), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/"
        self.verifier, self.show, self.refuse = Webhook(secret), show, refuse


class _Handler(BaseHTTPRequestHandler):
    server: Listener
    timeout = 10

    def do_POST(self) -> None:
        try:
            length = int(self.headers.get("Content-Length", ""))
            if not 0 <= length <= limits.BODY_BYTES:
                raise ValueError
            body = self.server.verifier.verify(self.rfile.read(length), dict(self.headers))
        except WebhookVerificationError as error:
            self.server.refuse(str(error))
            self.send_response(401)
        except ValueError:
            self.server.refuse("it is not a signed JSON body")
            self.send_response(400)
        else:
            about = [self.headers.get("Grantlog-Event", "batch"), self.headers.get("Grantlog-Subject")]
            self.server.show(" ".join(filter(None, about)) + f" (verified, ID {self.headers['webhook-id']})", body)
            self.send_response(204)
        self.end_headers()

    def log_message(self, format: str, *args: object) -> None:
        pass
