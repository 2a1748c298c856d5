"""What several analyses of the same samples certify together: an intersection–union test (Berger, 1982).

It is wrong only if every analysis is wrong. So it is valid if any one of them is, without knowing which,
and each may spend all of γ.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fdp_engine.curves.hull import lower_hull
from fdp_engine.models.values import Floats


@dataclass(frozen=True)
class Certified:
    """The statements of one analysis."""

    refuted: bool
    corners: tuple[Floats, Floats]
    """Points on or above the true curve."""
    lower_bounds: tuple[float, ...]


def certified_by_all(analyses: Sequence[Certified]) -> Certified:
    """A refutation by all, the highest of the bands, and the least of each lower bound."""
    hulls = [lower_hull(*one.corners) for one in analyses]
    alpha = np.unique(np.concatenate([across for across, _ in hulls]))
    alpha = alpha[(alpha > 0) & (alpha < 1)]
    beta = np.max([np.interp(alpha, *hull) for hull in hulls], axis=0)
    return Certified(
        refuted=all(one.refuted for one in analyses),
        corners=(np.append(alpha, 1.0), np.append(beta, 1.0)),  # (1, 1) is always valid, so none is empty.
        lower_bounds=tuple(map(min, zip(*(one.lower_bounds for one in analyses), strict=True))),
    )
