"""Embedded mode: supervised child processes that take jobs from the table."""

import contextlib
import logging
import multiprocessing
import signal
import socket
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess

from sqlalchemy.exc import SQLAlchemyError

from fdp_services.jobs.leases import JobStore, worker_name
from fdp_services.logs import cause_of
from fdp_services.settings import ServiceSettings
from fdp_services.store.tables import LANES, Lane
from fdp_worker.heartbeat import GRACE_SECONDS
from fdp_worker.slot import DRAIN, IDLE, READY, WAKE, serve_slot

logger = logging.getLogger(__name__)


@dataclass(eq=False)
class _Slot:
    lanes: tuple[Lane, ...]
    process: BaseProcess
    channel: socket.socket
    """WAKE and DRAIN go down it, and lines come back: READY, then IDLE or a finished audit's id."""
    ready: bool = False


class Pool:
    """Children are forked from a server that has the engine imported, so a new one is warm at once."""

    def __init__(self, settings: ServiceSettings, jobs: JobStore) -> None:
        self._settings = settings
        self._jobs = jobs
        self._context = multiprocessing.get_context("forkserver")
        self._context.set_forkserver_preload(["fdp_worker.preload"])
        self._slots: list[_Slot] = []
        self._idle: list[_Slot] = []
        self._stopping = threading.Event()
        self._supervisor: threading.Thread | None = None

    def start(self, on_finish: Callable[[str], None]) -> None:
        self._supervisor = threading.Thread(target=self._supervise, args=(on_finish,), name="supervisor")
        self._supervisor.start()

    def stop(self) -> None:
        """Lets running jobs finish for `drain_seconds`, after which the children hand them back."""
        self._stopping.set()
        if self._supervisor is not None:
            self._supervisor.join()

    def wake(self, lane: Lane) -> None:
        """An upload goes to the slot that fell idle last, whose caches are warm. Every slot takes uploads."""
        if lane == "samples":
            with contextlib.suppress(IndexError):
                _send([self._idle.pop()], WAKE)
                return
        self._wake_all(lane)

    def top_up(self, backlog: Mapping[Lane, int]) -> None:
        for lane in backlog:
            self._wake_all(lane)

    def workers(self) -> dict[str, int]:
        ready = sum(slot.ready for slot in list(self._slots))
        return {worker_name(): ready} if ready else {}

    def _wake_all(self, lane: Lane) -> None:
        slots = [slot for slot in self._slots if lane in slot.lanes]
        for slot in slots:
            self._mark_busy(slot)
        _send(slots, WAKE)

    def _mark_busy(self, slot: _Slot) -> None:
        with contextlib.suppress(ValueError):
            self._idle.remove(slot)

    def _supervise(self, on_finish: Callable[[str], None]) -> None:
        shared = self._settings.mechanism_slots
        vacant: list[tuple[Lane, ...]] = [LANES] * shared + [("samples",)] * (self._settings.workers - shared)
        while not self._stopping.is_set():
            vacant = [lanes for lanes in vacant if not self._spawn(lanes)]
            if ended := self._listen(on_finish):
                vacant += ended
                # A child that dies at its start must not make this loop spin.
                self._stopping.wait(0.1)

        deadline = time.monotonic() + self._settings.drain_seconds + GRACE_SECONDS + 1
        while self._slots and time.monotonic() < deadline:
            _send(self._slots, DRAIN)
            self._listen(on_finish)
        for slot in list(self._slots):
            slot.process.kill()
            self._clear_up(slot)

    def _listen(self, on_finish: Callable[[str], None]) -> list[tuple[Lane, ...]]:
        """Hears the children for a moment, and returns the lanes of those that have ended."""
        ready = wait([slot.channel for slot in self._slots], timeout=0.1)
        ended = []
        for slot in [slot for slot in self._slots if slot.channel in ready]:
            if lines := _receive(slot.channel):
                for line in lines.decode().split():
                    self._mark_busy(slot)
                    if line == READY:
                        slot.ready = True
                    elif line == IDLE:
                        self._idle.append(slot)
                    else:
                        on_finish(line)
            else:
                self._clear_up(slot)
                ended.append(slot.lanes)
        return ended

    def _spawn(self, lanes: tuple[Lane, ...]) -> bool:
        try:
            ours, theirs = socket.socketpair()
            with theirs:
                process = self._context.Process(target=serve_slot, args=(self._settings, lanes, theirs))
                process.start()
        except (OSError, EOFError) as error:
            logger.warning("cannot start a worker process", extra={"cause": str(error)})
            self._stopping.wait(1)
            return False
        ours.setblocking(False)
        self._slots.append(_Slot(lanes, process, ours))
        return True

    def _clear_up(self, slot: _Slot) -> None:
        self._slots.remove(slot)
        self._mark_busy(slot)
        slot.channel.close()
        slot.process.join(timeout=5)
        if code := slot.process.exitcode:
            how = f"was killed ({signal.strsignal(-code)})" if code < 0 else f"exited with status {code}"
            hint = " It may have run out of memory." if code == -signal.SIGKILL else ""
            cause = f"The worker process {how}.{hint}"
            logger.warning("worker process ended", extra={"worker": slot.process.pid, "cause": cause})
            try:
                self._jobs.recover_from(worker_name(slot.process.pid), cause)
            except SQLAlchemyError as error:
                logger.warning("its job waits for its lease to end", extra={"cause": cause_of(error)})


def _send(slots: list[_Slot], message: bytes) -> None:
    for slot in slots:
        # A full channel already holds a wake-up, and a dead child's successor looks by itself.
        with contextlib.suppress(OSError):
            slot.channel.send(message)


def _receive(channel: socket.socket) -> bytes:
    """What the child has sent; nothing means that it is gone."""
    try:
        return channel.recv(65536)
    except ConnectionError:
        return b""
