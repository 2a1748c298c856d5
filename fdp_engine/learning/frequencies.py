"""Scorers that count categories: of one label, or of whole outputs that repeat."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fdp_engine.learning.base import Scorer
from fdp_engine.models.values import Floats, Ints
from fdp_engine.outputs.features import Features
from fdp_engine.outputs.hashing import hash_columns
from fdp_engine.outputs.values import outcome_name
from fdp_engine.outputs.words import any_of, label_phrase, number

_NAMED_COLUMNS, _NAMED_CASES = 12, 8  # More would make a witness too long to read.
# A category keeps its own ratio once its χ² is this far above the largest that chance gives.
_STANDS_OUT = 6
# A column counts as repeating if its first values are this share distinct at most.
_ROWS_TO_SEE_REPEATS, _MOSTLY_DISTINCT = 2000, 0.9
_FEW_OUTCOMES = 32  # Among more, a model that shares strength between outcomes can beat their frequencies.


def log_ratios(a: Ints, b: Ints) -> Floats:
    """Each category's log likelihood ratio, shrunk by empirical Bayes as far as the sides look alike."""
    prior, total = b.sum() / (a.sum() + b.sum()), a + b
    variance = total * prior * (1 - prior)
    square = (b - prior * total) ** 2 / np.maximum(variance, 1e-12)
    spread = max(square.sum() - np.count_nonzero(total), 1.0) / variance.sum()
    # A category that stands out beyond chance keeps its own ratio, however alike the others are.
    weight = np.where(
        square > 2 * np.log(len(a)) + _STANDS_OUT, 1.0, max(1 / (spread * prior * (1 - prior)), 1.0)
    )
    return np.log((b / prior + weight) / (a / (1 - prior) + weight))


@dataclass(frozen=True)
class LabelFrequency(Scorer):
    column: int
    log_ratio: Floats

    def score(self, features: Features) -> Floats:
        return self.log_ratio[features.codes[:, self.column]]

    def describe(self, threshold: float, counted: Sequence[Features]) -> str:
        chosen = self.log_ratio > threshold
        if not any((side.codes[:, self.column] == 0).any() for side in counted):
            chosen[0] = chosen[1:].mean() > 0.7  # No counted output is unlisted: take the shorter wording.
        return label_phrase(counted[0].schema.labels[self.column], chosen)


def label_frequency(d: Features, d_prime: Features, *, lopsided: bool) -> Scorer:
    """On the label that differs most overall, or, if `lopsided`, has the most one-sided category."""

    def tally(column: int) -> tuple[Ints, Ints]:
        size = len(d.schema.labels[column].outcomes)
        a, b = (np.bincount(side.codes[:, column], minlength=size) for side in (d, d_prime))
        return a, b

    def difference(column: int) -> float:
        a, b = tally(column)
        if lopsided:
            ratio = np.log((b + 0.5) / len(d_prime)) - np.log((a + 0.5) / len(d))
            return float(np.max(np.abs(ratio) - 2 * np.sqrt(1 / (a + 1) + 1 / (b + 1))))
        return float(np.sum((np.sqrt(a / len(d)) - np.sqrt(b / len(d_prime))) ** 2))

    best = max(range(len(d.schema.labels)), key=difference)
    return LabelFrequency(best, log_ratios(*tally(best)))


@dataclass(frozen=True)
class JointFrequency(Scorer):
    """Counts the combinations of all labels and of the number columns in `columns`."""

    columns: Ints
    keys: NDArray[np.uint64]
    examples: Features
    counts: Ints
    log_ratio: Floats
    """One for each key, and a last one for all other combinations."""

    def score(self, features: Features) -> Floats:
        keys = _keys(features, self.columns)
        nearest = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        return self.log_ratio[np.where(self.keys[nearest] == keys, nearest, len(self.keys))]

    def describe(self, threshold: float, counted: Sequence[Features]) -> str:
        chosen = self.log_ratio > threshold
        inverted = bool(chosen[-1])
        cells = np.flatnonzero(chosen[:-1] != inverted)
        cells = cells[np.lexsort((self.log_ratio[cells], -self.counts[cells]))]
        phrases = [
            self._phrase(cell) if rank < _NAMED_CASES else "" for rank, cell in enumerate(cells.tolist())
        ]
        if not inverted:
            return any_of(phrases)
        return f"anything but: {any_of(phrases)}" if phrases else "any output"

    def _phrase(self, cell: int) -> str:
        schema, numbers, codes = self.examples.schema, self.examples.numbers[cell], self.examples.codes[cell]
        known = [column for column in self.columns if not np.isnan(numbers[column])]
        parts = [f"{schema.number_names[column]} = {number(numbers[column])}" for column in known]
        named = {schema.number_names[column] for column in known}
        parts += [
            f"{label.name} is {outcome_name(label.outcomes[code])}"
            for label, code in zip(schema.labels, codes, strict=True)
            if label.name not in named
        ]
        if len(parts) == 1:
            return parts[0]
        return f"({', '.join(parts[:_NAMED_COLUMNS])}{', …' if len(parts) > _NAMED_COLUMNS else ''})"


def _keys(features: Features, columns: Ints) -> NDArray[np.uint64]:
    return hash_columns(
        [*(features.numbers[:, column] for column in columns), *features.codes.T], len(features)
    )


def has_few_outcomes(d: Features, d_prime: Features) -> bool:
    """Whether the whole outputs take only a few distinct values."""
    columns = np.arange(d.numbers.shape[1])
    return all(
        len(np.unique(np.concatenate([_keys(side[:rows], columns) for side in (d, d_prime)])))
        <= _FEW_OUTCOMES
        for rows in (2 * _FEW_OUTCOMES, len(d))  # A few rows settle most cases.
    )


def joint_frequency(d: Features, d_prime: Features) -> Scorer | None:
    """Leaves out the columns whose values seldom repeat, and declines if the combinations do not."""

    def repeats(column: int) -> bool:
        values = np.concatenate([side.numbers[:_ROWS_TO_SEE_REPEATS, column] for side in (d, d_prime)])
        values = values[~np.isnan(values)]
        return len(np.unique(values)) < _MOSTLY_DISTINCT * len(values)

    columns = np.flatnonzero([repeats(column) for column in range(d.numbers.shape[1])])
    if not len(columns) and len(d.schema.labels) < 2:
        return None
    keys, first, cells, counts = np.unique(
        np.concatenate([_keys(d, columns), _keys(d_prime, columns)]), True, True, True
    )
    listed = counts > 1
    if not listed.any():
        return None
    cells = np.where(listed, np.cumsum(listed) - 1, listed.sum())[cells]
    a, b = (np.bincount(part, minlength=listed.sum() + 1) for part in np.split(cells, [len(d)]))
    examples = Features(
        d.schema,
        np.concatenate([d.numbers, d_prime.numbers])[first[listed]],
        np.concatenate([d.codes, d_prime.codes])[first[listed]],
    )
    return JointFrequency(columns, keys[listed], examples, counts[listed], log_ratios(a, b))
