"""One query for all the requests that want the same kind of answer at the same time."""

import asyncio
from collections.abc import Callable, Hashable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Generic, TypeVar

K = TypeVar("K", bound=Hashable)
V = TypeVar("V")

# SQLite before 3.32 takes at most 999 values in a statement.
_KEYS_A_QUERY = 500


class BatchedLookup(Generic[K, V]):
    """Lookups that arrive during one query share the next.

    It is no cache. Each answer comes from a query that began after the lookup did, so it reflects every
    earlier write by any process. A lone lookup starts its query at once.
    """

    def __init__(self, fetch: Callable[[list[K]], Mapping[K, V]]) -> None:
        self._fetch = fetch
        self._thread = ThreadPoolExecutor(1, "lookup")
        self._waiting: list[tuple[K, asyncio.Future[V | None]]] = []
        self._task: asyncio.Task[None] | None = None

    async def get(self, key: K) -> V | None:
        """None if `fetch` leaves the key out. What `fetch` raises is raised here."""
        answer: asyncio.Future[V | None] = asyncio.get_running_loop().create_future()
        self._waiting.append((key, answer))
        if self._task is None or self._task.done():
            self._task = asyncio.create_task(self._answer_all())
        return await answer

    async def _answer_all(self) -> None:
        while self._waiting:
            batch, self._waiting = self._waiting, []
            keys = list({key for key, _ in batch})
            try:
                found = await asyncio.get_running_loop().run_in_executor(self._thread, self._query, keys)
            except Exception as error:
                for _, answer in batch:
                    if not answer.cancelled():
                        answer.set_exception(error)
            else:
                for key, answer in batch:
                    if not answer.cancelled():
                        answer.set_result(found.get(key))

    def _query(self, keys: list[K]) -> dict[K, V]:
        found: dict[K, V] = {}
        for start in range(0, len(keys), _KEYS_A_QUERY):
            found.update(self._fetch(keys[start : start + _KEYS_A_QUERY]))
        return found
