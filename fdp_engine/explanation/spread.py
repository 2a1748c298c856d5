"""Noise whose scale depends on the data."""

from dataclasses import dataclass

import numpy as np

from fdp_engine.explanation.columns import SIDES, Numbers, shown_epsilon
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
    at_both_ends: bool = True
    """Whether the wider side reaches further both ways. If not, a shift may have been distorted."""

    @property
    def size(self) -> float:
        return max(self.ratio, 1 / self.ratio)


def measure_spread(seen: Observed) -> Spread | None:
    """Of the one field whose spread differs most, or of all fields together if that shows more."""
    return _of_free_fields(seen) or _of_a_clamped_field(seen)


def _of_a_clamped_field(seen: Observed) -> Spread | None:
    """A clamp hides the spread, but the wider side still fills both tails more."""
    for column in seen.numbers[:1]:
        if column.origin.kind != "value" or not all(map(len, column.sides)) or _is_a_choice(column):
            continue
        pooled = np.sort(np.concatenate(column.sides))
        cuts = pooled[[len(pooled) // 8, -1 - len(pooled) // 8]]
        tails = column.between(np.array([-np.inf, cuts[1]]), np.array([cuts[0], np.inf]))
        fuller = (tails / np.array(column.runs)[:, None]).argmax(axis=0)
        d, d_prime = (np.ptp(side[[len(side) // 4, -1 - len(side) // 4]]) for side in column.sides)
        if (
            fuller[0] == fuller[1]
            and shown_epsilon(tails, column.runs, 0.0, 2.0).all()
            and min(d, d_prime) > 0
        ):
            return Spread(column, (column.origin.field,), float(d_prime / d))
    return None


def _is_a_choice(column: Numbers) -> bool:
    """Whether it has few values, or whole numbers over much the same range on both sides."""
    some = np.concatenate([side[:: len(side) // 2000 + 1] for side in column.sides])
    if len(np.unique(some)) < _FEWEST_VALUES:
        return True
    d, d_prime = (side[[0, -1]] for side in column.sides)
    return bool((some == np.round(some)).all() and np.abs(d - d_prime).max() <= np.ptp(d) / 10)


def _of_free_fields(seen: Observed) -> Spread | None:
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
    if alone > seen.caution and not _is_a_choice(worst):
        ratio = float(d_prime.spread[usable[0]] / d.spread[usable[0]])
        return Spread(worst, (worst.origin.field,), ratio, worst.wider_side is not None)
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
