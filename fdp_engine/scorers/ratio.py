"""The likelihood ratio of one number, safe on atoms, heavy tails and missing values.

Ranks on the normal scale tame the tails, and make the fit the same under any increasing transform.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import expit, logit, ndtr

from fdp_engine.scorers.ladder import between
from fdp_engine.values import Floats, Ints

_STEP = 0.02
_LEVELS = ndtr(_STEP * np.arange(-250, 251))
_BANDWIDTHS = (2.5, 1.6, 1.0, 0.7, 0.5, 0.35, 0.25, 0.17, 0.12, 0.08, 0.04, 0.01)
_PRIOR = 0.5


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
        sides = [np.sort(side[~np.isnan(side)]) for side in (d, d_prime)]
        pooled = np.sort(np.concatenate(sides), kind="stable")
        starts = np.flatnonzero(np.append(True, pooled[1:] != pooled[:-1]))[: len(pooled)]
        values, counts = pooled[starts], np.diff(starts, append=len(pooled))
        # An atom is heavy, or stands out among values that seldom repeat.
        is_atom = counts >= max(5, len(pooled) * min(0.05, 10 / max(len(values), 1)))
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
def _kernel(bandwidth: float) -> Floats:
    reach = min(int(4 * bandwidth / _STEP), len(_LEVELS) // 2)
    return np.exp(-0.5 * (np.arange(-reach, reach + 1) * _STEP / bandwidth) ** 2)


def _smooth_share(a: Ints, b: Ints, prior: float) -> Floats:
    """The share of D′ in each cell, at the bandwidth with the best leave-one-out likelihood."""
    best, best_share = -np.inf, np.full(len(a), prior)
    total = (a + b).astype(float)
    for bandwidth in _BANDWIDTHS:
        kernel = _kernel(bandwidth)
        near = np.convolve(total, kernel, "same") + _PRIOR
        share = (np.convolve(b, kernel, "same") + _PRIOR * prior) / near
        # Smoothing flattens the ratio; a Newton step on the smoothed residuals restores its slope.
        curvature = np.convolve(total * share * (1 - share), kernel, "same") + _PRIOR
        share = expit(
            logit(share) + np.clip(np.convolve(b - total * share, kernel, "same") / curvature, -2, 2)
        )
        share = np.clip(share, 1e-12, 1 - 1e-12)
        # Two passes give a point about 1.3 times its kernel weight in its own fit.
        own = np.minimum(1.3 / near, 0.9)
        floor = 0.1 * own
        likelihood = np.sum(
            b * np.log(np.maximum((share - own) / (1 - own), floor))
            + a * np.log(np.maximum((1 - share - own) / (1 - own), floor))
        )
        if likelihood > best + 0.5:
            best, best_share = likelihood, share
    return best_share
