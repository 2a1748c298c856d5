"""The certified bounds of a name's audits, in order of time, against what each claimed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fdp_engine import BaseClaim, GaussianClaim
from fdp_engine.internal import epsilon_lower
from fdp_services.contract.schemas import AuditSummary
from fdp_services.reports.text import number

# Past this, a claim has in effect no finite ε at the given δ.
LARGEST_EPSILON = 200
DATES = 4


class Reading(NamedTuple):
    audit: AuditSummary
    bound: float
    claimed: float | None


class Point(NamedTuple):
    """Places are percentages of the chart, from its top left."""

    reading: Reading
    x: float
    y: float


@dataclass(frozen=True)
class Chart:
    symbol: str
    note: str
    points: list[Point]
    ticks: list[tuple[float, str]]
    dates: list[tuple[float, str]]
    bound_path: str
    claim_path: str
    beyond_path: str
    """The region above the claim."""


@lru_cache(maxsize=1024)
def claimed_epsilon(claim: BaseClaim, delta: float) -> float | None:
    """The ε that the claim's own curve would certify. A bound above it refutes the claim."""
    near_zero = np.geomspace(1e-80, 0.5, 2000)
    alpha = np.concatenate([near_zero, 1 - near_zero[near_zero > 1e-12]])
    # The margin on δ absorbs the rounding of 1 − δ − β where α is tiny.
    epsilon = epsilon_lower(alpha, np.maximum(claim.tradeoff(alpha), 1e-300), delta + 1e-12)
    return epsilon if epsilon < LARGEST_EPSILON else None


def charts(newest_first: Sequence[AuditSummary]) -> list[Chart]:
    """One for ε and one for μ, with the measure of the latest claim first."""
    epsilons, mus, deltas = [], [], set()
    for audit in reversed(newest_first):
        if audit.result and (bounds := audit.result.bounds):
            claim = audit.request.claim
            epsilon = claimed_epsilon(claim, bounds.delta) if claim else None
            epsilons.append(Reading(audit, bounds.epsilon_lower, epsilon))
            mus.append(
                Reading(audit, bounds.mu_lower, claim.mu if isinstance(claim, GaussianClaim) else None)
            )
            deltas.add(bounds.delta)
    if not epsilons:
        return []
    at = f"at δ = {number(min(deltas))}" if len(deltas) == 1 else "each at its audit's δ"
    both = [_chart("ε", at, epsilons), _chart("μ", "in Gaussian DP", mus)]
    return both if mus[-1].claimed is None else both[::-1]


def _chart(symbol: str, note: str, readings: list[Reading]) -> Chart:
    step, steps = _scale(max(max(reading.bound, reading.claimed or 0) for reading in readings))
    slot = 100 / len(readings)

    def height(value: float) -> float:
        return round(100 - 100 * value / (step * steps), 2)

    points = [Point(r, round((i + 0.5) * slot, 2), height(r.bound)) for i, r in enumerate(readings)]
    claim_path = beyond_path = ""
    joined = False
    for index, reading in enumerate(readings):
        if reading.claimed is not None:
            left, right, y = f"{index * slot:.2f}", f"{(index + 1) * slot:.2f}", height(reading.claimed)
            claim_path += f"{'L' if joined else 'M'}{left} {y}H{right}"
            beyond_path += f"M{left} 0V{y}H{right}V0z"
        joined = reading.claimed is not None
    return Chart(
        symbol=symbol,
        note=note,
        points=points,
        ticks=[(height(step * count), number(step * count)) for count in range(steps + 1)],
        dates=_dates(points),
        bound_path="M" + "L".join(f"{point.x} {point.y}" for point in points),
        claim_path=claim_path,
        beyond_path=beyond_path,
    )


def _scale(largest: float) -> tuple[float, int]:
    """A round step, and how many of them reach a little past the largest value."""
    top = 1.12 * largest if largest > 1e-9 else 1
    unit = 10.0 ** math.floor(math.log10(top / 5))
    step = next(unit * factor for factor in (1, 2, 5, 10) if 5 * unit * factor >= top)
    return step, math.ceil(top / step)


def _dates(points: list[Point]) -> list[tuple[float, str]]:
    moments = [point.reading.audit.created_at for point in points]
    style = "%H:%M" if moments[-1] - moments[0] < timedelta(days=1) else "%d %b"
    chosen = sorted({round(index * (len(points) - 1) / (DATES - 1)) for index in range(DATES)})
    places = {moments[index].astimezone(UTC).strftime(style): points[index].x for index in reversed(chosen)}
    return [(x, text) for text, x in places.items()]
