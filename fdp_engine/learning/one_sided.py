"""Events made of values that one side gives repeatedly and the other never.

One rare value of that kind refutes any pure ε-DP claim, yet it hardly moves a scorer's overall merit. So
these events are always counted, whichever scorers are selected.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fdp_engine.learning.base import Scorer
from fdp_engine.models.values import Floats, Ints
from fdp_engine.outputs.features import Features
from fdp_engine.outputs.words import any_of, label_phrase, number

_FEWEST_REPEATS = 3  # Two equal values on one side are too often chance.
# Where many values repeat, more repeats are asked for, until chance would give only this many such values.
_EXPECTED_BY_CHANCE = 0.3


@dataclass(frozen=True, eq=False)
class OneSidedValues(Scorer):
    """Above ½ for an output that holds one of D′'s own values or, if not `of_d_prime`, none of D's."""

    numbers: dict[int, Floats]
    """The values, by number column."""
    codes: dict[int, Ints]
    """The same by label column."""
    of_d_prime: bool

    def score(self, features: Features) -> Floats:
        holds = np.zeros(len(features), bool)
        for table, chosen in ((features.numbers, self.numbers), (features.codes, self.codes)):
            for column, values in chosen.items():
                holds |= np.isin(table[:, column], values)
        return 1.0 * (holds == self.of_d_prime)

    def describe(self, threshold: float, counted: Sequence[Features]) -> str:
        schema = counted[0].schema
        phrases = [
            f"{schema.number_names[column]} = {number(value)}"
            for column, values in self.numbers.items()
            for value in values
        ]
        for column, codes in self.codes.items():
            label = schema.labels[column]
            phrases.append(label_phrase(label, np.isin(np.arange(len(label.outcomes)), codes)))
        return any_of(phrases) if self.of_d_prime else f"anything but: {any_of(phrases)}"


def one_sided_values(d: Features, d_prime: Features) -> list[OneSidedValues]:
    """A scorer for each side that has such values."""
    in_numbers = _repeated(d.numbers, d_prime.numbers)
    # Code 0 stands for all the outcomes that were seen once or never, so it is no value.
    in_codes = _repeated(*(np.where(side.codes > 0, side.codes, np.nan) for side in (d, d_prime)))
    tallies = [counts for _, counts in (*in_numbers.values(), *in_codes.values())]
    if not tallies:
        return []
    totals = np.bincount(np.concatenate(tallies, axis=1).sum(axis=0), minlength=_FEWEST_REPEATS)

    scorers = []
    for side, size in enumerate((len(d), len(d_prime))):
        by_chance = totals * (size / (len(d) + len(d_prime))) ** np.arange(len(totals))
        too_few = np.count_nonzero(np.cumsum(by_chance[::-1]) > _EXPECTED_BY_CHANCE)
        numbers, codes = (
            _own_values(found, side, max(_FEWEST_REPEATS, int(too_few))) for found in (in_numbers, in_codes)
        )
        if numbers or codes:
            whole = {column: values.astype(int) for column, values in codes.items()}
            scorers.append(OneSidedValues(numbers, whole, of_d_prime=bool(side)))
    return scorers


def _repeated(d: Floats, d_prime: Floats) -> dict[int, tuple[Floats, Ints]]:
    """By column: the values that either side repeats often enough, and each side's counts of them."""
    found = {}
    for column in range(d.shape[1]):
        sides = np.sort(d[:, column]), np.sort(d_prime[:, column])
        reach = _FEWEST_REPEATS - 1
        repeats = np.concatenate([side[reach:][side[reach:] == side[:-reach]] for side in sides])
        if len(values := np.unique(repeats)):
            counts = [
                np.searchsorted(side, values, "right") - np.searchsorted(side, values) for side in sides
            ]
            found[column] = values, np.array(counts)
    return found


def _own_values(found: dict[int, tuple[Floats, Ints]], side: int, fewest: int) -> dict[int, Floats]:
    own = {
        column: values[(counts[side] >= fewest) & (counts[1 - side] == 0)]
        for column, (values, counts) in found.items()
    }
    return {column: values for column, values in own.items() if len(values)}
