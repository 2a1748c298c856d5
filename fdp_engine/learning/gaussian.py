"""Linear (Fisher, 1936) and quadratic discriminants, for a change of mean, spread or correlation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fdp_engine.learning.base import Scorer
from fdp_engine.learning.screening import TINY_VARIANCE, contrast, leading_columns, shift
from fdp_engine.models.values import Floats, Ints
from fdp_engine.outputs.features import Features
from fdp_engine.outputs.words import learned_phrase

# The most columns, and the rows needed for each. More columns see more, and fit more noise.
_LINEAR_COLUMNS, _ROWS_PER_LINEAR_COLUMN = 256, 4
_QUADRATIC_COLUMNS, _ROWS_PER_QUADRATIC_COLUMN = 32, 10
_RIDGE = 1e-4  # Keeps a side with a constant column from swamping the quadratic score.


@dataclass(frozen=True)
class Discriminant(Scorer):
    """x·linear + x·quadratic·x, for x the standardised `columns`."""

    columns: Ints
    linear: Floats
    quadratic: Floats | None
    importance: Floats

    def score(self, features: Features) -> Floats:
        x = features.columns(self.columns)
        scores = x @ self.linear
        if self.quadratic is not None:
            scores += np.einsum("ij,ij->i", x @ self.quadratic, x)
        # Equal outputs must score alike, whatever order the sums were taken in.
        return scores.round(9)

    def describe(self, threshold: float, counted: Sequence[Features]) -> str:
        schema = counted[0].schema
        importance = np.zeros(schema.width)
        importance[self.columns] = self.importance
        return learned_phrase(schema, importance)


def _linear(columns: Ints, weights: Floats, variance: Floats) -> Scorer | None:
    importance = np.abs(weights) * np.sqrt(variance + TINY_VARIANCE)
    if not importance.any():
        return None
    return Discriminant(columns, weights / np.linalg.norm(weights), None, importance)


def _covariance(side: Features, columns: Ints) -> Floats:
    return side.covariance(columns) + TINY_VARIANCE * np.eye(len(columns))


def independent_linear(d: Features, d_prime: Features, *, sparse: bool) -> Scorer | None:
    """Ignores correlation, so it copes with more columns than rows. `sparse` drops the faint columns."""
    strength = shift(d, d_prime)
    if sparse:
        strength = np.sign(strength) * np.maximum(np.abs(strength) - np.sqrt(np.log(len(strength))), 0)
    variance = d.moments[1] + d_prime.moments[1]
    return _linear(np.arange(len(strength)), strength / np.sqrt(variance + TINY_VARIANCE), variance)


def fisher_linear(d: Features, d_prime: Features) -> Scorer | None:
    """Barely regularised, so that it finds a direction in which there is no noise at all."""
    columns = leading_columns(
        d, d_prime, min(_LINEAR_COLUMNS, max(2, min(len(d), len(d_prime)) // _ROWS_PER_LINEAR_COLUMN))
    )
    covariance = _covariance(d, columns) + _covariance(d_prime, columns)
    weights = np.linalg.solve(covariance, (d_prime.moments[0] - d.moments[0])[columns]).astype(float)
    return _linear(columns, weights, np.diag(covariance))


def quadratic(d: Features, d_prime: Features) -> Scorer | None:
    """The log ratio of two fitted Gaussians."""
    columns = leading_columns(
        d, d_prime, min(_QUADRATIC_COLUMNS, max(2, min(len(d), len(d_prime)) // _ROWS_PER_QUADRATIC_COLUMN))
    )
    covariances = [_covariance(side, columns) for side in (d, d_prime)]
    ridge = _RIDGE * (covariances[0] + covariances[1])
    precision, precision_prime = (np.linalg.inv(covariance + ridge) for covariance in covariances)
    linear = precision_prime @ d_prime.moments[0][columns] - precision @ d.moments[0][columns]
    form = (precision - precision_prime) / 2
    size = np.abs(form).max() + np.abs(linear).max()
    if not size:
        return None
    correlation = np.linalg.norm(covariances[1] - covariances[0], axis=0) * np.sqrt(min(len(d), len(d_prime)))
    return Discriminant(columns, linear / size, form / size, contrast(d, d_prime)[columns] + correlation)
