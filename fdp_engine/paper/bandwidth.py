"""The solve-the-equation bandwidth of Sheather and Jones (1991)."""

import numpy as np

from fdp_engine.models.values import Floats
from fdp_engine.paper.density import linear_bins

_BINS = 4096  # More bins cost time, and hardly move the bandwidth.
_REACH = 40.0  # In scales from the median. Values farther out are too sparse to add curvature.
_SQRT_2PI = np.sqrt(2 * np.pi)


def sheather_jones(values: Floats) -> float:
    """The bandwidth in the values' own unit, or 0 if they are all equal."""
    from scipy.optimize import brentq

    n = len(values)
    low, median, high = np.percentile(values, [25, 50, 75])
    centred = values - median
    extent = np.abs(centred).max()
    if extent == 0:
        return 0.0
    deviation = extent * np.std(centred / extent, ddof=1)
    scale = min(deviation, (high - low) / 1.349) or deviation
    near = centred[np.abs(centred) / _REACH <= scale] / scale
    step = max(np.ptp(near), 1.0) / (_BINS - 1)
    spectrum = np.fft.rfft(linear_bins(near, near.min(), step, _BINS), 2 * _BINS)
    pairs = np.fft.irfft(np.abs(spectrum) ** 2)[:_BINS]
    pairs[1:] *= 2
    pairs[0] += n - len(near)
    distance = step * np.arange(_BINS)

    def roughness(order: int, width: float) -> float:
        """The estimate of ∫ (f⁽ᵒʳᵈᵉʳ⁾)², from all pairs of values."""
        square = (distance[distance < 12 * width] / width) ** 2
        hermite = (square - 6) * square + 3 if order == 2 else 15 - ((square - 15) * square + 45) * square
        total = np.sum(pairs[: len(square)] * hermite * np.exp(-square / 2))
        return max(total / (n * (n - 1) * width ** (2 * order + 1) * _SQRT_2PI), 1e-300)

    pilot = 1.357 * (roughness(2, 1.24 * n ** (-1 / 7)) / roughness(3, 1.23 * n ** (-1 / 9))) ** (1 / 7)

    def excess(width: float) -> float:
        return (2 * np.sqrt(np.pi) * n * roughness(2, pilot * width ** (5 / 7))) ** -0.2 - width

    smallest, largest = step / 2, 10 * n**-0.2
    if excess(smallest) <= 0:  # Atoms drive the solution to zero.
        return float(scale * smallest)
    if excess(largest) >= 0:
        return float(scale * largest)
    return float(scale * brentq(excess, smallest, largest, rtol=1e-10))
