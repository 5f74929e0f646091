"""The image's health check: exits with 0 if the node in this container answers /healthz with 200."""

import os
import ssl
import sys
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from pathlib import Path

try:
    # The node writes its address here, however it was given the port and TLS.
    scheme, _, address = Path(os.environ["GRANTLOG_DATA_DIR"], "url").read_text().strip().partition("://")
    if scheme == "https":
        # The certificate is for the public name, and nothing secret is sent.
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        connection = HTTPSConnection(address, timeout=4, context=context)
    else:
        connection = HTTPConnection(address, timeout=4)
    connection.request("GET", "/healthz")
    reply = connection.getresponse()
    sys.exit(0 if reply.status == 200 else reply.read().decode())
except (OSError, HTTPException) as error:
    sys.exit(f"the node does not answer: {error}")
