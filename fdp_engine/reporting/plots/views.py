"""Which part of the unit square each close-up of the plot shows."""

import math
from dataclasses import dataclass

import numpy as np

from fdp_engine.models.results import AuditResult, Box

Span = tuple[float, float]

# The zoom widens to take in the claim only while the box keeps about a tenth of the height.
REACH = 6
TAIL = 0.1


@dataclass(frozen=True)
class Tail:
    """A corner of the square: α near 0 and β near 1 when `left`, else the opposite one."""

    left: bool
    smallest: float
    """The distance from the corner at which the logarithmic axes stop: a power of ten."""


def zoom(box: Box, claimed_beta: float | None) -> tuple[Span, Span]:
    """Spans of α and β in which the box is large, however small it is in the square."""
    width = max(box.alpha_high - box.alpha_low, 1e-12)
    height = max(box.beta_high - box.beta_low, 1e-12)
    low, high = box.beta_low, box.beta_high
    if claimed_beta is not None and abs(claimed_beta - box.beta_high) <= REACH * height:
        low, high = min(low, claimed_beta), max(high, claimed_beta)
    return _pad(box.alpha_low, box.alpha_high, 1.8 * width), _pad(low, high, 1.2 * height)


def _pad(low: float, high: float, margin: float) -> Span:
    # A sliver beyond 0 and 1 keeps a box on the square's edge clear of the frame.
    sliver = min(margin / 10, 0.03)
    return max(low - margin, -sliver), min(high + margin, 1 + sliver)


def tail(result: AuditResult) -> Tail:
    """The tail that holds the box, or else the one in which the estimate leaks more."""
    rarest = 1 / max(min(result.samples.d, result.samples.d_prime), 10)
    box = result.box
    if box and min(box.alpha_high, box.beta_high) < TAIL:
        left = box.alpha_high <= box.beta_high
        rarest = min(rarest, max(min(box.alpha_high, box.beta_high), 1e-8))
    else:
        alpha, beta = np.array(result.curves.alpha), np.array(result.curves.estimate)
        level = min(10 * rarest, 0.1)
        power_left = 1 - np.interp(level, alpha, beta)
        power_right = 1 - alpha[np.argmax(beta <= level)]
        left = bool(1.25 * power_left >= power_right)
    return Tail(left, 10.0 ** min(max(math.floor(math.log10(rarest)), -8), -2))
