"""The perturbed likelihood-ratio test (Askin et al., Algorithm 3).

It rejects where q/p > η + h·U, U uniform on ±½.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fdp_engine.curves.hull import lower_hull
from fdp_engine.models.errors import InputError
from fdp_engine.models.values import Floats
from fdp_engine.paper.bandwidth import sheather_jones
from fdp_engine.paper.density import DensityEstimator, fit_density, kernel_masses

# The settings of Askin et al.
DEFAULT_H = 0.1
THRESHOLDS = 1000
# The grid that densities are read on. A user's estimator is slow for each point, so it gets fewer.
_MAX_CELLS = 2**16
_CUSTOM_CELLS = 2**11
_REACH = 4096  # In bandwidths from the median. Values farther out share the outermost cell.


@dataclass(frozen=True)
class PlrtCurve:
    """The test's error rates α(η) and β(η) at each threshold η."""

    eta: Floats
    alpha: Floats
    beta: Floats

    def tradeoff(self, alpha: ArrayLike) -> Floats:
        """The trade-off function through these points."""
        return np.interp(np.asarray(alpha, dtype=float), *lower_hull(self.alpha, self.beta))


def estimate_curve(
    d: Floats,
    d_prime: Floats,
    *,
    eta: Floats,
    h: float,
    bandwidth: float | None = None,
    density: DensityEstimator | None = None,
) -> PlrtCurve:
    """PLRT on finite scalars."""
    return perturbed_test(*cell_masses(d, d_prime, bandwidth=bandwidth, density=density), eta=eta, h=h)


def cell_masses(
    d: Floats, d_prime: Floats, *, bandwidth: float | None = None, density: DensityEstimator | None = None
) -> tuple[Floats, Floats]:
    """Both density estimates as probabilities on one grid."""
    # Centring first keeps the digits that a large offset would cost; quartering rules out overflow.
    centre = np.partition(d, len(d) // 2)[len(d) // 2] / 4
    sides = [d / 4 - centre, d_prime / 4 - centre]
    widths = [sheather_jones(side) if bandwidth is None else bandwidth / 4 for side in sides]
    if any(_has_atom(side) for side in sides):  # Kernels of unequal width would tell a shared atom apart.
        widths = [max(widths)] * 2
    low, high = float(min(side.min() for side in sides)), float(max(side.max() for side in sides))
    widest = max(widths) or (high - low) / 100 or 1.0
    low, high = max(low, -_REACH * widest), min(high, _REACH * widest)
    sides = [np.clip(side, low, high) / widest for side in sides]
    low, high = low / widest - 6, high / widest + 6

    if density is not None:
        points = 4 * (centre + widest * np.linspace(low, high, _CUSTOM_CELLS))
        p, q = (fit_density(density, side)(points) for side in (d, d_prime))
        if not all(np.isfinite(mass).all() and mass.min() >= 0 and mass.sum() > 0 for mass in (p, q)):
            raise InputError("density gave negative, infinite or all-zero values; it must give densities")
        return p / p.sum(), q / q.sum()

    step = max(min(widths) / widest / 16, (high - low) / _MAX_CELLS)
    size = int((high - low) / step) + 2
    p, q = (kernel_masses(x, w / widest, low, step, size) for x, w in zip(sides, widths, strict=True))
    return p, q


def _has_atom(values: Floats) -> bool:
    some = values[:: len(values) // 1000 + 1]
    return bool(np.unique(some, return_counts=True)[1].max() > max(1, len(some) / 20))


def perturbed_test(p: Floats, q: Floats, *, eta: Floats, h: float) -> PlrtCurve:
    """The test on cells of probability p and q.

    A cell of ratio r is rejected with probability clip((r − η)/h + ½, 0, 1). That is linear in r
    between η ± h/2, so one sort and prefix sums give every η.
    """
    ceiling = eta.max() + h
    ratio = np.divide(q, p, out=np.full(len(p), ceiling), where=q < ceiling * p)
    order = np.argsort(ratio)
    ratio = ratio[order]
    start, stop = np.searchsorted(ratio, eta - h / 2), np.searchsorted(ratio, eta + h / 2)

    def rejected(mass: Floats) -> Floats:
        total = np.append(0.0, np.cumsum(mass))
        moment = np.append(0.0, np.cumsum(mass * ratio))
        ramp = (moment[stop] - moment[start]) / h + (0.5 - eta / h) * (total[stop] - total[start])
        return np.clip(total[-1] - total[stop] + ramp, 0.0, 1.0)

    return PlrtCurve(eta, rejected(p[order]), 1 - rejected(q[order]))
