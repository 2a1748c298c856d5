"""After a call has failed for good: is the mechanism down, or does it fail on one dataset only?"""

import time
from collections.abc import Sequence

from fdp_engine import MechanismError, OneSidedFailureError
from fdp_engine.internal import quoted
from fdp_services.outbound.connection import CallError
from fdp_services.outbound.mechanism.endpoint import Endpoint
from fdp_services.outbound.mechanism.record import Calls

_MOST_NEIGHBOURS = 16
_MOST_ROUNDS = 100
_SECONDS = 5.0
_ALWAYS = 3
"""Failures in a row, each followed by an answer on the neighbour, that show a fault of one dataset."""
_SOMETIMES = 8
"""Failures, with none on the neighbour, that show it if it comes and goes. By chance: 1 in 256."""


async def diagnose(
    endpoint: Endpoint, failing: Calls, datasets: Sequence[Calls], n: int, error: CallError
) -> MechanismError:
    """Calls the failing dataset and a neighbour in turn, since earlier answers say nothing about now."""
    general = MechanismError(f"{endpoint.name} failed: {str(error).rstrip('.')}.")
    if error.status == 429 or error.retry_after:
        return MechanismError(f"{general} Set max_requests_per_second below its quota, or try again later.")

    async def answers(calls: Calls) -> bool:
        try:
            await endpoint.call(calls, n)
        except CallError:
            return False
        return True

    others = sorted(
        (calls for calls in datasets if calls is not failing), key=lambda c: c.failed - c.answered
    )
    stop = time.monotonic() + _SECONDS
    for neighbour in others[:_MOST_NEIGHBOURS]:
        if await answers(neighbour):
            break
        if time.monotonic() > stop:
            return general
    else:
        return general

    failures, stop = 0, time.monotonic() + _SECONDS
    for rounds in range(1, _MOST_ROUNDS + 1):
        failures += not await answers(failing)
        if not await answers(neighbour):
            break
        if failures == rounds == _ALWAYS or failures == _SOMETIMES:
            return OneSidedFailureError(
                f"{endpoint.name} fails on the dataset {quoted(failing.dataset)} but answers on "
                f"{quoted(neighbour.dataset)} ({str(error).rstrip('.')}). Failing on one dataset "
                "only is itself a leak: make it answer alike on both.",
                failing.dataset,
            )
        if failures < rounds and time.monotonic() > stop:
            break
    return general
