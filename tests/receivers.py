"""A webhook receiver on loopback."""

import base64
import contextlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

SECRET = "whsec_" + base64.b64encode(b"thirty-two bytes of shared secret").decode()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        status, length = self.server.status, int(self.headers["Content-Length"])
        message = self.rfile.read(length), dict(self.headers)
        if len(message[0]) < length:
            return
        self.server.messages.append(message)
        if status == 200:
            self.server.accepted.append(message)
        self.send_response(status)
        self.end_headers()

    def log_message(self, *_):
        pass


class _Receiver(ThreadingHTTPServer):
    request_queue_size = 128

    def handle_error(self, request, client_address):
        """Senders are killed on purpose."""


@contextlib.contextmanager
def receiving():
    """Answers with its `status`. It keeps all `messages`, and the `accepted` ones, as (body, headers)."""
    with _Receiver(("127.0.0.1", 0), _Handler) as receiver:
        receiver.status, receiver.messages, receiver.accepted = 200, [], []
        receiver.webhook = {"url": f"http://127.0.0.1:{receiver.server_port}/hook", "secret": SECRET}
        threading.Thread(target=receiver.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield receiver
        finally:
            receiver.shutdown()
