"""Cheap measures of which columns differ between the sides, each about standard normal if none does."""

import numpy as np

from fdp_engine.models.values import Floats, Ints
from fdp_engine.outputs.features import Features

TINY_VARIANCE = 1e-10  # Added to every variance, so that a constant column can be divided by.


def shift(d: Features, d_prime: Features) -> Floats:
    (mean, variance), (mean_prime, variance_prime) = d.moments, d_prime.moments
    error = (variance + TINY_VARIANCE) / len(d) + (variance_prime + TINY_VARIANCE) / len(d_prime)
    return (mean_prime - mean) / np.sqrt(error)


def spread_change(d: Features, d_prime: Features) -> Floats:
    variance, variance_prime = d.moments[1], d_prime.moments[1]
    change = 2 * (variance_prime - variance) / (variance_prime + variance + TINY_VARIANCE)
    return change / np.sqrt(2 / len(d) + 2 / len(d_prime))


def contrast(d: Features, d_prime: Features) -> Floats:
    """How much each column differs in mean or in spread."""
    return np.hypot(shift(d, d_prime), spread_change(d, d_prime))


def leading_columns(d: Features, d_prime: Features, count: int) -> Ints:
    """At most `count` columns: those that differ most, and those that move least like the others."""
    if d.schema.width <= count:
        return np.arange(d.schema.width)
    moved = shift(d, d_prime)
    interest = contrast(d, d_prime)
    interest[np.argsort(-np.abs(moved - np.median(moved)), kind="stable")[: count // 4]] = np.inf
    return np.sort(np.argsort(-interest, kind="stable")[:count])
