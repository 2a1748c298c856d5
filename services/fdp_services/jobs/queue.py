"""How the API reaches its workers. The table holds the jobs; a queue carries only wake-ups."""

from collections.abc import Callable, Mapping
from typing import Protocol

from fdp_services.store.tables import Lane


class Queue(Protocol):
    """`fdp_services.jobs.broker.BrokerQueue` for Celery, `fdp_worker.pool.Pool` for child processes."""

    def start(self, on_finish: Callable[[str], None]) -> None:
        """`on_finish` may be called with the id of an audit that a worker is done with."""

    def stop(self) -> None: ...

    def wake(self, lane: Lane) -> None:
        """Announces one new job. It neither blocks nor fails, since `top_up` makes good any loss."""

    def top_up(self, backlog: Mapping[Lane, int]) -> None:
        """Sees to it that a wake-up is on its way for each job that is due."""

    def workers(self) -> dict[str, int] | None:
        """The slots of each live worker, or None if the broker cannot be reached."""
