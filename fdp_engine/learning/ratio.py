"""The likelihood ratio of one number, safe on atoms, heavy tails and missing values.

Ranks on the normal scale tame the tails, and make the fit the same under any increasing transform.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import expit, logit, ndtr

from fdp_engine.learning.thresholds import between
from fdp_engine.models.values import Floats, Ints

_STEP = 0.02  # The width of a cell on the normal scale. Finer cells cost time and show no more.
_LEVELS = ndtr(_STEP * np.arange(-250, 251))
# On the same scale, from nearly a straight line to nearly no smoothing.
_BANDWIDTHS = (3.0, 1.3, 0.8, 0.55, 0.4, 0.28, 0.2, 0.13, 0.06, 0.01)
_WIDEST_START = 0.3  # The kernel average that a fit starts from is biased if it is wider.
_FEWEST_IN_WINDOW = 12  # With fewer values in a bandwidth, its fit is mere noise.
_PRIOR = 0.5  # Pseudo-counts that keep an empty window's share off 0 and 1.
_RIDGE = 0.1  # Pulls a window with few values towards the start.
# A value is an atom if it holds this share of all values, and this many at least,
_HEAVY_SHARE, _HEAVY_COUNT = 0.05, 5
# or is this many times as frequent as the average value,
_TIMES_USUAL = 10
# or, where values hardly ever repeat, comes this often. That bar rises steeply once others repeat too.
_LONE_COUNT, _LONE_SLOPE = 3.5, 100
_VALUES_FOR_CELLS = 2**16  # Enough to place the cells; all values are then counted in them.


@dataclass(frozen=True)
class CellRatio:
    """Cells are the intervals between `edges`, then each of `atoms`, then all that is not a number."""

    edges: Floats
    atoms: Floats
    log_ratio: Floats
    p: Floats
    q: Floats

    @classmethod
    def fit(cls, d: Floats, d_prime: Floats) -> "CellRatio":
        sides = [side[: np.searchsorted(side, np.nan)] for side in (np.sort(d), np.sort(d_prime))]
        skip = sum(map(len, sides)) // _VALUES_FOR_CELLS + 1
        pooled = np.sort(np.concatenate([side[skip // 2 :: skip] for side in sides]), kind="stable")
        starts = np.flatnonzero(np.append(True, pooled[1:] != pooled[:-1]))[: len(pooled)]
        values, counts = pooled[starts], np.diff(starts, append=len(pooled))
        usual = len(pooled) / max(len(values), 1)
        heavy = max(_HEAVY_COUNT, _HEAVY_SHARE * len(pooled))
        is_atom = counts >= min(heavy, _TIMES_USUAL * usual, _LONE_COUNT + _LONE_SLOPE * (usual - 1))
        atoms, values, counts = values[is_atom], values[~is_atom], counts[~is_atom]

        edges = np.zeros(0)
        if len(values):
            below = np.searchsorted(np.cumsum(counts) - counts / 2, _LEVELS * counts.sum())
            padded = np.concatenate([[-np.inf], values, [np.inf]])
            edges = np.where(below == len(values), np.inf, between(padded[below], padded[below + 1]))
        a, b = (_tally(side, edges, atoms, len(raw)) for side, raw in zip(sides, (d, d_prime), strict=True))

        prior, smooth = len(d_prime) / (len(d) + len(d_prime)), len(edges) + 1
        share = (b + prior) / (a + b + 1)
        if len(values):
            share[:smooth] = _smooth_share(a[:smooth], b[:smooth], prior)
        p, q = a.astype(float), b.astype(float)
        q[:smooth] = (a + b)[:smooth] * share[:smooth]
        p[:smooth] = (a + b)[:smooth] - q[:smooth]
        return cls(edges, atoms, logit(share) - logit(prior), p / p.sum(), q / q.sum())

    def cells(self, values: Floats) -> Ints:
        cells = np.searchsorted(self.edges, values)
        if len(self.atoms):
            nearest = np.minimum(np.searchsorted(self.atoms, values), len(self.atoms) - 1)
            cells = np.where(self.atoms[nearest] == values, len(self.edges) + 1 + nearest, cells)
        cells[np.isnan(values)] = len(self.log_ratio) - 1
        return cells


def _tally(ordered: Floats, edges: Floats, atoms: Floats, total: int) -> Ints:
    on_atoms = np.searchsorted(ordered, atoms, side="right") - np.searchsorted(ordered, atoms)
    counts = np.diff(np.searchsorted(ordered, edges, side="right"), prepend=0, append=len(ordered))
    np.subtract.at(counts, np.searchsorted(edges, atoms), on_atoms)
    return np.concatenate([counts, on_atoms, [total - len(ordered)]])


@cache
def _kernels(bandwidth: float) -> tuple[Floats, Floats, Floats]:
    """A Gaussian kernel times 1, u and u²."""
    reach = min(int(4 * bandwidth / _STEP), len(_LEVELS) // 2)
    u = np.arange(-reach, reach + 1) * _STEP / bandwidth
    kernel = np.exp(-0.5 * u**2)
    return kernel, kernel * u, kernel * u**2


def _smooth_share(a: Ints, b: Ints, prior: float) -> Floats:
    """The share of D′ in each cell, by local linear logistic regression (Loader, 1999).

    It takes one Newton step from a kernel average, at the bandwidth with the best leave-one-out likelihood.
    """
    total = (a + b).astype(float)

    def near(values: Floats, kernel: Floats) -> Floats:
        return np.convolve(values, kernel, "same")

    @cache
    def start(bandwidth: float) -> tuple[Floats, Floats, Floats]:
        kernel = _kernels(bandwidth)[0]
        share = (near(total - a, kernel) + _PRIOR * prior) / (near(total, kernel) + _PRIOR)
        log_odds, weight = logit(share), total * share * (1 - share)
        return log_odds, weight, weight * log_odds + b - total * share

    fits = []
    wide_enough = [width for width in _BANDWIDTHS if width * total.sum() >= _FEWEST_IN_WINDOW]
    for bandwidth in wide_enough or _BANDWIDTHS[:1]:
        kernels = _kernels(bandwidth)
        log_odds, weight, response = start(min(bandwidth, _WIDEST_START))
        s0, s1, s2 = (near(weight, kernel) for kernel in kernels)
        s0, s2, determinant = s0 + _RIDGE, s2 + _RIDGE, (s0 + _RIDGE) * (s2 + _RIDGE) - s1**2
        level = s2 * (near(response, kernels[0]) + _RIDGE * log_odds) - s1 * near(response, kernels[1])
        share = np.clip(expit(level / determinant), 1e-12, 1 - 1e-12)
        # A value's weight in its own fit, kept off 1 so that leaving it out is defined.
        own = np.minimum(weight / np.maximum(total, 1) * s2 / determinant, 0.9)
        left_out = (np.maximum((side - own) / (1 - own), 0.1 * own) for side in (1 - share, share))
        likelihood = sum(np.sum(count * np.log(p)) for count, p in zip((a, b), left_out, strict=True))
        fits.append((round(float(likelihood), 6), share, float(np.sum(total * own))))
    _, share, freedom = max(fits, key=lambda fit: fit[0])
    return _monotone_if_plausible(share, a, b, freedom)


def _monotone_if_plausible(share: Floats, a: Ints, b: Ints, freedom: float) -> Floats:
    """Where the true ratio is flat, sorting its noise overstates the leak. A monotone fit pools it."""
    from scipy.optimize import isotonic_regression

    total = a + b + 1e-9
    rising = np.cov(np.arange(len(share)), share, aweights=total, bias=True)[0, 1] >= 0
    monotone = isotonic_regression(share, weights=total, increasing=rising).x
    distance = np.sum(total * (share - monotone) ** 2 / (monotone * (1 - monotone)))
    return monotone if distance < freedom + 2 * np.sqrt(2 * freedom) else share
