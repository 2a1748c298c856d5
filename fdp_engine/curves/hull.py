"""Trade-off curves as polygons: convex envelopes, symmetrisation and the grid that results share."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from fdp_engine.models.values import Floats

# Once a pass over all points keeps more than this share of them, the linear scan is the quicker way.
_SLOW_PROGRESS = 0.9


@cache
def alpha_grid() -> Floats:
    """The α of a result's curves: steps of 0.0025, and ten points a decade to within 10⁻⁸ of either end."""
    tail = np.array([float(f"{value:.3g}") for value in np.logspace(-8, -2.1, 60)])
    grid = np.unique(np.concatenate([tail, np.arange(401) / 400, 1 - tail]).round(12))
    grid.flags.writeable = False
    return grid


def lower_hull(alpha: ArrayLike, beta: ArrayLike) -> tuple[Floats, Floats]:
    """The corners of the largest trade-off function that no given point lies below.

    The tests that always and never reject, (1, 0) and (0, 1), count among the points.
    """
    x = np.append(np.clip(alpha, 0.0, 1.0), (0.0, 1.0))
    y = np.append(np.clip(beta, 0.0, 1.0), (1.0, 0.0))
    order = np.lexsort((y, x))
    x, y = x[order], y[order]
    leftmost = np.append(True, np.diff(x) > 0)
    x, y = x[leftmost], y[leftmost]

    # Whole-array passes drop most inner points; the scan bounds the worst case.
    while len(x) > 2:
        turns_left = np.diff(y)[:-1] * np.diff(x)[1:] < np.diff(y)[1:] * np.diff(x)[:-1]
        if turns_left.all():
            break
        keep = np.concatenate([[True], turns_left, [True]])
        x, y = x[keep], y[keep]
        if keep.mean() > _SLOW_PROGRESS:
            return _scan(x, y)
    return x, y


def _scan(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Andrew's monotone chain, on points in order of x."""
    xs: list[float] = []
    ys: list[float] = []
    for a, b in zip(x.tolist(), y.tolist(), strict=True):
        while len(xs) > 1 and (ys[-1] - ys[-2]) * (a - xs[-1]) >= (b - ys[-1]) * (xs[-1] - xs[-2]):
            xs.pop()
            ys.pop()
        xs.append(a)
        ys.append(b)
    return np.array(xs), np.array(ys)


def symmetrize(alpha: ArrayLike, beta: ArrayLike) -> tuple[Floats, Floats]:
    """The convex envelope of min(T, T⁻¹), for T through the given points (Dong, Roth and Su, 2022).

    Args:
        alpha: The points' type I errors, in any order. Values outside [0, 1] are clipped.
        beta: Their type II errors, as many.

    Returns:
        The α and the β of the envelope's corners, from α = 0 to 1.
    """
    return lower_hull(np.append(alpha, beta), np.append(beta, alpha))
