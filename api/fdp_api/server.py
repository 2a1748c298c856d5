"""Serving the application until a signal ends it."""

import contextlib
import logging
import resource
import signal
import socket
from collections.abc import Callable
from multiprocessing.connection import Connection
from types import FrameType

import uvicorn

from fdp_api.app import create_app
from fdp_api.processes import Relay, Supervisor
from fdp_services.errors import SetupError
from fdp_services.jobs.queue import Queue
from fdp_services.loading import loading
from fdp_services.logs import configure_logs
from fdp_services.service import Service
from fdp_services.settings import ServiceSettings

logger = logging.getLogger(__name__)

# Each waiting client holds a file descriptor, and the usual soft limit is 1,024, or 256 on macOS.
_OPEN_FILES = (65_536, 10_240)


def serve(service: Service, on_ready: Callable[[str], None]) -> None:
    """`on_ready` gets the server's address once all its processes answer, and must return quickly."""
    settings = service.settings
    if not (settings.binds_loopback or settings.allow_anonymous or service.keys.required()):
        raise SetupError(
            f"There is no API key, so anyone who can reach {settings.host} could use this server. "
            "Run `fdp-audit keys create` first, or set FDP_ALLOW_ANONYMOUS=true if a proxy checks callers."
        )
    _raise_open_file_limit()
    with _listen(settings.host, settings.port) as listener, service.running():
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(settings.host, settings.host)
        url = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
        others = Supervisor(service, listener, _serve_beside, settings.api_processes - 1)
        with others.running():
            _Server(service, lambda: on_ready(url), others).run([listener])


def _serve_beside(settings: ServiceSettings, listener: socket.socket, pipe: Connection) -> None:
    """What each further API process runs."""
    configure_logs(settings)
    relay = Relay(pipe)
    with loading():
        queue: Queue = relay
        if settings.broker_url is not None:
            from fdp_services.jobs.broker import BrokerQueue

            queue = BrokerQueue(settings)
        try:
            service = Service(settings, lambda _: queue)
        except SetupError as error:
            logger.error("API process cannot start", extra={"cause": str(error)})
            raise SystemExit(2) from None
    relay.listen(service.changes.notify)
    with service.running(background_work=False):
        _Server(service, relay.announce_ready).run([listener])


def _raise_open_file_limit() -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for wanted in _OPEN_FILES:
        wanted = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        with contextlib.suppress(OSError, ValueError):
            if 0 <= soft < wanted:
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
            return


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (")[0]
        raise SetupError(
            f"Cannot listen on {host}:{port}: {cause}. Choose another --host or --port."
        ) from None


class _Server(uvicorn.Server):
    def __init__(
        self, service: Service, on_ready: Callable[[], None], others: Supervisor | None = None
    ) -> None:
        config = uvicorn.Config(
            create_app(service),
            log_config=None,
            access_log=False,
            server_header=False,
            ws="none",
            timeout_keep_alive=75,
            timeout_graceful_shutdown=round(service.settings.drain_seconds) + 2,
        )
        super().__init__(config)
        self._service = service
        self._on_ready: Callable[[], None] | None = on_ready
        self._others = others

    async def on_tick(self, counter: int) -> bool:
        if self._on_ready and (self._others is None or self._others.all_answer()):
            self._on_ready()
            self._on_ready = None
        return await super().on_tick(counter)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        if self._others:
            self._others.ask_to_stop()
        await super().shutdown(sockets)

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        # uvicorn's own handler raises the signal again on leaving, which would cut the workers' drain short.
        self._service.changes.closed = True
        # A further process may be told twice: with its process group, and by the first process.
        self.force_exit = self.should_exit and (self._others is not None or sig == signal.SIGINT)
        self.should_exit = True
