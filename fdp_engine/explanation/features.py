"""The features of both sides that an explanation looks at, and what it may suspect of them."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdp_engine.claims import BaseClaim
from fdp_engine.explanation.allowance import Allowance
from fdp_engine.explanation.columns import Categories, Column, Numbers, shown_epsilon
from fdp_engine.explanation.moments import Moments
from fdp_engine.models.explanations import Cause
from fdp_engine.models.values import Floats, Ints
from fdp_engine.outputs.features import Features
from fdp_engine.outputs.layout import Layout
from fdp_engine.outputs.values import Mark, Path

# Columns of each type that get a closer look. More would find a fault that hides among very many leaking
# fields, at a cost in time.
_CLOSER_LOOK = 48
_ROWS_FOR_CORRELATIONS = 5000
_COUNTS_DIGITS = re.compile(r"^the (count|place) of (the \w+ )?('[^']*\d|-?\d)")


@dataclass(frozen=True)
class Suspicion:
    """A cause, and where it shows."""

    cause: Cause
    shown: Column
    """The feature to plot."""
    fields: tuple[str, ...] = ()
    """The names of the fields, if there are several."""
    combined: bool = False
    """Whether `shown` is made up of all those fields, and is not just the worst of them."""


class Observed:
    """Both sides' features, with those that differ most picked out."""

    def __init__(self, layout: Layout, claim: BaseClaim) -> None:
        self.claim, self.schema = claim, layout.schema
        self.features = layout.d, layout.d_prime
        self.runs = len(layout.d), len(layout.d_prime)
        self.delta = 1 - claim.tradeoff(0.0)
        self._ordered = [np.sort(side.numbers.T, axis=1) for side in self.features]
        # In units of each column's largest value, so that no square overflows.
        largest = np.fmax(*(np.fmax.reduce(np.abs(side), axis=1, initial=0) for side in self._ordered))
        self.unit = np.ldexp(0.5, np.frexp(largest)[1])
        self.moments = [Moments.of(side / self.unit[:, None]) for side in self._ordered]
        self.caution = float(np.sqrt(2 * np.log(self.schema.width + 1) + 5))
        """Standard errors that chance seldom reaches in any of the columns."""
        self._leaks: dict[Column, float] = {}

    def leak(self, column: Column) -> float:
        """Roughly the ε that the column shows. Zero if chance could explain its differences."""
        if column not in self._leaks:
            epsilon = shown_epsilon(column.events, column.runs, self.delta, self.caution)
            self._leaks[column] = float(epsilon.max(initial=0.0))
        return self._leaks[column]

    def one_sided(self, hits: Ints) -> np.ndarray:
        """Which events one side never shows, although the other does so often that the claim demands it."""
        runs = np.array(self.runs, float)[:, None]
        expected_on_other = hits * runs[::-1] / runs
        allowed = 1 - self.claim.tradeoff(1.5 / runs[::-1])
        beyond_chance = np.minimum(hits, expected_on_other) >= 4 + np.log(
            hits.shape[1] * self.schema.width + 1
        )
        return ((hits[::-1] == 0) & beyond_chance & (hits / runs > allowed)).any(axis=0)

    def breaks_claim(self, hits: Ints) -> bool:
        """Whether the two rates of one event differ beyond chance, and about as much as the claim allows."""
        low, high = np.sort(hits / np.array(self.runs))
        sure = shown_epsilon(hits[:, None], self.runs, self.delta, 2.0)[0] > 0
        return bool(sure and 1 - high < self.claim.tradeoff(0.8 * low))

    def differs_where_shared(self, counts: Ints) -> bool:
        """Whether values that both sides show break the claim by themselves.

        Then a value that one side lacks is most likely just the far end of the same difference.
        """
        shared = counts[:, counts.min(axis=0) > 0]
        if not shared.shape[1] > 2 or shared.sum(axis=1).min() < min(self.runs) / 10:
            return False
        totals = shared.sum(axis=1)
        shown = shown_epsilon(shared, (int(totals[0]), int(totals[1])), self.delta, 2.0)
        return bool(shown.max() > Allowance(self.claim).laplace)

    def is_echo(self, column: Column) -> bool:
        """Whether the column only restates numbers that have columns of their own.

        The counts and statistics of a table's cells do, and so does a text as a whole, of the numbers in it.
        """
        origin = column.origin
        if isinstance(column, Categories):
            return (origin.path, ()) in self._released and Mark.NUMBER not in column.outcomes
        if origin.kind in ("count", "position") and not origin.columns:  # Of a word, or of a list's entry.
            within = (path[: len(origin.path)] for path, _ in self._released)
            return bool(_COUNTS_DIGITS.search(column.name)) and origin.path in within
        derived = origin.kind in ("count", "statistic", "position")
        return derived and any((origin.path, (name,)) in self._released for name in origin.columns)

    @cached_property
    def _released(self) -> set[tuple[Path, tuple[str, ...]]]:
        return {(one.path, one.columns) for one in self.schema.origins if one.kind == "value"}

    def some_rows(self, side: int) -> Features:
        return self.features[side][:: -(-self.runs[side] // _ROWS_FOR_CORRELATIONS)]

    def noise(self, side: int, columns: Ints) -> Floats:
        """Some runs' distances from their side's mean, in the columns' `unit`. Zero where one is missing."""
        offsets = (
            self.some_rows(side).numbers[:, columns] / self.unit[columns] - self.moments[side].mean[columns]
        )
        reach = 8 * self.moments[side].deviation[columns]
        return np.nan_to_num(np.clip(offsets, -reach, reach))

    @cached_property
    def spread_scores(self) -> Floats:
        """Per numeric column, the log ratio of the spreads in standard errors."""
        d, d_prime = self.moments
        # The distance from the centre varies by its own mean under Laplace noise, and less under Gaussian.
        variance = sum(
            np.maximum((side.deviation / side.spread) ** 2 - 1, 0.6) / (side.count - 1)
            for side in self.moments
        )
        return np.nan_to_num(np.log(d_prime.spread / d.spread) / np.sqrt(variance), posinf=0, neginf=0)

    @cached_property
    def shift_scores(self) -> Floats:
        """Per numeric column, the difference of the means in standard errors."""
        d, d_prime = self.moments
        error = np.sqrt(sum(side.deviation**2 / np.maximum(side.count, 1) for side in self.moments))
        enough = np.minimum(d.count, d_prime.count) > 2
        return np.where(enough, (d_prime.mean - d.mean) / np.maximum(error, 1e-15), 0.0)

    def number_column(self, index: int) -> Numbers:
        d, d_prime = (
            side[index, : m.count[index]] for side, m in zip(self._ordered, self.moments, strict=True)
        )
        return Numbers(self.schema.number_names[index], self.schema.origins[index], (d, d_prime), self.runs)

    @cached_property
    def numbers(self) -> list[Numbers]:
        """The numeric columns that differ most in centre, spread or ties, the worst first."""
        d, d_prime = self.moments
        root = np.sqrt(np.minimum(d.count, d_prime.count) / 2)
        spreads = root * np.abs(d.spread - d_prime.spread) / np.maximum(d.spread + d_prime.spread, 1e-300)
        spreads *= np.maximum(d.at_an_end, d_prime.at_an_end) < 0.5  # A rare count's spread is luck.
        ties = np.sqrt([np.count_nonzero(side[:, 1:] == side[:, :-1], axis=1) for side in self._ordered])
        contrast = np.maximum.reduce([np.abs(self.shift_scores), 2 * spreads, np.abs(ties[0] - ties[1])])
        chosen = np.sort(np.argsort(-contrast, kind="stable")[:_CLOSER_LOOK])
        return sorted(map(self.number_column, chosen), key=self.leak, reverse=True)

    @cached_property
    def all_categories(self) -> list[Categories]:
        columns = []
        for index, label in enumerate(self.schema.labels):
            counts = [
                np.bincount(side.codes[:, index], minlength=len(label.outcomes)) for side in self.features
            ]
            columns.append(Categories(label.name, label.origin, label.outcomes, np.array(counts), self.runs))
        return columns

    @cached_property
    def categories(self) -> list[Categories]:
        """The categorical columns that differ most, the worst first."""
        return sorted(self.all_categories, key=self.leak, reverse=True)[:_CLOSER_LOOK]
