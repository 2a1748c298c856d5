"""The estimated trade-off curve of the default methods: PLRT on safe density ratios."""

import numpy as np

from fdp_engine.curves.hull import lower_hull
from fdp_engine.learning.ratio import CellRatio
from fdp_engine.models.values import Floats
from fdp_engine.paper.density import DensityEstimator
from fdp_engine.paper.plrt import cell_masses, perturbed_test

Polygon = tuple[Floats, Floats]


def estimate_polygon(
    d: Floats, d_prime: Floats, *, h: float | None, density: DensityEstimator | None = None
) -> Polygon:
    """The corners of a trade-off function, from values or scores.

    With `h` unset this is the limit h → 0, where every cell's own ratio is a threshold.
    """
    largest = np.finfo(float).max
    d, d_prime = (np.clip(x, -largest, largest) if np.isinf(x).any() else x for x in (d, d_prime))
    if density is None:
        model = CellRatio.fit(d, d_prime)
        p, q = model.p, model.q
    else:
        p, q = cell_masses(d, d_prime, density=density)
    if h is not None:
        curve = perturbed_test(p, q, eta=np.append(0.0, np.logspace(-4, 4, 2000)), h=h)
        return lower_hull(curve.alpha, curve.beta)
    order = np.argsort(np.arctan2(p, q))
    return lower_hull(np.cumsum(p[order]), 1 - np.cumsum(q[order]))
