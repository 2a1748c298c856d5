"""Looks for order within a side, and for dependence between the sides' rows, on a spread of rows."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from fdp_engine.models.values import Bools, Floats, Ints
from fdp_engine.outputs.layout import Layout
from fdp_engine.outputs.rows import Rows, flat

# More rows and columns would see weaker dependence, but the tests would take longer than a small audit.
_ROWS = 4096
_COLUMNS = 16
_LIKELIEST = 4  # So many of the columns are picked for their correlation between the sides.
_ROWS_FOR_MEDIANS = 128
_BITS_PER_COLUMN = 3


def association(first: Bools, second: Bools) -> Floats:
    """For each column of `first` and each of `second`, a p-value for "the two are arranged independently".

    Their overlap is then hypergeometric, so its probability times the number of possible overlaps bounds
    the chance of any overlap as unlikely.
    """
    n, both = len(first), first.T.astype(float) @ second.astype(float)
    a, b = np.broadcast_arrays(first.sum(axis=0)[:, None], second.sum(axis=0))
    margins = gammaln(np.array([a, n - a, b, n - b]) + 1).sum(axis=0) - gammaln(n + 1)
    cells = gammaln(np.array([both, a - both, b - both, n - a - b + both]) + 1).sum(axis=0)
    return np.exp(margins - cells) * (np.minimum(np.minimum(a, b), n - np.maximum(a, b)) + 1)


def runs_test(bits: Bools) -> Floats:
    """For each column, an exact p-value for "its rows are in random order" (Wald and Wolfowitz, 1940).

    As in `association`, the probability of the number of runs is multiplied by how many are possible.
    """
    n, ones = len(bits), bits.sum(axis=0)
    runs = bits[0] + (bits[1:] & ~bits[:-1]).sum(axis=0)
    ones, runs = np.maximum(ones, 1), np.maximum(runs, 1)  # No ones at all is as likely as a single one.
    log_chance = _log_choose(ones - 1, runs - 1) + _log_choose(n - ones + 1, runs) - _log_choose(n, ones)
    return np.exp(log_chance) * np.minimum(ones, n - ones + 1)


def grouping_test(bits: Bools, batch_sizes: Sequence[int]) -> Floats:
    """For each column, an exact p-value for "the rows of each batch are in random order".

    It asks whether the ones stand together in every batch, or even at an end of every batch. That shows
    in two or three small batches, where `runs_test` on all rows at once needs about ten.
    """
    n = np.array(batch_sizes)[:, None]
    first = np.cumsum(batch_sizes) - batch_sizes
    begins_run = bits & ~np.roll(bits, 1, axis=0)
    begins_run[first] = bits[first]
    ones, runs = (np.add.reduceat(marks, first, dtype=int) for marks in (bits, begins_run))
    mixed = (ones > 0) & (ones < n)
    together = (runs <= 1).all(axis=0)
    at_an_end = together & (bits[first] | bits[first + batch_sizes - 1] | ~mixed).all(axis=0)

    def chance(orders: Ints | int) -> Floats:
        return np.exp((np.log(orders) - _log_choose(n, ones)).sum(axis=0, where=mixed))

    return 2 * np.minimum(np.where(together, chance(n - ones + 1), 1), np.where(at_an_end, chance(2), 1))


def _log_choose(n: Ints | int, k: Ints) -> Floats:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


class Probe:
    """Its p-values are for rows in random order, whatever values the two sides hold."""

    def __init__(self, d: Rows, d_prime: Rows, rng: np.random.Generator) -> None:
        common = min(len(d), len(d_prime))
        rows = np.arange(common)
        if common > _ROWS:  # Neighbouring rows in twos, from the whole length of the file.
            rows = (2 * np.linspace(0, common // 2 - 1, _ROWS // 2).astype(int)[:, None] + [0, 1]).ravel()
        self._has_every_row = len(rows) == common
        sides = [flat(side[rows]) if side.ndim > 1 else side[rows] for side in (d, d_prime)]
        self._screened = 0
        if sides[0].shape == sides[1].shape and all(s.ndim > 1 and s.dtype.kind in "fiub" for s in sides):
            chosen = self._columns_to_test(*sides)
            sides = [side[:, chosen] for side in sides]
        sides = [side[:, :_COLUMNS] if side.ndim > 1 else side for side in sides]
        # The columns are learned from shuffled rows, so they carry no trace of the order under test.
        layout = Layout(*(side[rng.permutation(len(rows))] for side in sides))
        self._sides = [layout.encode(side) for side in sides]
        chosen = self._columns_to_test(*(side.matrix for side in self._sides))
        self._bits = [_bits(side.matrix[:, chosen]) for side in self._sides]

    def _columns_to_test(self, d: Rows, d_prime: Rows) -> Ints:
        """Of many columns, those in which the sides' rows go together most, and a spread of the others."""
        if d.shape[1] <= _COLUMNS:
            return np.arange(d.shape[1])
        self._screened += d.shape[1]
        with np.errstate(all="ignore"):
            x, y = (
                side > np.median(side[:: len(side) // _ROWS_FOR_MEDIANS + 1], axis=0) for side in (d, d_prime)
            )
            a, b = x.mean(axis=0), y.mean(axis=0)
            correlation = np.abs((x & y).mean(axis=0) - a * b) / np.sqrt(a * (1 - a) * b * (1 - b))
        likeliest = np.argsort(-np.nan_to_num(correlation), kind="stable")[:_LIKELIEST]
        return np.union1d(likeliest, np.linspace(0, d.shape[1] - 1, _COLUMNS - _LIKELIEST).astype(int))

    def pairing(self) -> float:
        """A p-value for "row i of one side has nothing to do with row i of the other"."""
        values = association(*self._bits)
        # Bonferroni's correction also covers the columns that were screened out.
        return float(values.min() * (values.size + _BITS_PER_COLUMN**2 * self._screened))

    def order(self, side: int) -> float:
        """A p-value for "a row has nothing to do with the one before"."""
        values = runs_test(self._bits[side])
        return float(values.min() * values.size)

    def grouping(self, side: int, batch_sizes: Sequence[int] | None) -> float:
        """A p-value for "no batch was sorted or grouped". Without sizes, the side is one batch."""
        if not self._has_every_row:  # So many rows are enough for `order`.
            return 1.0
        values = grouping_test(self._bits[side], batch_sizes or [len(self._bits[side])])
        return float(values.min() * values.size)

    def is_sorted(self, side: int) -> bool:
        features = self._sides[side]
        numbers = (column[~np.isnan(column)] for column in features.numbers.T[:_COLUMNS])
        return any(map(_is_monotone, numbers)) or any(map(is_grouped, features.codes.T[:_COLUMNS]))


def _bits(matrix: Floats) -> Bools:
    """Whether each column is high, and whether it is far from its middle."""
    low, middle, high = np.sort(matrix, axis=0)[[len(matrix) // 4, len(matrix) // 2, 3 * len(matrix) // 4]]
    return np.hstack([matrix > middle, matrix < middle, (matrix < low) | (matrix > high)])


def _is_monotone(values: Floats) -> bool:
    return bool((values[1:] > values[:-1]).any()) != bool((values[1:] < values[:-1]).any())


def is_grouped(keys: NDArray[np.integer]) -> bool:
    """Whether there are several values, and equal ones all stand together."""
    return 1 < 1 + int(np.count_nonzero(keys[1:] != keys[:-1])) == len(np.unique(keys))
