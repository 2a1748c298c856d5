"""A claim given as points, joined by straight lines."""

from functools import lru_cache
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from fdp_engine.claims.base import BaseClaim, Probability
from fdp_engine.claims.polygon import Polygon
from fdp_engine.curves.hull import lower_hull
from fdp_engine.models.values import Bools, Floats

MAX_POINTS = 20_000
# Smaller coordinates are read as 0, so that no slope overflows.
_SMALLEST = 1e-100


class CurveClaim(BaseClaim):
    """Straight lines through the points (α, β), from α = 0 to where β is 0."""

    type: Literal["curve"] = "curve"
    alpha: tuple[Probability, ...] = Field(min_length=2, max_length=MAX_POINTS, fail_fast=True)
    beta: tuple[Probability, ...] = Field(min_length=2, max_length=MAX_POINTS, fail_fast=True)

    @model_validator(mode="after")
    def _is_a_tradeoff_function(self) -> Self:
        if len(self.alpha) != len(self.beta):
            raise ValueError(
                f"alpha has {len(self.alpha)} values but beta has {len(self.beta)}: give one beta per alpha"
            )
        alpha, beta = np.array(self.alpha), np.array(self.beta)
        slack = _rounding_unit(np.append(alpha, beta))
        self._refuse(alpha < np.maximum.accumulate(alpha), "is out of order: list the points by rising alpha")
        self._refuse(
            beta > np.minimum.accumulate(beta) + slack,
            "is higher than an earlier point, but a trade-off curve never rises: "
            "beta is the type II error, one minus the power",
        )
        self._refuse(
            alpha + beta > 1 + slack,
            "lies above 1 − α, which guessing already achieves: lower its beta",
        )
        self._refuse(
            (alpha >= slack) & (beta - slack > self._beta(alpha - slack)),
            "lies above the line between two other points, but a trade-off curve is convex: "
            "lower it or leave it out",
        )
        self._refuse(
            alpha[:1] > 0,
            "is the first, but a curve starts at alpha = 0: add that point, with beta = 1 − δ",
        )
        self._refuse(
            (np.arange(len(alpha)) == len(alpha) - 1) & (beta > slack),
            "is the last, but a curve ends at beta = 0: add the point where it gets there, such as (1, 0)",
        )
        return self

    def _refuse(self, faulty: Bools, reason: str) -> None:
        if faulty.any():
            at = int(faulty.argmax())
            raise ValueError(f"point {at} (alpha = {self.alpha[at]}, beta = {self.beta[at]}) {reason}")

    def describe(self) -> str:
        return f"the curve through {len(self.alpha):,} given points"

    def _beta(self, alpha: Floats) -> Floats:
        return np.interp(alpha, *_corners(self))

    def _profile(self, epsilon: Floats, *, swapped: bool) -> Floats:
        alpha, beta = _corners(self)
        if swapped:
            alpha, beta = beta[::-1], alpha[::-1]
        eta = np.exp(epsilon)
        best = np.searchsorted(np.diff(beta) / np.abs(np.diff(alpha)), -eta)
        return np.maximum(1 - beta[best] - eta * alpha[best], 0)

    def _build_polygon(self) -> Polygon:
        return self._traced_both_ways()

    def _kinks(self) -> Floats:
        alpha, beta = _corners(self)
        return np.abs(np.log(np.abs(np.diff(beta) / np.diff(alpha))))

    def _cost(self) -> float:
        return 10 + len(self.alpha) / 100

    def _chords(self) -> tuple[Floats, Floats, Floats]:
        """The given points, and the slopes between them with a vertical one before and a level one after."""
        alpha = np.unique(_flushed((*self.alpha, 1.0)))
        beta = self._beta(alpha)
        return alpha, beta, np.concatenate([[-1 / _SMALLEST], np.diff(beta) / np.diff(alpha), [0]])

    def _gap(self, alpha: Floats) -> Floats:
        # Between two points, a convex curve stays above the extensions of the chords on either side.
        x, y, slopes = self._chords()
        left = np.minimum(np.searchsorted(x, alpha, side="right") - 1, len(x) - 2)
        from_left = y[left] + slopes[left] * (alpha - x[left])
        from_right = y[left + 1] + slopes[left + 2] * (alpha - x[left + 1])
        return self._beta(alpha) - np.maximum(from_left, from_right)

    def _lowered(self) -> BaseClaim:
        x, y, slopes = self._chords()
        before, own, after = slopes[:-2], slopes[1:-1], slopes[2:]
        share = np.clip((after - own) / np.maximum(after - before, _SMALLEST), 0, 1)
        crossing = x[:-1] + share * np.diff(x)
        alpha, beta = lower_hull(crossing, y[1:] + after * (crossing - x[1:]))
        return CurveClaim.model_construct(alpha=tuple(alpha.tolist()), beta=tuple(beta.tolist()))


@lru_cache(maxsize=16)
def _corners(claim: CurveClaim) -> tuple[Floats, Floats]:
    """The convex envelope of the points: it settles their rounding errors towards less privacy."""
    return lower_hull(_flushed(claim.alpha), _flushed(claim.beta))


def _flushed(values: tuple[float, ...]) -> Floats:
    numbers = np.array(values)
    return np.where(numbers < _SMALLEST, 0, numbers)


def _rounding_unit(values: Floats) -> float:
    """The last place of a table rounded to 3, 4 or 5 digits, or else about that of single precision."""
    large = values[values >= 0.1]
    digits = next((count for count in range(6) if np.array_equal(large.round(count), large)), 6)
    return 1.001 * 10.0 ** -(digits if digits >= 3 else 6)
