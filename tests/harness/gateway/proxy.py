"""A reverse proxy on loopback with TLS from a private CA, authentication, and a path prefix."""

import base64
import contextlib
import http.client
import ssl
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import urlsplit

from ..certificates import Authority
from ..web import TIMEOUT_SECONDS

PREFIX = "/ledger"
USER, PASSWORD, TOKEN = "me", "hunter2@/:", "hunter2.token"
ADMITTED = {f"Bearer {TOKEN}", "Basic " + base64.b64encode(f"{USER}:{PASSWORD}".encode()).decode()}
PASSED_BACK = ("Content-Type", "Content-Security-Policy", "Retry-After")


@dataclass
class Proxy:
    url: str
    ca_file: Path


@contextlib.contextmanager
def proxy_before(gateway: str, folder: Path, self_signed: tuple[Path, Path] | None = None) -> Iterator[Proxy]:
    """`self_signed` is a certificate and its key, to use in place of a new CA's."""

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def handle(self) -> None:
            # Clients hang up on long polls, and on a certificate that they do not trust.
            with contextlib.suppress(OSError):
                super().handle()

        def do_GET(self) -> None:
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if self.headers.get("Authorization") not in ADMITTED:
                return self.answer(HTTPStatus.UNAUTHORIZED, {"WWW-Authenticate": 'Basic realm="ledger"'}, b"")
            if not self.path.startswith(f"{PREFIX}/"):
                return self.answer(HTTPStatus.NOT_FOUND, {}, b"")
            node = http.client.HTTPConnection(urlsplit(gateway).netloc, timeout=TIMEOUT_SECONDS)
            with contextlib.closing(node):
                node.request(self.command, self.path.removeprefix(PREFIX), body or None)
                reply = node.getresponse()
                headers = {name: reply.headers[name] for name in PASSED_BACK if name in reply.headers}
                return self.answer(reply.status, headers, reply.read())

        do_POST = do_GET

        def answer(self, status: int, headers: dict[str, str], body: bytes) -> None:
            self.send_response_only(status)
            for name, value in (headers | {"Content-Length": str(len(body))}).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

    if self_signed:
        ca_file, files = self_signed[0], self_signed
    else:
        authority = Authority(folder, "proxy")
        ca_file, files = authority.file, authority.issue("127.0.0.1")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(*files)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.socket.listen(128)
        server.socket = context.wrap_socket(server.socket, server_side=True, do_handshake_on_connect=False)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield Proxy(f"https://127.0.0.1:{server.server_port}{PREFIX}", ca_file)
        finally:
            server.shutdown()
