"""Further API processes on the same port, for `serve --processes`.

The first process supervises the others, and alone runs the embedded workers and the background work. Each of
the others has a pipe to it, on which wake-ups go up, and finished audits and the list of workers come down.
"""

import contextlib
import logging
import multiprocessing
import os
import queue
import signal
import socket
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from multiprocessing.connection import Connection
from typing import Any

from fdp_services.service import Service
from fdp_services.settings import ServiceSettings
from fdp_services.store.tables import Lane

logger = logging.getLogger(__name__)

_RESTART_PAUSE_SECONDS = 1.0
_WORKER_LIST_SECONDS = 0.5

Serve = Callable[[ServiceSettings, socket.socket, Connection], None]


class _Outbox:
    """Sends from a thread of its own, so that a frozen process at the other end holds nobody up."""

    def __init__(self, pipe: Connection) -> None:
        self._pipe = pipe
        self._unsent: queue.Queue[tuple[str, Any] | None] = queue.Queue(10_000)
        threading.Thread(target=self._run, name="outbox", daemon=True).start()

    def send(self, message: tuple[str, Any] | None) -> None:
        """None ends the thread. Whatever is lost, the sweeper and the followers' own looks make good."""
        with contextlib.suppress(queue.Full):
            self._unsent.put_nowait(message)

    def _run(self) -> None:
        with contextlib.suppress(OSError):
            while message := self._unsent.get():
                self._pipe.send(message)


class Relay:
    """A further process's end of its pipe. Without a broker, it is also that process's `Queue`."""

    def __init__(self, pipe: Connection) -> None:
        self._pipe = pipe
        self._outbox = _Outbox(pipe)
        self._workers: dict[str, int] | None = {}

    def listen(self, on_finish: Callable[[str], None]) -> None:
        """Passes on what comes down, and stops this process once the first one is gone."""

        def run() -> None:
            with contextlib.suppress(EOFError, OSError):
                while True:
                    match self._pipe.recv():
                        case ("finished", audit_id):
                            on_finish(audit_id)
                        case ("workers", workers):
                            self._workers = workers
            os.kill(os.getpid(), signal.SIGTERM)

        threading.Thread(target=run, name="relay", daemon=True).start()

    def announce_ready(self) -> None:
        self._outbox.send(("ready", None))

    def start(self, on_finish: Callable[[str], None]) -> None:
        """The first process starts and stops the workers."""

    def stop(self) -> None:
        pass

    def wake(self, lane: Lane) -> None:
        self._outbox.send(("wake", lane))

    def top_up(self, backlog: Mapping[Lane, int]) -> None:
        for lane in backlog:
            self.wake(lane)

    def workers(self) -> dict[str, int] | None:
        return self._workers


class Supervisor:
    """Keeps `count` further processes running `serve`, and replaces any that dies."""

    def __init__(self, service: Service, listener: socket.socket, serve: Serve, count: int) -> None:
        self._service, self._listener, self._serve = service, listener, serve
        self._stopping = threading.Event()
        self._answering = [threading.Event() for _ in range(count)]

    def all_answer(self) -> bool:
        return all(event.is_set() for event in self._answering)

    def ask_to_stop(self) -> None:
        self._stopping.set()

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        threads = [threading.Thread(target=self._keep_one, args=(event,)) for event in self._answering]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            self.ask_to_stop()
            for thread in threads:
                thread.join()

    def _keep_one(self, answering: threading.Event) -> None:
        while not self._stopping.is_set():
            try:
                cause = f"It ended with status {self._run_one(answering)}."
            except OSError as error:
                cause = f"It could not start: {error}."
            if not self._stopping.wait(_RESTART_PAUSE_SECONDS):
                logger.warning("replacing an API process", extra={"cause": cause})

    def _run_one(self, answering: threading.Event) -> int | None:
        # This process has threads and connections, which a fork would copy.
        context = multiprocessing.get_context("spawn")
        settings = self._service.settings
        pipe, theirs = context.Pipe()
        with pipe:
            with theirs:
                process = context.Process(target=self._serve, args=(settings, self._listener, theirs))
                process.start()
            with contextlib.suppress(EOFError, OSError):
                self._relay(pipe, answering)
            process.terminate()
            process.join(settings.drain_seconds + 5)
            process.kill()
            process.join()
        return process.exitcode

    def _relay(self, pipe: Connection, answering: threading.Event) -> None:
        service, outbox, listed_at = self._service, _Outbox(pipe), 0.0
        embedded = service.settings.broker_url is None
        try:
            with service.changes.watch(None, lambda audit_id: outbox.send(("finished", audit_id))):
                while not self._stopping.is_set():
                    if embedded and time.monotonic() - listed_at > _WORKER_LIST_SECONDS:
                        outbox.send(("workers", service.queue.workers()))
                        listed_at = time.monotonic()
                    match pipe.poll(_WORKER_LIST_SECONDS / 2) and pipe.recv():
                        case ("wake", lane):
                            service.queue.wake(lane)
                        case ("ready", _):
                            answering.set()
        finally:
            outbox.send(None)
