"""Liveness, readiness and Prometheus metrics."""

import asyncio
import itertools
import logging
import math
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any, Literal, get_args

from fastapi import APIRouter, Request, Response
from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4
from prometheus_client.registry import Collector
from pydantic import BaseModel

from fdp_api.dependencies import CallerDep, ServiceDep
from fdp_api.problems import responses
from fdp_engine.internal import VERSION, Verdict
from fdp_services.logs import OutageLog, cause_of
from fdp_services.service import Service
from fdp_services.store import tallies
from fdp_services.store.tables import LANES

logger = logging.getLogger(__name__)

router = APIRouter(tags=["operations"])

State = Literal["ok", "down"]

# Long enough for a busy machine, and shorter than the time that orchestrators usually give a probe.
_PROBE_SECONDS = 4.0


class Liveness(BaseModel):
    status: Literal["ok"]
    version: str


class Readiness(BaseModel):
    """Ready means that audits can be accepted. Without a broker or workers they wait in the database."""

    ready: bool
    database: State
    storage: State
    broker: State | Literal["unused"]
    workers: int
    slots: int


@router.get("/healthz")
async def liveness() -> Liveness:
    """Answers while the process is alive."""
    return Liveness(status="ok", version=VERSION)


@router.get(
    "/readyz", responses={503: {"model": Readiness, "description": "The database or storage is down"}}
)
async def readiness(request: Request, service: ServiceDep, response: Response) -> Readiness:
    """Checks the database and the storage, and reports on the broker and the workers."""
    probes: Probes = request.app.state.probes
    (database, _), (storage, _), (_, workers) = await asyncio.gather(
        probes.database.run(), probes.storage.run(), probes.workers.run()
    )
    ready = database == storage == "ok"
    response.status_code = 200 if ready else 503
    return Readiness(
        ready=ready,
        database=database,
        storage=storage,
        broker="unused" if service.settings.broker_url is None else "down" if workers is None else "ok",
        workers=len(workers or {}),
        slots=sum((workers or {}).values()),
    )


@router.get(
    "/metrics",
    response_class=Response,
    responses={200: {"content": {"text/plain": {}}}} | responses(401, 503),
)
def metrics(service: ServiceDep, _: CallerDep) -> Response:
    """Prometheus metrics of the whole deployment. Every API process gives the same totals."""
    return Response(generate_latest(_Metrics(service)), media_type=CONTENT_TYPE_PLAIN_0_0_4)


class Probes:
    def __init__(self, service: Service) -> None:
        self.database = _Probe("the database", service.jobs.check)
        self.storage = _Probe("the storage", service.storage.check)
        self.workers = _Probe("the broker", service.queue.workers)


class _Probe:
    """A check with a time limit. Callers share the one under way, so a stalled part holds a single thread."""

    def __init__(self, subject: str, check: Callable[[], Any]) -> None:
        self._check = check
        self._log = OutageLog(logger, f"the readiness check of {subject}")
        self._outcome: asyncio.Future[tuple[State, Any]] | None = None

    async def run(self) -> tuple[State, Any]:
        """The part's state, and what the check returned."""
        if self._outcome is None or self._outcome.done():
            outcome: Future[tuple[State, Any]] = Future()
            threading.Thread(target=lambda: outcome.set_result(self._try()), daemon=True).start()
            self._outcome = asyncio.wrap_future(outcome)
        try:
            return await asyncio.wait_for(asyncio.shield(self._outcome), _PROBE_SECONDS)
        except TimeoutError:
            self._log.failed(f"There was no answer within {_PROBE_SECONDS:g} s.")
            return "down", None

    def _try(self) -> tuple[State, Any]:
        try:
            answer = self._check()
        except Exception as error:
            self._log.failed(cause_of(error))
            return "down", None
        self._log.succeeded()
        return "ok", answer


class _Metrics(Collector):
    def __init__(self, service: Service) -> None:
        self._service = service

    def collect(self) -> Iterator[Metric]:
        unfinished = self._service.jobs.unfinished()
        for name, status in (("fdp_queue_depth", "queued"), ("fdp_audits_running", "running")):
            gauge = GaugeMetricFamily(name, f"Audits now {status}.", labels=["lane"])
            for lane in LANES:
                gauge.add_metric([lane], unfinished.get((status, lane), 0))
            yield gauge
        slots = sum((self._service.queue.workers() or {}).values())
        yield GaugeMetricFamily("fdp_worker_slots", "Audits that the live workers can run at once.", slots)

        with self._service.database.connect() as connection:
            totals = tallies.read(connection)
        for name, label, values in (
            ("fdp_audits_finished", "status", ("succeeded", "failed", "cancelled")),
            ("fdp_verdicts", "verdict", get_args(Verdict)),
        ):
            counter = CounterMetricFamily(name, f"Finished audits by {label}.", labels=[label])
            for value in values:
                counter.add_metric([value], totals[label].get(value, (0, 0))[0])
            yield counter
        yield _histogram("fdp_waiting_seconds", "From submission to the first start.", totals["waiting"])
        yield _histogram("fdp_running_seconds", "From the first start to the finish.", totals["running"])


def _histogram(name: str, meaning: str, buckets: dict[str, tuple[int, float]]) -> Metric:
    ends = ["+Inf" if math.isinf(end) else str(end) for end in tallies.BUCKETS]
    counts = itertools.accumulate(buckets.get(str(end), (0, 0))[0] for end in tallies.BUCKETS)
    seconds = sum(total for _, total in buckets.values())
    return HistogramMetricFamily(name, meaning, list(zip(ends, counts, strict=True)), seconds)
