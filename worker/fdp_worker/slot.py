"""One child process of the embedded pool."""

import contextlib
import logging
import math
import os
import signal
import socket
import time
from multiprocessing.connection import wait

from fdp_services.logs import OutageLog, cause_of, configure_logs
from fdp_services.settings import ServiceSettings
from fdp_services.store.tables import Lane
from fdp_worker.runner import Runner

logger = logging.getLogger(__name__)

WAKE, DRAIN = b"w", b"d"
READY, IDLE = "ready", "idle"


def serve_slot(settings: ServiceSettings, lanes: tuple[Lane, ...], channel: socket.socket) -> None:
    """Runs jobs until it is told to drain, or until the server at the other end of the channel is gone."""
    configure_logs(settings)
    watch = _Watch(channel, settings.drain_seconds)
    runner = Runner(settings, watch.hand_back_at)
    _wait_until_able(runner, watch, channel)
    while watch.hand_back_at() == math.inf:
        audit_id = runner.run_next(*lanes)
        _tell(channel, audit_id or IDLE)
        if audit_id is None:
            watch.wait()


def _wait_until_able(runner: Runner, watch: "_Watch", channel: socket.socket) -> None:
    """Until a job could be taken, or there is a reason to stop."""
    log = OutageLog(logger, "the worker's health check")
    while watch.hand_back_at() == math.inf:
        try:
            runner.check_database()
        except Exception as error:
            log.failed(cause_of(error))
            watch.wait(1.0)
        else:
            log.succeeded()
            _tell(channel, READY)
            return


def _tell(channel: socket.socket, line: str) -> None:
    with contextlib.suppress(OSError):
        channel.sendall(f"{line}\n".encode())


class _Watch:
    """Wake-ups, and the reasons to stop."""

    def __init__(self, channel: socket.socket, drain_seconds: float) -> None:
        self._channel = channel
        self._drain_seconds = drain_seconds
        self._deadline = math.inf
        self._signals, writer = os.pipe()
        os.set_blocking(writer, False)
        signal.set_wakeup_fd(writer)
        # Ctrl-C and some supervisors signal the whole process group.
        signal.signal(signal.SIGTERM, self._drain)
        signal.signal(signal.SIGINT, self._drain)

    def hand_back_at(self) -> float:
        """Infinity until there is a reason to stop. It uses up the wake-ups so far."""
        try:
            messages = self._channel.recv(65536, socket.MSG_DONTWAIT)
        except BlockingIOError:
            return self._deadline
        except ConnectionError:
            messages = b""
        if not messages:
            self._deadline = 0.0
        elif DRAIN in messages:
            self._drain()
        return self._deadline

    def wait(self, seconds: float | None = None) -> None:
        wait([self._channel, self._signals], seconds)

    def _drain(self, *_: object) -> None:
        self._deadline = min(self._deadline, time.monotonic() + self._drain_seconds)
