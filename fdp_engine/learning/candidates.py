"""The scorers worth trying on a given kind of output, simplest first."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Literal

from fdp_engine.learning import additive, classifiers, frequencies, gaussian, projections
from fdp_engine.learning.base import Learner
from fdp_engine.learning.projections import Direct, Projection, Ratio
from fdp_engine.outputs.features import Features, Schema
from fdp_engine.paper.density import DensityEstimator

_FEWEST_FOR_MODELS = 30
_FEWEST_FOR_TREES = 300
_MOST_FOR_NEIGHBOURS = 3000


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
    handicap: float
    """The lead, in standard errors, that it needs over the simplest scorer."""
    scout: bool = False
    """Cheap on many rows and sensitive to much, so that a pilot tries it on a faint leak."""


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
        yield Candidate(partial(Ratio.fit, projections.column(schema, 0)), "cross", 0.7, scout=True)
    if labels:
        yield Candidate(partial(frequencies.label_frequency, lopsided=False), "cross", 0.0)
    if labels > 1:
        yield Candidate(partial(frequencies.label_frequency, lopsided=True), "cross", 0.1)
    if numbers > 1:
        yield from _picked(projections.shifted_column, 0.0)
        yield from _picked(projections.spread_column, 0.1)
        yield from _picked(projections.outlying_column, 0.2)
    if len(schema.coordinates) > 1:
        for summary in projections.summaries(schema):
            yield from _fixed(summary, 0.4)
        yield from _picked(projections.difference, 0.4)
    yield Candidate(frequencies.joint_frequency, "cross", 0.9, scout=True)

    if size < _FEWEST_FOR_MODELS:
        return
    several = len({*schema.number_names, *(label.name for label in schema.labels)}) > 1
    if several:
        steady: Literal["cross", "holdout"] = "cross" if size > 20 * schema.width else "holdout"
        yield Candidate(gaussian.fisher_linear, steady, 0.7, scout=True)
        yield Candidate(partial(gaussian.independent_linear, sparse=False), steady, 0.7)
        yield Candidate(partial(gaussian.independent_linear, sparse=True), steady, 0.7)
        yield Candidate(gaussian.quadratic, "holdout", 0.8, scout=True)
    if simple:
        return
    if schema.is_scalar or (several and schema.width <= 6 and size <= _MOST_FOR_NEIGHBOURS):
        yield Candidate(partial(classifiers.neighbours, seed=seed, k=own.k), "holdout", 1.2)
    if numbers > 1 and size >= _FEWEST_FOR_TREES:
        yield Candidate(additive.fit_additive, "holdout", 0.6)
    if several and size >= _FEWEST_FOR_TREES:
        yield Candidate(partial(classifiers.trees, seed=seed), "holdout", 1.0)


def _fixed(projection: Projection, handicap: float) -> Iterator[Candidate]:
    for sign in (1, -1):
        yield Candidate(partial(_direct, lambda *_: projection, sign), "none", handicap)


def _picked(pick: Callable[[Features, Features], Projection], handicap: float) -> Iterator[Candidate]:
    pick = cache(pick)
    for sign in (1, -1):
        yield Candidate(partial(_direct, pick, sign), "cross", handicap)
    yield Candidate(lambda d, d_prime: Ratio.fit(pick(d, d_prime), d, d_prime), "cross", handicap + 0.7)


def _direct(pick: Callable[..., Projection], sign: int, d: Features, d_prime: Features) -> Direct:
    return Direct(pick(d, d_prime), sign)
