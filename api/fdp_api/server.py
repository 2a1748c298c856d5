"""Serving the application until a signal ends it."""

import socket
from collections.abc import Callable
from types import FrameType

import uvicorn

from fdp_api.app import create_app
from fdp_services.errors import SetupError
from fdp_services.service import Service


def serve(service: Service, on_ready: Callable[[str], None]) -> None:
    """`on_ready` gets the server's address once it answers, and must return quickly."""
    settings = service.settings
    if not (settings.binds_loopback or settings.allow_anonymous or service.keys.required()):
        raise SetupError(
            f"There is no API key, so anyone who can reach {settings.host} could use this server. "
            "Run `fdp-audit keys create` first, or set FDP_ALLOW_ANONYMOUS=true if a proxy checks callers."
        )
    with _listen(settings.host, settings.port) as listener, service.running():
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(settings.host, settings.host)
        url = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
        _Server(service, lambda: on_ready(url)).run([listener])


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
    def __init__(self, service: Service, on_ready: Callable[[], None]) -> None:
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
        self._on_ready = on_ready

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        self._on_ready()

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        # uvicorn's own handler raises the signal again on leaving, which would cut the workers' drain short.
        self._service.changes.closed = True
        self.force_exit = self.should_exit
        self.should_exit = True
