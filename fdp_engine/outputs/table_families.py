"""What is measured on a table as a bag of rows: counts, values by key, ranges and moments."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fdp_engine.models.values import Floats
from fdp_engine.outputs.families import Description, Entries, Family, Role
from fdp_engine.outputs.hashing import text_key
from fdp_engine.outputs.stack import RowNumber, Stack, View, columns_behind, view_name
from fdp_engine.outputs.text import words_in
from fdp_engine.outputs.values import Kind, Path, outcome_name

_NAMED_CONDITIONS = 8


@dataclass(frozen=True)
class TableFamily(Family, ABC):
    @abstractmethod
    def measure(self, stack: Stack) -> Entries: ...

    @abstractmethod
    def describe(self, stack: Stack, key: int, row: int) -> Description:
        """As `Measurable.describe`."""


def _conditions(stack: Stack, views: Sequence[View], row: int) -> str:
    named = [stack.condition(view, row) for view in views[:_NAMED_CONDITIONS]]
    return ", ".join(named + ["…"] * (len(views) > _NAMED_CONDITIONS))


@dataclass(frozen=True)
class Counts(TableFamily):
    """How many rows hold each combination of cells."""

    views: tuple[View, ...]

    @property
    def role(self) -> Role:
        return "count" if len(self.views) == 1 and isinstance(self.views[0], tuple) else "detail"

    @property
    def kind(self) -> Kind:
        return "position" if RowNumber() in self.views else "count"

    @property
    def in_entries(self) -> bool:
        return RowNumber() in self.views

    @property
    def absent(self) -> float:
        return 0.0

    def measure(self, stack: Stack) -> Entries:
        groups, first = stack.groups(self.views)
        return Entries(
            stack.runs[first], stack.keys(self.views, first), np.bincount(groups).astype(float), first
        )

    def describe(self, stack: Stack, key: int, row: int) -> Description:
        return f"the number of rows with ({_conditions(stack, self.views, row)})", columns_behind(self.views)


@dataclass(frozen=True)
class Means(TableFamily):
    """The mean of `view` in each group of rows. If `by` is a key, that is the one value under each key."""

    by: tuple[View, ...]
    view: View
    is_key: bool = False

    @property
    def role(self) -> Role:
        if self.by == (RowNumber(),):
            return "position"
        return "value" if self.kind == "value" else "detail"

    @property
    def kind(self) -> Kind:
        return "position" if self.view == RowNumber() else "value" if self.is_key else "statistic"

    @property
    def in_entries(self) -> bool:
        return self.by == (RowNumber(),)

    def measure(self, stack: Stack) -> Entries:
        (groups, first), numbers = stack.groups(self.by), stack.numbers(self.view)
        known = ~np.isnan(numbers)
        means = np.bincount(groups, np.where(known, numbers, 0)) / np.bincount(groups, known)
        return Entries(stack.runs[first], stack.keys(self.by, first), means, first)[np.isfinite(means)]

    def describe(self, stack: Stack, key: int, row: int) -> Description:
        name = view_name(self.view) if self.is_key else f"the mean of {view_name(self.view)}"
        field = columns_behind([self.view]) or columns_behind(self.by)
        if self.by == (RowNumber(),):
            return f"{name} in row {stack.numbers(RowNumber())[row]:.0f}", field
        return f"{name} where ({_conditions(stack, self.by, row)})", field


@dataclass(frozen=True)
class Size(TableFamily):
    @property
    def role(self) -> Role:
        return "summary"

    @property
    def kind(self) -> Kind:
        return "length"

    @property
    def in_entries(self) -> bool:
        return True

    def measure(self, stack: Stack) -> Entries:
        return Entries.of_statistics([stack.lengths, np.array([len(one.columns) for one in stack.tables])])

    def describe(self, stack: Stack, key: int, row: int) -> Description:
        return ("the number of rows", "the number of columns")[key], ()


@dataclass(frozen=True)
class Variety(TableFamily):
    """How often values repeat, whichever they are, and how often a row repeats the one before."""

    views: tuple[View, ...]

    @property
    def role(self) -> Role:
        return "vague"

    def measure(self, stack: Stack) -> Entries:
        groups, first = stack.groups(self.views)
        sizes, runs = np.bincount(groups).astype(float), stack.runs[first]
        return Entries.of_statistics(
            [
                np.bincount(runs, minlength=len(stack.tables)),
                np.bincount(runs, sizes == 1, len(stack.tables)),
                stack.extreme(np.fmin, sizes, runs),
                stack.extreme(np.fmax, sizes, runs),
                stack.total(np.diff(groups, prepend=-1) == 0),
            ]
        )

    def describe(self, stack: Stack, key: int, row: int) -> Description:
        what = f"value of {view_name(self.views[0])}" if len(self.views) == 1 else "row"
        plural = f"values of {view_name(self.views[0])}" if len(self.views) == 1 else "rows"
        names = (
            f"the number of distinct {plural}",
            f"the number of {plural} that occur once",
            f"the count of the rarest {what}",
            f"the count of the commonest {what}",
            f"the number of {plural} that repeat the one before",
        )
        return names[key], columns_behind(self.views)


def _centred(stack: Stack, numbers: Floats) -> tuple[Floats, Floats, Floats]:
    """Per table the count and the sum of the numbers, and per row the distance from their mean, or 0."""
    known = ~np.isnan(numbers)
    count, total = stack.total(known), stack.total(np.where(known, numbers, 0))
    return count, total, np.where(known, numbers - (total / count)[stack.runs], 0)


@dataclass(frozen=True)
class Moments(TableFamily):
    view: View

    @property
    def role(self) -> Role:
        return "summary"

    @property
    def in_entries(self) -> bool:
        return self.view == ()

    def measure(self, stack: Stack) -> Entries:
        numbers = stack.numbers(self.view)
        count, total, deviations = _centred(stack, numbers)
        low, high = stack.extreme(np.fmin, numbers), stack.extreme(np.fmax, numbers)
        spread = np.where(low == high, 0, np.sqrt(stack.total(deviations**2) / count))
        return Entries.of_statistics([low, high, np.clip(total / count, low, high), spread])

    def describe(self, stack: Stack, key: int, row: int) -> Description:
        statistic = ("minimum", "maximum", "mean", "standard deviation")[key]
        return f"the {statistic} of {view_name(self.view)}", columns_behind([self.view])


@dataclass(frozen=True)
class Shape(TableFamily):
    """What the range and the first moments of a column leave out."""

    view: View

    @property
    def role(self) -> Role:
        return "vague"

    def measure(self, stack: Stack) -> Entries:
        numbers = stack.numbers(self.view)
        count, total, deviations = _centred(stack, numbers)
        squares = deviations * deviations
        variance = stack.total(squares) / count
        rises = (np.diff(numbers, prepend=np.nan) > 0) & (stack.numbers(RowNumber()) > 0)
        return Entries.of_statistics(
            [
                total,
                stack.total(squares * deviations) / count / variance**1.5,
                stack.total(squares * squares) / count / variance**2,
                stack.lengths - count,
                stack.total(numbers == np.floor(numbers)),
                stack.total(rises),
            ]
        )

    def describe(self, stack: Stack, key: int, row: int) -> Description:
        statistic = (
            "the sum of",
            "the skewness of",
            "the kurtosis of",
            "the number of missing values in",
            "the number of whole numbers in",
            "the number of rises from row to row in",
        )[key]
        return f"{statistic} {view_name(self.view)}", columns_behind([self.view])


@dataclass(frozen=True)
class Correlation(TableFamily):
    views: tuple[View, View]

    def measure(self, stack: Stack) -> Entries:
        x, y = (_centred(stack, stack.numbers(view))[2] for view in self.views)
        return Entries.of_statistics([stack.total(x * y) / np.sqrt(stack.total(x * x) * stack.total(y * y))])

    def describe(self, stack: Stack, key: int, row: int) -> Description:
        return f"the correlation of {' and '.join(map(view_name, self.views))}", columns_behind(self.views)


@dataclass(frozen=True)
class WordsInCells(TableFamily):
    """How often each word occurs in a column of texts."""

    column: Path

    @property
    def kind(self) -> Kind:
        return "count"

    def measure(self, stack: Stack) -> Entries:
        indices, categories, numbers = stack.cells(self.column)
        words = [words_in(cell) if type(cell) is str else [] for cell in categories]
        cells = np.repeat(np.arange(len(words)), [len(found) for found in words])
        keys, codes = np.unique(
            np.array([text_key(w) for found in words for w in found], np.uint64), False, True
        )
        size = len(categories) + len(numbers)
        in_cell = sparse.csr_array((np.ones(len(cells)), (cells, codes)), shape=(size, len(keys)))
        in_table = sparse.csr_array((np.ones(len(indices)), (stack.runs, indices)), (len(stack.tables), size))
        counts = (in_table @ in_cell).tocoo()
        row_of_cell, row_of_word = np.zeros(size, np.int64), np.zeros(len(keys), np.int64)
        row_of_cell[indices] = np.arange(len(indices))
        np.maximum.at(row_of_word, codes, row_of_cell[cells])
        return Entries(counts.row.astype(np.int64), keys[counts.col], counts.data, row_of_word[counts.col])

    def describe(self, stack: Stack, key: int, row: int) -> Description:
        indices, categories, _ = stack.cells(self.column)
        word = next(word for word in words_in(str(categories[indices[row]])) if text_key(word) == key)
        where = f" in {view_name(self.column)}" if self.column else ""
        return f"the count of the word {outcome_name(word)}{where}", columns_behind([self.column])
