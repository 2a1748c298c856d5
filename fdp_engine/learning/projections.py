"""Scorers that read one nameable number off an output: a coordinate, a sum, a norm, a difference."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fdp_engine.learning.base import Scorer
from fdp_engine.learning.ratio import CellRatio
from fdp_engine.learning.screening import leading_columns, shift, spread_change
from fdp_engine.learning.thresholds import just_below
from fdp_engine.models.values import Floats
from fdp_engine.outputs.features import Features, Schema
from fdp_engine.outputs.words import Ruler, any_of, interval_phrases, number

_COLUMNS_TO_PAIR = 64  # A difference takes one of these leading columns. More cost time in proportion.


@dataclass(frozen=True)
class Projection:
    name: str
    read: Callable[[Features], Floats]
    """NaN where the output has no such number."""

    def ruler(self, counted: Sequence[Features]) -> Ruler:
        return Ruler(np.concatenate([self.read(chunk) for chunk in side.chunks()]) for side in counted)


@dataclass(frozen=True)
class Direct(Scorer):
    """The number itself, upwards (sign 1) or downwards (sign −1)."""

    projection: Projection
    sign: int

    def score(self, features: Features) -> Floats:
        return np.fmax(self.sign * self.projection.read(features), -np.inf)

    def describe(self, threshold: float, counted: Sequence[Features]) -> str:
        name, ruler = self.projection.name, self.projection.ruler(counted)
        if threshold == -np.inf:
            return f"{name} is a number"
        if self.sign > 0:
            return f"{name} > {ruler(threshold)}"
        return f"{name} ≤ {ruler(float(just_below(-threshold)))}"


@dataclass(frozen=True)
class Ratio(Scorer):
    """The number's estimated log likelihood ratio."""

    projection: Projection
    model: CellRatio

    @classmethod
    def fit(cls, projection: Projection, d: Features, d_prime: Features) -> "Ratio":
        return cls(projection, CellRatio.fit(projection.read(d), projection.read(d_prime)))

    def score(self, features: Features) -> Floats:
        return self.model.log_ratio[self.model.cells(self.projection.read(features))]

    def describe(self, threshold: float, counted: Sequence[Features]) -> str:
        name, model, ruler = self.projection.name, self.model, self.projection.ruler(counted)
        chosen = model.log_ratio > threshold
        # Atoms take their place on the line, so that a run of integers reads as one interval.
        tops = np.unique(np.concatenate([model.edges, model.atoms, just_below(model.atoms), [np.inf]]))
        counts = np.sum(ruler.count(tops[:-1]), axis=0)
        tops, phrases = tops[counts > 0], []
        if chosen[-1] and counts.sum() < sum(map(len, counted)):
            phrases.append(f"{name} is not a finite number")
        if len(tops):
            inside = chosen[model.cells(tops)]
            lone = inside & np.isin(tops, model.atoms) & (np.convolve(inside, [1, 1, 1])[1:-1] == 1)
            phrases += [f"{name} = {number(atom)}" for atom in tops[lone]]
            phrases += interval_phrases(name, tops[:-1], inside & ~lone, ruler)
        return any_of(phrases)


def column(schema: Schema, index: int) -> Projection:
    return Projection(schema.number_names[index], lambda features: features.numbers[:, index])


def shifted_column(d: Features, d_prime: Features) -> Projection:
    return column(d.schema, int(np.argmax(np.abs(shift(d, d_prime)[: d.numbers.shape[1]]))))


def spread_column(d: Features, d_prime: Features) -> Projection:
    return column(d.schema, int(np.argmax(np.abs(spread_change(d, d_prime)[: d.numbers.shape[1]]))))


def outlying_column(d: Features, d_prime: Features) -> Projection:
    """The column in which the most values of one side lie outside the other side's range."""

    def outside(values: Floats, other: Floats) -> Floats:
        beyond = (values < np.fmin.reduce(other, axis=0)) | (values > np.fmax.reduce(other, axis=0))
        return beyond.mean(axis=0)

    share = np.maximum(outside(d.numbers, d_prime.numbers), outside(d_prime.numbers, d.numbers))
    return column(d.schema, int(np.argmax(share)))


def difference(d: Features, d_prime: Features) -> Projection:
    """The two coordinates whose difference moves most against its noise, as when they share that noise."""
    schema, among = d.schema, d.schema.coordinates
    unit = schema.scale[among] / schema.scale[among].max()
    moved = (d_prime.moments[0] - d.moments[0])[among] * unit
    variance = (d.moments[1] + d_prime.moments[1])[among] * unit**2
    first = np.flatnonzero(np.isin(among, leading_columns(d, d_prime, _COLUMNS_TO_PAIR)))
    if not len(first):
        first = np.zeros(1, int)
    covariance = sum(
        side.matrix[:, among[first]].T @ side.matrix / len(side)
        - np.outer(side.moments[0][among[first]], side.moments[0])
        for side in (d, d_prime)
    )
    covariance = np.asarray(covariance)[:, among] * np.outer(unit[first], unit)
    noise = np.maximum(variance[first, None] + variance - 2 * covariance, 0) + 1e-12
    strength = np.abs(moved[first, None] - moved) / np.sqrt(noise)
    strength[np.arange(len(first)), first] = -1
    row, other = np.unravel_index(np.argmax(strength), strength.shape)
    i, j = sorted((among[first[row]], among[other]))

    def read(features: Features) -> Floats:
        with np.errstate(over="ignore"):
            return features.numbers[:, i] - features.numbers[:, j]

    return Projection(f"{schema.number_names[i]} − {schema.number_names[j]}", read)


def summaries(schema: Schema) -> list[Projection]:
    """Numbers that treat all coordinates alike, and so need no fitting."""
    among = schema.coordinates

    def total(features: Features) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            return np.nansum(features.numbers[:, among], axis=1)

    def norm(features: Features) -> Floats:
        x = features.columns(among)
        return np.sqrt(np.einsum("ij,ij->i", x, x)).round(9)

    return [
        Projection("the sum of the output's numbers", total),
        Projection("the output's standardised distance from the median output", norm),
        Projection("the largest of the output's numbers", lambda f: np.fmax.reduce(f.numbers[:, among], 1)),
        Projection("the smallest of the output's numbers", lambda f: np.fmin.reduce(f.numbers[:, among], 1)),
    ]
