"""A loopback HTTP server whose replies a test scripts."""

import contextlib
import json
import threading
import time
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from fdp_services.outbound.addresses import AddressPolicy

LOOPBACK = AddressPolicy(allow_loopback=True)


@dataclass
class Request:
    number: int
    path: str
    headers: dict
    body: bytes
    client_port: int
    time: float

    @property
    def json(self):
        return json.loads(self.body)


@dataclass
class Reply:
    """`body` is bytes, an iterator of bytes to send piece by piece, or a JSON value. Status 0 hangs up."""

    body: object = b""
    status: int = 200
    headers: dict = field(default_factory=dict)


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        headers = {name.lower(): value for name, value in self.headers.items()}
        with self.server.lock:
            calls = self.server.requests
            calls.append(
                request := Request(
                    len(calls), self.path, headers, body, self.client_address[1], time.monotonic()
                )
            )
        reply = self.server.answer(request)
        reply = reply if isinstance(reply, Reply) else Reply(reply)
        if not reply.status:
            self.close_connection = True
            return
        self.send_response(reply.status)
        pieces = reply.body
        if not hasattr(pieces, "__next__"):
            pieces = [pieces if isinstance(pieces, bytes) else json.dumps(pieces).encode()]
            self.send_header("Content-Length", str(len(pieces[0])))
        for name, value in reply.headers.items():
            self.send_header(name, value)
        self.end_headers()
        for piece in pieces:
            self.wfile.write(piece)

    def log_message(self, *arguments):
        pass


class Endpoint(ThreadingHTTPServer):
    request_queue_size = 128

    def __init__(self, answer):
        super().__init__(("127.0.0.1", 0), Handler)
        self.answer, self.requests, self.lock = answer, [], threading.Lock()
        self.port = self.server_address[1]
        self.url = f"http://127.0.0.1:{self.port}/run"

    def handle_error(self, request, client_address):
        """Tests hang up on purpose."""


@contextlib.contextmanager
def running(answer, tls=None):
    with Endpoint(answer) as endpoint:
        if tls:
            endpoint.socket = tls.wrap_socket(endpoint.socket, server_side=True)
        threading.Thread(target=endpoint.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield endpoint
        finally:
            endpoint.shutdown()
