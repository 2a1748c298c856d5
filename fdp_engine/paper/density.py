"""Gaussian kernel density estimation on a grid: bin, then convolve."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fdp_engine.models.errors import InputError
from fdp_engine.models.values import Floats

DensityEstimator = Callable[[Floats], Callable[[Floats], Any]] | Any
"""Maps samples to a density function, as `scipy.stats.gaussian_kde` does, or is a scikit-learn estimator
with `score_samples`, such as `KernelDensity`."""


def linear_bins(values: Floats, low: float, step: float, size: int) -> Floats:
    """Shares each value between the two nearest of the points low + i·step. Outliers go to the ends."""
    position = np.clip((values - low) / step, 0, size - 1)
    left = np.minimum(position.astype(np.int64), size - 2)
    to_right = np.bincount(left, position - left, size)
    counts = np.bincount(left, minlength=size).astype(float) - to_right
    counts[1:] += to_right[:-1]
    return counts


def kernel_masses(values: Floats, bandwidth: float, low: float, step: float, size: int) -> Floats:
    """The estimate's probability at each grid point."""
    width = max(bandwidth / step, 1e-3)
    reach = int(min(6 * width + 1, size))
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
    padded = 1 << (size + 2 * reach).bit_length()
    spectrum = np.fft.rfft(linear_bins(values, low, step, size), padded) * np.fft.rfft(kernel, padded)
    masses = np.fft.irfft(spectrum, padded)[reach : reach + size]
    masses[masses < 1e-13 * masses.max()] = 0.0  # Below this it is the transform's rounding noise.
    return masses / masses.sum()


def fit_density(estimator: DensityEstimator, values: Floats) -> Callable[[Floats], Floats]:
    """A user's estimator, fitted, as a function from points to densities."""
    if hasattr(estimator, "score_samples"):
        from sklearn.base import clone

        model = clone(estimator).fit(values[:, None])
        return lambda points: np.exp(model.score_samples(points[:, None]))
    if not callable(estimator):
        raise InputError(
            "density must map samples to a density function, as scipy.stats.gaussian_kde does, "
            f"or have score_samples, as KernelDensity does; got {type(estimator).__name__}"
        )
    density = estimator(values)
    return lambda points: np.asarray(density(points), dtype=float)
