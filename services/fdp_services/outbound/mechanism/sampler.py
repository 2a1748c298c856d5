"""Collects runs from an endpoint with several calls under way, the datasets taking turns."""

import asyncio
import random
from collections import defaultdict, deque
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass, field
from typing import Any

from pydantic import JsonValue

from fdp_engine import InputError, MechanismError
from fdp_engine.internal import ReplayGuard
from fdp_services.outbound.connection import CallError
from fdp_services.outbound.mechanism.caching import CacheGuard
from fdp_services.outbound.mechanism.diagnosis import diagnose
from fdp_services.outbound.mechanism.endpoint import Endpoint
from fdp_services.outbound.mechanism.record import Calls
from fdp_services.outbound.mechanism.source import MechanismSource

_TICK_SECONDS = 0.2

Call = asyncio.Task[list[Any]]


@dataclass(eq=False)
class _Draw:
    """The runs on one dataset."""

    calls: Calls
    unasked: int
    issued: deque[Call] = field(default_factory=deque)
    outputs: list[Any] = field(default_factory=list)


class HttpSampler:
    """The engine's `Sampler`. Every call that is issued is waited for and kept in the order of issue,
    so an output's chance and place do not depend on how long it took."""

    def __init__(
        self, source: MechanismSource, endpoint: Endpoint, tick: Callable[[int], None], seed: int | None
    ) -> None:
        self._source, self._endpoint, self._tick = source, endpoint, tick
        self._size = source.runs_per_call
        self._largest_reply = self._received = 0
        self._guard = ReplayGuard()
        self._cache_guards: defaultdict[tuple[int, int], CacheGuard] = defaultdict(CacheGuard)
        self._turns = random.Random(seed)
        self._runner = asyncio.Runner(loop_factory=asyncio.new_event_loop)

    def __call__(self, datasets: Sequence[JsonValue], n: int) -> list[list[Any]]:
        draws = [_Draw(self._endpoint.record.of(dataset), n) for dataset in datasets]
        try:
            self._runner.run(self._watched(self._collect(draws)))
            if self._largest_reply == 1:
                for place, draw in enumerate(draws):
                    self._cache_guards[place, id(draw.calls)].check(draw.outputs)
        except InputError as error:
            raise MechanismError(f"{self._endpoint.name} failed: {error}") from None
        return [draw.outputs for draw in draws]

    def close(self) -> None:
        with self._runner:
            self._endpoint.close()

    async def _watched(self, work: Coroutine[Any, Any, None]) -> None:
        """Reports progress while `work` waits, which is also how a cancellation gets in."""
        task = asyncio.create_task(work)
        try:
            while not task.done():
                self._tick(self._received)
                self._endpoint.check_time()
                await asyncio.wait([task], timeout=_TICK_SECONDS)
            task.result()
        finally:
            await _cancel([task])

    async def _collect(self, draws: list[_Draw]) -> None:
        under_way: dict[Call, tuple[_Draw, int]] = {}
        finished: asyncio.Queue[Call] = asyncio.Queue()
        try:
            while True:
                while len(under_way) < self._source.concurrency and (draw := self._next(draws)):
                    n = min(self._size, draw.unasked)
                    draw.unasked -= n
                    call = asyncio.create_task(self._endpoint.call_with_retries(draw.calls, n))
                    call.add_done_callback(finished.put_nowait)
                    draw.issued.append(call)
                    under_way[call] = draw, n
                if not under_way:
                    return
                call = await finished.get()
                draw, n = under_way.pop(call)
                try:
                    outputs = call.result()
                except CallError as error:
                    await _cancel(list(under_way))
                    raise await diagnose(
                        self._endpoint, draw.calls, [d.calls for d in draws], n, error
                    ) from None
                self._account(draw, n, len(outputs))
                while draw.issued and draw.issued[0] not in under_way:
                    self._keep(draw, draws.index(draw), draw.issued.popleft().result())
        finally:
            await _cancel(list(under_way))

    def _next(self, draws: list[_Draw]) -> _Draw | None:
        """The dataset furthest behind. Ties fall by lot, or two replicas could each serve one side."""
        most = max(draw.unasked for draw in draws)
        return self._turns.choice([draw for draw in draws if draw.unasked == most]) if most else None

    def _account(self, draw: _Draw, asked: int, given: int) -> None:
        self._received += given
        self._largest_reply = max(self._largest_reply, given)
        if given < asked:
            draw.unasked += asked - given
            # To ask for far more than the endpoint gives would leave connections idle.
            self._size = min(self._source.batch_size, 2 * self._largest_reply)

    def _keep(self, draw: _Draw, place: int, outputs: list[Any]) -> None:
        if len(outputs) > 1:
            self._guard.check((place, id(draw.calls)), outputs)
        draw.outputs += outputs


async def _cancel(tasks: Sequence[asyncio.Task[Any]]) -> None:
    # A cancellation that lands just as a connection opens can be swallowed, so it is repeated.
    while running := [task for task in tasks if task.cancel()]:
        await asyncio.wait(running, timeout=_TICK_SECONDS)
    await asyncio.gather(*tasks, return_exceptions=True)
