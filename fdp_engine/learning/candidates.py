"""The scorers worth trying on a given kind of output, simplest first."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Literal

from fdp_engine.learning import additive, classifiers, frequencies, gaussian, projections, tails
from fdp_engine.learning.base import Learner
from fdp_engine.learning.projections import Direct, Projection, Ratio
from fdp_engine.outputs.features import Features, Schema
from fdp_engine.paper.density import DensityEstimator

# Learning rows per side. With fewer, these scorers only overfit; with more, the k-NN is slow and no better.
_FEWEST_FOR_MODELS = 30
_FEWEST_FOR_TREES = 300
_MOST_FOR_NEIGHBOURS = 3000
_FEWEST_FOR_TAILS = 1000
_WIDEST_FOR_NEIGHBOURS = 6  # In more columns, all outputs are about equally near.
_ROWS_PER_COLUMN = 20  # With fewer, a linear score fits its own rows too well to be refitted to all.

# The lead in standard errors that a scorer needs over the simplest. It grows with the scorer's freedom to
# fit noise, and with how hard its events are to read.
_SECOND_CHOICE, _THIRD_CHOICE = 0.1, 0.2  # Other ways to pick one column.
_SUMMARY = 0.4
_ADDITIVE = 0.6
_RATIO = _LINEAR = 0.7
_QUADRATIC = 0.8
_JOINT_FREQUENCY = 0.9
_TREES = 1.0
_NEIGHBOURS = 1.2


@dataclass(frozen=True)
class Replacements:
    """The user's own parts. A density estimator or a classifier replaces the built-in scorers."""

    density: DensityEstimator | None = None
    classifier: Any = None
    k: int | None = None


@dataclass(frozen=True)
class Candidate:
    learn: Learner
    fitting: Literal["none", "cross", "holdout"]
    """How it is judged: as it is; cross-fitted, then fitted on all rows; or once, on rows held back.
    The last is for models that memorise, whose own training scores would misplace the thresholds."""
    penalty: float
    """The lead, in standard errors, that it needs over the simplest scorer."""
    quick: bool = False
    """Cheap on many rows and sensitive to much, so that a pilot tries it on a faint leak."""

    @property
    def is_screened(self) -> bool:
        """Whether it must first prove itself on a part of the rows, where there are many."""
        return self.penalty >= _SUMMARY and self.learn is not tails.most_lopsided_tail

    @property
    def tabulates(self) -> bool:
        return self.learn is frequencies.joint_frequency


def candidates(
    schema: Schema, size: int, seed: int, own: Replacements, *, simple: bool
) -> Iterator[Candidate]:
    """`size` is the number of learning rows on the smaller side."""
    if own.density is not None:
        yield Candidate(partial(classifiers.own_density, estimator=own.density), "holdout", 0.0)
    if own.classifier is not None:
        yield Candidate(
            partial(classifiers.own_classifier, template=own.classifier, seed=seed), "holdout", 0.0
        )
    if own.density is not None or own.classifier is not None:
        return

    numbers, labels = len(schema.number_names), len(schema.labels)
    if numbers == 1:
        yield from _fixed(projections.column(schema, 0), 0.0)
        yield Candidate(partial(Ratio.fit, projections.column(schema, 0)), "cross", _RATIO, quick=True)
    if labels:
        yield Candidate(partial(frequencies.label_frequency, lopsided=False), "cross", 0.0)
    if labels > 1:
        yield Candidate(partial(frequencies.label_frequency, lopsided=True), "cross", _SECOND_CHOICE)
    if numbers > 1:
        yield from _picked(projections.shifted_column, 0.0)
        yield from _picked(projections.spread_column, _SECOND_CHOICE)
        yield from _picked(projections.outlying_column, _THIRD_CHOICE)
    if (numbers > 1 or (numbers and labels)) and size >= _FEWEST_FOR_TAILS:
        yield Candidate(tails.most_lopsided_tail, "none", tails.scan_penalty(numbers))
    if len(schema.coordinates) > 1:
        for summary in projections.summaries(schema):
            yield from _fixed(summary, _SUMMARY)
        yield from _picked(projections.difference, _SUMMARY)
    yield Candidate(frequencies.joint_frequency, "cross", _JOINT_FREQUENCY, quick=True)

    if size < _FEWEST_FOR_MODELS:
        return
    several = len({*schema.number_names, *(label.name for label in schema.labels)}) > 1
    if several:
        fitting: Literal["cross", "holdout"] = (
            "cross" if size > _ROWS_PER_COLUMN * schema.width else "holdout"
        )
        yield Candidate(gaussian.fisher_linear, fitting, _LINEAR, quick=True)
        yield Candidate(partial(gaussian.independent_linear, sparse=False), fitting, _LINEAR)
        yield Candidate(partial(gaussian.independent_linear, sparse=True), fitting, _LINEAR)
        yield Candidate(gaussian.quadratic, "holdout", _QUADRATIC, quick=True)
    if simple:
        return
    if schema.is_scalar or (
        several and schema.width <= _WIDEST_FOR_NEIGHBOURS and size <= _MOST_FOR_NEIGHBOURS
    ):
        yield Candidate(partial(classifiers.neighbours, seed=seed, k=own.k), "holdout", _NEIGHBOURS)
    if numbers > 1 and size >= _FEWEST_FOR_TREES:
        yield Candidate(additive.fit_additive, "holdout", _ADDITIVE)
    if several and size >= _FEWEST_FOR_TREES:
        yield Candidate(partial(classifiers.trees, seed=seed), "holdout", _TREES)


def _fixed(projection: Projection, penalty: float) -> Iterator[Candidate]:
    for sign in (1, -1):
        yield Candidate(partial(_direct, lambda *_: projection, sign), "none", penalty)


def _picked(pick: Callable[[Features, Features], Projection], penalty: float) -> Iterator[Candidate]:
    pick = cache(pick)
    for sign in (1, -1):
        yield Candidate(partial(_direct, pick, sign), "cross", penalty)
    yield Candidate(lambda d, d_prime: Ratio.fit(pick(d, d_prime), d, d_prime), "cross", penalty + _RATIO)


def _direct(pick: Callable[..., Projection], sign: int, d: Features, d_prime: Features) -> Direct:
    return Direct(pick(d, d_prime), sign)
