"""The server's side of the batch protocol."""

import inspect
import json
import socket
import socketserver
import sys
import threading
import traceback
from collections.abc import Callable, Iterable, Mapping, Set
from decimal import Decimal
from fractions import Fraction
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any

_MAX_BODY_BYTES = 64 * 2**20
_MAX_RUNS = 1_000_000
_USAGE = 'POST {"input": DATASET, "n": RUNS, "params": {...}} to get {"outputs": [...]}'


class _RefusalError(Exception):
    def __init__(self, status: HTTPStatus, message: str) -> None:
        super().__init__(message)
        self.status = status


class BatchServer(socketserver.ThreadingTCPServer):
    """Answers with `run(dataset, n, **params)`, of which at most `threads` calls run at once."""

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 256

    def __init__(self, run: Callable[..., Any], host: str, port: int, threads: int) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Handler)
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self.server_address[1]}/"
        self._run, self._slots = run, threading.Semaphore(threads)
        self._reported: set[type] = set()

    def answer(self, body: bytes) -> bytes:
        dataset, n, params = _parse(body)
        try:
            inspect.signature(self._run).bind(dataset, n, **params)
        except TypeError as error:
            message = f"the function cannot be called as run(dataset, n, **params): {error}"
            raise _RefusalError(HTTPStatus.UNPROCESSABLE_ENTITY, message) from None
        except ValueError:
            pass  # Some compiled functions have no signature to check.
        try:
            with self._slots:
                outputs = _plain(self._run(dataset, n, **params))
            if not isinstance(outputs, list):
                raise TypeError(f"the function must return a list of n outputs, not {type(outputs).__name__}")
            return json.dumps({"outputs": outputs}, separators=(",", ":")).encode()
        except Exception as error:
            if type(error) not in self._reported:
                self._reported.add(type(error))
                traceback.print_exc()
            raise _RefusalError(
                HTTPStatus.INTERNAL_SERVER_ERROR, f"{type(error).__name__}: {error}"
            ) from None

    def handle_error(self, request: Any, client_address: Any) -> None:
        # A cancelled audit hangs up in the middle of its calls.
        if not isinstance(sys.exception(), ConnectionError):
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    wbufsize = -1
    timeout = 60
    server: BatchServer

    def do_GET(self) -> None:
        self._reply(HTTPStatus.OK, json.dumps({"usage": _USAGE}).encode())

    def do_POST(self) -> None:
        try:
            length = self.headers.get("Content-Length", "")
            if not length.isdecimal() or int(length[:20]) > _MAX_BODY_BYTES:
                self.close_connection = True
                raise _RefusalError(
                    HTTPStatus.BAD_REQUEST, f"send a Content-Length up to {_MAX_BODY_BYTES:,}"
                )
            body = self.rfile.read(int(length[:20]))
            if "Origin" in self.headers:
                raise _RefusalError(HTTPStatus.FORBIDDEN, "web pages may not call this mechanism")
            self._reply(HTTPStatus.OK, self.server.answer(body))
        except _RefusalError as refusal:
            self._reply(refusal.status, json.dumps({"error": str(refusal)}).encode())

    def handle_expect_100(self) -> bool:
        accepted = super().handle_expect_100()
        self.wfile.flush()
        return accepted

    def _reply(self, status: HTTPStatus, body: bytes) -> None:
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """An audit makes too many calls to log."""


def _parse(body: bytes) -> tuple[Any, int, dict[str, Any]]:
    try:
        request = json.loads(body)
        dataset, n, params = request["input"], request["n"], request.get("params") or {}
    except (ValueError, LookupError, TypeError, RecursionError):
        raise _RefusalError(HTTPStatus.BAD_REQUEST, _USAGE) from None
    if type(n) is not int or not 1 <= n <= _MAX_RUNS or not isinstance(params, dict):
        message = f"n must be an integer from 1 to {_MAX_RUNS:,}, and params an object"
        raise _RefusalError(HTTPStatus.UNPROCESSABLE_ENTITY, message)
    return dataset, n, params


def _plain(value: Any) -> Any:
    """NumPy's, PyTorch's and pandas' values as Python's. NaN and ±∞ stay, and travel as JSON's literals."""
    if value is None or type(value) in (float, int, bool, str):
        return value
    if hasattr(value, "columns"):
        value = value.to_numpy()
    if hasattr(value, "tolist"):
        kind = getattr(getattr(value, "dtype", None), "char", "O")
        if kind == "g":
            value = value.astype(float)
        return _plain(value.tolist()) if kind == "O" else value.tolist()
    if isinstance(value, Decimal | Fraction):
        return float(value)
    if isinstance(value, Mapping):
        return {str(_plain(key)): _plain(item) for key, item in value.items()}
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | Set):
        return [_plain(item) for item in value]
    return value
