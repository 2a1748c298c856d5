"""Scorers on flexible models: nearest neighbours, boosted trees, and the user's own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from fdp_engine.learning.base import Scorer
from fdp_engine.learning.screening import leading_columns
from fdp_engine.models.errors import InputError
from fdp_engine.models.values import Floats, Ints
from fdp_engine.outputs.features import Features
from fdp_engine.outputs.words import Ruler, any_of, interval_phrases, learned_phrase
from fdp_engine.paper.baybox import fit_classifier
from fdp_engine.paper.density import DensityEstimator, fit_density
from fdp_engine.paper.knn import LineVote, SpaceVote, default_k

# Caps on the time that the trees take: columns, and rows times columns.
_TREE_COLUMNS = 48
_TREE_CELLS = 10**6
_ROWS_TO_EXPLAIN = 500  # Per side. Enough to name the columns that matter most.


@dataclass(frozen=True)
class Model(Scorer):
    """Any function of some columns of the matrix."""

    columns: Ints
    predict: Callable[[Floats], Floats]
    name: str = ""
    """Of the user's own classifier, which the witness then names."""

    def score(self, features: Features) -> Floats:
        return np.fmax(self.predict(features.columns(self.columns)), -np.inf)

    def describe(self, threshold: float, counted: Sequence[Features]) -> str:
        """A column matters as much as the score moves when that column is swapped with another row's."""
        schema = counted[0].schema
        x = np.concatenate([side[:_ROWS_TO_EXPLAIN].columns(self.columns) for side in counted])
        scores, importance = self.predict(x), np.zeros(schema.width)
        for index, column in enumerate(self.columns[:_TREE_COLUMNS]):
            swapped = x.copy()
            swapped[:, index] = x[::-1, index]
            importance[column] = np.abs(self.predict(swapped) - scores).mean()
        return learned_phrase(schema, importance) + (f" to {self.name}" if self.name else "")


@dataclass(frozen=True)
class LineNeighbours(Scorer):
    """The vote on scalar outputs. It resolves finer detail than the smoothed ratio."""

    vote: LineVote

    def score(self, features: Features) -> Floats:
        values = features.numbers[:, 0]
        return np.where(np.isnan(values), -np.inf, self.vote(values).round(9))

    def describe(self, threshold: float, counted: Sequence[Features]) -> str:
        name, ruler = counted[0].schema.number_names[0], Ruler([side.numbers[:, 0] for side in counted])
        return any_of(interval_phrases(name, self.vote.edges, self.vote.shares.round(9) > threshold, ruler))


def neighbours(d: Features, d_prime: Features, *, seed: int, k: int | None) -> Scorer:
    k = k or default_k(min(len(d), len(d_prime)))
    if d.schema.is_scalar:
        return LineNeighbours(LineVote.fit(d.numbers[:, 0], d_prime.numbers[:, 0], k))
    vote = SpaceVote(d.matrix, d_prime.matrix, k, np.random.default_rng(seed))
    return Model(np.arange(d.schema.width), vote)


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def trees(d: Features, d_prime: Features, *, seed: int) -> Scorer:
    from sklearn.ensemble import HistGradientBoostingClassifier

    columns = leading_columns(d, d_prime, _TREE_COLUMNS)
    rows = _TREE_CELLS // max(len(columns), 10)
    sides = [side[:rows].columns(columns) for side in (d, d_prime)]
    size = min(map(len, sides))
    # Few, small trees with large leaves: the leaks that only trees find are coarse, and time counts.
    template = HistGradientBoostingClassifier(
        learning_rate=0.2,
        max_iter=60,
        max_leaf_nodes=12,
        min_samples_leaf=max(10, int(np.sqrt(size) / 2)),
        l2_regularization=1.0,
        max_bins=63 if size < 5000 else 255,
        early_stopping=True,
        validation_fraction=0.2,
        n_iter_no_change=4,
    )
    # One thread: OpenMP's spinning stalls when jobs share cores, and its pool does not survive a fork.
    with _thread_pools().limit(limits=1, user_api="openmp"):
        model = fit_classifier(template, sides[0], sides[1], np.random.default_rng(seed))

    def predict(x: Floats) -> Floats:
        with _thread_pools().limit(limits=1, user_api="openmp"):
            return model.decision_function(x)

    return Model(columns, predict)


def own_classifier(d: Features, d_prime: Features, *, template: Any, seed: int) -> Scorer:
    model = fit_classifier(template, d.matrix, d_prime.matrix, np.random.default_rng(seed))

    def predict(x: Floats) -> Floats:
        if hasattr(model, "decision_function"):
            return model.decision_function(x)
        return model.predict_proba(x)[:, 1] if hasattr(model, "predict_proba") else 1.0 * model.predict(x)

    return Model(np.arange(d.schema.width), predict, type(template).__name__)


@dataclass(frozen=True)
class OwnDensity(Scorer):
    """q / (p + q) under the user's density estimator."""

    p: Callable[[Floats], Floats]
    q: Callable[[Floats], Floats]

    def score(self, features: Features) -> Floats:
        values = features.numbers[:, 0]
        known, scores = ~np.isnan(values), np.full(len(values), 0.5)
        if known.any():
            p, q = self.p(values[known]), self.q(values[known])
            scores[known] = np.divide(q, p + q, out=np.full(len(p), 0.5), where=p + q > 0)
        return np.fmax(scores, -np.inf)

    def describe(self, threshold: float, counted: Sequence[Features]) -> str:
        return f"under the given density estimator, q / (p + q) at the output > {threshold:.3g}"


def own_density(d: Features, d_prime: Features, *, estimator: DensityEstimator) -> Scorer:
    if not d.schema.is_scalar:
        raise InputError("density needs outputs that are finite numbers; pass a classifier for other kinds")
    return OwnDensity(*(fit_density(estimator, side.numbers[:, 0]) for side in (d, d_prime)))
