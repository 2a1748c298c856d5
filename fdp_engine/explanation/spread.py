"""Noise whose scale depends on the data."""

from dataclasses import dataclass

import numpy as np

from fdp_engine.explanation.columns import SIDES, Numbers
from fdp_engine.explanation.features import Observed, Suspicion
from fdp_engine.explanation.shift import CLAMPED
from fdp_engine.models.explanations import Cause
from fdp_engine.outputs.values import Origin
from fdp_engine.wording import listed, number

# With fewer distinct values, a number is more likely a choice among options than a value plus noise.
_FEWEST_VALUES = 6


@dataclass(frozen=True)
class Spread:
    column: Numbers
    fields: tuple[str, ...]
    ratio: float
    """The spread on D′ over that on D."""

    @property
    def size(self) -> float:
        return max(self.ratio, 1 / self.ratio)


def measure_spread(seen: Observed) -> Spread | None:
    """Of the one field whose spread differs most, or of all fields together if that shows more."""
    d, d_prime = seen.moments
    plain = np.array([origin.kind == "value" for origin in seen.schema.origins], bool)
    usable = np.flatnonzero(
        plain
        & (np.maximum(d.at_an_end, d_prime.at_an_end) < CLAMPED)
        & (np.minimum(d.spread, d_prime.spread) > 0)
    )
    if not len(usable):
        return None
    usable = usable[np.argsort(-np.abs(seen.spread_scores[usable]), kind="stable")]
    worst = seen.number_column(usable[0])
    if len(np.unique(np.concatenate(worst.sides)[:: len(worst.sides[0]) // 2000 + 1])) < _FEWEST_VALUES:
        return None
    alone, together = abs(seen.spread_scores[usable[0]]), 0.0
    if len(usable) > 1:
        noise = [np.abs(seen.noise(side, usable)) for side in (0, 1)]
        unit = np.maximum(sum(side.mean(axis=0) for side in noise) / 2, 1e-300)
        sizes = [(side / unit).mean(axis=1) for side in noise]
        error = np.sqrt(sum(side.var() / len(side) for side in sizes))
        together = abs(sizes[1].mean() - sizes[0].mean()) / max(error, 1e-12)
    if together > max(alone, 3.5):
        name = f"the relative size of the noise in {len(usable):,} fields"
        column = Numbers.of(name, Origin((), "output", "statistic"), *sizes)
        names = tuple(dict.fromkeys(seen.schema.origins[index].field for index in usable))
        return Spread(column, names, float(sizes[1].mean() / sizes[0].mean()))
    if alone > seen.caution:
        return Spread(worst, (worst.origin.field,), float(d_prime.spread[usable[0]] / d.spread[usable[0]]))
    return None


def noise_depends_on_data(spread: Spread) -> Suspicion:
    wide, narrow = SIDES[::-1] if spread.ratio > 1 else SIDES
    message = (
        f"The noise in {listed(spread.fields)} is about {number(spread.size, 3 if spread.size < 2 else 2)} "
        f"times as wide on {wide} as on {narrow}. Look for a scale or a sensitivity that is computed from "
        "the data, or for a noisy value that is divided by an exact one, such as the number of records."
    )
    return Suspicion(
        Cause(code="noise_depends_on_data", message=message),
        spread.column,
        spread.fields,
        combined=spread.column.origin.kind == "statistic",
    )
