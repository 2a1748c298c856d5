"""Single calls to a mechanism: within the rate limit and the operator's caps, and with retries."""

import asyncio
import random
import time
from typing import Any

from fdp_engine import MechanismError
from fdp_services.outbound.addresses import AddressPolicy, redact_url
from fdp_services.outbound.connection import CallError, Connection, Target
from fdp_services.outbound.mechanism.protocols import outputs_in, request_body
from fdp_services.outbound.mechanism.record import CallRecord, Calls
from fdp_services.outbound.mechanism.source import MechanismLimits, MechanismSource

_FIRST_PAUSE = 0.1
_LONGEST_PAUSE = 10.0
_LONGEST_RETRY_AFTER = 900.0
_RETRIES_UNANSWERED = 4
_TOO_MANY_REQUESTS = 429


class MechanismOverrunError(MechanismError):
    """The audit reached a cap on its calls, its replies or its time."""

    code = "mechanism_limit_reached"


class Endpoint:
    """Holds a kept-alive connection for each call under way."""

    def __init__(self, source: MechanismSource, policy: AddressPolicy, limits: MechanismLimits) -> None:
        self.name = f"The mechanism at {redact_url(source.url)}"
        self.record = CallRecord()
        self._source, self._limits = source, limits
        self._target = Target.of(source.url, source.headers, policy)
        self._idle: list[Connection] = []
        self._deadline = time.monotonic() + limits.max_seconds
        self._next_turn = self._paused_until = 0.0
        self._calls = self._answers = self._bytes = 0

    async def call_with_retries(self, calls: Calls, n: int) -> list[Any]:
        failures = 0
        while True:
            answers = self._answers
            try:
                return await self.call(calls, n)
            except CallError as error:
                # While other calls get through, a 429 only means that this one has to queue.
                queueing = error.status == _TOO_MANY_REQUESTS
                pause = min(_FIRST_PAUSE * 2**failures, _LONGEST_PAUSE) * random.uniform(0.75, 1.25)
                patient = calls.answered or queueing or error.retry_after is not None
                allowed = self._source.retries if patient else min(self._source.retries, _RETRIES_UNANSWERED)
                if not error.retryable or (
                    failures >= allowed and not (queueing and allowed and self._answers > answers)
                ):
                    raise
                if queueing or error.retry_after is not None:
                    self._pause_all(max(error.retry_after or 0, _FIRST_PAUSE), error)
                await asyncio.sleep(pause)
                failures = 0 if queueing and self._answers > answers else failures + 1

    async def call(self, calls: Calls, n: int) -> list[Any]:
        """One attempt at up to `n` runs on the dataset of `calls`."""
        await self._wait_for_turn()
        connection = self._idle.pop() if self._idle else Connection(self._target)
        try:
            _, body = await connection.post(
                request_body(self._source, calls.dataset, n),
                timeout=self._source.timeout,
                max_bytes=self._limits.max_reply_bytes,
            )
            outputs = outputs_in(self._source, body, n, self._target.redactor)
        except CallError as error:
            self.record.count_failure(calls, error)
            raise
        finally:
            self._idle.append(connection)
        self._answers += 1
        calls.answered += 1
        calls.short += len(outputs) < n
        self._bytes += len(body)
        if self._bytes > self._limits.max_total_bytes:
            raise self._overrun(f"sent more than the limit of {self._limits.max_total_bytes:,} bytes in all")
        return outputs

    def check_time(self) -> None:
        if time.monotonic() > self._deadline:
            raise self._overrun(f"took longer than the limit of {self._limits.max_seconds:g} s in all")

    def close(self) -> None:
        for connection in self._idle:
            connection.close()

    async def _wait_for_turn(self) -> None:
        self._calls += 1
        if self._calls > self._limits.max_calls:
            raise self._overrun(f"needed more than the limit of {self._limits.max_calls:,} calls")
        rate = self._source.max_requests_per_second
        while True:
            turn = max(time.monotonic(), self._next_turn, self._paused_until)
            self._next_turn = turn + 1 / rate if rate else 0.0
            if (wait := turn - time.monotonic()) > 0:
                await asyncio.sleep(wait)
            if self._paused_until <= turn:
                return

    def _pause_all(self, seconds: float, error: CallError) -> None:
        until = time.monotonic() + seconds
        if seconds > _LONGEST_RETRY_AFTER or until > self._deadline:
            raise MechanismError(
                f"{self.name} asks for a pause of {seconds:,.0f} s, which is too long to wait ({error}). "
                "Try again later, with max_requests_per_second below its quota."
            )
        self._paused_until = max(self._paused_until, until)

    def _overrun(self, what: str) -> MechanismOverrunError:
        return MechanismOverrunError(f"{self.name} {what}. Lower samples, or use the method sequential.")
