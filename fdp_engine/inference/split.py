"""Keeps the rows that choose a test apart from the rows that it is counted on.

`learning` accepts only `LearningRows` and `inference` only `CountingRows`. Counting rows are made in this
module alone, from rows that come after every learning row that they are counted against.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from fdp_engine.models.values import Floats
from fdp_engine.outputs.features import Features
from fdp_engine.outputs.rows import Rows, join

Side = TypeVar("Side", Rows, Features)

Score = Callable[[Features], Floats]
"""All that inference sees of a scorer: one number for each row, which depends on that row alone."""


@dataclass(frozen=True)
class LearningRows(Generic[Side]):
    """Outputs on D and on D′ that may choose a test, and that this test never counts."""

    d: Side
    d_prime: Side

    def __getitem__(self, rows: slice) -> "LearningRows[Side]":
        return LearningRows(self.d[rows], self.d_prime[rows])


@dataclass(frozen=True)
class CountingRows(Generic[Side]):
    """Outputs on D and on D′ that had no part in choosing what is counted on them."""

    d: Side
    d_prime: Side
    assumes_independence: bool = False
    """Whether this analysis takes the sides as independent of each other."""

    @property
    def sides(self) -> tuple[Side, Side]:
        return self.d, self.d_prime

    def maybe_dependent(self) -> "CountingRows[Side]":
        """The same rows, for tests that assume nothing between the sides."""
        return CountingRows(self.d, self.d_prime)

    def encoded(self: "CountingRows[Rows]", encode: Callable[[Rows], Features]) -> "CountingRows[Features]":
        return CountingRows(encode(self.d), encode(self.d_prime), self.assumes_independence)


def require(rows: object, kind: type) -> None:
    """Checks at run time what the annotations say, since the guarantee depends on it."""
    if not isinstance(rows, kind):
        raise TypeError(f"expected {kind.__name__}, got {type(rows).__name__}")


class Split:
    """Two sides in random order, cut once: the first rows are for learning, and later ones for counting.

    Args:
        paired: Row i of both sides may share its noise, so both are cut at the same index.
            Otherwise the counting rows are taken as independent sides.
        looks_independent: Nothing casts doubt on that. Otherwise tests that need it may not decide alone.
        pilots: Earlier runs that were looked at already. They join the learning rows.
    """

    def __init__(
        self,
        d: Rows,
        d_prime: Rows,
        *,
        paired: bool,
        looks_independent: bool,
        pilots: LearningRows[Rows] | None = None,
    ) -> None:
        self._d, self._d_prime, self._paired, self._pilots = d, d_prime, paired, pilots
        self._is_cut, self._looked_at = False, 1
        self.looks_independent = looks_independent
        self.sizes = len(d), len(d_prime)
        self.pilot_size = len(pilots.d) if pilots else 0

    def first_rows(self) -> LearningRows[Rows]:
        """One row of each side, to plan the cut by. Every cut leaves these among the learning rows."""
        return LearningRows(self._d[:1], self._d_prime[:1])

    def preview(self, size: int) -> tuple[LearningRows[Rows], CountingRows[Rows]]:
        """A few rows to plan a test by, and all later ones for that test, which then must learn no more.

        The cut leaves the previewed rows among its learning rows, so they may decide shares of γ too.
        """
        if self._is_cut:
            raise RuntimeError("a preview after the cut could look at rows that the cut gave to counting")
        self._looked_at = n = max(size - self.pilot_size, self._looked_at)
        d, d_prime = self._d[:n], self._d_prime[:n]
        if self._pilots:
            d, d_prime = join([self._pilots.d[:size], d]), join([self._pilots.d_prime[:size], d_prime])
        return LearningRows(d, d_prime), CountingRows(self._d[n:], self._d_prime[n:], not self._paired)

    def cut(
        self, n: int, n_prime: int, *, most_counted: int | None = None
    ) -> tuple[LearningRows[Rows], CountingRows[Rows]]:
        """The pilots and the first n and n′ rows for learning, and the rows after those for counting."""
        if self._is_cut:
            raise RuntimeError("a second cut could count rows that the first gave to learning")
        self._is_cut = True
        n, n_prime = max(n, self._looked_at), max(n_prime, self._looked_at)
        if self._paired:
            n = n_prime = min(n, n_prime)
        d, d_prime = self._d[:n], self._d_prime[:n_prime]
        if self._pilots:
            d, d_prime = join([self._pilots.d, d]), join([self._pilots.d_prime, d_prime])
        counted = CountingRows(
            self._d[n:][:most_counted], self._d_prime[n_prime:][:most_counted], not self._paired
        )
        return LearningRows(d, d_prime), counted

    def all_rows(self) -> tuple[Rows, Rows]:
        """Both sides whole and without pilots, for what involves no learned event."""
        return self._d, self._d_prime


@dataclass(frozen=True)
class Checkpoint:
    """A moment between two blocks, after `drawn` pairs."""

    drawn: int


class Blocks:
    """Pairs of outputs that arrive block by block, so that each block is fresh when it is counted.

    Args:
        draw: Gives so many further outputs of each side.
        most: How many pairs there are to draw.
        pairs_are_independent: Whether the pairs (row i of D, row i of D′) within a block may be taken as
            independent of each other, judged by the rows drawn so far.
    """

    def __init__(
        self, draw: Callable[[int], tuple[Rows, Rows]], most: int, pairs_are_independent: Callable[[], bool]
    ) -> None:
        self._draw, self.most, self.pairs_are_independent = draw, most, pairs_are_independent
        self._blocks: list[tuple[Rows, Rows]] = []
        self.drawn = 0

    def next(self, n: int) -> CountingRows[Rows]:
        self._blocks.append(self._draw(n))
        self.drawn += n
        return CountingRows(*self._blocks[-1])

    def checkpoint(self) -> tuple[LearningRows[Rows], Checkpoint]:
        """Everything so far for learning, and the moment from which the result may be counted."""
        return LearningRows(*self._joined()), Checkpoint(self.drawn)

    def since(self, checkpoint: Checkpoint) -> CountingRows[Rows]:
        d, d_prime = self._joined()
        return CountingRows(d[checkpoint.drawn :], d_prime[checkpoint.drawn :])

    def _joined(self) -> tuple[Rows, Rows]:
        if len(self._blocks) > 1:
            d, d_prime = (join(side) for side in zip(*self._blocks, strict=True))
            self._blocks = [(d, d_prime)]
        return self._blocks[0]
