"""The curve of the toy DP-SGD in Askin et al.: N(0, 1) against a mixture of N(μ_I, 1)."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import ndtr

from fdp_engine.claims.base import NUMBER, WHOLE_NUMBER, NumericalClaim, Positive, counted
from fdp_engine.claims.polygon import Polygon
from fdp_engine.models.values import Floats

MAX_STEPS = 10_000
Size = Annotated[int, Field(ge=1, le=10**12, strict=True), WHOLE_NUMBER]

_CELLS = 2**15  # The grid of means. More cells give a tighter curve, and each step takes longer.
# Means and thresholds share this lattice, so that sums over the mixture are convolutions.
_SPACING = 0.002
_THRESHOLDS = np.arange(-4_500, 10_000)
# Ten standard deviations past the last threshold. A larger mean counts as infinite.
_MAX_MEAN = 30.0
# Sharing a mean between two grid points adds a variance v, which raises Φ(x) by less than a shift of
# 6·v lowers it, wherever Φ(x) is above 10⁻²³.
_SHIFT_PER_VARIANCE = 6
# The grid of means ends where the weight beyond it, which counts as an infinite mean, is below e^−50.
_LOG_TAIL = 50
# Taken off β for floating-point error, which each step adds to the weights once more.
_MARGIN, _MARGIN_PER_STEP = 1e-13, 4e-16


class ToySGDClaim(NumericalClaim):
    """Noisy SGD on a squared loss, with D all zeros and one record of D′ a one. Not symmetric."""

    type: Literal["toy_sgd"] = "toy_sgd"
    steps: Annotated[int, Field(ge=1, le=MAX_STEPS, strict=True), WHOLE_NUMBER]
    learning_rate: Annotated[float, Field(gt=0, le=1, strict=True), NUMBER]
    sigma: Positive
    """The standard deviation of the noise on each step's mean gradient."""
    batch_size: Size
    records: Size

    @model_validator(mode="after")
    def _batch_fits(self) -> Self:
        if self.batch_size > self.records:
            raise ValueError(f"batch_size must be at most records ({self.records}), but is {self.batch_size}")
        return self

    def describe(self) -> str:
        return f"the toy DP-SGD curve with {counted(self.steps, 'step')} and σ = {self.sigma:g}"

    def _cost(self) -> float:
        return 200 + self.steps / 8

    def _mixture(self) -> tuple[Floats, float]:
        """The weights of the means 0, `_SPACING`, …, and a shift of them all that outweighs the rounding.

        What the weights lack of 1 is the weight of an infinite mean.
        """
        decay = (1 - self.learning_rate) ** np.arange(self.steps)
        pushes = np.minimum(decay / np.linalg.norm(decay) / self.batch_size / self.sigma, 2 * _MAX_MEAN)
        rate = self.batch_size / self.records
        bernstein = math.sqrt(2 * _LOG_TAIL * rate * (pushes**2).sum()) + _LOG_TAIL * pushes.max()
        reach = min(pushes.sum(), rate * pushes.sum() + bernstein)
        cell = float(np.clip(reach, 1e-6, _MAX_MEAN)) / _CELLS
        negligible = pushes < 1e-12
        shift = pushes[negligible].sum()

        weights = np.zeros(_CELLS + np.count_nonzero(~negligible) + 1)
        weights[0] = 1
        for push in pushes[~negligible]:
            share, whole = math.modf(push / cell)
            sampled = rate * weights
            weights *= 1 - rate
            for offset, part in ((int(whole), 1 - share), (int(whole) + 1, share)):
                weights[offset:] += part * sampled[: max(len(weights) - offset, 0)]
            weights[weights < 1e-100] = 0  # Subnormal numbers are slow.
            shift += _SHIFT_PER_VARIANCE * share * (1 - share) * cell**2

        cells = np.flatnonzero(weights)
        shares, below = np.modf(cells * cell / _SPACING)
        points = np.append(below, below + 1).astype(int)
        coarse = np.bincount(points, np.append(1 - shares, shares) * np.tile(weights[cells], 2), minlength=1)
        return coarse.astype(float), shift + _SHIFT_PER_VARIANCE * _SPACING**2 / 4

    def _build_polygon(self) -> Polygon:
        weights, shift = self._mixture()
        offsets = np.arange(_THRESHOLDS[0] - len(weights) + 1, _THRESHOLDS[-1] + 1) * _SPACING - shift

        def mixed(kernel: Floats) -> Floats:
            return np.convolve(np.where(kernel < 1e-150, 0, kernel), weights, mode="valid")

        # The likelihood ratio rises with the output, so each threshold's test touches the curve.
        thresholds = _THRESHOLDS * _SPACING
        alpha = ndtr(-thresholds)
        beta = mixed(ndtr(offsets)) * (1 - _MARGIN - _MARGIN_PER_STEP * self.steps)
        eta = np.maximum(mixed(np.exp(-(offsets**2) / 2)) * np.exp(thresholds**2 / 2), 1e-300)
        steep = eta >= 1
        total_variation = np.max(1 - np.append(0, beta) - np.append(alpha, 0))
        return Polygon.above(
            (np.append(np.log(eta[steep]), 0), np.append((1 - beta - eta * alpha)[steep], total_variation)),
            (-np.log(eta[~steep]), (ndtr(thresholds) - beta / eta)[~steep]),
        )
