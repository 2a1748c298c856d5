"""The certified bounds of a name's audits, in order of time, against what each claimed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, timedelta
from typing import NamedTuple

from fdp_api.dashboard.readings import Reading, readings
from fdp_services.contract.schemas import AuditSummary
from fdp_services.reports.text import number

DATES = 4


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


def charts(newest_first: Sequence[AuditSummary]) -> list[Chart]:
    """One for each measure that the claims use, with that of the latest first."""
    by_symbol: dict[str, list[Reading]] = {}
    for audit in newest_first:
        for reading in readings(audit):
            by_symbol.setdefault(reading.symbol, []).insert(0, reading)
    return [_chart(symbol, series) for symbol, series in by_symbol.items()]


def _note(symbol: str, series: list[Reading]) -> str:
    if symbol != "ε":
        return {"μ": "in Gaussian DP", "ρ": "in zCDP"}[symbol]
    first, *others = {reading.delta or 0.0 for reading in series}
    return "each at its own δ" if others else f"at δ = {number(first)}" if first else ""


def _chart(symbol: str, series: list[Reading]) -> Chart:
    step, steps = _scale(max(max(reading.bound or 0, reading.claimed or 0) for reading in series))
    slot = 100 / len(series)

    def height(value: float) -> float:
        return round(100 - 100 * value / (step * steps), 2)

    # A violation that this number does not show goes at the top edge, apart from the line.
    heights = [0.0 if reading.bound is None else height(reading.bound) for reading in series]
    points = [Point(reading, round((i + 0.5) * slot, 2), heights[i]) for i, reading in enumerate(series)]
    line = "L".join(f"{point.x} {point.y}" for point in points if point.reading.bound is not None)
    claim_path = beyond_path = ""
    joined = False
    for index, reading in enumerate(series):
        if reading.claimed is not None:
            left, right, y = f"{index * slot:.2f}", f"{(index + 1) * slot:.2f}", height(reading.claimed)
            claim_path += f"{'L' if joined else 'M'}{left} {y}H{right}"
            beyond_path += f"M{left} 0V{y}H{right}V0z"
        joined = reading.claimed is not None
    return Chart(
        symbol=symbol,
        note=_note(symbol, series),
        points=points,
        ticks=[(height(step * count), number(step * count)) for count in range(steps + 1)],
        dates=_dates(points),
        bound_path=line and f"M{line}",
        claim_path=claim_path,
        beyond_path=beyond_path,
    )


def _scale(largest: float) -> tuple[float, int]:
    """A round step, and how many of them reach a little past the largest value."""
    top = 1.12 * min(largest, 1e100) if largest > 1e-9 else 1
    unit = 10.0 ** math.floor(math.log10(top / 5))
    step = next(unit * factor for factor in (1, 2, 5, 10) if 5 * unit * factor >= top)
    return step, math.ceil(top / step)


def _dates(points: list[Point]) -> list[tuple[float, str]]:
    moments = [point.reading.audit.created_at for point in points]
    style = "%H:%M" if moments[-1] - moments[0] < timedelta(days=1) else "%d %b"
    chosen = sorted({round(index * (len(points) - 1) / (DATES - 1)) for index in range(DATES)})
    places = {moments[index].astimezone(UTC).strftime(style): points[index].x for index in reversed(chosen)}
    return [(x, text) for text, x in places.items()]
